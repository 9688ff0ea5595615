import Epoc
import Foundation

/// The system's audio session.
protocol SystemSession {
    /// Chooses play-and-record for voice.
    func configure() throws
    func setActive(_ active: Bool) throws
}

/// Configures and activates the audio session, and restores it after an interruption or a reset.
struct SessionController {
    enum Input {
        /// Sent at start, and after the system's media services have restarted and lost the category.
        case reset
        /// A phone call or an alarm has taken the session.
        case interrupted
        /// The interruption is over, or the app has become active. iOS does not always report an interruption's end.
        case mayResume
        /// A headset has been disconnected, so its key-up will never arrive.
        case deviceLost
        case stop
    }

    private let terminal: Terminal
    private let system: any SystemSession
    /// If this is set, the PushToTalk framework activates the session, and must be told of each key-up.
    private let channel: ChannelDriver?
    private var isActive = false

    init(_ terminal: Terminal, system: any SystemSession, channel: ChannelDriver? = nil) {
        (self.terminal, self.system, self.channel) = (terminal, system, channel)
    }

    private var ownsActivation: Bool { channel == nil }

    mutating func handle(_ input: Input) {
        do {
            switch input {
            case .reset:
                suspend()
                try system.configure()
                try activate()
            case .interrupted:
                suspend()
            case .mayResume:
                try activate()
            case .deviceLost:
                keyUp()
            case .stop:
                suspend()
                if ownsActivation { try system.setActive(false) }
            }
        } catch {
            terminal.hub.report(.audio, "the audio session failed: \(error.localizedDescription)")
        }
    }

    private func keyUp() {
        try? terminal.release()
        channel?.handle(.talkInterrupted)
    }

    private mutating func suspend() {
        // Release the key first, so that the captured speech is still sent.
        keyUp()
        if ownsActivation { try? terminal.setAudioActive(false) }
        isActive = false
    }

    private mutating func activate() throws {
        guard ownsActivation, !isActive else { return }
        try system.setActive(true)
        try? terminal.setAudioActive(true)
        isActive = true
    }
}
