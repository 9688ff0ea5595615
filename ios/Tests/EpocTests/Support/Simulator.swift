import Epoc
import Foundation
import XCTest

let alpha = "32820200"
let bravo = "32820201"
let team = "32820900"
let dispatcher = "328100"

/// The `epoc sim` command, on loopback.
final class Simulator {
    private let folder = FileManager.default.temporaryDirectory.appendingPathComponent("epoc-\(UUID())")
    private let process = Process()
    private let input = Pipe()
    private let output = Locked(Data())

    init(scenario: String) async throws {
        let command = try XCTUnwrap(ProcessInfo.processInfo.environment["EPOC_COMMAND"], "run scripts/test-swift")
        let (pipe, file) = (Pipe(), folder.appendingPathComponent("scenario.toml"))
        try FileManager.default.createDirectory(at: folder, withIntermediateDirectories: true)
        try Data(scenario.utf8).write(to: file)
        process.executableURL = URL(fileURLWithPath: command)
        process.arguments = ["sim", "--json", "--listen", "127.0.0.1:0", "--scenario", file.path, "--out", folder.path]
        (process.standardInput, process.standardOutput) = (input, pipe)
        try process.run()
        Thread.detachNewThread { [output] in
            while case let bytes = pipe.fileHandleForReading.availableData, !bytes.isEmpty {
                output.with { $0 += bytes }
            }
        }
        try await reports(["event": "listening"])
    }

    func file(of user: String) -> URL { folder.appendingPathComponent("\(user).toml") }

    /// The user's configuration with no key, so that only a test's own crypto module can authenticate mutually.
    ///
    /// It has the simulator's radio only if `radio.mode` is among the settings.
    func config(of user: String, _ settings: [String: String] = [:]) throws -> Config {
        let lines = try String(contentsOf: file(of: user), encoding: .utf8).split(separator: "\n")
        var config = try Config.parse(lines.filter { !$0.hasPrefix("key ") }.joined(separator: "\n"))
        let usual = [
            "server.ca_file": folder.appendingPathComponent("ca.pem").path, "radio.link": "",
            "audio.input": "none", "audio.output": "none", "audio.codecs": "pcma",
            "audio.tones": "false", "audio.processing": "false",
        ]
        let radio = settings["radio.mode"] == nil ? [] : ["radio.link"]
        for (key, value) in usual.filter({ !radio.contains($0.key) }).merging(settings, uniquingKeysWith: { $1 }) {
            try config.set(key, value)
        }
        return config
    }

    /// Gives the dispatcher an action.
    func act(_ action: [String: Any]) throws {
        try input.fileHandleForWriting.write(contentsOf: JSONSerialization.data(withJSONObject: action) + [0x0A])
    }

    /// Waits for an event with these fields.
    func reports(_ fields: [String: String], file: StaticString = #filePath, line: UInt = #line) async throws {
        var log: String { String(decoding: output.with { $0 }.suffix(4000), as: UTF8.self) }
        try await eventually("the simulator reports \(fields), in: \(log)", file: file, line: line) {
            output.with { $0 }.split(separator: 0x0A).contains { line in
                let event = try? JSONSerialization.jsonObject(with: line) as? [String: Any]
                return fields.allSatisfy { event?[$0.key].map { "\($0)" } == $0.value }
            }
        }
    }

    func stop() async throws {
        try act(["cmd": "quit"])
        try await eventually("the simulator has ended") { !process.isRunning }
        try FileManager.default.removeItem(at: folder)
    }
}

/// Gives each test a simulator of its own, and closes its terminals after it.
class SimulatorTestCase: XCTestCase {
    private(set) var sim: Simulator!
    private var terminals: [Terminal] = []
    var scenario: String { "" }

    override func setUp() async throws {
        Log.set(level: .warn)
        sim = try await Simulator(scenario: scenario)
    }

    override func tearDown() async throws {
        for terminal in terminals { await terminal.close() }
        try await sim?.stop()
    }

    /// Starts a terminal, and waits until it is in service.
    func start(
        _ user: String, _ settings: [String: String] = [:], crypto: (any CryptoModule)? = nil,
        vocoders: [any Vocoder] = [], radio: (any Radio)? = nil, storage: (any Storage)? = nil, sound: Sound? = nil
    ) async throws -> (Terminal, EventLog) {
        let devices = sound == nil ? [:] : ["audio.input": "default", "audio.output": "default"]
        let terminal = try await Terminal.start(
            sim.config(of: user, settings.merging(devices) { $1 }), cryptoModule: crypto, vocoders: vocoders,
            radio: radio, storage: storage, hostAudio: sound?.audio)
        terminals.append(terminal)
        try await eventually("\(user) is in service") { terminal.status.bearer != nil }
        return (terminal, EventLog(terminal))
    }
}
