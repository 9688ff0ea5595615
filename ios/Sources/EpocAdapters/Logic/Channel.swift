import Epoc
import Foundation

/// The state machine between a terminal and the system's push-to-talk channel. It uses no clock, thread or framework.
///
/// The system decides when we transmit, which presses the terminal's talk key. It also decides when audio is active,
/// which lets the terminal open its devices. For listening, it activates audio only while it shows a talker.
struct Channel {
    enum Input: Equatable {
        case joined
        case left
        case keyDown
        case keyUp
        /// `byApp` is false for the system's own button and for a headset's.
        case beganTransmitting(byApp: Bool)
        case endedTransmitting
        case audio(active: Bool)
        /// The floor was revoked or denied, the press was refused, or the microphone was lost.
        case talkInterrupted
        case talker(String)
        case talkerDone
        /// A burst has been played to its end.
        case heard
        /// A push notification has made the system show a talker.
        case pushed
        case timeout
    }

    enum Output: Equatable {
        case press
        case release
        case setAudioActive(Bool)
        case beginTransmitting
        case stopTransmitting
        case showTalker(String?)
        /// Replaces the running timer. `nil` cancels it.
        case setTimer(TimeInterval?)
    }

    /// The time for the loudspeaker's buffer to drain. It also keeps audio active for a quick reply.
    static let drainTime: TimeInterval = 1
    /// Received speech waits up to 5 s for audio, and so may be played that late.
    static let maxPlaybackDelay: TimeInterval = 6

    private(set) var isJoined = false
    private var isKeyDown = false
    private var isTransmitting = false
    private var talker: String?
    /// The number of bursts that have begun and have not been played to their end.
    private var unplayedBursts = 0
    private var isShowingTalker = false

    mutating func handle(_ input: Input) -> [Output] {
        switch input {
        case .joined:
            isJoined = true
            return show()
        case .left:
            (isJoined, isKeyDown, isTransmitting, isShowingTalker) = (false, false, false, false)
            return [.release, .setAudioActive(false), .setTimer(nil)]
        case .keyDown:
            defer { isKeyDown = true }
            return isKeyDown ? [] : [.beginTransmitting]
        case .keyUp:
            isKeyDown = false
            return stop()
        case .beganTransmitting(let byApp):
            // The key may have been released before the system answered.
            isTransmitting = isKeyDown || !byApp
            return isTransmitting ? [.press] : [.stopTransmitting]
        case .endedTransmitting:
            isTransmitting = false
            return [.release]
        case .audio(let active):
            return [.setAudioActive(active)]
        case .talkInterrupted:
            return stop()
        case .talker(let name):
            guard talker != name else { return [] }
            (talker, unplayedBursts) = (name, unplayedBursts + 1)
            return show()
        case .talkerDone:
            return talker.take() == nil ? [] : waitForPlayback()
        case .heard:
            unplayedBursts = max(unplayedBursts - 1, 0)
            return waitForPlayback()
        case .pushed:
            (isShowingTalker, unplayedBursts) = (true, max(unplayedBursts, 1))
            return waitForPlayback()
        case .timeout:
            guard talker == nil, isShowingTalker else { return [] }
            (isShowingTalker, unplayedBursts) = (false, 0)
            return [.showTalker(nil)]
        }
    }

    private mutating func stop() -> [Output] {
        defer { isTransmitting = false }
        return isTransmitting ? [.release, .stopTransmitting] : []
    }

    private mutating func show() -> [Output] {
        unplayedBursts = isShowingTalker ? unplayedBursts : (talker == nil ? 0 : 1)
        guard isJoined, let talker else { return [] }
        isShowingTalker = true
        return [.setTimer(nil), .showTalker(talker)]
    }

    private func waitForPlayback() -> [Output] {
        talker == nil && isShowingTalker ? [.setTimer(unplayedBursts > 0 ? Self.maxPlaybackDelay : Self.drainTime)] : []
    }
}
