package epoc

import org.junit.Rule
import java.io.IOException
import java.util.concurrent.ConcurrentHashMap
import java.util.concurrent.atomic.AtomicInteger
import kotlin.test.Test
import kotlin.test.assertContains
import kotlin.test.assertContentEquals
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertTrue

class HostPartsTest {
    @get:Rule val sim = Simulator()

    /** A module that is always on a network, and is always given the floor. */
    private class WillingRadio : Radio {
        val commands = Inbox<RadioCommand>()

        @Volatile lateinit var events: RadioEvents

        @Volatile var stopped = false

        override fun start(events: RadioEvents) {
            this.events = events
            events.send(RadioEvent.Ready(RadioCapabilities("top-byte", lacks = listOf(RadioFeature.POSITION))))
            events.send(RadioEvent.Signal(-70))
        }

        override fun command(command: RadioCommand) {
            commands.queue.put(command)
            when (command) {
                is RadioCommand.Register -> events.send(RadioEvent.Registered(null))
                is RadioCommand.Call -> listOf(RadioEvent.CallConnected, RadioEvent.FloorGranted).forEach(events::send)
                is RadioCommand.ReleaseFloor -> events.send(RadioEvent.FloorIdle)
                is RadioCommand.Message -> events.send(RadioEvent.MessageResult(command.id, true))
                else -> {}
            }
        }

        override fun stop() {
            stopped = true
        }
    }

    /** Keeps the top byte of each sample. */
    private class TopByte : Vocoder {
        val encodersOpen = AtomicInteger()
        override val format = VocoderFormat("top-byte", frameMs = 20, frameSize = 160)

        override fun encoder(parameters: String) = object : Vocoder.Encoder {
            init {
                encodersOpen.incrementAndGet()
            }

            override fun encode(speech: ShortArray) = ByteArray(speech.size) { (speech[it].toInt() shr 8).toByte() }

            override fun close() {
                encodersOpen.decrementAndGet()
            }
        }

        override fun decoder(parameters: String) = Vocoder.Decoder { coded, speech ->
            coded.forEachIndexed { index, byte -> speech[index] = (byte.toInt() shl 8).toShort() }
        }
    }

    private open class MapStorage : Storage {
        private val records = ConcurrentHashMap<String, ByteArray>()

        override fun load(name: String) = records[name]

        override fun store(name: String, bytes: ByteArray) = records.set(name, bytes)

        override fun remove(name: String) {
            records -= name
        }
    }

    @Test
    fun `a Kotlin radio carries a Kotlin vocoder both ways`() {
        val (radio, vocoder, events) = Triple(WillingRadio(), TopByte(), Events())
        val host = sim.keep(ToneHost())
        val config = Config(ALPHA, "").set("radio.mode", BearerMode.RADIO_ONLY).set("account.group", GROUP)
        val terminal = sim.start(
            Terminal.builder(
                config.withHostAudio(),
            ).radio(radio).vocoder(vocoder).hostAudio(host.audio).listener(events),
        )
        assertContains(events.next<Event.RadioReady>().lacks, RadioFeature.POSITION)
        events.next<Event.Bearer> { it.bearer == Bearer.RADIO }
        assertEquals(-70, terminal.status().radioSignal)

        terminal.press()
        val packets = List(50) { radio.commands.next<RadioCommand.Voice>().packet }
        assertTrue(terminal.levels().microphone > 0.1f)
        terminal.release()
        events.next<Event.Floor> { it.state == Floor.Idle }

        radio.events.send(RadioEvent.FloorTaken(BRAVO))
        val pace = Pace()
        packets.forEachIndexed { index, packet ->
            radio.events.send(RadioEvent.Voice(index, packet))
            pace.await()
        }
        radio.events.send(RadioEvent.FloorIdle)
        eventually("the tone comes back") { host.heard.get() >= 25 }

        val id = terminal.sendText(BRAVO, "over")
        assertEquals("over", radio.commands.next<RadioCommand.Message>().text)
        assertEquals(id, events.next<Event.MessageSent>().id)
        assertFailsWith<EpocException.Invalid> { radio.events.send(RadioEvent.Message(BRAVO, null, null, null)) }
        assertFailsWith<EpocException.Invalid> { radio.events.send(RadioEvent.FloorTaken("bob")) }

        terminal.close()
        eventually("the parts are let go") { radio.stopped && vocoder.encodersOpen.get() == 0 }
    }

    @Test
    fun `Kotlin storage keeps the working group and the crypto module's memory across a restart`() {
        val storage = MapStorage()
        val start = { crypto: LabCryptoModule ->
            sim.start(Terminal.builder(sim.config(ALPHA).set("radio.link", "")).storage(storage).cryptoModule(crypto))
        }
        val (first, second) = LabCryptoModule(ALPHA) to LabCryptoModule(ALPHA)
        start(first).use { terminal ->
            eventually("the directory") { terminal.directory().groups.isNotEmpty() }
            terminal.selectGroup("32820901")
        }
        assertEquals("32820901", start(second).status().group)
        eventually("the memory") { second.restored != null }
        assertContentEquals(first.memory(), second.restored)
    }

    @Test
    fun `storage that throws stops the start, and says why`() {
        val broken = object : MapStorage() {
            override fun load(name: String) = throw IOException("the disk is locked")
        }
        val error =
            assertFailsWith<EpocException.Storage> { Terminal.builder(sim.config(ALPHA)).storage(broken).start() }
        assertContains(error.message.orEmpty(), "the disk is locked")
    }
}
