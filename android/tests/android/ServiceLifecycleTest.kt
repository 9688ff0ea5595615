package epoc.android

import android.content.pm.ServiceInfo.FOREGROUND_SERVICE_TYPE_LOCATION
import android.content.pm.ServiceInfo.FOREGROUND_SERVICE_TYPE_MEDIA_PLAYBACK
import android.content.pm.ServiceInfo.FOREGROUND_SERVICE_TYPE_MICROPHONE
import kotlin.test.Test
import kotlin.test.assertEquals

class ServiceLifecycleTest {
    private val calls = mutableListOf<String>()
    private var refused = 0
    private var types = 0
    private var fault: String? = null

    private val lifecycle = ServiceLifecycle(
        Runnable::run,
        object : ServiceLifecycle.Host<AutoCloseable> {
            override fun enterForeground(types: Int) {
                if (types and refused != 0) throw SecurityException("refused")
                this@ServiceLifecycleTest.types = types
            }

            override fun open(): AutoCloseable {
                fault?.let(::error)
                calls += "open"
                return AutoCloseable { calls += "close" }
            }

            override fun running(opened: AutoCloseable, mayTalk: Boolean) =
                calls.plusAssign(if (mayTalk) "talk" else "listen")

            override fun stopped(failure: Throwable?) = calls.plusAssign("stopped: ${failure?.message}")

            override fun stopSelf() = calls.plusAssign("stopSelf")
        },
    )

    @Test
    fun `a restart in the background listens, until the app is visible again`() {
        refused = FOREGROUND_SERVICE_TYPE_MICROPHONE or FOREGROUND_SERVICE_TYPE_LOCATION
        lifecycle.start()
        refused = FOREGROUND_SERVICE_TYPE_LOCATION
        lifecycle.start()
        lifecycle.stop()
        assertEquals(listOf("open", "listen", "talk", "close", "stopped: null"), calls)
    }

    @Test
    fun `a later refusal does not take the microphone away`() {
        lifecycle.start()
        val all = types
        refused = FOREGROUND_SERVICE_TYPE_MICROPHONE
        lifecycle.start()
        assertEquals(all, types)
        assertEquals(listOf("open", "talk", "talk"), calls)
    }

    @Test
    fun `a service that may not run at all reports the refusal`() {
        refused = FOREGROUND_SERVICE_TYPE_MEDIA_PLAYBACK
        lifecycle.start()
        assertEquals(listOf("stopped: refused", "stopSelf"), calls)
    }

    @Test
    fun `a bad configuration is still shown after the service has stopped`() {
        fault = "no number"
        lifecycle.start()
        lifecycle.stop()
        assertEquals(listOf("stopped: no number", "stopSelf", "stopped: no number"), calls)
    }
}
