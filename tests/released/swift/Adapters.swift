// The iOS adapters need a phone, so this is only type-checked.
#if os(iOS)
    import Epoc
    import EpocAdapters
    import Foundation

    @MainActor
    func useAdapters(_ terminal: Terminal) async throws -> [AnyObject] {
        let channel = try await PushToTalkChannel(terminal, onPushToken: { (_: Data) in })
        if !channel.isJoined { channel.join() }
        channel.press()
        channel.release()
        channel.leave()
        return [
            try await PushToTalkChannel(terminal), AudioSession(terminal), NetworkMonitor(terminal),
            LocationSource(terminal), LocationSource(terminal, inBackground: true),
        ]
    }
#endif
