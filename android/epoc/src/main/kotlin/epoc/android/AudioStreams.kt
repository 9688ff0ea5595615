package epoc.android

import epoc.HostAudio
import epoc.Log
import java.nio.ByteBuffer
import java.nio.ByteOrder
import java.util.concurrent.atomic.AtomicReference
import kotlin.concurrent.thread

/**
 * Moves audio between the terminal and the devices. Each direction has a thread while its device is open.
 *
 * If a device fails, its thread ends. The terminal's watchdog then reports the failure and reopens the device.
 */
internal class AudioStreams(private val devices: Devices, private val router: AudioRouter) : HostAudio.Devices {
    interface Devices {
        fun openMicrophone(): Stream

        fun openLoudspeaker(): Stream

        /** Called at the start of each audio thread. */
        fun raisePriority()
    }

    interface Stream : AutoCloseable {
        /** Reads or writes the buffer at the device's pace. Returns the byte count, or a negative error code. */
        fun transfer(buffer: ByteBuffer): Int

        /** Unblocks a [transfer] that is waiting. */
        fun interrupt()
    }

    val audio = HostAudio(SAMPLE_RATE, this)

    // A start that hung may return after a later one, so each stops the thread that it replaces.
    private val capture = AtomicReference<AudioThread?>()
    private val playback = AtomicReference<AudioThread?>()

    override fun startCapture() {
        val started = start("epoc-capture", devices::openMicrophone) { stream, buffer ->
            stream.transfer(buffer).also { if (it > 0) audio.push(buffer, it / 2) }
        }
        capture.getAndSet(started)?.stop()
    }

    override fun stopCapture() {
        capture.getAndSet(null)?.stop()
    }

    override fun startPlayback() {
        val started = start("epoc-playback", devices::openLoudspeaker) { stream, buffer ->
            audio.pull(buffer, FRAME_SAMPLES)
            stream.transfer(buffer)
        }
        playback.getAndSet(started)?.stop()
    }

    override fun stopPlayback() {
        playback.getAndSet(null)?.stop()
    }

    private fun start(name: String, open: () -> Stream, step: Step): AudioThread {
        router.acquire()
        return runCatching { AudioThread(name, open(), step) }.onFailure { router.release() }.getOrThrow()
    }

    /** This is an interface because a lambda would box its result for each frame. */
    private fun interface Step {
        fun run(stream: Stream, buffer: ByteBuffer): Int
    }

    private inner class AudioThread(name: String, private val stream: Stream, step: Step) {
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
            worker.join(STOP_TIMEOUT_MILLIS)
            Log.attempt("close a device") { stream.close() }
            router.release()
        }
    }

    companion object {
        /** All codecs run at this rate, so only Android has to resample. */
        const val SAMPLE_RATE = 8000
        const val FRAME_SAMPLES = 160
        private const val STOP_TIMEOUT_MILLIS = 300L
    }
}
