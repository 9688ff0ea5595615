// Terminals on the simulator's network.
package released

import epoc.Auth
import epoc.Bearer
import epoc.BearerMode
import epoc.CallKind
import epoc.Cell
import epoc.ControlState
import epoc.Datagram
import epoc.Direction
import epoc.Entry
import epoc.EpocException
import epoc.Event
import epoc.Floor
import epoc.Network
import epoc.Position
import epoc.RegistrationFailure
import epoc.SwitchReason
import epoc.Terminal
import epoc.nameOf
import kotlinx.coroutines.flow.filterIsInstance
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.runBlocking
import kotlinx.coroutines.withTimeout
import java.time.Instant

private fun <T> blocking(action: suspend () -> T) = runBlocking { withTimeout(TIMEOUT_MILLIS) { action() } }

fun groupCall() {
    val datagrams = Inbox<Datagram>()
    val config = cellularConfig(ALPHA)
        .set("account.functional_alias", "sip:chief@example.com")
        .set("location.share_when_talking", true)
    val alpha = Station(Terminal.builder(config).tap { datagrams.add(it) })
    val bravo = Station(Terminal.builder(cellularConfig(BRAVO)))
    for ((station, user) in listOf(alpha to "Alpha", bravo to "Bravo")) {
        same(Bearer.CELLULAR, blocking { station.terminal.awaitBearer() })
        val (bearer, auth, name) = station.events.take<Event.Registered>()
        same(listOf(Bearer.CELLULAR, Auth.MUTUAL, user), listOf(bearer, auth, name))
        station.events.take<Event.Bearer> { it.bearer == Bearer.CELLULAR && it.reason == SwitchReason.AVAILABLE }
        station.events.take<Event.Groups> { Entry(TEAM, "Team") in it.groups }
        station.events.take<Event.DirectoryUpdated>()
    }
    val request = datagrams.take<Datagram> { String(it.bytes).startsWith("REGISTER") }
    check(request.run { sent && !rtp && missed == 0L && from != to && time > Instant.EPOCH })

    idleTerminal(alpha.terminal)
    speech(alpha, bravo)
    messages(alpha, bravo)
    registrationAndFailover(alpha)

    blocking { bravo.terminal.awaitClose() }
    refused<EpocException.Closed> { bravo.terminal.press() }
    alpha.close()
    bravo.close()
}

private fun idleTerminal(terminal: Terminal) {
    with(terminal.status()) {
        same(listOf(ALPHA, "Alpha", TEAM, ControlState.ACTIVE), listOf(number, name, group, control))
        same(listOf(Bearer.CELLULAR, BearerMode.CELLULAR_ONLY, Auth.MUTUAL), listOf(bearer, mode, cellular))
        check(radio == null && call == null && !microphoneOpen && outbox == 0)
    }
    with(terminal.directory()) {
        same("Bravo", nameOf(BRAVO))
        check(groups.size == 2 && contacts.isNotEmpty() && statuses.any { it.code == 1 && it.text == "On the way" })
    }
    checkNotNull(terminal.wake())
    refused<EpocException.NoCall> { terminal.hangUp() }
    refused<EpocException.TextTooLong> { terminal.sendText(BRAVO, "x".repeat(1 shl 20)) }
    refused<EpocException.Invalid> { terminal.setPosition(Position(91.0, 0.0)) }
}

private fun speech(alpha: Station, bravo: Station) {
    alpha.terminal.setCell(cell = Cell("46000", 1))
    alpha.terminal.setPosition(position = Position(lat = 39.5, lon = 116.25))
    alpha.terminal.setAudioActive(active = true)
    alpha.terminal.call()
    alpha.events.take<Event.CallStarted> { it.direction == Direction.OUTGOING }
    with(bravo.events.take<Event.CallStarted>()) {
        same(listOf(TEAM, CallKind.NORMAL, Direction.INCOMING, ALPHA), listOf(group, kind, direction, caller))
        check(!encrypted)
    }

    alpha.terminal.press()
    alpha.events.take<Event.Floor> { (state) -> state is Floor.Granted && state.seconds > 0 }
    bravo.events.take<Event.Floor> { (state) -> state is Floor.Taken && state.number == ALPHA && state.name == "Alpha" }
    val talker = bravo.events.take<Event.Talkers> { it.talkers.isNotEmpty() }.talkers.single()
    same(listOf(ALPHA, "sip:chief@example.com", 116), talker.run { listOf(number, alias, position?.lon?.toInt()) })
    check(bravo.terminal.status().call?.run { group == TEAM && started && floor is Floor.Taken } == true)
    eventually { bravo.loudFrames.get() >= 10 }
    eventually { alpha.terminal.levels().microphone > 0.1f }
    eventually { bravo.terminal.levels().speaker > 0.1f }
    alpha.terminal.release()
    check(bravo.events.take<Event.Heard>().statistics.run { number == ALPHA && packets > 0 && durationMs > 0 })
    bravo.events.take<Event.Floor> { it.state == Floor.Idle }

    val before = bravo.loudFrames.get()
    bravo.terminal.setVolume(volume = 2f)
    bravo.terminal.replay()
    eventually { bravo.loudFrames.get() >= before + 5 }
    bravo.terminal.replay(back = 1000)
    bravo.events.take<Event.Error> { it.message.isNotEmpty() }

    alpha.terminal.hangUp()
    alpha.events.take<Event.CallEnded>()
    bravo.events.take<Event.CallEnded> { it.group == TEAM }
    eventually { alpha.requests.containsAll(listOf("start capture", "stop capture")) }
    eventually { bravo.requests.containsAll(listOf("start playback", "stop playback")) }
}

private fun messages(alpha: Station, bravo: Station) {
    val id = alpha.terminal.sendText(to = BRAVO, text = "三号门 🚒")
    alpha.events.take<Event.MessageQueued> { it.id == id && it.to == BRAVO }
    alpha.events.take<Event.MessageSent> { it.id == id && it.to == BRAVO }
    bravo.events.take<Event.Message> { it.from == ALPHA && it.group == null && it.text == "三号门 🚒" }
    check(blocking { bravo.terminal.awaitDelivery { sendStatus(to = TEAM, code = 1) } })
    alpha.events.take<Event.Message> { it.group == TEAM && it.code == 1 && it.meaning == "On the way" }
    check(!blocking { alpha.terminal.awaitDelivery { sendText("32820299", "anyone?") } })
    alpha.events.take<Event.MessageFailed> { it.to == "32820299" && it.status == 404 }
}

private fun registrationAndFailover(alpha: Station) = with(alpha) {
    dispatch("""{"cmd":"kick_off","user":"$ALPHA","cause":25}""")
    events.take<Event.Unregistered> { it.bearer == Bearer.CELLULAR && it.cause?.code == 25 }
    terminal.register()
    events.take<Event.Registered> { it.bearer == Bearer.CELLULAR }

    terminal.setBearerMode(mode = BearerMode.PREFER_CELLULAR)
    events.take<Event.Registered> { it.bearer == Bearer.RADIO }
    terminal.setNetwork(network = Network.NONE)
    eventually { terminal.status().bearer == Bearer.RADIO }
    terminal.setNetwork(Network.WIFI)
    terminal.setBearerMode(BearerMode.CELLULAR_ONLY)
    eventually { terminal.status().bearer == Bearer.CELLULAR }
}

fun encryptedCall() {
    val card = Card()
    val (charlie, delta) = listOf(CHARLIE, DELTA).map { user ->
        val config = cellularConfig(user).set("security.encrypt", true).set("server.floor_protocol", "tbcp")
        Station(Terminal.builder(config).cryptoModule(card)).apply {
            events.take<Event.Registered> { it.auth == Auth.DIGEST }
            blocking { terminal.awaitBearer() }
        }
    }
    charlie.terminal.press()
    delta.events.take<Event.CallStarted> { it.encrypted }
    eventually { delta.loudFrames.get() >= 10 && "open" in card.calls }
    charlie.terminal.release()
    charlie.terminal.sendText(DELTA, "sealed")
    delta.events.take<Event.Message> { it.encrypted && it.text == "sealed" }

    delta.terminal.leave()
    delta.events.take<Event.CallEnded>()
    dispatch("""{"cmd":"release","group":"32820901"}""")
    charlie.events.take<Event.CallEnded>()
    charlie.close()
    delta.close()
}

fun wrongPassword() {
    val config = cellularConfig(DELTA).set("account.password", "wrong")
    Terminal.start(config.set("audio.input", "none").set("audio.output", "none")).use { terminal ->
        val failure = blocking { terminal.events.filterIsInstance<Event.RegistrationFailed>().first() }
        check(failure.reason == RegistrationFailure.CREDENTIALS && failure.detail.isNotEmpty())
        refused<EpocException.NoService> { terminal.press() }
    }
}
