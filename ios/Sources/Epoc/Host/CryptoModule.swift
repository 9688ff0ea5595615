internal import EpocCore
import Foundation

/// The crypto module of clause 13.2. Keys never cross this interface.
///
/// Calls may block or throw. Voice is protected and opened on another thread than everything else. Refuse with a
/// ``CryptoError``; any other error is a failure of the module, and the app is shown its text.
public protocol CryptoModule: Sendable {
    /// Messages 7 and 8: checks the network's code, then its sequence number, and returns `MSAuthCode`.
    func answerChallenge(_ challenge: Challenge) throws -> Data
    /// Messages 13 and 14: checks the `TSConfCode` that ends the exchange begun by `challenge`.
    func confirmSystem(_ challenge: Challenge, code: Data) throws
    /// Checks the token of a stun, kill or revive, and makes it invalid for later use.
    func checkToken(_ token: Data, for order: ControlOrder) throws
    /// Destroys every key permanently.
    func erase() throws

    /// Whether it can protect and open what belongs to `scope`. By default it encrypts nothing.
    func hasKey(for scope: Scope) throws -> Bool
    /// Encrypts a voice packet or a message.
    func protect(_ clear: Data, for scope: Scope) throws -> Data
    /// Checks and decrypts what another terminal protected.
    func open(_ sealed: Data, for scope: Scope) throws -> Data

    /// For a module with no storage of its own: its counters, never a key. The terminal stores them when they change.
    func memory() -> Data
    /// Gives back the last stored ``memory()``, at start.
    func restore(_ memory: Data) throws
}

extension CryptoModule {
    public func hasKey(for scope: Scope) throws -> Bool { false }
    public func protect(_ clear: Data, for scope: Scope) throws -> Data { throw CryptoError.noKey }
    public func open(_ sealed: Data, for scope: Scope) throws -> Data { throw CryptoError.noKey }
    public func memory() -> Data { Data() }
    public func restore(_ memory: Data) throws {}
}

/// Why a ``CryptoModule`` refused.
public struct CryptoError: Error, Hashable {
    let core: HostError

    /// A code, token or packet is forged or damaged.
    public static let notAuthentic = Self(core: .NotAuthentic)
    /// A genuine challenge or packet has been seen before, or is too far ahead.
    public static let outOfSequence = Self(core: .OutOfSequence)
    /// It holds no key for this, or has been erased.
    public static let noKey = Self(core: .NoKey)
    /// The module has been removed.
    public static let absent = Self(core: .Absent)
}

/// The network's challenge in mutual authentication (13.2, message 7).
public struct Challenge: Hashable, Sendable {
    /// `Rand`.
    public let rand: Data
    /// `SEQL`: 15 bits.
    public let sequence: Int
    /// `TSAuthCode`, which authenticates the network.
    public let systemCode: Data

    public init(rand: Data, sequence: Int, systemCode: Data) {
        (self.rand, self.sequence, self.systemCode) = (rand, sequence, systemCode)
    }

    init(_ core: EpocCore.Challenge) {
        self.init(rand: core.rand, sequence: Int(core.sequence), systemCode: core.systemCode)
    }

    var core: EpocCore.Challenge { .init(rand: rand, sequence: Int32(clamping: sequence), systemCode: systemCode) }
}

/// A dispatcher's order to stun, kill or revive a terminal (9.2.10). There will be no others.
public enum ControlOrder: Sendable {
    case stun, kill, revive

    init(_ core: EpocCore.ControlOrder) {
        switch core {
        case .stun: self = .stun
        case .kill: self = .kill
        case .revive: self = .revive
        }
    }

    var core: EpocCore.ControlOrder {
        switch self {
        case .stun: .stun
        case .kill: .kill
        case .revive: .revive
        }
    }
}

/// What is being encrypted end to end, and for whom (13.3).
public struct Scope: Hashable, Sendable {
    /// The sender of a message; `nil` for voice.
    public let from: String?
    /// The message's recipient, or the call's group.
    public let to: String

    public init(from: String? = nil, to: String) { (self.from, self.to) = (from, to) }

    init(_ core: EpocCore.Scope) { self.init(from: core.from, to: core.to) }
}

final class CryptoBridge: FfiCryptoModule {
    let host: any CryptoModule

    init(_ host: any CryptoModule) { self.host = host }

    func answerChallenge(challenge: EpocCore.Challenge) throws -> Data {
        try callHost { try host.answerChallenge(Challenge(challenge)) }
    }

    func confirmSystem(challenge: EpocCore.Challenge, code: Data) throws {
        try callHost { try host.confirmSystem(Challenge(challenge), code: code) }
    }

    func checkToken(order: EpocCore.ControlOrder, token: Data) throws {
        try callHost { try host.checkToken(token, for: ControlOrder(order)) }
    }

    func erase() throws { try callHost(host.erase) }

    func hasKey(scope: EpocCore.Scope) throws -> Bool { try callHost { try host.hasKey(for: Scope(scope)) } }

    func protect(scope: EpocCore.Scope, clear: Data) throws -> Data {
        try callHost { try host.protect(clear, for: Scope(scope)) }
    }

    func unprotect(scope: EpocCore.Scope, sealed: Data) throws -> Data {
        try callHost { try host.open(sealed, for: Scope(scope)) }
    }

    func memory() -> Data { host.memory() }

    func restore(memory: Data) throws { try callHost { try host.restore(memory) } }
}
