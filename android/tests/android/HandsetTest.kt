package epoc.android

import android.app.AlarmManager
import android.content.Intent
import android.location.Location
import android.location.LocationManager
import android.media.AudioManager
import android.media.MediaRecorder
import android.net.ConnectivityManager
import android.net.LinkProperties
import android.net.NetworkCapabilities
import android.os.SystemClock
import android.view.KeyEvent
import epoc.ALPHA
import epoc.BRAVO
import epoc.Bearer
import epoc.CallKind
import epoc.Event
import epoc.Events
import epoc.Floor
import epoc.Simulator
import epoc.SwitchReason
import epoc.Terminal
import epoc.ToneHost
import epoc.withHostAudio
import org.junit.Before
import org.junit.Rule
import org.junit.runner.RunWith
import org.robolectric.RobolectricTestRunner
import org.robolectric.Shadows.shadowOf
import org.robolectric.annotation.Config
import org.robolectric.shadows.ShadowNetwork
import org.robolectric.shadows.ShadowPowerManager
import kotlin.test.Test
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertFalse
import kotlin.test.assertNotNull
import kotlin.test.assertNull
import kotlin.test.assertTrue

@Config(sdk = [26], manifest = Config.NONE)
class Android8HandsetTest : HandsetTest()

@Config(sdk = [35], manifest = Config.NONE)
class Android15HandsetTest : HandsetTest()

/** A whole handset under Robolectric, against the simulator. */
@RunWith(RobolectricTestRunner::class)
abstract class HandsetTest {
    @get:Rule val sim = Simulator()

    @get:Rule val phone = Phone()

    private val events = Events()
    private lateinit var handset: Handset
    private val status get() = handset.terminal.status()
    private val awake get() = ShadowPowerManager.getLatestWakeLock().isHeld
    private val alarm get() = shadowOf(phone.app.service<AlarmManager>()).scheduledAlarms.singleOrNull()
    private val networkCallbacks get() = shadowOf(phone.app.service<ConnectivityManager>()).networkCallbacks

    @Before
    fun startHandset() {
        shadowOf(phone.app).grantPermissions("test.KEYS")
        val talk = Key(setOf(KeyEvent.KEYCODE_F1), "test.DOWN", "test.UP")
        val keys = KeyMap(talk, Key(setOf(KeyEvent.KEYCODE_F2)), senderPermission = "test.KEYS")
        handset =
            sim.keep(Handset(phone.app, Terminal.builder(sim.config(ALPHA).withHostAudio()).listener(events), keys))
        phone.until("both bearers") { status.run { bearer == Bearer.CELLULAR && radio != null } }
    }

    private fun key(code: Int, action: Int) = handset.onKeyEvent(KeyEvent(action, code))

    @Test
    fun `the talk key's broadcast carries the microphone to the group, and the answer is played`() {
        val host = sim.keep(ToneHost())
        val bravo = sim.start(Terminal.builder(sim.config(BRAVO).withHostAudio()).hostAudio(host.audio))
        phone.until("the other terminal") { bravo.status().cellular != null }
        assertContains(shadowOf(phone.app).registeredReceivers.map { it.broadcastPermission }, "test.KEYS")

        phone.app.sendBroadcast(Intent("test.DOWN"))
        host.awaitHalfASecond()
        assertEquals(MediaRecorder.AudioSource.VOICE_COMMUNICATION, phone.source)
        assertEquals(AudioManager.MODE_IN_COMMUNICATION, phone.audio.mode)
        assertEquals(AudioRoute.SPEAKER, handset.audioRoute.value)
        assertTrue(awake)
        phone.app.sendBroadcast(Intent("test.UP"))
        phone.until("a free floor") { !status.microphoneOpen && bravo.status().call?.floor == Floor.Idle }

        bravo.press()
        phone.until("half a second of the tone") { phone.heard.get() >= 25 }
    }

    @Test
    fun `a phone call shuts the microphone with the key still down`() {
        assertTrue(key(KeyEvent.KEYCODE_F1, KeyEvent.ACTION_DOWN))
        events.next<Event.Floor> { it.state is Floor.Granted }
        phone.until("the route") { handset.audioRoute.value != null }
        shadowOf(phone.audio).lastAudioFocusRequest.listener.onAudioFocusChange(AudioManager.AUDIOFOCUS_LOSS_TRANSIENT)
        phone.until("a free floor") { !status.microphoneOpen && status.call?.floor == Floor.Idle }
    }

    @Test
    fun `the emergency key, once held, calls and reports the satellite fix`() {
        val fix = Location(LocationManager.GPS_PROVIDER).apply {
            latitude = 39.5
            longitude = 116.25
            elapsedRealtimeNanos = SystemClock.elapsedRealtimeNanos()
        }
        shadowOf(phone.app.service<LocationManager>()).simulateLocation(fix)
        assertFalse(key(KeyEvent.KEYCODE_BACK, KeyEvent.ACTION_DOWN))
        key(KeyEvent.KEYCODE_F2, KeyEvent.ACTION_DOWN)
        assertNull(status.call)
        phone.advance(2000)
        assertEquals(CallKind.EMERGENCY, events.next<Event.CallStarted>().kind)
        sim.await("position", "39.5")
    }

    @Test
    fun `losing the default network moves to the radio at once`() {
        val (callback, network) = networkCallbacks.single() to ShadowNetwork.newInstance(1)
        callback.onCapabilitiesChanged(network, NetworkCapabilities(null))
        callback.onLinkPropertiesChanged(network, LinkProperties())
        sim.act("""{"cmd":"coverage","user":"$ALPHA","bearer":"cellular","up":false}""")
        callback.onLost(network)
        events.next<Event.Bearer> { it.bearer == Bearer.RADIO && it.reason == SwitchReason.NO_NETWORK }
    }

    @Test
    fun `an idle handset sleeps on an alarm that fires in Doze, and then sets the next one`() {
        phone.until("sleep") { !awake && alarm != null }
        val first = assertNotNull(alarm)
        assertEquals(AlarmManager.ELAPSED_REALTIME_WAKEUP to true, first.run { getType() to isAllowWhileIdle })
        phone.advance(first.triggerAtMs - SystemClock.elapsedRealtime())
        shadowOf(phone.app.service<AlarmManager>()).fireAlarm(first)
        phone.until("the next alarm") { (alarm?.triggerAtMs ?: 0) > first.triggerAtMs }
    }

    @Test
    fun `closing in mid-burst releases every Android resource`() {
        key(KeyEvent.KEYCODE_F1, KeyEvent.ACTION_DOWN)
        phone.until("the microphone") { phone.source != null }
        handset.close()
        sim.await("unregistered", ALPHA)
        assertEquals(AudioManager.MODE_NORMAL, phone.audio.mode)
        assertNotNull(shadowOf(phone.audio).lastAbandonedAudioFocusRequest)
        assertFalse(awake)
        assertNull(alarm)
        assertEquals(emptySet(), networkCallbacks)
        assertEquals(emptyList(), shadowOf(phone.app).registeredReceivers)
        val ownThreads = setOf("epoc-handset", "epoc-capture", "epoc-playback")
        phone.until("the threads end") { Thread.getAllStackTraces().keys.none { it.name in ownThreads } }
    }
}
