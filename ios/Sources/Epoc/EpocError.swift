internal import EpocCore
import Foundation

/// Why something was refused. Nothing has changed. Besides it, this library throws only cancellation.
public struct EpocError: LocalizedError, Hashable, CustomStringConvertible {
    /// The kind of refusal.
    public let kind: Kind
    /// What happened and what to do about it.
    public let message: String

    public var description: String { message }
    public var errorDescription: String? { message }

    /// A kind of refusal.
    public struct Kind: Word {
        public let rawValue: String
        public init(rawValue: String) { self.rawValue = rawValue }

        /// A setting is wrong. The message names the file, the line and the key.
        public static let config = Self(rawValue: "config")
        /// The stored state cannot be opened.
        public static let storage = Self(rawValue: "storage")
        /// An argument is invalid, such as a number with letters in it.
        public static let invalid = Self(rawValue: "invalid")
        /// Neither bearer is in service.
        public static let noService = Self(rawValue: "no_service")
        /// There is no working group.
        public static let noGroup = Self(rawValue: "no_group")
        /// There is no call to end.
        public static let noCall = Self(rawValue: "no_call")
        /// The user configuration forbids group calls.
        public static let notPermitted = Self(rawValue: "not_permitted")
        /// Only the caller talks in a broadcast call.
        public static let broadcast = Self(rawValue: "broadcast")
        /// The call is not encrypted, but its group's voice must be.
        public static let clearCall = Self(rawValue: "clear_call")
        /// The radio is the only bearer in service, and cannot carry this.
        public static let radioLacks = Self(rawValue: "radio_lacks")
        /// The bearer mode needs a bearer that the terminal does not have.
        public static let noSuchBearer = Self(rawValue: "no_such_bearer")
        /// The text does not fit one datagram.
        public static let textTooLong = Self(rawValue: "text_too_long")
        /// The outbox is full.
        public static let outboxFull = Self(rawValue: "outbox_full")
        /// A dispatcher has stunned the terminal.
        public static let stunned = Self(rawValue: "stunned")
        /// A dispatcher has killed the terminal.
        public static let killed = Self(rawValue: "killed")
        /// The terminal has been closed, or has stopped because of a bug.
        public static let closed = Self(rawValue: "closed")
        /// Anything else, such as a failure to create a thread or a socket.
        public static let other = Self(rawValue: "other")
    }

    package init(_ kind: Kind, _ message: String) {
        self.kind = kind
        self.message = message
    }

    fileprivate init(_ core: EpocCore.EpocError) {
        switch core {
        case .Config(let message): self.init(.config, message)
        case .Storage(let message): self.init(.storage, message)
        case .Invalid(let message): self.init(.invalid, message)
        case .NoService(let message): self.init(.noService, message)
        case .NoGroup(let message): self.init(.noGroup, message)
        case .NoCall(let message): self.init(.noCall, message)
        case .NotPermitted(let message): self.init(.notPermitted, message)
        case .Broadcast(let message): self.init(.broadcast, message)
        case .ClearCall(let message): self.init(.clearCall, message)
        case .RadioLacks(let message): self.init(.radioLacks, message)
        case .NoSuchBearer(let message): self.init(.noSuchBearer, message)
        case .TextTooLong(let message): self.init(.textTooLong, message)
        case .OutboxFull(let message): self.init(.outboxFull, message)
        case .Stunned(let message): self.init(.stunned, message)
        case .Killed(let message): self.init(.killed, message)
        case .Closed(let message): self.init(.closed, message)
        case .Other(let message): self.init(.other, message)
        }
    }
}

/// Calls Rust, and turns whatever it throws into an ``EpocError``.
func callRust<T>(_ call: () throws -> T) throws -> T {
    do {
        return try call()
    } catch let error as EpocCore.EpocError {
        throw EpocError(error)
    } catch {
        throw EpocError(.other, error.localizedDescription)
    }
}

/// Calls a part that the app supplies, and turns whatever it throws into what Rust expects.
func callHost<T>(_ call: () throws -> T) throws -> T {
    do {
        return try call()
    } catch let error as CryptoError {
        throw error.core
    } catch {
        // Only a system error, or one that describes itself, has a useful `localizedDescription`.
        let isDescribed = error is LocalizedError || type(of: error) is NSError.Type
        throw HostError.Failed(reason: isDescribed ? error.localizedDescription : String(describing: error))
    }
}
