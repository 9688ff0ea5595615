import Epoc
import Foundation

/// What joins a terminal to the system's push-to-talk channel. It has no clock, thread or framework.
///
/// The system decides when we transmit and when audio is active. The terminal's key follows the first, and its devices
/// the second. Audio is activated for listening only while the system has been told of a talker.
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
        /// The floor is ours no longer, the press was refused, or the microphone has gone.
        case silenced
        case talker(String)
        case talkerDone
        /// A burst has been played to its end.
        case heard
        /// A push has made the system show a talker.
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
        /// Replaces the last one; `nil` cancels it.
        case setTimer(TimeInterval?)
    }

    /// For the loudspeaker to empty. A quick answer also finds audio still active.
    static let linger: TimeInterval = 1
    /// Received speech waits up to 5 s for audio, and so may be played that late.
    static let backlog: TimeInterval = 6

    private(set) var isJoined = false
    private var isKeyDown = false
    private var isTransmitting = false
    private var talker: String?
    /// Bursts that have begun and have not been played to their end.
    private var unheard = 0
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
            // The key may have come up before the system answered.
            isTransmitting = isKeyDown || !byApp
            return isTransmitting ? [.press] : [.stopTransmitting]
        case .endedTransmitting:
            isTransmitting = false
            return [.release]
        case .audio(let active):
            return [.setAudioActive(active)]
        case .silenced:
            return stop()
        case .talker(let name):
            guard talker != name else { return [] }
            (talker, unheard) = (name, unheard + 1)
            return show()
        case .talkerDone:
            return talker.take() == nil ? [] : waitForPlayback()
        case .heard:
            unheard = max(unheard - 1, 0)
            return waitForPlayback()
        case .pushed:
            (isShowingTalker, unheard) = (true, max(unheard, 1))
            return waitForPlayback()
        case .timeout:
            guard talker == nil, isShowingTalker else { return [] }
            (isShowingTalker, unheard) = (false, 0)
            return [.showTalker(nil)]
        }
    }

    private mutating func stop() -> [Output] {
        defer { isTransmitting = false }
        return isTransmitting ? [.release, .stopTransmitting] : []
    }

    private mutating func show() -> [Output] {
        unheard = isShowingTalker ? unheard : (talker == nil ? 0 : 1)
        guard isJoined, let talker else { return [] }
        isShowingTalker = true
        return [.setTimer(nil), .showTalker(talker)]
    }

    private func waitForPlayback() -> [Output] {
        talker == nil && isShowingTalker ? [.setTimer(unheard > 0 ? Self.backlog : Self.linger)] : []
    }
}
