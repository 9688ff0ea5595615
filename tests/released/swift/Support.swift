import Epoc
import Foundation

let alpha = "32820200"
let bravo = "32820201"
let charlie = "32820202"
let delta = "32820203"
let team = "32820900"
let dispatcher = "328100"

func same<T: Equatable>(_ found: T, _ wanted: T, file: StaticString = #fileID, line: UInt = #line) {
    precondition(found == wanted, "wanted \(wanted), found \(found)", file: file, line: line)
}

func refused(
    _ kind: EpocError.Kind, file: StaticString = #fileID, line: UInt = #line, _ action: () async throws -> Any
) async {
    do {
        _ = try await action()
    } catch let error as EpocError where error.kind == kind {
        return precondition(!error.message.isEmpty && !error.description.isEmpty && error.errorDescription != nil)
    } catch {
        fatalError("wanted \(kind), found \(error)", file: file, line: line)
    }
    fatalError("it was not refused", file: file, line: line)
}

/// Only a failing run waits the whole 90 s.
func eventually(file: StaticString = #fileID, line: UInt = #line, _ holds: () -> Bool) async {
    let deadline = ContinuousClock.now + .seconds(90)
    while !holds() {
        precondition(.now < deadline, "it never happened", file: file, line: line)
        try? await Task.sleep(for: .milliseconds(5))
    }
}

final class Shared<Value>: @unchecked Sendable {
    private let lock = NSLock()
    private var value: Value

    init(_ value: Value) { self.value = value }

    func with<T>(_ action: (inout Value) -> T) -> T { lock.withLock { action(&value) } }
}

/// Items from another thread. They may be taken in any order, each one once.
struct Inbox<Item>: Sendable {
    private let items = Shared<[Item]>([])

    func add(_ item: Item) { items.with { $0.append(item) } }

    func take<T>(file: StaticString = #fileID, line: UInt = #line, _ pick: (Item) -> T?) async -> T {
        var picked: T?
        await eventually(file: file, line: line) {
            picked = items.with { all in all.firstIndex { pick($0) != nil }.flatMap { pick(all.remove(at: $0)) } }
            return picked != nil
        }
        guard let picked else { fatalError("the wait has ended early") }
        return picked
    }

    func expect(file: StaticString = #fileID, line: UInt = #line, _ matches: (Item) -> Bool) async {
        _ = await take(file: file, line: line) { matches($0) ? $0 : nil }
    }
}

/// Gives the simulator an action, in JSON.
func dispatch(_ action: String) throws {
    let actions = try FileHandle(forWritingTo: URL(fileURLWithPath: "actions"))
    try actions.write(contentsOf: Data("\(action)\n".utf8))
    try actions.close()
}

extension Config {
    func changing(_ settings: [String: String]) throws -> Config {
        var copy = self
        for (key, value) in settings { try copy.set(key, value) }
        return copy
    }
}

/// The simulator's file for this user. With one bearer, a slow machine cannot cause a failover.
func cellularConfig(_ user: String) throws -> Config {
    try Config.load(URL(fileURLWithPath: "\(user).toml")).changing(["radio.mode": "cellular_only"])
}

private struct Devices: AudioDevices {
    let requests: Inbox<String>

    func startCapture() throws { requests.add("start capture") }
    func stopCapture() { requests.add("stop capture") }
    func startPlayback() throws { requests.add("start playback") }
    func stopPlayback() { requests.add("stop playback") }
}

/// A terminal whose microphone hears a tone, and whose loudspeaker counts loud frames.
struct Station: Sendable {
    let terminal: Terminal
    let events = Inbox<Event>()
    let requests = Inbox<String>()
    private let sound = Shared((loudFrames: 0, isRunning: true))

    var loudFrames: Int { sound.with { $0.loudFrames } }

    init(
        _ config: Config, card: Card? = nil, radio: (any Radio)? = nil, storage: (any Storage)? = nil,
        tap: (@Sendable (Datagram) -> Void)? = nil
    ) async throws {
        let audio = try HostAudio(sampleRate: 8000, devices: Devices(requests: requests))
        let plainSound = [
            "audio.input": "default", "audio.output": "default", "audio.tones": "false", "audio.processing": "false",
        ]
        terminal = try await Terminal.start(
            config.changing(plainSound), cryptoModule: card, vocoders: [TopByte()], radio: radio, storage: storage,
            hostAudio: audio, tap: tap)
        Task { [events, stream = terminal.events()] in
            for await event in stream { events.add(event) }
        }
        Thread.detachNewThread { [sound] in
            let tone: [Int16] = (0..<160).map { $0 % 16 < 8 ? 8000 : -8000 }
            var (played, due) = (tone, Date())
            while sound.with({ $0.isRunning }) {
                _ = tone.withUnsafeBufferPointer { audio.push($0) }
                let given = played.withUnsafeMutableBufferPointer { audio.pull(into: $0) }
                if played.prefix(given).contains(where: { $0 > 2000 }) { sound.with { $0.loudFrames += 1 } }
                due += 0.02
                Thread.sleep(until: due)
            }
        }
    }

    func expectFloor(file: StaticString = #fileID, line: UInt = #line, _ matches: (Floor) -> Bool) async {
        await events.expect(file: file, line: line) { if case .floor(let it) = $0 { matches(it) } else { false } }
    }

    @discardableResult
    func callEnded(file: StaticString = #fileID, line: UInt = #line) async -> Event.CallEnded {
        await events.take(file: file, line: line) { if case .callEnded(let it) = $0 { it } else { nil } }
    }

    func callStarted(file: StaticString = #fileID, line: UInt = #line) async -> Event.CallStarted {
        await events.take(file: file, line: line) { if case .callStarted(let it) = $0 { it } else { nil } }
    }

    func registered(file: StaticString = #fileID, line: UInt = #line) async -> Event.Registered {
        await events.take(file: file, line: line) { if case .registered(let it) = $0 { it } else { nil } }
    }

    func message(file: StaticString = #fileID, line: UInt = #line) async -> Event.Message {
        await events.take(file: file, line: line) { if case .message(let it) = $0 { it } else { nil } }
    }

    func close() async {
        await terminal.close()
        sound.with { $0.isRunning = false }
    }
}
