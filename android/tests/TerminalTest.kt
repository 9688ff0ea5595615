package epoc

import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.toList
import kotlinx.coroutines.runBlocking
import kotlinx.coroutines.withTimeout
import org.junit.Rule
import java.io.File
import java.lang.management.ManagementFactory
import java.nio.ByteBuffer
import java.nio.file.Files
import java.util.concurrent.CountDownLatch
import kotlin.test.Test
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertFalse
import kotlin.test.assertTrue

class TerminalTest {
    @get:Rule val sim = Simulator()

    private inner class User(number: String, change: Config.() -> Config = { this }) {
        val events = Events()
        val host = sim.keep(ToneHost())
        val crypto = LabCryptoModule(number)
        val terminal = sim.start(
            Terminal.builder(sim.config(number, key = false).withHostAudio().change())
                .cryptoModule(crypto).hostAudio(host.audio).listener(events),
        )

        init {
            eventually("both bearers") {
                terminal.status().run { bearer == Bearer.CELLULAR && cellular == Auth.MUTUAL && radio == Auth.MUTUAL }
            }
        }

        fun talkTo(listener: User) {
            terminal.press()
            events.next<Event.Floor> { it.state is Floor.Granted }
            listener.host.awaitHalfASecond()
            terminal.release()
            assertEquals(terminal.status().number, listener.events.next<Event.Heard>().statistics.number)
        }
    }

    private fun <T> waiting(action: suspend () -> T) = runBlocking { withTimeout(PATIENCE_MILLIS) { action() } }

    @Test
    fun `a Kotlin crypto module registers, and voice and text go by cellular and then by radio`() {
        val (alpha, bravo) = User(ALPHA) to User(BRAVO)
        alpha.talkTo(bravo)
        assertEquals(Direction.INCOMING, bravo.terminal.status().call?.direction)
        val spoken = alpha.events.next<Event.Spoken>()
        assertEquals(Delivery.CONFIRMED, spoken.delivery)
        alpha.terminal.sendAgain()
        assertEquals(spoken.durationMs, alpha.events.next<Event.Spoken>().durationMs)
        assertEquals(ALPHA, bravo.events.next<Event.Heard>().statistics.number)
        assertTrue(waiting { alpha.terminal.awaitDelivery { sendText(BRAVO, "收到 🚒") } })
        assertEquals(ALPHA to "收到 🚒", bravo.events.next<Event.Message>().run { from to text })
        assertFalse(waiting { alpha.terminal.awaitDelivery { sendText("32820299", "nobody") } })

        sim.act("""{"cmd":"coverage","user":"$ALPHA","bearer":"cellular","up":false}""")
        alpha.terminal.setNetwork(Network.NONE)
        assertEquals(SwitchReason.NO_NETWORK, alpha.events.next<Event.Bearer> { it.bearer == Bearer.RADIO }.reason)
        alpha.talkTo(bravo)
        alpha.terminal.sendStatus(BRAVO, 1)
        assertEquals(1, bravo.events.next<Event.Message>().code)
    }

    @Test
    fun `MCPTT floor control tells a listener the alias and position of the talker`() {
        val (alpha, bravo) = listOf(ALPHA, BRAVO).map {
            User(it) {
                set("server.floor_protocol", "mcptt")
                    .set("account.functional_alias", "sip:chief@example.com")
                    .set("location.share_when_talking", true)
            }
        }
        // The simulator offers TBCP, so each joins with an offer of its own.
        bravo.terminal.call()
        alpha.events.next<Event.CallStarted>()
        alpha.terminal.leave()
        alpha.terminal.setPosition(Position(39.5, 116.25))
        alpha.terminal.press()
        val talker = bravo.events.next<Event.Talkers> { it.talkers.isNotEmpty() }.talkers.single()
        assertEquals(ALPHA to "sip:chief@example.com", talker.number to talker.alias)
        assertEquals(116.25, talker.position?.lon ?: 0.0, 0.0001)
        bravo.host.awaitHalfASecond()
        alpha.terminal.release()
        bravo.events.next<Event.Talkers> { it.talkers.isEmpty() }
    }

    @Test
    fun `the Kotlin crypto module encrypts voice and messages`() {
        val (alpha, bravo) = listOf(ALPHA, BRAVO).map { User(it) { set("security.encrypt", listOf(GROUP)) } }
        alpha.talkTo(bravo)
        assertTrue(bravo.crypto.opened.get() >= 25)
        alpha.terminal.sendText(GROUP, "secret")
        assertEquals("secret" to true, bravo.events.next<Event.Message>().run { text to encrypted })
    }

    @Test
    fun `the directory, calls, positions and orders cross the boundary`() {
        val alpha = User(ALPHA)
        eventually("the directory") { alpha.terminal.directory().groups.size == 2 }
        assertContains(alpha.terminal.directory().contacts, Entry(BRAVO, "Bravo"))
        assertEquals("Bravo", alpha.terminal.directory().nameOf(BRAVO))
        assertContains(alpha.terminal.directory().statuses.map { it.code }, 1)

        alpha.terminal.selectGroup("32820901")
        alpha.terminal.setPosition(Position(39.5, 116.25))
        alpha.terminal.call(kind = CallKind.EMERGENCY)
        assertEquals("32820901" to CallKind.EMERGENCY, alpha.events.next<Event.CallStarted>().run { group to kind })
        sim.await("position", "39.5")
        alpha.terminal.hangUp()
        alpha.events.next<Event.CallEnded>()

        sim.act("""{"cmd":"stun","user":"$ALPHA"}""")
        assertEquals(ControlState.STUNNED, alpha.events.next<Event.Control>().state)
        assertFailsWith<EpocException.Stunned> { alpha.terminal.press() }
    }

    @Test
    fun `bad input is a typed error that names the cause`() {
        val misspelt = assertFailsWith<EpocException.Config> { sim.config(ALPHA).set("account.pasword", "x") }
        assertContains(misspelt.message.orEmpty(), "account.password")
        val terminal = sim.start(Terminal.builder(sim.config(ALPHA)))
        assertFailsWith<EpocException.Storage> { Terminal.start(sim.config(ALPHA)) }
        assertContains(
            assertFailsWith<EpocException.Invalid> {
                terminal.sendText("bob", "hi")
            }.message.orEmpty(),
            "bob",
        )
        assertFailsWith<EpocException.Invalid> { terminal.call("") }
        assertFailsWith<EpocException.Invalid> { terminal.sendStatus(BRAVO, 65536) }
        assertFailsWith<EpocException.Invalid> { terminal.setNetwork(Network("6g")) }
        assertFailsWith<EpocException.Invalid> { terminal.setPosition(Position(Double.NaN, 0.0)) }
        listOf(Cell("46000", 257), null).forEach(terminal::setCell)
        assertFailsWith<EpocException.Invalid> { terminal.setCell(Cell("46", 257)) }
        assertFailsWith<EpocException.Invalid> { terminal.setVolume(5f) }
        assertFailsWith<EpocException.Invalid> { terminal.replay(-1) }
        assertFailsWith<EpocException.Invalid> { HostAudio(-8000) }
        assertFailsWith<EpocException.TextTooLong> { terminal.sendText(BRAVO, "x".repeat(351)) }
        assertFailsWith<EpocException.NoCall> { terminal.leave() }
        terminal.close()
        terminal.close()
        assertFailsWith<EpocException.Closed> { terminal.press() }
        assertFailsWith<EpocException.Closed> { waiting { terminal.awaitBearer() } }
    }

    @Test
    fun `a crypto module that throws anything proves nothing`() {
        val broken = object : LabCryptoModule(ALPHA) {
            override fun confirmSystem(challenge: Challenge, code: ByteArray) = throw UnsatisfiedLinkError("no driver")
        }
        val events = Events()
        val terminal = sim.start(Terminal.builder(sim.config(ALPHA)).cryptoModule(broken).listener(events))
        val failure = events.next<Event.RegistrationFailed> { it.bearer == Bearer.CELLULAR }
        assertEquals(RegistrationFailure.CRYPTO_MODULE, failure.reason)
        assertContains(failure.detail, "no driver")
        assertEquals(null, terminal.status().cellular)
    }

    @Test
    fun `a listener may throw, command and close, and a late collector misses nothing`() {
        val heard = Events()
        val builder = Terminal.builder(sim.config(ALPHA)).listener(heard).listener { terminal, event ->
            when (event) {
                is Event.Registered -> throw AssertionError("thrown on purpose")
                is Event.DirectoryUpdated -> terminal.sendText(GROUP, "from the listener")
                is Event.MessageSent, is Event.MessageFailed -> terminal.close()
                else -> {}
            }
        }
        val terminal = sim.start(builder)
        sim.await("unregistered", ALPHA)
        val collected = waiting { terminal.events.toList() }
        assertEquals(heard.queue.toList(), collected)
        assertTrue(collected.any { it is Event.Registered })
        assertEquals(emptyList(), waiting { terminal.events.toList() })
    }

    @Test
    fun `a listener that blocks stops neither the terminal nor its closing`() {
        val gate = CountDownLatch(1)
        val terminal = sim.start(Terminal.builder(sim.config(ALPHA)).listener { _, _ -> gate.await() })
        eventually("a bearer") { terminal.status().bearer != null }
        terminal.press()
        sim.await("floor_granted", ALPHA)
        waiting { terminal.awaitClose() }
        sim.await("unregistered", ALPHA)
        gate.countDown()
        waiting { terminal.events.first { it is Event.Bearer } }
    }

    @Test
    fun `sound makes no garbage, and a wrong buffer is refused`() {
        val audio = HostAudio(8000)
        val terminal = sim.start(Terminal.builder(sim.config(ALPHA).withHostAudio()).hostAudio(audio))
        waiting { terminal.awaitBearer() }
        terminal.press()
        val buffer = frame()
        eventually("the microphone") { audio.push(buffer, 160) == 160 }
        audio.pull(buffer, 160)
        val threads = ManagementFactory.getThreadMXBean() as com.sun.management.ThreadMXBean
        val before = threads.currentThreadAllocatedBytes
        repeat(10_000) { audio.push(buffer, 160) + audio.pull(buffer, 160) }
        assertTrue(threads.currentThreadAllocatedBytes - before < 10_000, "under a byte for each frame")

        val odd = frame().apply { position(1) }.slice()
        for ((wrong, samples) in listOf(ByteBuffer.allocate(320) to 160, buffer to 161, buffer to -1, odd to 1)) {
            assertFailsWith<IllegalArgumentException> { audio.push(wrong, samples) }
            assertFailsWith<IllegalArgumentException> { audio.pull(wrong, samples) }
        }
        assertFailsWith<IllegalArgumentException> { audio.pull(buffer.asReadOnlyBuffer(), 160) }
        terminal.close()
        assertEquals(0, audio.push(buffer, 160))
    }

    @Test
    fun `the log reaches a sink that throws`() {
        val lines = Inbox<String>()
        Log.set(LogLevel.TRACE) { _, line ->
            lines.queue.put(line)
            error("thrown on purpose")
        }
        try {
            sim.start(Terminal.builder(sim.config(ALPHA)))
            repeat(2) { lines.next<String> { "epoc" in it } }
        } finally {
            Log.set(LogLevel.INFO)
        }
    }

    @Test
    fun `a tap sees both directions`() {
        val datagrams = Inbox<Datagram>()
        sim.start(Terminal.builder(sim.config(ALPHA)).tap(datagrams.queue::put))
        val request = datagrams.next<Datagram> { it.sent && String(it.bytes).startsWith("REGISTER ") }
        assertEquals(request.to, datagrams.next<Datagram> { !it.sent }.from)
    }

    @Test
    fun `a hundred terminals leave no thread or descriptor`() {
        val config = sim.config(ALPHA).withHostAudio()
        val cycle = {
            val module = LabCryptoModule(ALPHA)
            val builder = Terminal.builder(config).cryptoModule(module).hostAudio(HostAudio(8000)).tap {}
            builder.start().use { terminal ->
                eventually("cellular") { terminal.status().cellular != null }
                terminal.press()
            }
        }
        cycle()
        val before = holdings()
        repeat(100) { cycle() }
        // The kernel lists a thread for a moment after it has been joined.
        runCatching { eventually("nothing left") { (holdings() - before).isEmpty() } }
        assertEquals(emptySet(), holdings() - before)
    }

    /** Our threads and descriptors, except those that the JVM and JNA start by themselves. */
    private fun holdings(): Set<String> {
        fun list(folder: String, describe: (File) -> String) =
            File("/proc/self/$folder").listFiles().orEmpty().mapNotNull { runCatching { describe(it) }.getOrNull() }
        val threads = list("task") { "thread ${it.name} ${File(it, "comm").readText().trim()}" }
        val descriptors = list("fd") { "descriptor ${it.name} ${Files.readSymbolicLink(it.toPath())}" }
        return (threads + descriptors).filterNot { "JNA Cleaner" in it || "Compiler" in it || ".jar" in it }.toSet()
    }
}
