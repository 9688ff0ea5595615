// Terminals on the simulator's network.
import Epoc
import Foundation

func groupCall() async throws {
    let datagrams = Inbox<Datagram>()
    let role = ["account.functional_alias": "sip:chief@example.com", "location.share_when_talking": "true"]
    let talker = try await Station(cellularConfig(alpha).changing(role), tap: { datagrams.add($0) })
    let listener = try await Station(cellularConfig(bravo))
    for (station, name) in [(talker, "Alpha"), (listener, "Bravo")] {
        same(try await station.terminal.awaitBearer(), .cellular)
        let registered = await station.registered()
        precondition(registered.bearer == .cellular && registered.auth == .mutual && registered.name == name)
        await station.events.expect { if case .groups(let it) = $0 { it.groups.count == 2 } else { false } }
        await station.events.expect { $0 == .directoryUpdated }
    }
    let request = await datagrams.take { $0.bytes.starts(with: bytes("REGISTER")) ? $0 : nil }
    precondition(request.sent && !request.rtp && request.missed == 0 && request.from != request.to)
    precondition(request.time.timeIntervalSince1970 > 0 && !request.description.isEmpty)

    await idle(talker.terminal)
    try await speech(talker, listener)
    try await messages(talker, listener)
    try await registrationAndFailover(talker)

    await talker.close()
    await listener.close()
    await refused(.closed) { try listener.terminal.press() }
}

private func idle(_ terminal: Terminal) async {
    let status: Status = terminal.status
    same([status.number, status.name, status.group], [alpha, "Alpha", team])
    precondition(status.bearer == .cellular && status.mode == .cellularOnly && status.control == .active)
    same([status.cellular, status.radio], [.mutual, nil])
    precondition(status.call == nil && !status.microphoneOpen && status.outbox == 0)
    _ = status.droppedDatagrams as Int64

    let directory: Directory = terminal.directory
    precondition(directory.groups.contains { $0.id == team && $0.name == "Team" })
    precondition(directory.contacts.contains { (it: Entry) in it.number == bravo })
    same([directory.name(of: bravo), directory.statuses[1]], ["Bravo", "On the way"])
    precondition(terminal.wake() != nil)

    await refused(.noCall) { try terminal.hangUp() }
    await refused(.textTooLong) { try terminal.sendText(String(repeating: "x", count: 1 << 20), to: bravo) }
    await refused(.invalid) { try terminal.setPosition(Position(lat: 91, lon: 0)) }
}

private func speech(_ talker: Station, _ listener: Station) async throws {
    try talker.terminal.setCell(Cell(plmn: "46000", eci: 1))
    try talker.terminal.setPosition(Position(lat: 39.5, lon: 116.25))
    try talker.terminal.setAudioActive(true)
    try talker.terminal.call()
    same(await talker.callStarted().direction, .outgoing)
    let started = await listener.callStarted()
    same([started.group, started.caller], [team, alpha])
    precondition(started.kind == .normal && started.direction == .incoming && !started.encrypted)
    _ = started.name as String?

    try talker.terminal.press()
    await talker.expectFloor { if case .granted(let it) = $0 { it.seconds > 0 } else { false } }
    await listener.expectFloor {
        if case .taken(let it) = $0 { it.number == alpha && it.name == "Alpha" } else { false }
    }
    let first: Talker = await listener.events.take { if case .talkers(let it) = $0 { it.talkers.first } else { nil } }
    same([first.number, first.name, first.alias], [alpha, "Alpha", "sip:chief@example.com"])
    same(first.position?.lon.rounded(), 116)
    guard let call: CallStatus = listener.terminal.status.call else { fatalError("there is no call") }
    precondition(call.group == team && call.kind == .normal && call.direction == .incoming)
    precondition(call.started && !call.encrypted && call.floor != .idle && call.talkers.count == 1)
    await eventually { listener.loudFrames >= 10 }
    await eventually { talker.terminal.levels.microphone > 0.1 }
    await eventually { (listener.terminal.levels as Levels).speaker > 0.1 }
    try talker.terminal.release()

    let heard: BurstStatistics = await listener.events.take { if case .heard(let it) = $0 { it } else { nil } }
    precondition(heard.number == alpha && heard.packets > 0 && heard.durationMs > 0)
    // These depend on the machine's load.
    _ = [heard.lost, heard.late, heard.concealedMs, heard.jitterMs, heard.delayMs] as [Int]
    await listener.expectFloor { $0 == .idle }

    let before = listener.loudFrames
    try listener.terminal.setVolume(2)
    try listener.terminal.replay()
    await eventually { listener.loudFrames >= before + 5 }
    try listener.terminal.replay(back: 1000)
    let fault: Event.Fault = await listener.events.take { if case .error(let it) = $0 { it } else { nil } }
    precondition(!fault.part.rawValue.isEmpty && !fault.message.isEmpty)

    try talker.terminal.hangUp()
    await talker.callEnded()
    same(await listener.callEnded().group, team)
    for request in ["start capture", "stop capture"] { await talker.requests.expect { $0 == request } }
    for request in ["start playback", "stop playback"] { await listener.requests.expect { $0 == request } }
}

private func messages(_ talker: Station, _ listener: Station) async throws {
    let id = try talker.terminal.sendText("三号门 🚒", to: bravo)
    await talker.events.expect { if case .messageQueued(let it) = $0 { it.id == id } else { false } }
    await talker.events.expect { if case .messageSent(let it) = $0 { it.id == id && it.to == bravo } else { false } }
    let text = await listener.message()
    same([text.from, text.group, text.text], [alpha, nil, "三号门 🚒"])

    same(try await listener.terminal.awaitDelivery { try $0.sendStatus(1, to: team) }, true)
    let status = await talker.message()
    precondition(status.group == team && status.code == 1 && status.meaning == "On the way")

    same(try await talker.terminal.awaitDelivery(of: { try $0.sendText("anyone?", to: "32820299") }), false)
    let failed: Event.Outgoing = await talker.events.take { if case .messageFailed(let it) = $0 { it } else { nil } }
    same(failed.status, 404)
}

private func registrationAndFailover(_ station: Station) async throws {
    let terminal = station.terminal
    try dispatch(#"{"cmd":"kick_off","user":"32820200","cause":25}"#)
    let ended: Event.Unregistered = await station.events.take { if case .unregistered(let it) = $0 { it } else { nil } }
    precondition(ended.bearer == .cellular && ended.cause?.code == 25 && ended.cause?.text != "")
    try terminal.register()
    await station.events.expect { if case .registered(let it) = $0 { it.bearer == .cellular } else { false } }

    try terminal.setBearerMode(.preferCellular)
    await station.events.expect { if case .registered(let it) = $0 { it.bearer == .radio } else { false } }
    try terminal.setNetwork(.offline)
    await eventually { terminal.status.bearer == .radio }
    try terminal.setNetwork(.wifi)
    try terminal.setBearerMode(.cellularOnly)
    await eventually { terminal.status.bearer == .cellular }
}

func encryptedCall() async throws {
    let (card, settings) = (Card(), ["security.encrypt": "true", "server.floor_protocol": "tbcp"])
    let talker = try await Station(cellularConfig(charlie).changing(settings), card: card)
    let listener = try await Station(cellularConfig(delta).changing(settings), card: card)
    for station in [talker, listener] {
        same(await station.registered().auth, .digest)
        try await station.terminal.awaitBearer()
    }
    try talker.terminal.press()
    same(await listener.callStarted().encrypted, true)
    await eventually { listener.loudFrames >= 10 }
    await card.calls.expect { $0 == "open" }
    try talker.terminal.release()
    try talker.terminal.sendText("sealed", to: delta)
    let message = await listener.message()
    precondition(message.encrypted && message.text == "sealed")

    try listener.terminal.leave()
    await listener.callEnded()
    try dispatch(#"{"cmd":"release","group":"32820901"}"#)
    await talker.callEnded()
    await talker.close()
    await listener.close()
}

func wrongPassword() async throws {
    let station = try await Station(cellularConfig(delta).changing(["account.password": "wrong"]))
    let failure: Event.RegistrationFailed = await station.events.take {
        if case .registrationFailed(let it) = $0 { it } else { nil }
    }
    precondition(failure.bearer == .cellular && failure.reason == .credentials && !failure.detail.isEmpty)
    await refused(.noService) { try station.terminal.press() }
    await station.close()
}
