import Epoc
import Foundation
import XCTest

/// The parts that an app may supply.
final class HostTests: SimulatorTestCase {
    func testWhatACryptoModuleThrowsIsTheReasonForTheFailure() async throws {
        struct Broken: CryptoModule {
            let error: any Error
            func answerChallenge(_ challenge: Challenge) throws -> Data { throw error }
            func confirmSystem(_ challenge: Challenge, code: Data) {}
            func checkToken(_ token: Data, for order: ControlOrder) {}
            func erase() {}
        }
        enum Reader: Error { case jammed }

        let cases: [(any CryptoModule, RegistrationFailure, String)] = [
            (LabCryptoModule(bravo), .serverNotAuthentic, "authentic"),
            (Broken(error: CryptoError.noKey), .credentials, "no key"),
            (Broken(error: CryptoError.absent), .cryptoModule, "put the card back"),
            (Broken(error: Reader.jammed), .cryptoModule, "jammed"),
        ]
        for (crypto, reason, words) in cases {
            let config = try sim.config(of: alpha, ["security.require_mutual": "true"])
            let terminal = try await Terminal.start(config, cryptoModule: crypto)
            let failure = try await EventLog(terminal).next {
                if case .registrationFailed(let it) = $0 { it } else { nil }
            }
            XCTAssertEqual(failure.reason, reason)
            XCTAssert(failure.detail.contains(words), failure.detail)
            await terminal.close()
        }
    }

    func testACryptoModuleEncryptsVoiceAndMessages() async throws {
        let (crypto, microphone, speaker) = (LabCryptoModule(alpha, encrypts: true), try Sound(), try Sound())
        let (talker, said) = try await start(alpha, ["security.encrypt": "true"], crypto: crypto, sound: microphone)
        let (_, heard) = try await start(bravo, crypto: LabCryptoModule(bravo, encrypts: true), sound: speaker)
        try talker.sendText("secret", to: bravo)
        let message = try await heard.message()
        XCTAssert(message.encrypted && message.text == "secret")

        try talker.press()
        try await said.granted()
        try await eventually("the tone has been played") { speaker.framesHeard >= 10 }
        let calls = Set(crypto.calls.with { $0 })
        XCTAssertEqual(calls, ["confirm", "protect \(alpha) \(bravo)", "protect voice \(team)"])
    }

    func testTheCheckSuiteFindsWhatAModuleLacksAndBlamesABrokenBenchOnTheBench() async throws {
        struct Lab: ModuleBench {
            var isDown = false
            let issued = Locked(0)
            let restarts = Locked(0)

            func module() -> LabCryptoModule { LabCryptoModule(alpha, encrypts: true) }
            func restart(_ module: LabCryptoModule) -> LabCryptoModule {
                restarts.with { $0 += 1 }
                return self.module()
            }
            func nextVector() throws -> AuthenticationVector {
                if isDown { throw MemoryStorage.Unreadable() }
                issued.with { $0 += 1 }
                return module().vector(sequence: issued.with { $0 })
            }
            func peer() -> (module: LabCryptoModule, scopes: [Scope])? { (module(), [Scope(to: team)]) }
        }
        let lab = Lab()
        let failed = try await checkModule(lab).map(\.check)
        let lax = ["replayed_challenge", "token_works_once", "restart", "damaged_packet", "replayed_packet"]
        XCTAssert(Set(failed).isSuperset(of: lax), "\(failed)")
        let sound = ["genuine_challenge", "forged_challenge", "confirmation", "forged_token", "round_trip"]
        XCTAssert(Set(failed).isDisjoint(with: sound), "\(failed)")
        XCTAssertGreaterThan(lab.restarts.with { $0 }, 0)
        await assertRefused(.invalid, saying: "locked") { _ = try await checkModule(Lab(isDown: true)) }
    }

    func testAStunAndTheModulesMemoryOutliveTheTerminalInTheAppsStorage() async throws {
        let (storage, crypto) = (MemoryStorage(), LabCryptoModule(alpha))
        let (first, events) = try await start(alpha, crypto: crypto, storage: storage)
        try sim.act(["cmd": "stun", "user": alpha])
        try await events.next { if case .control(let it) = $0, it.state == .stunned { it } else { nil } }
        await first.close()

        let newModule = LabCryptoModule(alpha)
        let (second, _) = try await start(alpha, crypto: newModule, storage: storage)
        await assertRefused(.stunned) { try second.press() }
        XCTAssertEqual(newModule.restored.with { $0 }, crypto.memory())
        try sim.act(["cmd": "kill", "user": alpha])
        try await eventually("the keys are erased") { newModule.calls.with { $0.contains("erase") } }

        await assertRefused(.storage, saying: "locked") {
            _ = try await Terminal.start(sim.config(of: alpha), storage: MemoryStorage(isLocked: true))
        }
    }

    func testARadioCarriesAVocodersFramesBothWays() async throws {
        let (radio, sound) = (Repeater(), try Sound())
        let settings = ["radio.mode": "radio_only", "radio.link": "", "audio.codecs": "high8"]
        let (terminal, events) = try await start(alpha, settings, vocoders: [HighByte()], radio: radio, sound: sound)
        let ready = try await events.next { if case .radioReady(let ready) = $0 { ready } else { nil } }
        XCTAssertEqual(ready.lacks, [.broadcastCall, .position])
        XCTAssertEqual(terminal.status.radioSignal, -71)

        try terminal.press()
        try await events.granted()
        try await sound.speak()
        try terminal.release()
        try await eventually("the repeated tone has been played") { sound.framesHeard >= 15 }

        try terminal.sendText("echo", to: bravo)
        let message = try await events.message()
        XCTAssertEqual([message.from, message.text], [bravo, "echo"])

        try radio.send(.regroup([.add(number: "32820950", name: "二组")], replace: false))
        try await eventually("the group is added") { terminal.directory.name(of: "32820950") == "二组" }
        await assertRefused(.invalid) { try radio.send(.signal(dBm: .min)) }
        await terminal.close()
        XCTAssert(radio.isStopped)
    }

    func testATapSeesBothDirectionsAndPrintsNoPayload() async throws {
        let seen = Locked<[Datagram]>([])
        let terminal = try await Terminal.start(sim.config(of: alpha)) { datagram in seen.with { $0.append(datagram) } }
        try await eventually("an answer is seen") { seen.with { $0.contains { !$0.sent } } }
        await terminal.close()
        let (request, answer) = try seen.with { ($0[0], try XCTUnwrap($0.first { !$0.sent })) }
        XCTAssert(request.sent && request.bytes.starts(with: "REGISTER".utf8) && !request.rtp)
        XCTAssertEqual([answer.from, answer.to], [request.to, request.from])
        var dumped = ""
        dump(request, to: &dumped)
        XCTAssertEqual(dumped, "- \(request.bytes.count) bytes from \(request.from) to \(request.to)\n")
    }

    func testTheLogReachesAHandlerAndHoldsNoPassword() async throws {
        let lines = Locked<[String]>([])
        Log.set(level: .trace) { _, line in lines.with { $0.append(line) } }
        let terminal = try await Terminal.start(sim.config(of: alpha, ["account.password": "swordfish"]))
        try await EventLog(terminal).next { if case .registrationFailed(let it) = $0 { it } else { nil } }
        await terminal.close()
        try await eventually("something is logged") { lines.with { !$0.isEmpty } }
        XCTAssertEqual(lines.with { $0 }.filter { $0.contains("swordfish") }, [])
    }
}

private struct MemoryStorage: Storage {
    struct Unreadable: LocalizedError { let errorDescription: String? = "the phone is locked" }

    var isLocked = false
    let records = Locked<[String: Data]>([:])

    func load(_ name: String) throws -> Data? {
        if isLocked { throw Unreadable() }
        return records.with { $0[name] }
    }
    func store(_ bytes: Data, as name: String) { records.with { $0[name] = bytes } }
    func remove(_ name: String) { records.with { $0[name] = nil } }
}

/// Keeps the high byte of each sample.
private struct HighByte: Vocoder, SpeechEncoder, SpeechDecoder {
    let name = "HIGH8"
    let frameMs = 20
    let frameSize: Int? = 160

    func encoder(parameters: String) -> any SpeechEncoder { self }
    func decoder(parameters: String) -> any SpeechDecoder { self }
    func encode(_ speech: [Int16]) -> Data { Data(speech.map { UInt8(truncatingIfNeeded: $0 >> 8) }) }
    func decode(_ coded: Data, samples: Int) -> [Int16] { coded.map { Int16(Int8(bitPattern: $0)) << 8 } }
}

/// A radio network with one other member, who repeats each burst and each text.
private final class Repeater: Radio {
    private let state = Locked((events: RadioEvents?.none, burst: [Data](), isStopped: false))

    var isStopped: Bool { state.with { $0.isStopped } }

    func send(_ events: RadioEvent...) throws {
        for event in events { try state.with { $0.events }?.send(event) }
    }

    func start(events: RadioEvents) throws {
        state.with { $0.events = events }
        try send(.ready(vocoder: "HIGH8", lacks: [.broadcastCall, .position]), .signal(dBm: -71))
    }

    func command(_ command: RadioCommand) throws {
        switch command {
        case .register: try send(.registered())
        case .call(_, _, _, talk: true): try send(.callConnected, .floorGranted)
        case .voice(let packet): state.with { $0.burst.append(packet) }
        case .releaseFloor:
            try send(.floorIdle, .floorTaken(by: bravo))
            for (index, packet) in state.with({ $0.burst }).enumerated() {
                try send(.voice(packet, sequence: UInt16(index)))
            }
            try send(.floorIdle)
        case .message(let id, let to, _, let text?, _):
            try send(.messageResult(id: id, delivered: true), .message(from: to, text: text))
        default: break
        }
    }

    func stop() { state.with { $0.isStopped = true } }
}
