package epoc.android

import android.app.Activity
import android.content.Intent
import android.content.pm.ServiceInfo
import android.view.MotionEvent
import android.view.View
import android.widget.TextView
import epoc.ALPHA
import epoc.EpocException
import epoc.Simulator
import org.junit.After
import org.junit.Rule
import org.junit.runner.RunWith
import org.robolectric.Robolectric
import org.robolectric.RobolectricTestRunner
import org.robolectric.Shadows.shadowOf
import org.robolectric.annotation.Config
import java.io.File
import kotlin.test.Test
import kotlin.test.assertEquals
import kotlin.test.assertFalse
import kotlin.test.assertIs
import kotlin.test.assertNotEquals
import kotlin.test.assertNotNull
import kotlin.test.assertTrue

/** The sample app and its [EpocService], under Robolectric. It is a separate module, so it is loaded by name. */
@RunWith(RobolectricTestRunner::class)
@Config(sdk = [35], manifest = Config.NONE)
class SampleTest {
    @get:Rule val sim = Simulator()

    @get:Rule val phone = Phone()

    private val state get() = EpocService.state.value
    private val service by lazy { Robolectric.buildService(sample<EpocService>("TalkService")).create() }

    private inline fun <reified T> sample(name: String) = Class.forName("epoc.sample.$name").asSubclass(T::class.java)

    private fun configure() = sim.copyConfig(ALPHA, File(phone.app.getExternalFilesDir(null), "epoc.toml"))

    private fun Activity.find(text: String) =
        ArrayList<View>().also { window.decorView.findViewsWithText(it, text, View.FIND_VIEWS_WITH_TEXT) }.firstOrNull()

    @After
    fun stopService() {
        val before = state
        service.destroy()
        phone.until("the end of the service") { state !== before && state.handset == null }
    }

    @Test
    fun `the screen shows the bearer, the talker and messages, and a cancelled touch is key-up`() {
        configure()
        val screen = Robolectric.buildActivity(sample<Activity>("TalkActivity")).setup()
        val activity = screen.get()
        val asked = generateSequence { shadowOf(phone.app).nextStartedService }.single()
        assertEquals(service.get().javaClass.name, asked.component?.className)
        service.get().onStartCommand(asked, 0, 1)
        assertNotNull(shadowOf(service.get()).lastForegroundNotification)
        assertNotEquals(0, service.get().foregroundServiceType and ServiceInfo.FOREGROUND_SERVICE_TYPE_MICROPHONE)
        phone.until("the bearer") { activity.find("$ALPHA: cellular") != null }
        assertTrue(state.mayTalk)

        val talk = activity.find("Hold to talk") as TextView
        talk.dispatchTouchEvent(MotionEvent.obtain(0, 0, MotionEvent.ACTION_DOWN, 0f, 0f, 0))
        phone.until("the talker") { activity.find("You are talking") != null }
        talk.dispatchTouchEvent(MotionEvent.obtain(0, 0, MotionEvent.ACTION_CANCEL, 0f, 0f, 0))
        sim.await("floor_idle")

        sim.act("""{"cmd":"text","to":"$ALPHA","text":"撤离"}""")
        phone.until("the message") { activity.find("328100: 撤离") != null }
        screen.pause().stop().destroy()
    }

    @Test
    fun `after a restart in the background it listens, until the app is visible`() {
        configure()
        service.get().onStartCommand(null, 0, 1)
        phone.until("the handset") { state.handset != null }
        val handset = state.handset
        assertFalse(state.mayTalk)
        service.get().onStartCommand(Intent(), 0, 2)
        phone.until("the microphone") { state.mayTalk }
        assertEquals(handset, state.handset)
    }

    @Test
    fun `with no configuration the service says why, and stops`() {
        service.get().onStartCommand(Intent(), 0, 1)
        phone.until("the stop") { shadowOf(service.get()).isStoppedBySelf }
        assertIs<EpocException.Config>(state.failure)
    }
}
