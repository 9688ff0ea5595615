// The app's own radio driver, which also plays the network's part.
package released

import epoc.Auth
import epoc.Bearer
import epoc.BearerMode
import epoc.CallKind
import epoc.Config
import epoc.ControlOrder
import epoc.ControlState
import epoc.Direction
import epoc.Entry
import epoc.EpocException
import epoc.Event
import epoc.Floor
import epoc.GroupChange
import epoc.Position
import epoc.Radio
import epoc.RadioCapabilities
import epoc.RadioCommand
import epoc.RadioEvent
import epoc.RadioEvents
import epoc.RadioFeature
import epoc.SwitchReason
import epoc.Terminal
import java.time.Instant

private const val UNKNOWN_GROUP = "32820999"

private class Driver : Radio {
    val commands = Inbox<RadioCommand>()

    @Volatile private lateinit var events: RadioEvents

    @Volatile var stopped = false

    fun send(vararg all: RadioEvent) = all.forEach { events.send(event = it) }

    override fun start(events: RadioEvents) {
        this.events = events
        val lacks = listOf(RadioFeature.BROADCAST_CALL)
        send(RadioEvent.Ready(RadioCapabilities("TOP8", carriesEncryptedVoice = true, lacks = lacks)))
        send(RadioEvent.Signal(-85))
    }

    override fun command(command: RadioCommand) {
        commands.add(command)
        when (command) {
            is RadioCommand.Register -> send(RadioEvent.Challenge(vector(1).challenge))
            is RadioCommand.Proof -> send(RadioEvent.Registered(vector(1).confirmation))
            is RadioCommand.Call -> answerCall(command)
            RadioCommand.RequestFloor -> send(RadioEvent.FloorDenied)
            RadioCommand.ReleaseFloor -> send(RadioEvent.FloorIdle)
            RadioCommand.Hangup -> send(RadioEvent.CallEnded(36))
            is RadioCommand.Message -> echo(command)
            else -> {}
        }
    }

    private fun answerCall(call: RadioCommand.Call) = when {
        call.group == UNKNOWN_GROUP -> send(RadioEvent.CallFailed(28))
        call.talk -> send(RadioEvent.CallConnected, RadioEvent.FloorGranted)
        else -> send(RadioEvent.CallConnected)
    }

    private fun echo(message: RadioCommand.Message) = with(message) {
        send(RadioEvent.MessageResult(id, true), RadioEvent.Message(DISPATCHER, to.takeIf { toGroup }, text, code))
    }

    override fun stop() {
        stopped = true
    }
}

fun ownRadio() {
    val (storage, card) = MapStorage() to Card()
    fun builder(user: String, radio: Radio): Terminal.Builder {
        val config = Config(user, "").set("radio.mode", BearerMode.RADIO_ONLY).set("account.group", TEAM)
        return Terminal.builder(config.withHostAudio()).radio(radio).vocoder(TopByte()).cryptoModule(card)
            .storage(storage)
    }
    fun withStation(action: Station.(Driver) -> Unit) {
        val radio = Driver()
        Station(builder(ALPHA, radio)).use { station ->
            station.events.take<Event.Registered> { it.bearer == Bearer.RADIO && it.auth == Auth.MUTUAL }
            station.action(radio)
        }
        eventually { radio.stopped }
    }

    withStation { radio ->
        events.take<Event.RadioReady> { RadioFeature.BROADCAST_CALL in it.lacks && it.carriesEncryptedVoice }
        events.take<Event.Bearer> { it.bearer == Bearer.RADIO }
        radio.commands.take<RadioCommand.Register> { it.number == ALPHA && it.group == TEAM }
        radio.commands.take<RadioCommand.Proof> { it.code.contentEquals(vector(1).terminalCode) }
        same(-85, terminal.status().radioSignal)
        refused<EpocException.RadioLacks> { terminal.call(kind = CallKind.BROADCAST) }
        refused<EpocException.NoSuchBearer> { terminal.setBearerMode(BearerMode.CELLULAR_ONLY) }
        calls(radio)
        services(radio)
        radio.send(RadioEvent.Control(ControlOrder.STUN, vector(1).stunToken))
        radio.commands.take<RadioCommand.ControlResult> { it.accepted }
        events.take<Event.Control> { it.state == ControlState.STUNNED }
        terminal.close()
        radio.commands.take<RadioCommand.Deregister>()
    }
    withStation { radio ->
        check("restore" in card.calls)
        refused<EpocException.Stunned> { terminal.press() }
        radio.send(RadioEvent.Control(ControlOrder.REVIVE, vector(1).reviveToken))
        events.take<Event.Control> { it.state == ControlState.ACTIVE }
        radio.send(RadioEvent.Control(ControlOrder.KILL, vector(1).killToken))
        events.take<Event.Control> { it.state == ControlState.KILLED }
        eventually { "erase" in card.calls }
        refused<EpocException.Killed> { terminal.press() }
        radio.send(RadioEvent.HangupRefused, RadioEvent.Unregistered(null), RadioEvent.Fault("too hot"))
    }
    // The storage belongs to Alpha, so no other user can start.
    refused<EpocException.Storage> { builder(BRAVO, Driver()).start() }
}

private fun Station.calls(radio: Driver) {
    terminal.press()
    events.take<Event.Floor> { it.state is Floor.Granted }
    same(160, radio.commands.take<RadioCommand.Voice>().packet.size)
    terminal.release()
    radio.commands.take<RadioCommand.ReleaseFloor>()
    eventually { terminal.status().call?.floor == Floor.Idle }

    terminal.press()
    events.take<Event.Floor> { it.state is Floor.Denied }
    terminal.release()
    terminal.hangUp()
    events.take<Event.CallEnded> { it.cause?.code == 36 }

    terminal.call(group = UNKNOWN_GROUP, kind = CallKind.PREEMPTIVE)
    events.take<Event.CallFailed> { it.group == UNKNOWN_GROUP && it.cause?.code == 28 }

    terminal.press()
    events.take<Event.Floor> { it.state is Floor.Granted }
    radio.send(RadioEvent.FloorRevoked)
    events.take<Event.Floor> { it.state is Floor.Revoked }
    terminal.release()
    terminal.leave()
    radio.commands.take<RadioCommand.Leave> { it.group == TEAM }
    events.take<Event.CallEnded>()

    radio.send(RadioEvent.IncomingCall(TEAM, CallKind.NORMAL, false, BRAVO))
    events.take<Event.CallStarted> { it.direction == Direction.INCOMING && it.caller == BRAVO }
    radio.send(RadioEvent.FloorTaken(BRAVO))
    val packet = ByteArray(160) { if (it % 16 < 8) 32 else -32 }
    repeat(20) { radio.send(RadioEvent.Voice(it, packet)) }
    eventually { loudFrames.get() > 0 }
    radio.send(RadioEvent.FloorIdle)
    events.take<Event.Heard> { it.statistics.number == BRAVO }
    radio.send(RadioEvent.CallEnded(null))
    events.take<Event.CallEnded>()
}

private fun Station.services(radio: Driver) {
    terminal.sendText(TEAM, "收到")
    events.take<Event.MessageSent>()
    events.take<Event.Message> { it.from == DISPATCHER && it.group == TEAM && it.text == "收到" }

    terminal.setPositionAt(position = Position(39.5, 116.25, speed = 3.0), taken = Instant.now())
    radio.send(RadioEvent.PositionRequest)
    radio.commands.take<RadioCommand.Report> { it.position?.lat == 39.5 && it.position?.speed == 3.0 }

    val changes = listOf(
        GroupChange.Add("32820905", "new"),
        GroupChange.Add("32820906", "brief"),
        GroupChange.Rename("32820905", "医疗"),
        GroupChange.Remove("32820906"),
    )
    radio.send(RadioEvent.Regroup(false, changes))
    events.take<Event.Groups> { Entry("32820905", "医疗") in it.groups }
    terminal.selectGroup(group = "32820905")
    events.take<Event.WorkingGroup> { it.group == "32820905" }
    radio.commands.take<RadioCommand.SelectGroup> { it.group == "32820905" }

    radio.send(RadioEvent.Signal(null))
    events.take<Event.Bearer> { it.bearer == null && it.reason == SwitchReason.NO_COVERAGE }
    radio.send(RadioEvent.Signal(-85), RadioEvent.Challenge(vector(2).challenge))
    events.take<Event.Bearer> { it.bearer == Bearer.RADIO }
}
