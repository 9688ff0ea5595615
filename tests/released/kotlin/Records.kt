package released

import epoc.AudioDevice
import epoc.Auth
import epoc.AuthenticationVector
import epoc.Bearer
import epoc.BearerMode
import epoc.BurstStatistics
import epoc.CallKind
import epoc.CallStatus
import epoc.Cause
import epoc.Cell
import epoc.Challenge
import epoc.ControlOrder
import epoc.ControlState
import epoc.Direction
import epoc.Directory
import epoc.Entry
import epoc.Event
import epoc.Finding
import epoc.Floor
import epoc.GroupChange
import epoc.Levels
import epoc.Part
import epoc.Position
import epoc.RadioCapabilities
import epoc.RadioCommand
import epoc.RadioEvent
import epoc.RadioFeature
import epoc.RegistrationFailure
import epoc.Scope
import epoc.Status
import epoc.StatusText
import epoc.SwitchReason
import epoc.Talker
import epoc.VocoderFinding
import epoc.VocoderFormat
import java.time.Instant

private fun <T> T.equalsBoth(rebuilt: T, copied: T) {
    same(this, rebuilt)
    same(this, copied)
}

/**
 * Uses each record as an app may: its constructor by position and by name, destructuring, its properties and `copy`.
 *
 * Fields of one type have different values, so a field that has moved is noticed.
 */
fun records() {
    val position = Position(1.0, 2.0, 3.0, 4.0, 5.0, 6.0)
    with(position) {
        val (a, b, c, d, e, f) = this
        equalsBoth(
            Position(lat = a, lon = b, altitude = c, speed = d, heading = e, accuracy = f),
            copy(lat = lat, lon = lon, altitude = altitude, speed = speed, heading = heading, accuracy = accuracy),
        )
    }
    val talker = Talker("1", "2", "3", position)
    with(talker) {
        val (a, b, c, d) = this
        equalsBoth(
            Talker(number = a, name = b, alias = c, position = d),
            copy(number = number, name = name, alias = alias, position = this.position),
        )
    }
    val callStatus = CallStatus("1", CallKind.NORMAL, Direction.INCOMING, true, false, Floor.Idle, listOf(talker))
    with(callStatus) {
        val (a, b, c, d, e, f, g) = this
        equalsBoth(
            CallStatus(group = a, kind = b, direction = c, encrypted = d, started = e, floor = f, talkers = g),
            copy(
                group = group,
                kind = kind,
                direction = direction,
                encrypted = encrypted,
                started = started,
                floor = floor,
                talkers = talkers,
            ),
        )
    }
    val burstStatistics = BurstStatistics("1", 2, 3, 4, 5, 6, 7, 8)
    with(burstStatistics) {
        val (a, b, c, d, e, f, g, h) = this
        equalsBoth(
            BurstStatistics(
                number = a,
                durationMs = b,
                packets = c,
                lost = d,
                late = e,
                concealedMs = f,
                jitterMs = g,
                delayMs = h,
            ),
            copy(
                number = number,
                durationMs = durationMs,
                packets = packets,
                lost = lost,
                late = late,
                concealedMs = concealedMs,
                jitterMs = jitterMs,
                delayMs = delayMs,
            ),
        )
    }
    val cause = Cause(1, "2")
    with(cause) {
        val (a, b) = this
        equalsBoth(Cause(code = a, text = b), copy(code = code, text = text))
    }
    val challenge = Challenge(byteArrayOf(1), 2, byteArrayOf(3))
    with(challenge) {
        val (a, b, c) = this
        equalsBoth(
            Challenge(rand = a, sequence = b, systemCode = c),
            copy(rand = rand, sequence = sequence, systemCode = systemCode),
        )
    }
    val radioCapabilities = RadioCapabilities("1", true, 2, listOf(RadioFeature.TEXT))
    with(radioCapabilities) {
        val (a, b, c, d) = this
        equalsBoth(
            RadioCapabilities(vocoder = a, carriesEncryptedVoice = b, maxText = c, lacks = d),
            copy(vocoder = vocoder, carriesEncryptedVoice = carriesEncryptedVoice, maxText = maxText, lacks = lacks),
        )
    }
    val statusText = StatusText(1, "2")
    with(statusText) {
        val (a, b) = this
        equalsBoth(StatusText(code = a, text = b), copy(code = code, text = text))
    }
    val authenticationVector = AuthenticationVector(
        challenge,
        byteArrayOf(1),
        byteArrayOf(2),
        byteArrayOf(3),
        byteArrayOf(4),
        byteArrayOf(5),
    )
    with(authenticationVector) {
        val (a, b, c, d, e, f) = this
        equalsBoth(
            AuthenticationVector(
                challenge = a,
                terminalCode = b,
                confirmation = c,
                stunToken = d,
                killToken = e,
                reviveToken = f,
            ),
            copy(
                challenge = this.challenge,
                terminalCode = terminalCode,
                confirmation = confirmation,
                stunToken = stunToken,
                killToken = killToken,
                reviveToken = reviveToken,
            ),
        )
    }
    with(Finding("1", "2")) {
        val (a, b) = this
        equalsBoth(Finding(check = a, problem = b), copy(check = check, problem = problem))
    }
    with(VocoderFinding("1", true, "2")) {
        val (a, b, c) = this
        equalsBoth(
            VocoderFinding(check = a, passed = b, detail = c),
            copy(check = check, passed = passed, detail = detail),
        )
    }
    with(AudioDevice("1", "2", "3", "4")) {
        val (a, b, c, d) = this
        equalsBoth(
            AudioDevice(name = a, description = b, input = c, output = d),
            copy(name = name, description = description, input = input, output = output),
        )
    }
    with(Scope("1", "2")) {
        val (a, b) = this
        equalsBoth(Scope(from = a, to = b), copy(from = from, to = to))
    }
    with(Event.Registered(Bearer.RADIO, Auth.MUTUAL, "1")) {
        val (a, b, c) = this
        equalsBoth(Event.Registered(bearer = a, auth = b, name = c), copy(bearer = bearer, auth = auth, name = name))
    }
    with(Event.RegistrationFailed(Bearer.RADIO, RegistrationFailure.REFUSED, "1")) {
        val (a, b, c) = this
        equalsBoth(
            Event.RegistrationFailed(bearer = a, reason = b, detail = c),
            copy(bearer = bearer, reason = reason, detail = detail),
        )
    }
    with(Event.Unregistered(Bearer.RADIO, cause)) {
        val (a, b) = this
        equalsBoth(Event.Unregistered(bearer = a, cause = b), copy(bearer = bearer, cause = this.cause))
    }
    with(Event.Bearer(Bearer.RADIO, SwitchReason.PREFERRED)) {
        val (a, b) = this
        equalsBoth(Event.Bearer(bearer = a, reason = b), copy(bearer = bearer, reason = reason))
    }
    with(Event.RadioReady(listOf(RadioFeature.TEXT), true)) {
        val (a, b) = this
        equalsBoth(
            Event.RadioReady(lacks = a, carriesEncryptedVoice = b),
            copy(lacks = lacks, carriesEncryptedVoice = carriesEncryptedVoice),
        )
    }
    with(Event.Groups(listOf(Entry("1", "name")))) {
        val (a) = this
        equalsBoth(Event.Groups(groups = a), copy(groups = groups))
    }
    with(Event.WorkingGroup("1")) {
        val (a) = this
        equalsBoth(Event.WorkingGroup(group = a), copy(group = group))
    }
    with(Event.CallStarted("1", CallKind.NORMAL, Direction.INCOMING, true, "2", "3")) {
        val (a, b, c, d, e, f) = this
        equalsBoth(
            Event.CallStarted(group = a, kind = b, direction = c, encrypted = d, caller = e, name = f),
            copy(
                group = group,
                kind = kind,
                direction = direction,
                encrypted = encrypted,
                caller = caller,
                name = name,
            ),
        )
    }
    with(Event.CallFailed("1", 2, cause)) {
        val (a, b, c) = this
        equalsBoth(
            Event.CallFailed(group = a, status = b, cause = c),
            copy(group = group, status = status, cause = this.cause),
        )
    }
    with(Event.CallEnded("1", cause)) {
        val (a, b) = this
        equalsBoth(Event.CallEnded(group = a, cause = b), copy(group = group, cause = this.cause))
    }
    with(Event.Floor(Floor.Idle)) {
        val (a) = this
        equalsBoth(Event.Floor(state = a), copy(state = state))
    }
    with(Event.TalkTimeEnding(1)) {
        val (a) = this
        equalsBoth(Event.TalkTimeEnding(seconds = a), copy(seconds = seconds))
    }
    with(Event.Heard(burstStatistics)) {
        val (a) = this
        equalsBoth(Event.Heard(statistics = a), copy(statistics = statistics))
    }
    with(Event.Message("1", "2", "3", 4, "5", true)) {
        val (a, b, c, d, e, f) = this
        equalsBoth(
            Event.Message(from = a, group = b, text = c, code = d, meaning = e, encrypted = f),
            copy(from = from, group = group, text = text, code = code, meaning = meaning, encrypted = encrypted),
        )
    }
    with(Event.MessageQueued(1L, "2")) {
        val (a, b) = this
        equalsBoth(Event.MessageQueued(id = a, to = b), copy(id = id, to = to))
    }
    with(Event.MessageSent(1L, "2")) {
        val (a, b) = this
        equalsBoth(Event.MessageSent(id = a, to = b), copy(id = id, to = to))
    }
    with(Event.MessageFailed(1L, "2", 3)) {
        val (a, b, c) = this
        equalsBoth(Event.MessageFailed(id = a, to = b, status = c), copy(id = id, to = to, status = status))
    }
    with(Event.Control(ControlState.ACTIVE)) {
        val (a) = this
        equalsBoth(Event.Control(state = a), copy(state = state))
    }
    with(Event.Error(Part.AUDIO, "1")) {
        val (a, b) = this
        equalsBoth(Event.Error(part = a, message = b), copy(part = part, message = message))
    }
    with(Event.Talkers(listOf(talker))) {
        val (a) = this
        equalsBoth(Event.Talkers(talkers = a), copy(talkers = talkers))
    }
    with(Floor.Granted(1)) {
        val (a) = this
        equalsBoth(Floor.Granted(seconds = a), copy(seconds = seconds))
    }
    with(Floor.Taken("1", "2")) {
        val (a, b) = this
        equalsBoth(Floor.Taken(number = a, name = b), copy(number = number, name = name))
    }
    with(Floor.Queued(1)) {
        val (a) = this
        equalsBoth(Floor.Queued(position = a), copy(position = this.position))
    }
    with(Floor.Denied(1)) {
        val (a) = this
        equalsBoth(Floor.Denied(reason = a), copy(reason = reason))
    }
    with(Floor.Revoked(1)) {
        val (a) = this
        equalsBoth(Floor.Revoked(reason = a), copy(reason = reason))
    }
    with(RadioCommand.Register("1", "2")) {
        val (a, b) = this
        equalsBoth(RadioCommand.Register(number = a, group = b), copy(number = number, group = group))
    }
    with(RadioCommand.Proof(byteArrayOf(1))) {
        val (a) = this
        equalsBoth(RadioCommand.Proof(code = a), copy(code = code))
    }
    with(RadioCommand.SelectGroup("1")) {
        val (a) = this
        equalsBoth(RadioCommand.SelectGroup(group = a), copy(group = group))
    }
    with(RadioCommand.Call("1", CallKind.NORMAL, true, false)) {
        val (a, b, c, d) = this
        equalsBoth(
            RadioCommand.Call(group = a, kind = b, encrypted = c, talk = d),
            copy(group = group, kind = kind, encrypted = encrypted, talk = talk),
        )
    }
    with(RadioCommand.Leave("1")) {
        val (a) = this
        equalsBoth(RadioCommand.Leave(group = a), copy(group = group))
    }
    with(RadioCommand.Voice(byteArrayOf(1))) {
        val (a) = this
        equalsBoth(RadioCommand.Voice(packet = a), copy(packet = packet))
    }
    with(RadioCommand.Message(1, "2", true, "3", 4)) {
        val (a, b, c, d, e) = this
        equalsBoth(
            RadioCommand.Message(id = a, to = b, toGroup = c, text = d, code = e),
            copy(id = id, to = to, toGroup = toGroup, text = text, code = code),
        )
    }
    with(RadioCommand.Report(position, true, Instant.EPOCH)) {
        val (a, b, c) = this
        equalsBoth(
            RadioCommand.Report(position = a, valid = b, time = c),
            copy(position = this.position, valid = valid, time = time),
        )
    }
    with(RadioCommand.ControlResult(true)) {
        val (a) = this
        equalsBoth(RadioCommand.ControlResult(accepted = a), copy(accepted = accepted))
    }
    with(RadioEvent.Ready(radioCapabilities)) {
        val (a) = this
        equalsBoth(RadioEvent.Ready(capabilities = a), copy(capabilities = capabilities))
    }
    with(RadioEvent.Fault("1")) {
        val (a) = this
        equalsBoth(RadioEvent.Fault(reason = a), copy(reason = reason))
    }
    with(RadioEvent.Signal(1)) {
        val (a) = this
        equalsBoth(RadioEvent.Signal(dbm = a), copy(dbm = dbm))
    }
    with(RadioEvent.Challenge(challenge)) {
        val (a) = this
        equalsBoth(RadioEvent.Challenge(challenge = a), copy(challenge = this.challenge))
    }
    with(RadioEvent.Registered(byteArrayOf(1))) {
        val (a) = this
        equalsBoth(RadioEvent.Registered(confirmation = a), copy(confirmation = confirmation))
    }
    with(RadioEvent.Unregistered(1)) {
        val (a) = this
        equalsBoth(RadioEvent.Unregistered(cause = a), copy(cause = this.cause))
    }
    with(RadioEvent.IncomingCall("1", CallKind.NORMAL, true, "2")) {
        val (a, b, c, d) = this
        equalsBoth(
            RadioEvent.IncomingCall(group = a, kind = b, encrypted = c, caller = d),
            copy(group = group, kind = kind, encrypted = encrypted, caller = caller),
        )
    }
    with(RadioEvent.CallFailed(1)) {
        val (a) = this
        equalsBoth(RadioEvent.CallFailed(cause = a), copy(cause = this.cause))
    }
    with(RadioEvent.CallEnded(1)) {
        val (a) = this
        equalsBoth(RadioEvent.CallEnded(cause = a), copy(cause = this.cause))
    }
    with(RadioEvent.FloorTaken("1")) {
        val (a) = this
        equalsBoth(RadioEvent.FloorTaken(number = a), copy(number = number))
    }
    with(RadioEvent.Voice(1, byteArrayOf(2))) {
        val (a, b) = this
        equalsBoth(RadioEvent.Voice(sequence = a, packet = b), copy(sequence = sequence, packet = packet))
    }
    with(RadioEvent.Message("1", "2", "3", 4)) {
        val (a, b, c, d) = this
        equalsBoth(
            RadioEvent.Message(from = a, group = b, text = c, code = d),
            copy(from = from, group = group, text = text, code = code),
        )
    }
    with(RadioEvent.MessageResult(1, true)) {
        val (a, b) = this
        equalsBoth(RadioEvent.MessageResult(id = a, delivered = b), copy(id = id, delivered = delivered))
    }
    with(RadioEvent.Regroup(true, listOf(GroupChange.Remove("1")))) {
        val (a, b) = this
        equalsBoth(RadioEvent.Regroup(replace = a, changes = b), copy(replace = replace, changes = changes))
    }
    with(RadioEvent.Control(ControlOrder.STUN, byteArrayOf(1))) {
        val (a, b) = this
        equalsBoth(RadioEvent.Control(order = a, token = b), copy(order = order, token = token))
    }
    with(GroupChange.Add("1", "2")) {
        val (a, b) = this
        equalsBoth(GroupChange.Add(number = a, name = b), copy(number = number, name = name))
    }
    with(GroupChange.Remove("1")) {
        val (a) = this
        equalsBoth(GroupChange.Remove(number = a), copy(number = number))
    }
    with(GroupChange.Rename("1", "2")) {
        val (a, b) = this
        equalsBoth(GroupChange.Rename(number = a, name = b), copy(number = number, name = name))
    }
    val status = Status(
        "1",
        "2",
        Bearer.RADIO,
        BearerMode.RADIO_ONLY,
        Auth.MUTUAL,
        Auth.DIGEST,
        3,
        ControlState.ACTIVE,
        "4",
        callStatus,
        true,
        5,
        6L,
    )
    with(status) {
        val (a, b, c, d, e, f, g, h, i, j, k, l, m) = this
        equalsBoth(
            Status(
                number = a,
                name = b,
                bearer = c,
                mode = d,
                cellular = e,
                radio = f,
                radioSignal = g,
                control = h,
                group = i,
                call = j,
                microphoneOpen = k,
                outbox = l,
                droppedDatagrams = m,
            ),
            copy(
                number = number,
                name = name,
                bearer = bearer,
                mode = mode,
                cellular = cellular,
                radio = radio,
                radioSignal = radioSignal,
                control = control,
                group = group,
                call = call,
                microphoneOpen = microphoneOpen,
                outbox = outbox,
                droppedDatagrams = droppedDatagrams,
            ),
        )
    }
    with(Directory(listOf(Entry("1", "name")), listOf(Entry("2", "name")), listOf(statusText))) {
        val (a, b, c) = this
        equalsBoth(
            Directory(groups = a, contacts = b, statuses = c),
            copy(groups = groups, contacts = contacts, statuses = statuses),
        )
    }
    with(Levels(1f, 2f)) {
        val (a, b) = this
        equalsBoth(Levels(microphone = a, speaker = b), copy(microphone = microphone, speaker = speaker))
    }
    with(Entry("1", "2")) {
        val (a, b) = this
        equalsBoth(Entry(number = a, name = b), copy(number = number, name = name))
    }
    with(Cell("1", 2)) {
        val (a, b) = this
        equalsBoth(Cell(plmn = a, eci = b), copy(plmn = plmn, eci = eci))
    }
    with(VocoderFormat("1", 2, 3, "4", 5)) {
        val (a, b, c, d, e) = this
        equalsBoth(
            VocoderFormat(name = a, frameMs = b, frameSize = c, parameters = d, clockRate = e),
            copy(name = name, frameMs = frameMs, frameSize = frameSize, parameters = parameters, clockRate = clockRate),
        )
    }
}
