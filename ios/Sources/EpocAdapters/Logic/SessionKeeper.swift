import Epoc
import Foundation

/// The system's audio session.
protocol SystemSession {
    /// Chooses play-and-record for voice.
    func configure() throws
    func setActive(_ active: Bool) throws
}

/// Keeps the audio session fit for a terminal through whatever the system does to it.
struct SessionKeeper {
    enum Input {
        /// At start, and after the system's media services have restarted and forgotten the category.
        case reset
        /// A phone call or an alarm has taken the session.
        case interrupted
        /// The interruption is over, or the app has come to the front: iOS does not always report the end of one.
        case mayResume
        /// A headset has gone, and its key-up with it.
        case deviceLost
        case stop
    }

    private let terminal: Terminal
    private let system: any SystemSession
    /// If there is one, the PushToTalk framework activates the session, and must hear of each key-up.
    private let channel: ChannelDriver?
    private var isActive = false

    init(_ terminal: Terminal, system: any SystemSession, channel: ChannelDriver? = nil) {
        (self.terminal, self.system, self.channel) = (terminal, system, channel)
    }

    private var activates: Bool { channel == nil }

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
                if activates { try system.setActive(false) }
            }
        } catch {
            terminal.hub.report(.audio, "the audio session failed: \(error.localizedDescription)")
        }
    }

    private func keyUp() {
        try? terminal.release()
        channel?.handle(.silenced)
    }

    private mutating func suspend() {
        // The key goes up first, so that what has been said is still sent.
        keyUp()
        if activates { try? terminal.setAudioActive(false) }
        isActive = false
    }

    private mutating func activate() throws {
        guard activates, !isActive else { return }
        try system.setActive(true)
        try? terminal.setAudioActive(true)
        isActive = true
    }
}
