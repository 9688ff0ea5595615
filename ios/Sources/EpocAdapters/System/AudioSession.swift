#if os(iOS)
    import AVFAudio
    import Epoc
    import UIKit

    /// Keeps the audio session set up and active, for an app that does not use ``PushToTalkChannel``.
    ///
    /// Keep it for as long as the terminal; other apps' audio stops meanwhile. A phone call or a disconnected headset
    /// counts as key-up. Failures are reported as the terminal's error events.
    public final class AudioSession: Sendable {
        private let controller: Locked<SessionController>
        private let observer = NotificationObserver()

        @MainActor
        public convenience init(_ terminal: Terminal) { self.init(terminal, channel: nil) }

        @MainActor
        init(_ terminal: Terminal, channel: ChannelDriver?) {
            let controller = Locked(SessionController(terminal, system: SharedSession(), channel: channel))
            self.controller = controller
            let handle: @Sendable (SessionController.Input) -> Void = { input in controller.with { $0.handle(input) } }
            handle(.reset)

            observer.on(AVAudioSession.mediaServicesWereResetNotification) { _ in handle(.reset) }
            observer.on(UIApplication.didBecomeActiveNotification) { _ in handle(.mayResume) }
            observer.on(AVAudioSession.interruptionNotification) { notification in
                let type = notification.userInfo?[AVAudioSessionInterruptionTypeKey] as? UInt
                handle(type == AVAudioSession.InterruptionType.began.rawValue ? .interrupted : .mayResume)
            }
            observer.on(AVAudioSession.routeChangeNotification) { notification in
                let reason = notification.userInfo?[AVAudioSessionRouteChangeReasonKey] as? UInt
                if reason == AVAudioSession.RouteChangeReason.oldDeviceUnavailable.rawValue { handle(.deviceLost) }
            }
        }

        deinit { controller.with { $0.handle(.stop) } }
    }

    private struct SharedSession: SystemSession {
        func configure() throws {
            // The voice-chat mode would play quietly, since we do not use Apple's voice-processing unit.
            // `allowBluetooth` is the hands-free profile, which routes both directions.
            try AVAudioSession.sharedInstance().setCategory(
                .playAndRecord, mode: .default, options: [.defaultToSpeaker, .allowBluetooth])
        }

        func setActive(_ active: Bool) throws {
            try AVAudioSession.sharedInstance().setActive(active, options: active ? [] : .notifyOthersOnDeactivation)
        }
    }
#endif
