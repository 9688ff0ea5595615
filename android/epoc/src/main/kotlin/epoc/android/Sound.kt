package epoc.android

import epoc.HostAudio
import epoc.Log
import java.nio.ByteBuffer
import java.nio.ByteOrder
import kotlin.concurrent.thread

/**
 * Moves sound between the terminal and the devices, each way on a thread that lives only while its device is open.
 *
 * A device that fails just stops moving sound: the terminal notices, reports it and opens it again.
 */
internal class Sound(private val devices: Devices, private val routing: Routing) : HostAudio.Devices {
    interface Devices {
        fun openMicrophone(): Stream

        fun openLoudspeaker(): Stream

        /** Called first on each thread that moves sound. */
        fun raisePriority()
    }

    interface Stream : AutoCloseable {
        /** Reads or writes the buffer at the device's pace. Returns the bytes moved, or a negative error code. */
        fun move(buffer: ByteBuffer): Int

        /** Makes a [move] that is waiting return. */
        fun interrupt()
    }

    val audio = HostAudio(SAMPLE_RATE, this)

    @Volatile private var capture: Pump? = null

    @Volatile private var playback: Pump? = null

    override fun startCapture() {
        capture = start("epoc-capture", devices::openMicrophone) { stream, buffer ->
            stream.move(buffer).also { if (it > 0) audio.push(buffer, it / 2) }
        }
    }

    override fun stopCapture() {
        capture.also { capture = null }?.stop()
    }

    override fun startPlayback() {
        playback = start("epoc-playback", devices::openLoudspeaker) { stream, buffer ->
            audio.pull(buffer, FRAME_SAMPLES)
            stream.move(buffer)
        }
    }

    override fun stopPlayback() {
        playback.also { playback = null }?.stop()
    }

    private fun start(name: String, open: () -> Stream, step: Step): Pump {
        routing.acquire()
        return runCatching { Pump(name, open(), step) }.onFailure { routing.release() }.getOrThrow()
    }

    /** Not a lambda, whose result would be boxed for each frame. */
    private fun interface Step {
        fun run(stream: Stream, buffer: ByteBuffer): Int
    }

    private inner class Pump(name: String, private val stream: Stream, step: Step) {
        @Volatile private var running = true

        private val worker = thread(name = name) {
            val buffer = ByteBuffer.allocateDirect(FRAME_SAMPLES * 2).order(ByteOrder.nativeOrder())
            Log.attempt("move sound") {
                devices.raisePriority()
                while (running) {
                    val result = step.run(stream, buffer)
                    check(result > 0 || !running) { "the device answered $result" }
                }
            }
        }

        fun stop() {
            running = false
            Log.attempt("stop a device") { stream.interrupt() }
            worker.join(PATIENCE_MILLIS)
            Log.attempt("close a device") { stream.close() }
            routing.release()
        }
    }

    companion object {
        /** Every codec's own rate, so only Android resamples. */
        const val SAMPLE_RATE = 8000
        const val FRAME_SAMPLES = 160
        private const val PATIENCE_MILLIS = 300L
    }
}
