package epoc.android

import android.media.AudioAttributes
import android.media.AudioDeviceInfo
import android.media.AudioFocusRequest
import android.media.AudioFormat
import android.media.AudioManager
import android.media.AudioRecord
import android.media.AudioTrack
import android.media.MediaRecorder
import android.os.Build
import android.os.Handler
import android.os.Process
import epoc.Log
import java.io.IOException
import java.nio.Buffer
import java.nio.ByteBuffer

/** Android's microphone, loudspeaker, focus and routes, with the voice preset. */
internal class SystemAudio(private val manager: AudioManager, handler: Handler, onFocusLost: () -> Unit) :
    AudioStreams.Devices,
    AudioRouter.System {
    private val attributes = AudioAttributes.Builder()
        .setUsage(AudioAttributes.USAGE_VOICE_COMMUNICATION)
        .setContentType(AudioAttributes.CONTENT_TYPE_SPEECH)
        .build()

    private val focus = AudioFocusRequest.Builder(AudioManager.AUDIOFOCUS_GAIN_TRANSIENT)
        .setAudioAttributes(attributes)
        .setOnAudioFocusChangeListener(
            { if (it == AudioManager.AUDIOFOCUS_LOSS || it == AudioManager.AUDIOFOCUS_LOSS_TRANSIENT) onFocusLost() },
            handler,
        ).build()

    override fun openMicrophone(): AudioStreams.Stream {
        val record = AudioRecord.Builder()
            .setAudioSource(MediaRecorder.AudioSource.VOICE_COMMUNICATION)
            .setAudioFormat(format(AudioFormat.CHANNEL_IN_MONO))
            .setBufferSizeInBytes(AudioStreams.SAMPLE_RATE)
            .build()
        Log.attempt("start the microphone") { record.startRecording() }
        if (record.recordingState != AudioRecord.RECORDSTATE_RECORDING) {
            record.release()
            throw IOException("another app has the microphone")
        }
        return object : AudioStreams.Stream {
            override fun transfer(buffer: ByteBuffer) = record.read(buffer, buffer.capacity())

            override fun interrupt() = record.stop()

            override fun close() = record.release()
        }
    }

    override fun openLoudspeaker(): AudioStreams.Stream {
        val minimum = AudioTrack.getMinBufferSize(AudioStreams.SAMPLE_RATE, AudioFormat.CHANNEL_OUT_MONO, ENCODING)
        val track = AudioTrack.Builder()
            .setAudioAttributes(attributes)
            .setAudioFormat(format(AudioFormat.CHANNEL_OUT_MONO))
            .setBufferSizeInBytes(maxOf(minimum, 4 * AudioStreams.FRAME_SAMPLES))
            .build()
        track.play()
        return object : AudioStreams.Stream {
            override fun transfer(buffer: ByteBuffer): Int {
                // Older Android has Buffer.clear, but not ByteBuffer.clear.
                (buffer as Buffer).clear()
                return track.write(buffer, buffer.capacity(), AudioTrack.WRITE_BLOCKING)
            }

            override fun interrupt() = track.stop()

            override fun close() = track.release()
        }
    }

    override fun raisePriority() = Process.setThreadPriority(Process.THREAD_PRIORITY_URGENT_AUDIO)

    override fun enter(): Boolean {
        val granted = manager.requestAudioFocus(focus) == AudioManager.AUDIOFOCUS_REQUEST_GRANTED
        if (granted) manager.mode = AudioManager.MODE_IN_COMMUNICATION
        return granted
    }

    override fun leave() {
        if (Build.VERSION.SDK_INT >= Build.VERSION_CODES.S) manager.clearCommunicationDevice() else selectLegacy(null)
        manager.mode = AudioManager.MODE_NORMAL
        manager.abandonAudioFocusRequest(focus)
    }

    override fun available() = manager.getDevices(AudioManager.GET_DEVICES_OUTPUTS).mapNotNull(::routeOf).toSet()

    override fun select(route: AudioRoute) {
        if (Build.VERSION.SDK_INT < Build.VERSION_CODES.S) return selectLegacy(route)
        manager.availableCommunicationDevices.find { routeOf(it) == route }?.let(manager::setCommunicationDevice)
    }

    // Before Android 12 this can be false, because startBluetoothSco broadcasts the link's state again.
    override fun linked() =
        Build.VERSION.SDK_INT >= Build.VERSION_CODES.S && routeOf(manager.communicationDevice) == AudioRoute.BLUETOOTH

    @Suppress("DEPRECATION")
    private fun selectLegacy(route: AudioRoute?) {
        if (route == AudioRoute.BLUETOOTH) manager.startBluetoothSco() else manager.stopBluetoothSco()
        manager.isBluetoothScoOn = route == AudioRoute.BLUETOOTH
        manager.isSpeakerphoneOn = route == AudioRoute.SPEAKER
    }

    private fun format(channels: Int) = AudioFormat.Builder()
        .setSampleRate(AudioStreams.SAMPLE_RATE)
        .setEncoding(ENCODING)
        .setChannelMask(channels)
        .build()

    companion object {
        private const val ENCODING = AudioFormat.ENCODING_PCM_16BIT

        fun routeOf(device: AudioDeviceInfo?) = when (device?.type) {
            AudioDeviceInfo.TYPE_BLUETOOTH_SCO, AudioDeviceInfo.TYPE_BLE_HEADSET -> AudioRoute.BLUETOOTH

            AudioDeviceInfo.TYPE_WIRED_HEADSET, AudioDeviceInfo.TYPE_WIRED_HEADPHONES,
            AudioDeviceInfo.TYPE_USB_HEADSET,
            -> AudioRoute.WIRED

            AudioDeviceInfo.TYPE_BUILTIN_SPEAKER -> AudioRoute.SPEAKER

            else -> null
        }
    }
}
