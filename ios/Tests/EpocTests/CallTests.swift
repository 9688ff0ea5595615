import Epoc
import Foundation
import XCTest

final class CallTests: SimulatorTestCase {
    func testTheExampleInTheDocsTalks() async throws {
        let here = URL(fileURLWithPath: #filePath).deletingLastPathComponent()
        let example = try String(contentsOf: here.appendingPathComponent("Example.swift"), encoding: .utf8)
        let page = try String(contentsOf: here.appendingPathComponent("../../../docs/ios.md"), encoding: .utf8)
        XCTAssertEqual(page.components(separatedBy: "```").dropFirst().first, "swift\n" + example)

        try await talkOnce(configuration: sim.file(of: alpha))
        try await sim.reports(["event": "floor_granted", "user": alpha])
        try await sim.reports(["event": "floor_idle", "group": team])
        try await sim.reports(["event": "unregistered", "user": alpha])
    }

    func testSpeechIsHeardAtASecondTerminalOnCellularAndThenOnTheRadio() async throws {
        let (crypto, microphone, speaker) = (LabCryptoModule(alpha), try Sound(), try Sound())
        let dualMode = ["security.require_mutual": "true", "radio.mode": "prefer_cellular"]
        let (talker, said) = try await start(alpha, dualMode, crypto: crypto, sound: microphone)
        let (_, heard) = try await start(bravo, sound: speaker)
        try await eventually("both bearers are authentic") {
            (talker.status.cellular, talker.status.radio) == (.mutual, .mutual)
        }
        XCTAssertEqual(crypto.calls.with { $0 }, ["confirm", "confirm"])
        try await eventually("cellular is in use") { talker.status.bearer == .cellular }

        try talker.call()
        let call = try await heard.next { if case .callStarted(let call) = $0 { call } else { nil } }
        XCTAssertEqual([call.group, call.caller, call.name], [team, alpha, "Alpha"])
        XCTAssert(call.direction == .incoming && call.kind == .normal && !call.encrypted)

        for bearer in [Bearer.cellular, .radio] {
            let before = speaker.framesHeard
            try talker.press()
            try await said.granted()
            try await microphone.speak()
            XCTAssert(talker.status.microphoneOpen)
            XCTAssertEqual(talker.levels.microphone, 0.3, accuracy: 0.05)
            try talker.release()
            let burst = try await heard.heard()
            XCTAssertEqual(burst.number, alpha)
            try await eventually("the tone has been played") { speaker.framesHeard - before >= 15 }
            try await sim.reports(["event": "floor_granted", "user": alpha, "bearer": bearer.rawValue])
            let spoken = try await said.next { if case .spoken(let spoken) = $0 { spoken } else { nil } }
            XCTAssertEqual(spoken.delivery, bearer == .cellular ? .confirmed : .unconfirmed)
            guard bearer == .cellular else { break }

            try talker.sendAgain()
            let again = try await said.next { if case .spoken(let spoken) = $0 { spoken } else { nil } }
            XCTAssertEqual(again.durationMs, spoken.durationMs)
            _ = try await heard.heard()

            try sim.act(["cmd": "coverage", "user": alpha, "bearer": "cellular", "up": false])
            try talker.setNetwork(.offline)
            let change = try await said.next { if case .bearer(let change) = $0 { change } else { nil } }
            XCTAssert(change.bearer == .radio && change.reason == .noNetwork)
        }

        try talker.sendText("by radio", to: bravo)
        let message = try await heard.message()
        XCTAssertEqual(message.text, "by radio")
        try talker.hangUp()
        try await heard.next { if case .callEnded(let end) = $0 { end } else { nil } }
    }

    func testMessagesGoBothWays() async throws {
        let (first, firstDiary) = try await start(alpha)
        let (second, secondDiary) = try await start(bravo)
        try await eventually("the directory has come") { first.directory.name(of: bravo) == "Bravo" }

        let id = try first.sendText("三号楼需要支援 🚒", to: bravo)
        let text = try await secondDiary.message()
        XCTAssertEqual([text.from, text.group, text.text], [alpha, nil, "三号楼需要支援 🚒"])
        let sent = try await firstDiary.next { if case .messageSent(let sent) = $0 { sent } else { nil } }
        XCTAssert(sent.id == id && sent.to == bravo)

        try second.sendStatus(1, to: team)
        let status = try await firstDiary.message()
        XCTAssertEqual(status.code, 1)
        XCTAssertEqual([status.group, status.meaning], [team, try XCTUnwrap(first.directory.statuses[1])])

        try first.sendText("anyone?", to: "32820299")
        let failed = try await firstDiary.next { if case .messageFailed(let failed) = $0 { failed } else { nil } }
        XCTAssertEqual(failed.status, 404)
    }

    func testWaitingEndsWithTheResultWithCancellationOrWithTheTerminal() async throws {
        let terminal = try await Terminal.start(sim.config(of: alpha))
        let bearer = try await terminal.awaitBearer()
        let toTeam = try await terminal.awaitDelivery { try $0.sendText("hello", to: team) }
        let toNobody = try await terminal.awaitDelivery { try $0.sendText("hello", to: "32820299") }
        XCTAssert(bearer == .cellular && toTeam && !toNobody)
        // Waiting has not used up the first stream.
        try await EventLog(terminal).next { if case .registered(let it) = $0 { it } else { nil } }

        try terminal.setNetwork(.offline)
        let cancelled = Task { try await terminal.awaitBearer() }
        let closed = Task { try await terminal.awaitDelivery { try $0.sendText("hello", to: team) } }
        cancelled.cancel()
        guard case .failure(is CancellationError) = await cancelled.result else { return XCTFail("not cancelled") }
        try await eventually("the message waits") { terminal.status.outbox == 1 }
        await terminal.close()
        await assertRefused(.closed) { _ = try await closed.value }
    }

    func testNumbersArePlacedInThePlan() throws {
        let kinds = try [alpha, team, dispatcher, "110"].map(NumberKind.init(of:))
        XCTAssertEqual(kinds, [.individual, .group, .dispatcher, .other])
        XCTAssertEqual(try ["1900", "1899"].map(looksLikeGroup), [true, false])
    }

    func testGroupsAndPositionsReachTheServer() async throws {
        let (terminal, _) = try await start(alpha)
        try await eventually("the directory has come") {
            terminal.directory.groups.map(\.number) == [team, "32820901"]
        }
        try terminal.selectGroup("32820901")
        try terminal.setPosition(Position(lat: 39.5, lon: 116.25, accuracy: 5))
        try terminal.call(kind: .emergency)
        try await sim.reports(["event": "call_started", "group": "32820901", "kind": "emergency"])
        try await sim.reports(["event": "position", "user": alpha, "lat": "39.5", "lon": "116.25"])
        XCTAssertEqual(terminal.status.call?.kind, .emergency)
        try terminal.leave()
        try await sim.reports(["event": "left", "user": alpha])
    }

    func testBadInputIsRefusedAndNeverTraps() async throws {
        let (terminal, _) = try await start(alpha)
        await assertRefused(.config, saying: "account.password") {
            var config = try Config(number: alpha, server: "127.0.0.1")
            try config.set("account.pasword", "secret")
        }
        await assertRefused(.config) { _ = try Config.load(sim.file(of: "nobody")) }
        await assertRefused(.invalid) { try terminal.selectGroup("fire") }
        await assertRefused(.invalid) { try terminal.sendStatus(.max, to: bravo) }
        await assertRefused(.invalid) { try terminal.replay(back: .min) }
        await assertRefused(.invalid) { try terminal.setVolume(.nan) }
        await assertRefused(.invalid, saying: "lat") { try terminal.setPosition(Position(lat: 91, lon: 0)) }
        await assertRefused(.invalid) { try terminal.setCell(Cell(plmn: "46000", eci: 1 << 28)) }
        await assertRefused(.invalid) { try terminal.setCell(Cell(plmn: "460", eci: 1)) }
        for cell in [Cell(plmn: "46000", eci: 1 << 28 - 1), nil] { try terminal.setCell(cell) }
        await assertRefused(.invalid, saying: "wifi") { try terminal.setNetwork(NetworkKind(rawValue: "6g")) }
        await assertRefused(.invalid, saying: "digits") { _ = try NumberKind(of: "fire") }
        await assertRefused(.invalid) { _ = try HostAudio(sampleRate: -1) }
        await assertRefused(.textTooLong) { try terminal.sendText(String(repeating: "长", count: 351), to: bravo) }
        await assertRefused(.noCall) { try terminal.hangUp() }
        await assertRefused(.noSuchBearer) { try terminal.setBearerMode(.radioOnly) }
        for taken in [Date.distantPast, .distantFuture, Date(timeIntervalSince1970: .nan)] {
            try terminal.setPosition(Position(lat: 0, lon: 0), taken: taken)
        }
        for kind in [NetworkKind.offline, .mobile2G, .mobile3G, .mobile4G, .mobile5G, .wifi] {
            try terminal.setNetwork(kind)
        }
        await terminal.close()
        await assertRefused(.closed) { try terminal.press() }
    }
}
