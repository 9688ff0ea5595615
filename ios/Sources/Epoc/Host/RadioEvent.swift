internal import EpocCore
import Foundation

/// What the radio module tells the terminal. A `cause` is a code of table C.1.
public struct RadioEvent: Hashable, Sendable {
    let core: EpocCore.RadioEvent

    private init(_ core: EpocCore.RadioEvent) { self.core = core }

    /// The module has started, or has restarted and lost its state.
    ///
    /// - Parameters:
    ///   - vocoder: The SDP name of the vocoder whose frames it carries, one to a packet. With `nil` it carries PCM:
    ///     20 ms to a packet, 8000 Hz, 16 bits, big-endian.
    ///   - carriesEncryptedVoice: Whether it carries end-to-end encrypted frames unchanged.
    ///   - maxText: The longest text that it sends, in UTF-16 code units, if it has a limit of its own.
    ///   - lacks: What it cannot do.
    public static func ready(
        vocoder: String? = nil, carriesEncryptedVoice: Bool = false, maxText: Int? = nil, lacks: [RadioFeature] = []
    ) -> Self {
        let capabilities = RadioCapabilities(
            vocoder: vocoder, carriesEncryptedVoice: carriesEncryptedVoice, maxText: narrow(maxText),
            lacks: lacks.map(\.rawValue))
        return Self(.ready(capabilities: capabilities))
    }

    /// The module cannot be reached. `ready` follows when it is back.
    public static func fault(_ reason: String) -> Self { Self(.fault(reason: reason)) }

    /// The signal strength; `nil` out of coverage, which also ends the registration and any call.
    public static func signal(dBm: Int?) -> Self { Self(.signal(dbm: narrow(dBm))) }

    /// The network wants the crypto module's proof (13.1.2).
    public static func challenge(_ challenge: Challenge) -> Self { Self(.challenge(challenge: challenge.core)) }

    /// On the network. After a challenge, `confirmation` is the `TSConfCode`.
    public static func registered(confirmation: Data? = nil) -> Self { Self(.registered(confirmation: confirmation)) }

    /// Off the network: refused, or removed by it.
    public static func unregistered(cause: Int? = nil) -> Self { Self(.unregistered(cause: narrow(cause))) }

    /// The module has joined someone else's call, leaving any other.
    public static func incomingCall(group: String, kind: CallKind, encrypted: Bool, caller: String?) -> Self {
        Self(.incomingCall(group: group, kind: kind.rawValue, encrypted: encrypted, caller: caller))
    }

    /// Our `call` is up.
    public static let callConnected = Self(.callConnected)

    /// Our `call` was refused.
    public static func callFailed(cause: Int? = nil) -> Self { Self(.callFailed(cause: narrow(cause))) }

    /// The call has ended.
    public static func callEnded(cause: Int? = nil) -> Self { Self(.callEnded(cause: narrow(cause))) }

    /// The network refused our `hangup`; the call continues.
    public static let hangupRefused = Self(.hangupRefused)

    /// We may talk.
    public static let floorGranted = Self(.floorGranted)

    /// We may not talk.
    public static let floorDenied = Self(.floorDenied)

    /// We must stop talking.
    public static let floorRevoked = Self(.floorRevoked)

    /// Someone else is talking.
    public static func floorTaken(by number: String?) -> Self { Self(.floorTaken(number: number)) }

    /// Nobody is talking.
    public static let floorIdle = Self(.floorIdle)

    /// One packet of the talker's voice. `sequence` counts packets, lost ones too, and wraps.
    public static func voice(_ packet: Data, sequence: UInt16) -> Self {
        Self(.voice(sequence: Int32(sequence), packet: packet))
    }

    /// A text has arrived; `group` is set if it was sent to one.
    public static func message(from: String, group: String? = nil, text: String) -> Self {
        Self(.message(from: from, group: group, text: text, code: nil))
    }

    /// A status code has arrived; `group` is set if it was sent to one.
    public static func message(from: String, group: String? = nil, code: Int) -> Self {
        Self(.message(from: from, group: group, text: nil, code: narrow(code)))
    }

    /// The result of the `message` command with this `id`.
    public static func messageResult(id: Int32, delivered: Bool) -> Self {
        Self(.messageResult(id: id, delivered: delivered))
    }

    /// The network wants a position now.
    public static let positionRequest = Self(.positionRequest)

    /// Dynamic regrouping; with `replace`, these changes replace the whole list.
    public static func regroup(_ changes: [GroupChange], replace: Bool) -> Self {
        Self(.regroup(replace: replace, changes: changes.map(\.core)))
    }

    /// A stun, kill or revive with its token. Answered by `controlResult`.
    public static func control(_ order: ControlOrder, token: Data) -> Self {
        Self(.control(order: order.core, token: token))
    }
}

/// One step of a dynamic regrouping (table 15). There will be no others.
public enum GroupChange: Hashable, Sendable {
    case add(number: String, name: String)
    case remove(number: String)
    case rename(number: String, name: String)

    var core: EpocCore.GroupChange {
        switch self {
        case .add(let number, let name): .add(number: number, name: name)
        case .remove(let number): .remove(number: number)
        case .rename(let number, let name): .rename(number: number, name: name)
        }
    }
}

/// A value too large stays too large for its field, so Rust refuses it.
private func narrow(_ value: Int?) -> Int32? { value.map(Int32.init(clamping:)) }
