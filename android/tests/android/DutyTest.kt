package epoc.android

import android.content.pm.ServiceInfo.FOREGROUND_SERVICE_TYPE_LOCATION
import android.content.pm.ServiceInfo.FOREGROUND_SERVICE_TYPE_MEDIA_PLAYBACK
import android.content.pm.ServiceInfo.FOREGROUND_SERVICE_TYPE_MICROPHONE
import kotlin.test.Test
import kotlin.test.assertEquals

class DutyTest {
    private val story = mutableListOf<String>()
    private var refused = 0
    private var types = 0
    private var fault: String? = null

    private val duty = Duty(
        Runnable::run,
        object : Duty.Host<AutoCloseable> {
            override fun enterForeground(types: Int) {
                if (types and refused != 0) throw SecurityException("refused")
                this@DutyTest.types = types
            }

            override fun open(): AutoCloseable {
                fault?.let(::error)
                story += "open"
                return AutoCloseable { story += "close" }
            }

            override fun running(opened: AutoCloseable, mayTalk: Boolean) =
                story.plusAssign(if (mayTalk) "talk" else "listen")

            override fun stopped(failure: Throwable?) = story.plusAssign("stopped: ${failure?.message}")

            override fun stopSelf() = story.plusAssign("stopSelf")
        },
    )

    @Test
    fun `a restart in the background listens, until the app is seen again`() {
        refused = FOREGROUND_SERVICE_TYPE_MICROPHONE or FOREGROUND_SERVICE_TYPE_LOCATION
        duty.start()
        refused = FOREGROUND_SERVICE_TYPE_LOCATION
        duty.start()
        duty.stop()
        assertEquals(listOf("open", "listen", "talk", "close", "stopped: null"), story)
    }

    @Test
    fun `a later refusal does not take the microphone away`() {
        duty.start()
        val all = types
        refused = FOREGROUND_SERVICE_TYPE_MICROPHONE
        duty.start()
        assertEquals(all, types)
        assertEquals(listOf("open", "talk", "talk"), story)
    }

    @Test
    fun `a service that may not run at all says so`() {
        refused = FOREGROUND_SERVICE_TYPE_MEDIA_PLAYBACK
        duty.start()
        assertEquals(listOf("stopped: refused", "stopSelf"), story)
    }

    @Test
    fun `a bad configuration is still shown after the service has gone`() {
        fault = "no number"
        duty.start()
        duty.stop()
        assertEquals(listOf("stopped: no number", "stopSelf", "stopped: no number"), story)
    }
}
