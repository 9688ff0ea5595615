internal import EpocCore

/// One of several choices, held as its word in the JSON of `epoc run`.
///
/// Later releases may add choices, so these types are not enums, and a `switch` over one needs a `default`.
public protocol Word: RawRepresentable, Hashable, Sendable, CustomStringConvertible where RawValue == String {}

extension Word {
    public var description: String { rawValue }
}

/// One of the terminal's two ways to the team.
public struct Bearer: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    /// The ePoC server, over any IP network.
    public static let cellular = Self(rawValue: "cellular")
    /// The ePDT radio module.
    public static let radio = Self(rawValue: "radio")
}

/// How the terminal chooses its bearer.
public struct BearerMode: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    public static let preferCellular = Self(rawValue: "prefer_cellular")
    public static let preferRadio = Self(rawValue: "prefer_radio")
    public static let cellularOnly = Self(rawValue: "cellular_only")
    public static let radioOnly = Self(rawValue: "radio_only")
}

/// Why the bearer changed.
public struct SwitchReason: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    /// There was none, and this one works.
    public static let available = Self(rawValue: "available")
    /// The preferred one has proved itself.
    public static let preferred = Self(rawValue: "preferred")
    /// The bearer mode rules the old one out.
    public static let disabled = Self(rawValue: "disabled")
    /// The app reported the network gone.
    public static let noNetwork = Self(rawValue: "no_network")
    /// The server stopped answering.
    public static let noAnswer = Self(rawValue: "no_answer")
    /// The registration ended.
    public static let notRegistered = Self(rawValue: "not_registered")
    /// The radio is out of coverage.
    public static let noCoverage = Self(rawValue: "no_coverage")
    /// The radio module cannot be reached.
    public static let radioFault = Self(rawValue: "radio_fault")
    /// Too much of the voice was being lost.
    public static let poorVoice = Self(rawValue: "poor_voice")
    /// A call or its voice came on the other bearer only.
    public static let missedCall = Self(rawValue: "missed_call")
    /// An emergency call was refused on the old one.
    public static let emergencyRefused = Self(rawValue: "emergency_refused")
}

/// How far the terminal and the network proved themselves to each other.
public struct Auth: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    /// Neither did. It is not called `none`, which Swift would read as `nil`.
    public static let unauthenticated = Self(rawValue: "none")
    /// The terminal did, by its password.
    public static let digest = Self(rawValue: "digest")
    /// Both did, through the crypto module.
    public static let mutual = Self(rawValue: "mutual")
}

/// Why an attempt to register failed.
public struct RegistrationFailure: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    /// The password or key is wrong or missing. Not tried again.
    public static let credentials = Self(rawValue: "credentials")
    /// The server does not know our number. Not tried again.
    public static let unknownUser = Self(rawValue: "unknown_user")
    /// The network did not prove itself. Tried again.
    public static let serverNotAuthentic = Self(rawValue: "server_not_authentic")
    /// Silence, or a server in trouble. Tried again.
    public static let unreachable = Self(rawValue: "unreachable")
    /// The network said no before it saw our credentials. Tried again after some minutes.
    public static let refused = Self(rawValue: "refused")
    /// The crypto module is absent or has failed. Tried again.
    public static let cryptoModule = Self(rawValue: "crypto_module")
}

/// What sort a call is.
public struct CallKind: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    public static let normal = Self(rawValue: "normal")
    public static let emergency = Self(rawValue: "emergency")
    public static let preemptive = Self(rawValue: "preemptive")
    /// Only the caller talks.
    public static let broadcast = Self(rawValue: "broadcast")
    /// A dispatcher listens through our microphone (9.2.7).
    public static let ambient = Self(rawValue: "ambient")
}

/// Who began a call.
public struct Direction: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    /// Someone else.
    public static let incoming = Self(rawValue: "incoming")
    /// We did, or we joined it.
    public static let outgoing = Self(rawValue: "outgoing")
}

/// Whether a dispatcher has silenced the terminal (9.2.10).
public struct ControlState: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    public static let active = Self(rawValue: "active")
    /// No calls or messages until it is revived.
    public static let stunned = Self(rawValue: "stunned")
    /// Its keys and its data are erased, for good.
    public static let killed = Self(rawValue: "killed")
}

/// The part of the terminal that an error event is about.
public struct Part: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    public static let audio = Self(rawValue: "audio")
    public static let call = Self(rawValue: "call")
    public static let directory = Self(rawValue: "directory")
    public static let events = Self(rawValue: "events")
    public static let location = Self(rawValue: "location")
    public static let message = Self(rawValue: "message")
    public static let radio = Self(rawValue: "radio")
    public static let security = Self(rawValue: "security")
    public static let storage = Self(rawValue: "storage")
}

/// The phone's IP network. It is not called `Network`, which is the name of a framework of Apple's.
public struct NetworkKind: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    /// There is none. It is not called `none`, which Swift would read as `nil`.
    public static let offline = Self(rawValue: "none")
    public static let mobile2G = Self(rawValue: "2g")
    public static let mobile3G = Self(rawValue: "3g")
    public static let mobile4G = Self(rawValue: "4g")
    public static let mobile5G = Self(rawValue: "5g")
    /// Wi-Fi, or a cable.
    public static let wifi = Self(rawValue: "wifi")
}

/// Where a number falls in the ePDT numbering plan.
public struct NumberKind: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    /// Refuses anything but 1 to 20 digits.
    public init(of number: String) throws { rawValue = try refusing { try ffiNumberKind(number: number) } }

    /// One terminal, such as 32820200.
    public static let individual = Self(rawValue: "individual")
    /// A talk group, such as 32820900.
    public static let group = Self(rawValue: "group")
    /// A dispatcher's console, such as 328100.
    public static let dispatcher = Self(rawValue: "dispatcher")
    /// Outside the plan.
    public static let other = Self(rawValue: "other")
}

/// Whether a number ends in 900 to 999, which marks a group outside the plan too.
public func looksLikeGroup(_ number: String) throws -> Bool { try refusing { try ffiLooksLikeGroup(number: number) } }

/// Something that a radio module may lack.
public struct RadioFeature: Word {
    public let rawValue: String
    public init(rawValue: String) { self.rawValue = rawValue }

    public static let emergencyCall = Self(rawValue: "emergency_call")
    public static let broadcastCall = Self(rawValue: "broadcast_call")
    public static let talkerIdentity = Self(rawValue: "talker_identity")
    public static let text = Self(rawValue: "text")
    public static let status = Self(rawValue: "status")
    public static let position = Self(rawValue: "position")
    public static let regrouping = Self(rawValue: "regrouping")
    public static let remoteControl = Self(rawValue: "remote_control")
}
