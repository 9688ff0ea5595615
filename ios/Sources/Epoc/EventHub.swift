import Foundation

/// Hands each event to every stream that the app has asked for, and to the adapters.
package final class EventHub: Sendable {
    static let maxUnread = 10_000

    private struct State {
        /// Holds every event since the start, until the app asks for its first stream.
        var first: AsyncStream<Event>?
        var readers: [UUID: Reader] = [:]
        var observers: [UUID: @Sendable (Event) -> Void] = [:]
        var isClosed = false
    }

    private let state = Locked(State())

    init() {
        let first = streamFromNow()
        state.with { $0.first = first }
    }

    var isClosed: Bool { state.with { $0.isClosed } }

    func stream() -> AsyncStream<Event> {
        state.with { $0.first.take() } ?? streamFromNow()
    }

    func streamFromNow() -> AsyncStream<Event> {
        let id = UUID()
        let (stream, queue) = AsyncStream.makeStream(of: Event.self, bufferingPolicy: .bufferingOldest(Self.maxUnread))
        queue.onTermination = { [weak self] _ in self?.forget(id) }
        let isClosed = state.with {
            $0.readers[id] = Reader(queue)
            return $0.isClosed
        }
        if isClosed { queue.finish() }
        return stream
    }

    /// Shows `observer` each event from now until ``forget(_:)``. It must not block.
    package func observe(as id: UUID, _ observer: @escaping @Sendable (Event) -> Void) {
        state.with { $0.observers[id] = observer }
    }

    package func forget(_ id: UUID) {
        state.with { ($0.readers[id], $0.observers[id]) = (nil, nil) }
    }

    /// Tells the app of a fault that an adapter has met.
    package func report(_ part: Part, _ message: String) {
        send(.error(Event.Fault(part: part, message: message)))
    }

    func send(_ event: Event) {
        // Outside the lock: a task that is being cancelled holds its own while it calls `forget`.
        let (readers, observers) = state.with { ($0.readers.values, $0.observers.values) }
        for observer in observers { observer(event) }
        for reader in readers { reader.send(event) }
    }

    func close() {
        let readers = state.with {
            $0.isClosed = true
            return $0.readers.values
        }
        for reader in readers { reader.queue.finish() }
    }
}

private final class Reader: Sendable {
    let queue: AsyncStream<Event>.Continuation
    private let dropped = Locked(0)

    init(_ queue: AsyncStream<Event>.Continuation) { self.queue = queue }

    func send(_ event: Event) {
        switch queue.yield(event) {
        case .dropped:
            dropped.with { $0 += 1 }
        case .enqueued(let room) where room > EventHub.maxUnread / 2:
            let count = dropped.with { count in
                defer { count = 0 }
                return count
            }
            if count > 0 {
                let message = "\(count) events were dropped, because \(EventHub.maxUnread) were unread: read the status"
                queue.yield(.error(Event.Fault(part: .events, message: message)))
            }
        default:
            break
        }
    }
}
