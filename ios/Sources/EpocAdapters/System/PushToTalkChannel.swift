#if os(iOS) && !targetEnvironment(macCatalyst)
    import AVFAudio
    import Epoc
    import Foundation
    import PushToTalk

    /// Connects a terminal to the system's push-to-talk controls: the lock screen's button, and a headset's.
    ///
    /// Make one at launch and keep it. Use its ``press()`` and ``release()`` in place of the terminal's. The system
    /// activates audio, and the terminal never does. Failures are reported as the terminal's error events.
    public final class PushToTalkChannel: Sendable {
        private let delegate: ChannelDelegate

        /// - Parameters:
        ///   - terminal: A terminal with `audio.host_activates` set.
        ///   - onPushToken: Receives the token that a server needs to wake the app.
        public init(_ terminal: Terminal, onPushToken: @escaping @Sendable (Data) -> Void = { _ in }) async throws {
            let driver = ChannelDriver(terminal)
            let session = await AudioSession(terminal, channel: driver)
            let delegate = ChannelDelegate(driver, session: session, onPushToken: onPushToken)
            delegate.attach(
                try await PTChannelManager.channelManager(delegate: delegate, restorationDelegate: delegate))
            self.delegate = delegate
        }

        /// Whether the system shows the channel. Until it does, the user can neither listen nor talk.
        public var isJoined: Bool { delegate.manager?.activeChannelUUID != nil }

        /// iOS allows this only in the foreground, at the user's request.
        public func join() {
            delegate.manager?.requestJoinChannel(channelUUID: channelID, descriptor: delegate.descriptor)
        }

        public func leave() { delegate.manager?.leaveChannel(channelUUID: channelID) }

        /// The app's talk key has gone down.
        public func press() { delegate.driver.handle(.keyDown) }

        /// The app's talk key has come up, or its touch has been cancelled.
        public func release() { delegate.driver.handle(.keyUp) }
    }

    /// An app has one channel, named after the current group. Its ID is fixed, so that iOS can restore the channel.
    private let channelID = UUID(uuid: (0x65, 0x70, 0x6F, 0x63, 0, 0, 0x40, 0, 0x80, 0, 0, 0, 0, 0, 0, 1))

    private final class ChannelDelegate: NSObject, SystemChannel, @unchecked Sendable {
        let driver: ChannelDriver
        private let session: AudioSession
        private let onPushToken: @Sendable (Data) -> Void
        private let attached = Locked<PTChannelManager?>(nil)

        var manager: PTChannelManager? { attached.with { $0 } }
        var descriptor: PTChannelDescriptor {
            PTChannelDescriptor(name: ChannelLabel(driver.terminal).name, image: nil)
        }

        init(_ driver: ChannelDriver, session: AudioSession, onPushToken: @escaping @Sendable (Data) -> Void) {
            (self.driver, self.session, self.onPushToken) = (driver, session, onPushToken)
            super.init()
            driver.attach(self)
        }

        func attach(_ manager: PTChannelManager) { attached.with { $0 = manager } }

        func beginTransmitting() { manager?.requestBeginTransmitting(channelUUID: channelID) }

        func stopTransmitting() { manager?.stopTransmitting(channelUUID: channelID) }

        func showTalker(_ name: String?) {
            let talker = name.map { PTParticipant(name: $0, image: nil) }
            manager?.setActiveRemoteParticipant(talker, channelUUID: channelID) { self.report("play", $0) }
        }

        func show(_ label: ChannelLabel) {
            let status: PTServiceStatus =
                switch label.service {
                case .ready: .ready
                case .connecting: .connecting
                case .unavailable: .unavailable
                }
            manager?.setServiceStatus(status, channelUUID: channelID, completionHandler: nil)
            let descriptor = PTChannelDescriptor(name: label.name, image: nil)
            manager?.setChannelDescriptor(descriptor, channelUUID: channelID, completionHandler: nil)
        }

        private func report(_ action: String, _ error: (any Error)?) {
            if let error { driver.report("iOS will not let the channel \(action): \(error.localizedDescription)") }
        }
    }

    extension ChannelDelegate: PTChannelManagerDelegate, PTChannelRestorationDelegate {
        func channelManager(_ manager: PTChannelManager, didJoinChannel channelUUID: UUID, reason: PTChannelJoinReason)
        {
            // For a restored channel, iOS calls this before `channelManager(delegate:)` has returned the manager.
            attach(manager)
            // The network decides who talks. In half duplex, iOS would refuse a press that should queue or pre-empt.
            manager.setTransmissionMode(.fullDuplex, channelUUID: channelUUID, completionHandler: nil)
            driver.handle(.joined)
        }

        func channelManager(
            _ manager: PTChannelManager, didLeaveChannel channelUUID: UUID, reason: PTChannelLeaveReason
        ) {
            driver.handle(.left)
        }

        func channelManager(
            _ manager: PTChannelManager, channelUUID: UUID,
            didBeginTransmittingFrom source: PTChannelTransmitRequestSource
        ) {
            driver.handle(.beganTransmitting(byApp: source == .developerRequest))
        }

        func channelManager(
            _ manager: PTChannelManager, channelUUID: UUID,
            didEndTransmittingFrom source: PTChannelTransmitRequestSource
        ) {
            driver.handle(.endedTransmitting)
            // Without this, iOS would suspend the app before the end of the burst is sent.
            ProcessInfo.processInfo.performExpiringActivity(withReason: "Sending the end of a burst") { expired in
                if !expired { Thread.sleep(forTimeInterval: 4) }
            }
        }

        func channelManager(_ manager: PTChannelManager, didActivate audioSession: AVAudioSession) {
            driver.handle(.audio(active: true))
        }

        func channelManager(_ manager: PTChannelManager, didDeactivate audioSession: AVAudioSession) {
            driver.handle(.audio(active: false))
        }

        func channelManager(_ manager: PTChannelManager, failedToJoinChannel channelUUID: UUID, error: any Error) {
            report("be joined", error)
        }

        func channelManager(
            _ manager: PTChannelManager, failedToBeginTransmittingInChannel channelUUID: UUID, error: any Error
        ) {
            report("transmit", error)
        }

        func channelManager(_ manager: PTChannelManager, receivedEphemeralPushToken pushToken: Data) {
            onPushToken(pushToken)
        }

        func incomingPushResult(
            channelManager: PTChannelManager, channelUUID: UUID, pushPayload: [String: Any]
        ) -> PTPushResult {
            driver.handle(.pushed)
            return .activeRemoteParticipant(PTParticipant(name: ChannelLabel(driver.terminal).name, image: nil))
        }

        func channelDescriptor(restoredChannelUUID channelUUID: UUID) -> PTChannelDescriptor { descriptor }
    }
#endif
