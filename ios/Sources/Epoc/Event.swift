internal import EpocCore

/// Something that has happened. The names are those of the JSON of `epoc run`.
///
/// Later releases may add events and fields. So that they break no build, a `switch` needs a `default`, and each
/// event's fields are in a struct.
public enum Event: Hashable, Sendable {
    /// A network has accepted us.
    case registered(Registered)
    /// An attempt to register has failed.
    case registrationFailed(RegistrationFailed)
    /// We are no longer on a network.
    case unregistered(Unregistered)
    /// Calls and messages now go by another bearer, or by none.
    case bearer(BearerChanged)
    /// The radio module has started.
    case radioReady(RadioReady)
    /// The whole list of groups: at start if one is stored, and after each change.
    case groups(Groups)
    /// The talk key now calls another group, or none.
    case workingGroup(WorkingGroup)
    /// Contacts, status texts and permissions may have changed.
    case directoryUpdated
    /// We are in a call.
    case callStarted(CallStarted)
    /// Our call never started.
    case callFailed(CallFailed)
    /// We are no longer in the call.
    case callEnded(CallEnded)
    /// Who may talk has changed.
    case floor(Floor)
    /// More about who talks than `floor` holds: several at once, an alias or a position. Once it has come, it follows
    /// each change until it is empty or the call ends.
    case talkers(Talkers)
    /// Our talk time is nearly over.
    case talkTimeEnding(TalkTime)
    /// Someone's burst has been played to its end.
    case heard(BurstStatistics)
    /// A message has arrived.
    case message(Message)
    /// Our message is in the outbox. Exactly one of `messageSent` and `messageFailed` follows.
    case messageQueued(Outgoing)
    /// The network has confirmed our message.
    case messageSent(Outgoing)
    /// Our message will not be delivered.
    case messageFailed(Outgoing)
    /// The terminal has been stunned, killed or revived; also at start, unless it is active.
    case control(Control)
    /// Something went wrong, and the terminal carries on.
    case error(Fault)
    /// Never sent. An app cannot name it, which is what makes `default` compulsory.
    @_spi(Reserved) case reserved

    public struct Registered: Hashable, Sendable {
        public let bearer: Bearer
        public let auth: Auth
        /// The user's name, if the network gives one.
        public let name: String?
    }

    public struct RegistrationFailed: Hashable, Sendable {
        public let bearer: Bearer
        /// It says whether the terminal tries again.
        public let reason: RegistrationFailure
        /// What happened, in words.
        public let detail: String
    }

    public struct Unregistered: Hashable, Sendable {
        public let bearer: Bearer
        public let cause: Cause?
    }

    public struct BearerChanged: Hashable, Sendable {
        /// The one in use.
        public let bearer: Bearer?
        public let reason: SwitchReason
    }

    public struct RadioReady: Hashable, Sendable {
        public let lacks: [RadioFeature]
        public let carriesEncryptedVoice: Bool
    }

    public struct Groups: Hashable, Sendable {
        /// In order of number.
        public let groups: [Entry]
    }

    public struct WorkingGroup: Hashable, Sendable {
        /// `nil` if a regrouping has left us with no group.
        public let group: String?
    }

    public struct CallStarted: Hashable, Sendable {
        /// For ambient listening, the dispatcher.
        public let group: String
        public let kind: CallKind
        public let direction: Direction
        /// Whether its voice is encrypted end to end.
        public let encrypted: Bool
        /// The caller of an incoming call.
        public let caller: String?
        /// The caller's name.
        public let name: String?
    }

    public struct CallFailed: Hashable, Sendable {
        public let group: String
        /// The server's status, such as 403; 487 if we gave up ourselves.
        public let status: Int?
        public let cause: Cause?
    }

    public struct CallEnded: Hashable, Sendable {
        public let group: String
        public let cause: Cause?
    }

    public struct Talkers: Hashable, Sendable {
        /// Everyone who talks but us, in the order in which they began.
        public let talkers: [Talker]
    }

    /// A text, or a status code.
    public struct Message: Hashable, Sendable {
        public let from: String
        /// Set if it was sent to a group.
        public let group: String?
        public let text: String?
        public let code: Int?
        /// The directory's text for the code.
        public let meaning: String?
        /// Whether it was encrypted end to end.
        public let encrypted: Bool
    }

    /// A message of ours.
    public struct Outgoing: Hashable, Sendable {
        /// The id that sending it returned.
        public let id: Int64
        public let to: String
        /// The server's status, such as 404, if it refused the message.
        public let status: Int?
    }

    public struct Control: Hashable, Sendable {
        public let state: ControlState
    }

    public struct Fault: Hashable, Sendable {
        public let part: Part
        /// What happened and what to do, in words.
        public let message: String
    }
}

extension Event {
    init(_ core: EpocCore.Event) {
        switch core {
        case .registered(let bearer, let auth, let name):
            self = .registered(Registered(bearer: Bearer(rawValue: bearer), auth: Auth(rawValue: auth), name: name))
        case .registrationFailed(let bearer, let reason, let detail):
            self = .registrationFailed(
                RegistrationFailed(bearer: Bearer(rawValue: bearer), reason: .init(rawValue: reason), detail: detail))
        case .unregistered(let bearer, let cause):
            self = .unregistered(Unregistered(bearer: Bearer(rawValue: bearer), cause: cause.map(Cause.init)))
        case .bearer(let bearer, let reason):
            self = .bearer(BearerChanged(bearer: bearer.map(Bearer.init), reason: SwitchReason(rawValue: reason)))
        case .radioReady(let lacks, let carries):
            self = .radioReady(RadioReady(lacks: lacks.map(RadioFeature.init), carriesEncryptedVoice: carries))
        case .groups(let groups):
            self = .groups(Groups(groups: groups.map(Entry.init)))
        case .workingGroup(let group):
            self = .workingGroup(WorkingGroup(group: group))
        case .directoryUpdated:
            self = .directoryUpdated
        case .callStarted(let group, let kind, let direction, let encrypted, let caller, let name):
            self = .callStarted(
                CallStarted(
                    group: group, kind: CallKind(rawValue: kind), direction: Direction(rawValue: direction),
                    encrypted: encrypted, caller: caller, name: name))
        case .callFailed(let group, let status, let cause):
            self = .callFailed(CallFailed(group: group, status: status.map(Int.init), cause: cause.map(Cause.init)))
        case .callEnded(let group, let cause):
            self = .callEnded(CallEnded(group: group, cause: cause.map(Cause.init)))
        case .floor(let state):
            self = .floor(Floor(state))
        case .talkers(let talkers):
            self = .talkers(Talkers(talkers: talkers.map(Talker.init)))
        case .talkTimeEnding(let seconds):
            self = .talkTimeEnding(TalkTime(seconds: Int(seconds)))
        case .heard(let statistics):
            self = .heard(BurstStatistics(statistics))
        case .message(let from, let group, let text, let code, let meaning, let encrypted):
            self = .message(
                Message(
                    from: from, group: group, text: text, code: code.map(Int.init), meaning: meaning,
                    encrypted: encrypted))
        case .messageQueued(let id, let to):
            self = .messageQueued(Outgoing(id: id, to: to, status: nil))
        case .messageSent(let id, let to):
            self = .messageSent(Outgoing(id: id, to: to, status: nil))
        case .messageFailed(let id, let to, let status):
            self = .messageFailed(Outgoing(id: id, to: to, status: status.map(Int.init)))
        case .control(let state):
            self = .control(Control(state: ControlState(rawValue: state)))
        case .error(let part, let message):
            self = .error(Fault(part: Part(rawValue: part), message: message))
        case .other:
            self = .reserved
        }
    }
}
