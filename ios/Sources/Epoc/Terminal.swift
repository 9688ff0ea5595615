internal import EpocCore
import Foundation

/// A push-to-talk terminal, usable from any thread.
///
/// Commands return at once, and act in the order given. An ``EpocError`` says that nothing was done, and
/// ``events()`` report the results. Releasing the last reference closes it.
public final class Terminal: Sendable {
    private let core: FfiTerminal
    package let hub = EventHub()

    /// Opens the stored state and begins to register. It does not wait for the network.
    ///
    /// Each part that is given replaces what the configuration would give. A vocoder is offered if
    /// `audio.codecs` names it. `tap` is shown each datagram, on a thread of its own.
    public static func start(
        _ config: Config,
        cryptoModule: (any CryptoModule)? = nil,
        vocoders: [any Vocoder] = [],
        radio: (any Radio)? = nil,
        storage: (any Storage)? = nil,
        hostAudio: HostAudio? = nil,
        tap: (@Sendable (Datagram) -> Void)? = nil
    ) async throws -> Terminal {
        let parts = FfiParts(
            cryptoModule: cryptoModule.map(CryptoBridge.init),
            vocoders: vocoders.map(VocoderBridge.init),
            radio: radio.map(RadioBridge.init),
            storage: storage.map(StorageBridge.init),
            audio: hostAudio?.core,
            tap: tap.map(TapBridge.init)
        )
        return try await onOwnThread { Result { try callRust { try Terminal(config, parts) } } }.get()
    }

    private init(_ config: Config, _ parts: FfiParts) throws {
        Log.startIfUnset()
        core = try FfiTerminal.start(config: config.core, parts: parts)
        try core.listen(listener: ListenerBridge(hub))
    }

    deinit {
        // Closing may wait for the server, which the main thread must not.
        if !hub.isClosed { Thread.detachNewThread { [core] in core.shutDown() } }
    }

    /// A new stream of events, in order, which ends when the terminal has closed.
    ///
    /// The first stream has every event since the start; a later one begins now, so read ``status`` too. The terminal
    /// never waits for a reader. Past 10,000 unread events new ones are dropped, and an error event says how many.
    public func events() -> AsyncStream<Event> { hub.stream() }

    /// The talk key has been pressed. With no call, it calls the working group.
    ///
    /// What is said before the grant is sent after it.
    public func press() throws { try callRust(core.press) }

    /// The talk key has been released. The floor is released after the last word has been sent.
    public func release() throws { try callRust(core.release) }

    /// Sets up or joins a call without asking for the floor, leaving any other. `nil` is the working group.
    public func call(_ group: String? = nil, kind: CallKind = .normal) throws {
        try callRust { try core.call(group: group, kind: kind.rawValue) }
    }

    /// Sends our last burst again, to the same group. Offer this after a `spoken` event that says incomplete.
    public func sendAgain() throws { try callRust(core.sendAgain) }

    /// Ends the call for everyone, if the network allows it.
    public func hangUp() throws { try callRust(core.hangUp) }

    /// Leaves the call, which continues without us.
    public func leave() throws { try callRust(core.leave) }

    /// Changes the working group. A call in progress continues until it ends or we leave.
    public func selectGroup(_ group: String) throws { try callRust { try core.selectGroup(group: group) } }

    /// Sends up to 350 characters to a person or a group, now or once there is a network.
    ///
    /// Returns the id that its `messageSent` or `messageFailed` event will carry.
    @discardableResult
    public func sendText(_ text: String, to number: String) throws -> Int64 {
        try callRust { try core.sendText(to: number, text: text) }
    }

    /// Sends a status code, as ``sendText(_:to:)`` does a text.
    @discardableResult
    public func sendStatus(_ code: Int, to number: String) throws -> Int64 {
        try callRust { try core.sendStatus(to: number, code: Int32(clamping: code)) }
    }

    /// Gives the terminal a fix. The network decides when it is reported.
    public func setPosition(_ position: Position, taken: Date = Date()) throws {
        // The conversion to Rust traps on an age that is negative, huge or not a number.
        let age = -taken.timeIntervalSinceNow
        let bounded = age < Double(Int32.max) ? max(age, 0) : Double(Int32.max)
        try callRust { try core.setPosition(position: position.core, age: bounded) }
    }

    /// Names the serving cell, or with `nil` says that there is none. Only B-TrunC reports carry it.
    public func setCell(_ cell: Cell?) throws { try callRust { try core.setCell(cell: cell?.core) } }

    /// The network has changed: the terminal registers again, or switches to the radio, at once.
    public func setNetwork(_ kind: NetworkKind) throws { try callRust { try core.setNetwork(network: kind.rawValue) } }

    /// Changes how the terminal chooses between cellular and the radio.
    public func setBearerMode(_ mode: BearerMode) throws {
        try callRust { try core.setBearerMode(mode: mode.rawValue) }
    }

    /// Registers again now. It is needed only after a permanent rejection, or de-registration by the network.
    public func register() throws { try callRust(core.registerNow) }

    /// Sets the loudspeaker's gain, from 0 to 4. At 1 the voice is played as it came.
    public func setVolume(_ volume: Float) throws { try callRust { try core.setVolume(volume: volume) } }

    /// Replays a received burst: 0 is the latest. If it is no longer stored, an error event says so.
    public func replay(back: Int = 0) throws { try callRust { try core.replay(back: Int32(clamping: back)) } }

    /// With `audio.host_activates`, says whether the microphone and the loudspeaker may be open.
    public func setAudioActive(_ active: Bool) throws { try callRust { try core.setAudioActive(active: active) } }

    /// Runs the timers that expired while the app was suspended, and returns how long it may sleep now.
    @discardableResult
    public func wake() -> TimeInterval? { core.wake() }

    /// The terminal as it is now.
    public var status: Status { Status(core.status()) }

    /// The groups, contacts and status texts as they are now.
    public var directory: Directory { Directory(core.directory()) }

    /// What level meters should show.
    public var levels: Levels { Levels(core.levels()) }

    /// Leaves any call, de-registers, and frees every thread and socket. It waits at most 2 s for the server.
    public func close() async {
        await onOwnThread { [core] in core.shutDown() }
    }
}

/// Keeps work that blocks off the threads that Swift's tasks share.
func onOwnThread<T: Sendable>(_ work: @escaping @Sendable () -> T) async -> T {
    await withCheckedContinuation { continuation in
        Thread.detachNewThread { continuation.resume(returning: work()) }
    }
}

private final class ListenerBridge: FfiListener {
    private let hub: EventHub

    init(_ hub: EventHub) { self.hub = hub }

    func onEvent(event: EpocCore.Event) { hub.send(Event(event)) }
    func onClosed() { hub.close() }
}
