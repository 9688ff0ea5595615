#if os(iOS)
    import Epoc
    import Foundation

    /// Observes the system's notifications until it is deallocated.
    final class NotificationObserver: Sendable {
        private let tokens = Locked<[any NSObjectProtocol]>([])

        func on(_ name: Notification.Name, _ handler: @escaping @Sendable (Notification) -> Void) {
            // The handler runs later, on the main queue. Running it at once could deadlock, because the notification
            // may be posted from inside a call that the handler's owner is making.
            let token = NotificationCenter.default.addObserver(forName: name, object: nil, queue: nil) { notification in
                nonisolated(unsafe) let notification = notification
                DispatchQueue.main.async { handler(notification) }
            }
            tokens.with { $0.append(token) }
        }

        deinit {
            for token in tokens.with({ $0 }) { NotificationCenter.default.removeObserver(token) }
        }
    }
#endif
