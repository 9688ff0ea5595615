#if os(iOS)
    import Epoc
    import Foundation

    /// Subscriptions to the system's notifications, which end with it.
    final class Notices: Sendable {
        private let tokens = Locked<[any NSObjectProtocol]>([])

        func on(_ name: Notification.Name, _ handler: @escaping @Sendable (Notification) -> Void) {
            // On the main queue, but not waited for: the poster may be a call that the handler's owner is making.
            let token = NotificationCenter.default.addObserver(forName: name, object: nil, queue: nil) { notice in
                nonisolated(unsafe) let notice = notice
                DispatchQueue.main.async { handler(notice) }
            }
            tokens.with { $0.append(token) }
        }

        deinit {
            for token in tokens.with({ $0 }) { NotificationCenter.default.removeObserver(token) }
        }
    }
#endif
