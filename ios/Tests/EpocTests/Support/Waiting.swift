import Epoc
import Foundation
import XCTest

struct TimedOut: Error {}

/// Waits until `condition` holds. The limit is for a loaded machine, and measures nothing.
func eventually(
    _ what: @autoclosure () -> String, file: StaticString = #filePath, line: UInt = #line,
    _ condition: () throws -> Bool
) async throws {
    let deadline = ContinuousClock.now + .seconds(30)
    while try !condition() {
        guard ContinuousClock.now < deadline else {
            XCTFail("it never came true that \(what())", file: file, line: line)
            throw TimedOut()
        }
        try await Task.sleep(for: .milliseconds(5))
    }
}

func assertRefused(
    _ kind: EpocError.Kind, saying words: String = "", file: StaticString = #filePath, line: UInt = #line,
    _ command: () async throws -> Void
) async {
    do {
        try await command()
        XCTFail("it was not refused", file: file, line: line)
    } catch {
        XCTAssertEqual((error as? EpocError)?.kind, kind, "\(error)", file: file, line: line)
        XCTAssert(words.isEmpty || error.localizedDescription.contains(words), "\(error)", file: file, line: line)
    }
}

/// Every event of a terminal.
final class EventLog: Sendable {
    private let events = Locked<[Event]>([])
    private let read = Locked(0)

    init(_ terminal: Terminal) {
        Task { [events, stream = terminal.events()] in
            for await event in stream { events.with { $0.append(event) } }
        }
    }

    var faults: [Event.Fault] {
        events.with { $0 }.compactMap { if case .error(let fault) = $0 { fault } else { nil } }
    }

    /// Waits for an event that `pick` takes, later than the last one that was waited for.
    @discardableResult
    func next<T>(file: StaticString = #filePath, line: UInt = #line, _ pick: (Event) -> T?) async throws -> T {
        var found: T?
        try await eventually("the event is among \(events.with { $0 })", file: file, line: line) {
            let all = events.with { $0 }
            guard let index = all[read.with { $0 }...].firstIndex(where: { pick($0) != nil }) else { return false }
            read.with { $0 = index + 1 }
            found = pick(all[index])
            return true
        }
        return try XCTUnwrap(found)
    }

    func granted(file: StaticString = #filePath, line: UInt = #line) async throws {
        try await next(file: file, line: line) { if case .floor(.granted(let time)) = $0 { time } else { nil } }
    }

    @discardableResult
    func heard(file: StaticString = #filePath, line: UInt = #line) async throws -> BurstStatistics {
        try await next(file: file, line: line) { if case .heard(let burst) = $0 { burst } else { nil } }
    }

    func message(file: StaticString = #filePath, line: UInt = #line) async throws -> Event.Message {
        try await next(file: file, line: line) { if case .message(let message) = $0 { message } else { nil } }
    }

    func fault(file: StaticString = #filePath, line: UInt = #line) async throws -> Event.Fault {
        try await next(file: file, line: line) { if case .error(let fault) = $0 { fault } else { nil } }
    }
}
