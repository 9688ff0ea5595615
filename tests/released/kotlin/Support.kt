package released

import epoc.BearerMode
import epoc.Config
import epoc.EpocException
import epoc.Event
import epoc.HostAudio
import epoc.Terminal
import java.io.File
import java.nio.ByteBuffer
import java.nio.ByteOrder
import java.util.concurrent.ConcurrentLinkedQueue
import java.util.concurrent.TimeUnit
import java.util.concurrent.atomic.AtomicInteger
import kotlin.concurrent.thread

const val ALPHA = "32820200"
const val BRAVO = "32820201"
const val CHARLIE = "32820202"
const val DELTA = "32820203"
const val TEAM = "32820900"
const val DISPATCHER = "328100"

/** Only a failing run waits this long. */
const val TIMEOUT_MILLIS = 90_000L

fun same(wanted: Any?, found: Any?) = check(wanted == found) { "wanted $wanted, found $found" }

inline fun <reified E : EpocException> refused(action: () -> Unit) {
    val error = runCatching(action).exceptionOrNull()
    check(error is E && !error.message.isNullOrEmpty()) { "wanted ${E::class.java.name}, found $error" }
}

fun eventually(explain: () -> String = { "it never happened" }, holds: () -> Boolean) {
    val deadline = System.nanoTime() + TIMEOUT_MILLIS * 1_000_000
    while (!holds()) {
        check(System.nanoTime() < deadline, explain)
        Thread.sleep(5)
    }
}

/** Items from another thread. They may be taken in any order, each one once. */
class Inbox<T : Any> : ConcurrentLinkedQueue<T>() {
    inline fun <reified E : T> take(crossinline matches: (E) -> Boolean = { true }): E {
        eventually({ "it never came; these did: $this" }) { any { it is E && matches(it) } }
        return first { it is E && matches(it) }.also { remove(it) } as E
    }
}

/** Gives the simulator an action, in JSON. */
fun dispatch(action: String) = File("actions").appendText(action + "\n")

/** Sound passes unchanged through the host's devices, with no tones added. */
fun Config.withHostAudio() = set("audio.input", "default").set("audio.output", "default")
    .set("audio.tones", false).set("audio.processing", false)

/** The simulator's file for this user. With one bearer, a slow machine cannot cause a failover. */
fun cellularConfig(user: String) =
    Config.load(File("$user.toml")).set("radio.mode", BearerMode.CELLULAR_ONLY).withHostAudio()

/** A terminal whose microphone hears a tone, and whose loudspeaker counts loud frames. */
class Station(builder: Terminal.Builder) :
    HostAudio.Devices,
    AutoCloseable {
    val events = Inbox<Event>()
    val requests = Inbox<String>()
    val loudFrames = AtomicInteger()
    private val audio = HostAudio(sampleRate = 8000, devices = this)
    val terminal = builder.hostAudio(audio).listener { _, event -> events.add(event) }.start()

    @Volatile private var running = true

    private val sound = thread {
        val (tone, played) = List(2) { ByteBuffer.allocateDirect(320).order(ByteOrder.nativeOrder()) }
        repeat(160) { tone.putShort(2 * it, if (it % 16 < 8) 8000 else -8000) }
        var due = System.nanoTime()
        while (running) {
            audio.push(buffer = tone, samples = 160)
            val given = audio.pull(buffer = played, samples = 160)
            if ((0 until given).any { played.getShort(2 * it) > 2000 }) loudFrames.incrementAndGet()
            due += 20_000_000
            TimeUnit.NANOSECONDS.sleep(due - System.nanoTime())
        }
    }

    override fun startCapture() = requests.plusAssign("start capture")

    override fun stopCapture() = requests.plusAssign("stop capture")

    override fun startPlayback() = requests.plusAssign("start playback")

    override fun stopPlayback() = requests.plusAssign("stop playback")

    override fun close() {
        terminal.close()
        running = false
        sound.join()
    }
}
