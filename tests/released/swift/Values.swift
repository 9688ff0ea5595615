// What needs no network.
import Epoc
import Foundation

func configuration() async throws {
    for name in ["every-key.toml", "key-file.toml", "key-env.toml"] { _ = try Config.load(URL(fileURLWithPath: name)) }
    var config = try Config.parse("[account]\nnumber = \"\(alpha)\"\n[radio]\nmode = \"radio_only\"")
    try config.set("audio.codecs", "amr, pcma")
    await refused(.config) { try config.set("audio.volume", "loud") }
    // Only a terminal in radio-only mode may have no server.
    await refused(.config) { try await Terminal.start(Config(number: alpha, server: "")) }
}

func numbers() async throws {
    same(try [alpha, team, dispatcher, "1900"].map(NumberKind.init(of:)), [.individual, .group, .dispatcher, .other])
    same(try [alpha, "1900"].map(looksLikeGroup), [false, true])
    await refused(.invalid) { try NumberKind(of: "bob") }
    await refused(.invalid) { try HostAudio(sampleRate: 1) }

    var (fix, cell) = (Position(lat: 0, lon: 0), Cell(plmn: "", eci: 0))
    (fix.lat, fix.lon, fix.altitude, fix.speed, fix.heading, fix.accuracy) = (1, 2, 3, 4, 5, 6)
    (cell.plmn, cell.eci) = ("46000", 1)
    same(fix, Position(lat: 1, lon: 2, altitude: 3, speed: 4, heading: 5, accuracy: 6))
    same(cell, Cell(plmn: "46000", eci: 1))
}

private struct Bench<Module: CryptoModule>: ModuleBench {
    let card: Module
    let issued = Shared(0)
    let mayErase = false

    func module() throws -> Module { card }
    func restart(_ module: Module) throws -> Module { module }
    func peer() throws -> (module: Module, scopes: [Scope])? { (card, [Scope(to: team)]) }

    func nextVector() throws -> AuthenticationVector {
        issued.with { $0 += 1 }
        return AuthenticationVector(
            challenge: challenge(issued.with { $0 }), terminalCode: bytes("proof"), confirmation: bytes("con"),
            stunToken: bytes("stun"), killToken: bytes("kill"), reviveToken: bytes("revive"))
    }
}

/// It has only the required methods.
private struct BrokenCard: CryptoModule {
    let error: CryptoError

    func answerChallenge(_ challenge: Challenge) throws -> Data { throw error }
    func confirmSystem(_ challenge: Challenge, code: Data) {}
    func checkToken(_ token: Data, for order: ControlOrder) {}
    func erase() {}
}

func checksForVendors() async throws {
    let findings: [Finding] = try await checkModule(Bench(card: Card()))
    let failed = findings.map(\.check)
    precondition(failed.contains("replayed_challenge") && !failed.contains("genuine_challenge"))
    precondition(findings.allSatisfy { !$0.problem.isEmpty })
    for error in [CryptoError.absent, .noKey] {
        let findings = try await checkModule(Bench(card: BrokenCard(error: error)))
        precondition(findings.contains { $0.check == "genuine_challenge" })
    }
}

/// This is only compiled, since the result depends on the machine's sound cards.
func deviceNames() async throws -> [String?] {
    try await audioDevices().flatMap { (it: AudioDevice) in [it.name, it.description, it.input, it.output] }
}

/// This is only compiled, since these events need a long talk or a busy floor.
func describe(_ event: Event) -> Int? {
    switch event {
    case .talkTimeEnding(let time): (time as TalkTime).seconds
    case .floor(.queued(let place)): (place as Floor.Place).position
    case .floor(.denied(let refusal)), .floor(.revoked(let refusal)): (refusal as Floor.Refusal).reason
    default: nil
    }
}
