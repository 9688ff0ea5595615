package epoc

import org.junit.rules.ExternalResource
import java.io.File
import java.nio.ByteBuffer
import java.nio.ByteOrder
import java.nio.file.Files
import java.util.concurrent.LinkedBlockingQueue
import java.util.concurrent.TimeUnit
import java.util.concurrent.atomic.AtomicInteger
import kotlin.concurrent.thread
import kotlin.math.PI
import kotlin.math.cos
import kotlin.math.hypot
import kotlin.math.sin
import kotlin.test.fail

const val ALPHA = "32820200"
const val BRAVO = "32820201"
const val GROUP = "32820900"

/** Generous, since only a failing test waits this long. */
const val PATIENCE_MILLIS = 30_000L

fun eventually(what: String, condition: () -> Boolean) {
    val deadline = System.nanoTime() + PATIENCE_MILLIS * 1_000_000
    while (!condition()) {
        if (System.nanoTime() > deadline) fail("never happened: $what")
        Thread.sleep(5)
    }
}

/** A queue that another thread fills. Taking an item skips those before it. */
open class Inbox<T : Any> {
    val queue = LinkedBlockingQueue<T>()

    inline fun <reified E : T> next(matches: (E) -> Boolean = { true }): E {
        val skipped = mutableListOf<T>()
        val deadline = System.nanoTime() + PATIENCE_MILLIS * 1_000_000
        while (true) {
            val item = queue.poll(deadline - System.nanoTime(), TimeUnit.NANOSECONDS)
                ?: fail("no such ${E::class.simpleName} came, only ${skipped.takeLast(30)}")
            if (item is E && matches(item)) return item
            skipped += item
        }
    }
}

class Events :
    Inbox<Event>(),
    Terminal.Listener {
    override fun onEvent(terminal: Terminal, event: Event) = queue.put(event)
}

/** A real `epoc sim` on loopback. It closes the terminals that it has started. */
class Simulator : ExternalResource() {
    private lateinit var folder: File
    private lateinit var process: Process
    private val opened = mutableListOf<AutoCloseable>()
    private val lines = Inbox<String>()

    override fun before() {
        folder = Files.createTempDirectory("epoc").toFile()
        val binary = System.getenv("EPOC_BINARY") ?: fail("run scripts/test-kotlin, which sets EPOC_BINARY")
        process = ProcessBuilder(binary, "sim", "--json", "--listen", "127.0.0.1:0", "--out", folder.path)
            .redirectErrorStream(true)
            .start()
        thread(isDaemon = true) { runCatching { process.inputStream.bufferedReader().forEachLine(lines.queue::put) } }
        await("listening")
    }

    override fun after() {
        opened.forEach { it.close() }
        process.destroyForcibly().waitFor()
        folder.deleteRecursively()
    }

    /** A dual-mode configuration with no sound. It has the software module's key unless [key] is false. */
    fun config(number: String, key: Boolean = true): Config {
        val file = File(folder, "$number.toml")
        if (!key) file.writeText(file.readLines().filterNot { it.startsWith("key") }.joinToString("\n"))
        return Config.load(file).set("audio.input", "none").set("audio.output", "none")
    }

    /** Puts a terminal's file, with those that it names, somewhere else. */
    fun copyConfig(number: String, to: File) {
        folder.listFiles { file -> file.isFile }.orEmpty().forEach { it.copyTo(to.resolveSibling(it.name)) }
        File(folder, "$number.toml").copyTo(to)
    }

    fun start(builder: Terminal.Builder) = builder.start().also(opened::add)

    fun <T : AutoCloseable> keep(thing: T) = thing.also(opened::add)

    fun act(json: String) = process.outputStream.apply { write("$json\n".toByteArray()) }.flush()

    /** The next line that reports [event] and holds all of [parts]. */
    fun await(event: String, vararg parts: String) =
        lines.next<String> { line -> "\"event\":\"$event\"" in line && parts.all { it in line } }
}

fun Config.withHostAudio() = set("audio.input", "default").set("audio.output", "default")
    .set("audio.processing", false).set("audio.tones", false)

fun frame(): ByteBuffer = ByteBuffer.allocateDirect(320).order(ByteOrder.nativeOrder())

/** 20 ms of 500 Hz, which is a whole number of cycles. */
fun fillWithTone(buffer: ByteBuffer) =
    repeat(160) { buffer.putShort(2 * it, (8000 * sin(it * PI / 8)).toInt().toShort()) }

/** Whether the frame is that tone, at about its level. */
fun isTone(buffer: ByteBuffer): Boolean {
    val part = { wave: (Double) -> Double -> (0 until 160).sumOf { buffer.getShort(2 * it) * wave(it * PI / 8) } / 80 }
    return hypot(part(::sin), part(::cos)) in 5000.0..10000.0
}

/** Blocks as a sound card does, for 20 ms a frame. */
class Pace {
    private var due = System.nanoTime()

    fun await() {
        due += 20_000_000
        TimeUnit.NANOSECONDS.sleep(due - System.nanoTime())
    }
}

/** A host that captures a tone all the time, and counts the played frames that hold it. */
class ToneHost : AutoCloseable {
    val audio = HostAudio(8000)
    val heard = AtomicInteger()

    @Volatile private var running = true
    private val worker = thread {
        val (said, played, pace) = Triple(frame().also(::fillWithTone), frame(), Pace())
        while (running) {
            audio.push(said, 160)
            audio.pull(played, 160)
            if (isTone(played)) heard.incrementAndGet()
            pace.await()
        }
    }

    fun awaitHalfASecond() {
        heard.set(0)
        eventually("half a second of the tone") { heard.get() >= 25 }
    }

    override fun close() {
        running = false
        worker.join()
    }
}
