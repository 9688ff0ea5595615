import Foundation
import XCTest

@testable import Epoc

final class LifetimeTests: SimulatorTestCase {
    #if os(Linux)
        func testOpeningAndClosing100TimesLeavesNoThreadDescriptorOrPart() async throws {
            func list(_ folder: String) throws -> [String] {
                try FileManager.default.contentsOfDirectory(atPath: "/proc/self/\(folder)")
            }
            /// The log's thread belongs to the process, and Swift's own pool of threads grows and shrinks.
            func ourThreads() throws -> [String] {
                try list("task")
                    .compactMap { try? String(contentsOfFile: "/proc/self/task/\($0)/comm", encoding: .utf8) }
                    .filter { $0.hasPrefix("epoc-") && $0 != "epoc-log\n" }
            }
            weak var lastModule: LabCryptoModule?
            func cycle() async throws {
                let crypto = LabCryptoModule(alpha)
                lastModule = crypto
                let config = try sim.config(of: alpha, ["radio.mode": "prefer_cellular"])
                let audio = try HostAudio(sampleRate: 8000)
                let terminal = try await Terminal.start(config, cryptoModule: crypto, hostAudio: audio)
                try await eventually("it has registered") { terminal.status.cellular == .mutual }
                XCTAssert(try ourThreads().contains("epoc-network\n"))
                await terminal.close()
                for await _ in terminal.events() {}
                // It is kept alive until here, so `close` must free everything, without help from `deinit`.
                closed.append(terminal)
            }
            var closed: [Terminal] = []

            try await cycle()
            try await eventually("no thread is left") { try ourThreads().isEmpty }
            let (threads, descriptors) = (try list("task").count, try list("fd").count)
            for _ in 0..<100 { try await cycle() }
            try await eventually("no thread is left") { try ourThreads().isEmpty }
            XCTAssertLessThan(try list("task").count, threads + 10)
            XCTAssertLessThanOrEqual(try list("fd").count, descriptors)
            XCTAssertNil(lastModule)
        }
    #endif

    func testLettingGoOfATerminalClosesIt() async throws {
        var terminal: Terminal? = try await Terminal.start(sim.config(of: alpha))
        let events = try XCTUnwrap(terminal?.events())
        try await eventually("it is in service") { terminal?.status.bearer != nil }
        terminal = nil
        for await _ in events {}
        try await sim.reports(["event": "unregistered", "user": alpha])
    }

    func testAListenerThatBlocksDelaysNothingAndMissesNothing() async throws {
        let speaker = try Sound()
        let (terminal, otherListener) = try await start(alpha, sound: speaker)
        let (gate, texts) = (DispatchSemaphore(value: 0), Locked<[String?]>([]))
        let block: @Sendable () -> Void = { _ = gate.wait(timeout: .now() + 60) }
        let listener = Task { [events = terminal.events()] in
            for await case .message(let message) in events {
                texts.with { $0.append(message.text) }
                if message.text == "block" { block() }
            }
        }
        try sim.act(["cmd": "text", "to": alpha, "text": "block"])
        try await eventually("the listener blocks") { texts.with { $0 } == ["block"] }

        try sim.act(["cmd": "text", "to": alpha, "text": "later"])
        try await otherListener.next { if case .message(let it) = $0, it.text == "later" { it } else { nil } }
        try sim.act(["cmd": "talk", "group": team, "ms": 10_000])
        try await eventually("the burst is played") { terminal.levels.speaker > 0.05 }
        await terminal.close()
        XCTAssertEqual(texts.with { $0 }, ["block"])
        gate.signal()
        await listener.value
        XCTAssertEqual(texts.with { $0 }, ["block", "later"])
    }

    func testAListenerMayCallBackInAndClose() async throws {
        let (terminal, _) = try await start(alpha)
        let events = terminal.events()
        try sim.act(["cmd": "text", "to": alpha, "text": "report"])
        for await event in events {
            if case .message(let message) = event { try terminal.sendText(terminal.status.number, to: message.from) }
            if case .messageSent = event { await terminal.close() }
        }
        try await sim.reports(["event": "message", "to": dispatcher, "text": alpha])
        try await sim.reports(["event": "unregistered", "user": alpha])
        await terminal.close()
        for await event in terminal.events() { XCTFail("a closed terminal said \(event)") }
    }

    func testAListenerThatIsCancelledTakesNoOtherWithIt() async throws {
        let (terminal, received) = try await start(alpha)
        let listener = Task { [events = terminal.events()] in for await _ in events {} }
        listener.cancel()
        await listener.value
        try sim.act(["cmd": "text", "to": alpha, "text": "still there"])
        let message = try await received.message()
        XCTAssertEqual(message.text, "still there")
    }

    func testAListenerThatFallsBehindIsToldHowMuchItMissed() async {
        let hub = EventHub()
        for _ in 0..<EventHub.maxUnread + 7 { hub.send(.directoryUpdated) }
        var events = hub.stream().makeAsyncIterator()
        for _ in 0..<EventHub.maxUnread { _ = await events.next() }
        hub.send(.floor(.idle))
        let (next, second) = (await events.next(), await events.next())
        XCTAssertEqual(next, .floor(.idle))
        guard case .error(let fault) = second else { return XCTFail("it was told nothing") }
        XCTAssert(fault.part == .events && fault.message.hasPrefix("7 events"))
    }
}
