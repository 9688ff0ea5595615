package epoc

import java.nio.ByteBuffer

/**
 * The host's own microphone and loudspeaker, for one terminal, at 4000 to 384000 Hz.
 *
 * Sound is 16-bit mono in the machine's byte order, at the start of a direct buffer, whose position is neither read
 * nor moved. [push] and [pull] never lock, allocate or wait, and may be called after the terminal has closed.
 * A host that calls them all the time needs no [devices].
 */
class HostAudio
@JvmOverloads
@Throws(EpocException::class)
constructor(sampleRate: Int, devices: Devices? = null) {
    /**
     * Opens and closes the host's devices.
     *
     * Capture and playback each have a thread for these calls, on which starts and stops alternate. They may
     * block. A start that throws is reported. So is a device that moves no sound for 3 s after its start,
     * or for 1 s at any later time.
     *
     * If a start has not returned after 3 s, or a stop after 1 s, the next calls come from a new
     * thread. A start that returns after its stop is followed by one more stop.
     */
    interface Devices {
        fun startCapture()

        fun stopCapture()

        fun startPlayback()

        fun stopPlayback()
    }

    // Never closed: it is freed with this object, which a native call keeps alive.
    internal val ffi = FfiAudio(sampleRate, devices?.let(::DevicesAdapter))
    private val address = ffi.address()

    init {
        Library.load()
    }

    /** Passes in captured sound, best 10 or 20 ms at a time, and returns how many samples were taken. */
    fun push(buffer: ByteBuffer, samples: Int): Int = checked(nativePush(address, buffer, samples))

    /** Gives the next sound to play, and returns how many samples came from the terminal. The rest are silence. */
    fun pull(buffer: ByteBuffer, samples: Int): Int {
        require(!buffer.isReadOnly) { "the buffer is read-only" }
        return checked(nativePull(address, buffer, samples))
    }

    private fun checked(result: Int): Int {
        require(result >= 0) { "use a buffer from ByteBuffer.allocateDirect, with two bytes for each sample" }
        return result
    }

    private external fun nativePush(audio: Long, buffer: ByteBuffer, samples: Int): Int

    private external fun nativePull(audio: Long, buffer: ByteBuffer, samples: Int): Int
}

private class DevicesAdapter(private val devices: HostAudio.Devices) : FfiAudioDevices {
    override fun startCapture() = devices.startCapture()

    override fun stopCapture() = devices.stopCapture()

    override fun startPlayback() = devices.startPlayback()

    override fun stopPlayback() = devices.stopPlayback()
}
