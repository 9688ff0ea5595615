#if os(iOS)
    import AVFAudio
    import Epoc
    import UIKit

    /// Keeps the audio session set up and active, for an app that does without ``PushToTalkChannel``.
    ///
    /// Keep it for as long as the terminal; other apps' audio stops meanwhile. A phone call, or a headset that goes,
    /// counts as key-up. Faults are the terminal's error events.
    public final class AudioSession: Sendable {
        private let keeper: Locked<SessionKeeper>
        private let notices = Notices()

        @MainActor
        public convenience init(_ terminal: Terminal) { self.init(terminal, channel: nil) }

        @MainActor
        init(_ terminal: Terminal, channel: ChannelDriver?) {
            let keeper = Locked(SessionKeeper(terminal, system: SharedSession(), channel: channel))
            self.keeper = keeper
            let handle: @Sendable (SessionKeeper.Input) -> Void = { input in keeper.with { $0.handle(input) } }
            handle(.reset)

            notices.on(AVAudioSession.mediaServicesWereResetNotification) { _ in handle(.reset) }
            notices.on(UIApplication.didBecomeActiveNotification) { _ in handle(.mayResume) }
            notices.on(AVAudioSession.interruptionNotification) { notice in
                let type = notice.userInfo?[AVAudioSessionInterruptionTypeKey] as? UInt
                handle(type == AVAudioSession.InterruptionType.began.rawValue ? .interrupted : .mayResume)
            }
            notices.on(AVAudioSession.routeChangeNotification) { notice in
                let reason = notice.userInfo?[AVAudioSessionRouteChangeReasonKey] as? UInt
                if reason == AVAudioSession.RouteChangeReason.oldDeviceUnavailable.rawValue { handle(.deviceLost) }
            }
        }

        deinit { keeper.with { $0.handle(.stop) } }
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
