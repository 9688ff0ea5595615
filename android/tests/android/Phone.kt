package epoc.android

import android.Manifest
import android.app.Application
import android.media.AudioManager
import android.os.Looper
import epoc.Pace
import epoc.eventually
import epoc.fillWithTone
import epoc.isTone
import org.junit.rules.ExternalResource
import org.robolectric.RuntimeEnvironment
import org.robolectric.Shadows.shadowOf
import org.robolectric.shadows.ShadowAudioRecord
import org.robolectric.shadows.ShadowAudioTrack
import java.nio.ByteBuffer
import java.nio.ByteOrder
import java.time.Duration
import java.util.concurrent.atomic.AtomicInteger

/** Robolectric's phone. Its microphone captures the test tone, and its loudspeaker counts frames of that tone. */
class Phone : ExternalResource() {
    val app: Application get() = RuntimeEnvironment.getApplication()
    val audio get() = app.service<AudioManager>()
    val heard = AtomicInteger()

    @Volatile var source: Int? = null

    override fun before() {
        shadowOf(app).grantPermissions(Manifest.permission.RECORD_AUDIO, Manifest.permission.ACCESS_FINE_LOCATION)
        ShadowAudioRecord.setSourceProvider { record ->
            source = record.audioSource
            microphone
        }
        ShadowAudioTrack.addAudioDataListener { _, bytes, _ ->
            if (isTone(ByteBuffer.wrap(bytes).order(ByteOrder.nativeOrder()))) heard.incrementAndGet()
            pace.get().await()
        }
    }

    /** Waits for [condition]. Robolectric's clock does not run by itself, so this advances it at about double speed. */
    fun until(what: String, condition: () -> Boolean) = eventually(what) {
        advance(10)
        condition()
    }

    fun advance(millis: Long) = shadowOf(Looper.getMainLooper()).idleFor(Duration.ofMillis(millis))

    private val pace = ThreadLocal.withInitial(::Pace)

    private val microphone = object : ShadowAudioRecord.AudioRecordSource {
        override fun readInDirectBuffer(buffer: ByteBuffer, sizeInBytes: Int, isBlocking: Boolean): Int {
            pace.get().await()
            fillWithTone(buffer.order(ByteOrder.nativeOrder()))
            return sizeInBytes
        }
    }
}
