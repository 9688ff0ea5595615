internal import EpocCore
import Foundation

/// The driver of an ePDT radio module, such as one behind Bluetooth.
///
/// The terminal calls it from one thread of its own. An error takes the radio out of service until it is ready again.
public protocol Radio: Sendable {
    /// Brings the module to its starting state, off the network and not transmitting, and sends `ready` now or later.
    ///
    /// Called first; and again, with back-off, after any call has thrown.
    func start(events: RadioEvents) throws
    /// Carries out the next command. Return at once and answer with events. Ignore a command that you do not know.
    func command(_ command: RadioCommand) throws
    /// The terminal no longer uses the radio.
    func stop()
}

extension Radio {
    public func stop() {}
}

/// Where a ``Radio`` sends its events, from any thread.
public struct RadioEvents: Sendable {
    let core: FfiRadioEvents

    /// Refuses an event with an invalid field. Once the terminal has closed, it does nothing.
    public func send(_ event: RadioEvent) throws { try callRust { try core.send(event: event.core) } }
}

/// What the terminal asks of the radio module. Later releases may add commands, so a `switch` needs a `default`.
public enum RadioCommand: Hashable, Sendable {
    /// Register as `number`, and again whenever coverage returns, until `deregister`. Follows each `ready`.
    case register(number: String, group: String?)
    /// Leave the network and stay off it.
    case deregister
    /// The answer to `challenge`: the crypto module's proof, or `nil` if it refused.
    case proof(Data?)
    /// The working group has changed.
    case selectGroup(String)
    /// Set up or join a call; with `talk`, ask for the floor too. Answered by `callConnected` or `callFailed`.
    case call(group: String, kind: CallKind, encrypted: Bool, talk: Bool)
    /// End the call for everyone. Answered by `callEnded` or `hangupRefused`.
    case hangup
    /// Leave the call of this group, or cancel its set-up. Not answered.
    case leave(group: String)
    /// Ask for the floor. Answered by `floorGranted` or `floorDenied`.
    case requestFloor
    /// Release the floor, or cancel the request for it, once the earlier voice has been sent.
    case releaseFloor
    /// One packet of voice, in real time, in the form that `ready` stated.
    case voice(Data)
    /// Send a `text` or a status `code`. Answered by `messageResult` with the same `id`.
    case message(id: Int32, to: String, toGroup: Bool, text: String?, code: Int?)
    /// Report the last known position, which is not `valid` if it is stale.
    case position(Position?, valid: Bool, time: Date)
    /// The answer to `control`: whether its token was valid and the order is stored.
    case controlResult(accepted: Bool)
    @_spi(Reserved) case reserved

    init(_ core: EpocCore.RadioCommand) {
        switch core {
        case .register(let number, let group): self = .register(number: number, group: group)
        case .deregister: self = .deregister
        case .proof(let code): self = .proof(code)
        case .selectGroup(let group): self = .selectGroup(group)
        case .call(let group, let kind, let encrypted, let talk):
            self = .call(group: group, kind: CallKind(rawValue: kind), encrypted: encrypted, talk: talk)
        case .hangup: self = .hangup
        case .leave(let group): self = .leave(group: group)
        case .requestFloor: self = .requestFloor
        case .releaseFloor: self = .releaseFloor
        case .voice(let packet): self = .voice(packet)
        case .message(let id, let to, let toGroup, let text, let code):
            self = .message(id: id, to: to, toGroup: toGroup, text: text, code: code.map(Int.init))
        case .report(let position, let valid, let time):
            self = .position(position.map(Position.init), valid: valid, time: time)
        case .controlResult(let accepted): self = .controlResult(accepted: accepted)
        case .other: self = .reserved
        }
    }
}

final class RadioBridge: FfiRadio {
    private let host: any Radio

    init(_ host: any Radio) { self.host = host }

    func start(events: FfiRadioEvents) throws { try callHost { try host.start(events: RadioEvents(core: events)) } }
    func command(command: EpocCore.RadioCommand) throws { try callHost { try host.command(RadioCommand(command)) } }
    func stop() { host.stop() }
}
