internal import EpocCore

/// Who may talk. Later releases may add states, so a `switch` needs a `default`.
public enum Floor: Hashable, Sendable {
    /// Nobody talks.
    case idle
    /// We talk.
    case granted(TalkTime)
    /// Someone else talks; of several, the first.
    case taken(Taken)
    /// Our press waits for the talker to finish, for as long as the key is held.
    case queued(Place)
    /// Nobody heard our press: 1 someone else talks, 2 server fault, 3 alone in the call, 4 too soon, 5 listen only,
    /// 6 congestion, 7 queue full, 255 another reason.
    case denied(Refusal)
    /// We are no longer heard: 1 alone in the call, 2 talked too long, 3 no permission, 4 pre-empted, 6 congestion,
    /// 255 another reason.
    case revoked(Refusal)
    @_spi(Reserved) case reserved

    public struct Taken: Hashable, Sendable {
        public let number: String?
        /// From the network or the directory.
        public let name: String?
    }

    public struct Place: Hashable, Sendable {
        /// Our place in the queue, from 1.
        public let position: Int?
    }

    public struct Refusal: Hashable, Sendable {
        public let reason: Int?
    }

    init(_ core: EpocCore.Floor) {
        switch core {
        case .idle: self = .idle
        case .granted(let seconds): self = .granted(TalkTime(seconds: Int(seconds)))
        case .taken(let number, let name): self = .taken(Taken(number: number, name: name))
        case .queued(let position): self = .queued(Place(position: position.map(Int.init)))
        case .denied(let reason): self = .denied(Refusal(reason: reason.map(Int.init)))
        case .revoked(let reason): self = .revoked(Refusal(reason: reason.map(Int.init)))
        case .other: self = .reserved
        }
    }
}

/// Someone who talks, as far as the network says.
public struct Talker: Hashable, Sendable {
    public let number: String?
    /// From the network or the directory.
    public let name: String?
    /// The URI of the role in which they talk: their functional alias.
    public let alias: String?
    /// Where they were when they asked for the floor.
    public let position: Position?

    init(_ core: EpocCore.Talker) {
        (number, name, alias, position) = (core.number, core.name, core.alias, core.position.map(Position.init))
    }
}

/// How long we may go on talking.
public struct TalkTime: Hashable, Sendable {
    public let seconds: Int
}

/// How well a received burst came through.
public struct BurstStatistics: Hashable, Sendable {
    /// Who spoke, if known.
    public let number: String?
    /// How long it played.
    public let durationMs: Int
    /// Packets that arrived in time.
    public let packets: Int
    /// Packets that never arrived.
    public let lost: Int
    /// Packets that arrived too late to play.
    public let late: Int
    /// Speech made up to cover for those.
    public let concealedMs: Int
    /// The spread of arrival times.
    public let jitterMs: Int
    /// The mean time from a packet's arrival to its playing.
    public let delayMs: Int

    init(_ core: EpocCore.BurstStatistics) {
        (number, durationMs) = (core.number, Int(core.durationMs))
        (packets, lost, late) = (Int(core.packets), Int(core.lost), Int(core.late))
        (concealedMs, jitterMs, delayMs) = (Int(core.concealedMs), Int(core.jitterMs), Int(core.delayMs))
    }
}
