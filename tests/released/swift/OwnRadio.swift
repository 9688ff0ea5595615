// The app's own radio driver, which also plays the network's part.
import Epoc
import Foundation

private let unknownGroup = "32820999"

private struct Driver: Radio {
    let commands = Inbox<RadioCommand>()
    let isStopped = Shared(false)
    let events = Shared<RadioEvents?>(nil)

    func send(_ all: RadioEvent...) throws {
        for event in all { try events.with { $0 }?.send(event) }
    }

    func start(events: RadioEvents) throws {
        self.events.with { $0 = events }
        try send(.ready(vocoder: "TOP8", carriesEncryptedVoice: true, maxText: 100, lacks: [.broadcastCall]))
        try send(.signal(dBm: -85))
    }

    func command(_ command: RadioCommand) throws {
        commands.add(command)
        switch command {
        case .register: try send(.challenge(challenge(1)))
        case .proof(bytes("proof")): try send(.registered(confirmation: bytes("con")))
        case .call(group: unknownGroup, kind: .preemptive, encrypted: false, talk: _): try send(.callFailed(cause: 28))
        case .call(_, _, _, talk: true): try send(.callConnected, .floorGranted)
        case .call: try send(.callConnected)
        case .requestFloor: try send(.floorDenied)
        case .releaseFloor: try send(.floorIdle)
        case .hangup: try send(.callEnded(cause: 36))
        case .message(let id, let to, let toGroup, let text?, _):
            try send(.messageResult(id: id, delivered: true))
            try send(.message(from: dispatcher, group: toGroup ? to : nil, text: text))
        default: break
        }
    }

    func stop() { isStopped.with { $0 = true } }
}

func ownRadio() async throws {
    let (storage, card) = (DictionaryStorage(), Card())
    func start(_ user: String, _ radio: Driver) async throws -> Station {
        let config = try Config(number: user, server: "").changing(["radio.mode": "radio_only", "account.group": team])
        let station = try await Station(config, card: card, radio: radio, storage: storage)
        same(await station.registered().auth, .mutual)
        return station
    }

    var radio = Driver()
    var station = try await start(alpha, radio)
    let ready: Event.RadioReady = await station.events.take { if case .radioReady(let it) = $0 { it } else { nil } }
    precondition(ready.lacks.contains(.broadcastCall) && ready.carriesEncryptedVoice)
    await station.expectBearer(.radio, .available)
    await radio.commands.expect { $0 == .register(number: alpha, group: team) }
    same(station.terminal.status.radioSignal, -85)
    await refused(.radioLacks) { try station.terminal.call(kind: .broadcast) }
    await refused(.noSuchBearer) { try station.terminal.setBearerMode(.cellularOnly) }
    try await station.calls(radio)
    try await station.services(radio)
    try radio.send(.control(.stun, token: bytes("stun")))
    await radio.commands.expect { $0 == .controlResult(accepted: true) }
    await station.expectControl(.stunned)
    await station.close()
    await radio.commands.expect { $0 == .deregister }
    await eventually { radio.isStopped.with { $0 } }

    radio = Driver()
    station = try await start(alpha, radio)
    await card.calls.expect { $0 == "restore" }
    await refused(.stunned) { try station.terminal.press() }
    try radio.send(.control(.revive, token: bytes("revive")))
    await station.expectControl(.active)
    try radio.send(.control(.kill, token: bytes("kill")))
    await station.expectControl(.killed)
    await card.calls.expect { $0 == "erase" }
    await refused(.killed) { try station.terminal.press() }
    try radio.send(.hangupRefused, .unregistered(), .fault("too hot"))
    await station.close()

    // The storage belongs to Alpha, so no other user can start.
    await refused(.storage) { try await start(bravo, Driver()) }
}

extension Station {
    fileprivate func expectBearer(_ bearer: Bearer?, _ reason: SwitchReason, line: UInt = #line) async {
        await events.expect(line: line) {
            if case .bearer(let it) = $0 { it.bearer == bearer && it.reason == reason } else { false }
        }
    }

    fileprivate func expectControl(_ state: ControlState, line: UInt = #line) async {
        await events.expect(line: line) { if case .control(let it) = $0 { it.state == state } else { false } }
    }

    fileprivate func calls(_ radio: Driver) async throws {
        try terminal.press()
        await expectFloor { if case .granted = $0 { true } else { false } }
        await radio.commands.expect { if case .voice(let packet) = $0 { packet.count == 160 } else { false } }
        try terminal.release()
        await radio.commands.expect { $0 == .releaseFloor }
        await eventually { terminal.status.call?.floor == .idle }

        try terminal.press()
        await expectFloor { if case .denied = $0 { true } else { false } }
        try terminal.release()
        try terminal.hangUp()
        same(await callEnded().cause?.code, 36)

        try terminal.call(unknownGroup, kind: .preemptive)
        let failed: Event.CallFailed = await events.take { if case .callFailed(let it) = $0 { it } else { nil } }
        precondition(failed.group == unknownGroup && failed.status == nil && failed.cause?.code == 28)

        try terminal.press()
        await expectFloor { if case .granted = $0 { true } else { false } }
        try radio.send(.floorRevoked)
        await expectFloor { if case .revoked = $0 { true } else { false } }
        try terminal.release()
        try terminal.leave()
        await radio.commands.expect { $0 == .leave(group: team) }
        await callEnded()

        try radio.send(.incomingCall(group: team, kind: .normal, encrypted: false, caller: bravo))
        await events.expect { if case .callStarted(let it) = $0 { it.caller == bravo } else { false } }
        try radio.send(.floorTaken(by: bravo))
        let packet = Data((0..<160).map { (index: Int) -> UInt8 in index % 16 < 8 ? 0x20 : 0xE0 })
        for sequence: UInt16 in 0..<20 { try radio.send(.voice(packet, sequence: sequence)) }
        await eventually { loudFrames > 0 }
        try radio.send(.floorIdle)
        await events.expect { if case .heard(let it) = $0 { it.number == bravo } else { false } }
        try radio.send(.callEnded())
        await callEnded()
    }

    fileprivate func services(_ radio: Driver) async throws {
        try terminal.sendText("收到", to: team)
        let echo = await message()
        same([echo.from, echo.group, echo.text], [dispatcher, team, "收到"])
        try radio.send(.message(from: dispatcher, code: 7))
        same(await message().code, 7)

        try terminal.setPosition(Position(lat: 39.5, lon: 116.25, speed: 3), taken: Date())
        try radio.send(.positionRequest)
        await radio.commands.expect {
            if case .position(let fix?, valid: _, time: _) = $0 { fix.lat == 39.5 && fix.speed == 3 } else { false }
        }

        let changes: [GroupChange] = [
            .add(number: "32820905", name: "new"), .add(number: "32820906", name: "brief"),
            .rename(number: "32820905", name: "医疗"), .remove(number: "32820906"),
        ]
        try radio.send(.regroup(changes, replace: false))
        await eventually { terminal.directory.name(of: "32820905") == "医疗" }
        try terminal.selectGroup("32820905")
        await events.expect { if case .workingGroup(let it) = $0 { it.group == "32820905" } else { false } }
        await radio.commands.expect { $0 == .selectGroup("32820905") }

        try radio.send(.signal(dBm: nil))
        await expectBearer(nil, .noCoverage)
        try radio.send(.signal(dBm: -85), .challenge(challenge(2)))
        await expectBearer(.radio, .available)
    }
}
