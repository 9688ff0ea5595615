internal import EpocCore

/// The terminal at one moment, for a screen that did not see the events.
public struct Status: Hashable, Sendable {
    /// Our own number.
    public let number: String
    /// The user's name, if the network has given one.
    public let name: String?
    /// The bearer in use.
    public let bearer: Bearer?
    public let mode: BearerMode
    /// Set while registered with the server.
    public let cellular: Auth?
    /// Set while registered on the radio network.
    public let radio: Auth?
    /// In dBm, while the radio has coverage.
    public let radioSignal: Int?
    public let control: ControlState
    /// The working group.
    public let group: String?
    /// The call, from the moment that we begin to set it up.
    public let call: CallStatus?
    public let microphoneOpen: Bool
    /// Messages that have no result yet.
    public let outbox: Int
    /// Datagrams dropped as malformed, or as not from the server.
    public let droppedDatagrams: Int64

    init(_ core: EpocCore.Status) {
        (number, name, group) = (core.number, core.name, core.group)
        (bearer, mode) = (core.bearer.map(Bearer.init), BearerMode(rawValue: core.mode))
        (cellular, radio) = (core.cellular.map(Auth.init), core.radio.map(Auth.init))
        radioSignal = core.radioSignal.map(Int.init)
        control = ControlState(rawValue: core.control)
        call = core.call.map(CallStatus.init)
        (microphoneOpen, outbox, droppedDatagrams) = (core.microphoneOpen, Int(core.outbox), core.droppedDatagrams)
    }
}

/// The call in a ``Status``.
public struct CallStatus: Hashable, Sendable {
    /// For ambient listening, the dispatcher.
    public let group: String
    public let kind: CallKind
    public let direction: Direction
    /// Whether its voice is encrypted end to end.
    public let encrypted: Bool
    /// False while it is being set up.
    public let started: Bool
    /// Idle, granted or taken.
    public let floor: Floor
    /// What the last `talkers` event of this call said.
    public let talkers: [Talker]

    init(_ core: EpocCore.CallStatus) {
        (group, encrypted, started, floor) = (core.group, core.encrypted, core.started, Floor(core.floor))
        (kind, direction) = (CallKind(rawValue: core.kind), Direction(rawValue: core.direction))
        talkers = core.talkers.map(Talker.init)
    }
}

/// The user's groups, contacts and status texts. Empty until the server has sent them.
public struct Directory: Hashable, Sendable {
    /// In order of number.
    public let groups: [Entry]
    /// In order of number.
    public let contacts: [Entry]
    /// The text of each status code.
    public let statuses: [Int: String]

    /// The name of a group or a contact.
    public func name(of number: String) -> String? {
        (groups.first { $0.number == number } ?? contacts.first { $0.number == number })?.name
    }

    init(_ core: EpocCore.Directory) {
        (groups, contacts) = (core.groups.map(Entry.init), core.contacts.map(Entry.init))
        statuses = Dictionary(core.statuses.map { (Int($0.code), $0.text) }) { first, _ in first }
    }
}

/// A group or a contact.
public struct Entry: Hashable, Sendable, Identifiable {
    public let number: String
    /// It may be empty.
    public let name: String

    public var id: String { number }

    init(_ core: EpocCore.Entry) { (number, name) = (core.number, core.name) }
}

/// Recent peaks, from 0 to 1 of full scale.
public struct Levels: Hashable, Sendable {
    /// What the microphone hears, before any processing.
    public let microphone: Float
    /// What the loudspeaker is given.
    public let speaker: Float

    init(_ core: EpocCore.Levels) { (microphone, speaker) = (core.microphone, core.speaker) }
}

/// Why a call or a registration ended (annex C).
public struct Cause: Hashable, Sendable {
    /// The code in table C.1.
    public let code: Int
    /// Its meaning, in English.
    public let text: String

    init(_ core: EpocCore.Cause) { (code, text) = (Int(core.code), core.text) }
}
