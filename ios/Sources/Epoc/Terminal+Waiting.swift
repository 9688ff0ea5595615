extension Terminal {
    /// Waits until a bearer is in service. It goes on waiting through failures to register, until it is cancelled.
    @discardableResult
    public func awaitBearer() async throws -> Bearer {
        let events = hub.streamFromNow()
        if let bearer = status.bearer { return bearer }
        for await case .bearer(let change) in events {
            if let bearer = change.bearer { return bearer }
        }
        throw endOfWaiting()
    }

    /// Waits for the result of the message that `send` sends: `awaitDelivery { try $0.sendText("Over", to: group) }`.
    ///
    /// Returns whether the network confirmed it. Cancelling leaves it in the outbox.
    public func awaitDelivery(of send: @Sendable (Terminal) throws -> Int64) async throws -> Bool {
        let events = hub.streamFromNow()
        let id = try send(self)
        for await event in events {
            switch event {
            case .messageSent(let message) where message.id == id: return true
            case .messageFailed(let message) where message.id == id: return false
            default: break
            }
        }
        throw endOfWaiting()
    }

    private func endOfWaiting() -> any Error {
        Task.isCancelled ? CancellationError() : EpocError(.closed, "the terminal is closed: start a new one")
    }
}
