package epoc.android

import android.Manifest
import android.content.BroadcastReceiver
import android.content.Context
import android.content.Intent
import android.content.IntentFilter
import android.content.pm.PackageManager
import android.location.LocationManager
import android.media.AudioDeviceCallback
import android.media.AudioDeviceInfo
import android.media.AudioManager
import android.net.ConnectivityManager
import android.os.Build
import android.os.Handler
import android.os.HandlerThread
import android.view.KeyEvent
import epoc.CallKind
import epoc.EpocException
import epoc.Library
import epoc.Log
import epoc.Terminal
import kotlinx.coroutines.channels.BufferOverflow
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.MutableSharedFlow
import kotlinx.coroutines.flow.StateFlow
import java.time.Duration

/**
 * A [terminal] wired into Android: sound, the network, location, alarms and hardware keys.
 *
 * [EpocService] makes one. So may an app that has a foreground service of its own, off the main thread.
 * If [builder] has host audio, sound is left to the app.
 *
 * @param locationPeriod Between satellite fixes; `null` for none. Keep it under `location.fix_lifetime`.
 */
class Handset
@JvmOverloads
@Throws(EpocException::class)
constructor(
    context: Context,
    builder: Terminal.Builder,
    keyMap: KeyMap = KeyMap(),
    private val locationPeriod: Duration? = Duration.ofSeconds(30),
) : AutoCloseable {
    private val context = context.applicationContext
    private val thread = HandlerThread("epoc-handset").apply { start() }
    private val handler = Handler(thread.looper)
    private val scheduler = HandlerScheduler(handler)

    /** What [close] undoes, last first. */
    private val opened = mutableListOf(AutoCloseable { thread.quit() })

    private val audioManager = context.service<AudioManager>()
    private val systemAudio = SystemAudio(audioManager, handler, ::onFocusLost)
    private val routing = Routing(systemAudio, scheduler).also(opened::add)
    private val keys = Keys(keyMap, scheduler, KeyCommands())
    private val refused = MutableSharedFlow<EpocException>(0, 1, BufferOverflow.DROP_OLDEST)

    @Volatile private var sleep: Sleep? = null

    /** Close the handset, not this. */
    val terminal: Terminal = orClose {
        Library.nativeSetContext(this.context)
        val ours = builder.copy { _, _ -> sleep?.plan() }
        if (!ours.hasAudio) ours.hostAudio(Sound(systemAudio, routing).audio)
        ours.start().also(opened::add)
    }

    private val locations = context.getSystemService(LocationManager::class.java)?.let { Locations(it, terminal) }

    /** Where sound goes; `null` while none does. */
    val audioRoute: StateFlow<AudioRoute?> get() = routing.route

    /** Why the terminal refused a hardware key, which has no caller to throw to. Show it, or sound it. */
    val keyRefusals: Flow<EpocException> get() = refused

    init {
        orClose {
            watchAlarms()
            watchNetwork()
            watchAudio()
            watchKeys(keyMap.senderPermission)
            locations?.let(opened::add)
            startLocation()
        }
    }

    /** For an activity's `dispatchKeyEvent`. Returns whether the key is one of ours. */
    fun onKeyEvent(event: KeyEvent) = keys.onCode(
        event.keyCode,
        event.action == KeyEvent.ACTION_DOWN,
        event.repeatCount > 0,
    )

    /** For an activity that loses the focus, and so would never see the keys come up. */
    fun cancelKeys() = keys.cancelCodes()

    /** Call it when the permission for fine location has been granted since the start. */
    @Synchronized
    fun startLocation() {
        if (opened.isEmpty()) return
        val allowed = context.checkSelfPermission(Manifest.permission.ACCESS_FINE_LOCATION)
        if (locationPeriod != null && allowed == PackageManager.PERMISSION_GRANTED) {
            Log.attempt("follow the position") { locations?.start(locationPeriod, thread.looper) }
        }
    }

    /** Blocks as [Terminal.close] does. */
    @Synchronized
    override fun close() {
        opened.asReversed().forEach { Log.attempt("close the handset") { it.close() } }
        opened.clear()
    }

    private fun <T> orClose(action: () -> T) = runCatching(action).onFailure { close() }.getOrThrow()

    /** A phone call has begun, which the group must not hear. */
    private fun onFocusLost() {
        runCatching { terminal.release() }
        routing.close()
    }

    private fun watchAlarms() {
        val action = "epoc.WAKE.${terminal.status().number}"
        val sleep = Sleep(terminal, scheduler, SystemPower(context, action)).also(opened::add)
        this.sleep = sleep
        // Android stays awake until the receiver returns.
        receive(setOf(action), exported = false) { sleep.plan() }
        sleep.plan()
    }

    private fun watchNetwork() {
        val networks = Networks { network ->
            Log.attempt("report the network") { terminal.setNetwork(network) }
            sleep?.plan()
        }
        opened += NetworkCallback(context.service<ConnectivityManager>(), handler, networks)
    }

    @Suppress("DEPRECATION")
    private fun watchAudio() {
        val devices = object : AudioDeviceCallback() {
            override fun onAudioDevicesAdded(added: Array<AudioDeviceInfo>) = routing.onDevicesChanged()

            override fun onAudioDevicesRemoved(removed: Array<AudioDeviceInfo>) = routing.onDevicesChanged()
        }
        audioManager.registerAudioDeviceCallback(devices, handler)
        opened += AutoCloseable { audioManager.unregisterAudioDeviceCallback(devices) }

        if (Build.VERSION.SDK_INT >= Build.VERSION_CODES.S) {
            val link = AudioManager.OnCommunicationDeviceChangedListener {
                routing.onBluetoothLink(SystemAudio.routeOf(it) == AudioRoute.BLUETOOTH)
            }
            audioManager.addOnCommunicationDeviceChangedListener({ handler.post(it) }, link)
            opened += AutoCloseable { audioManager.removeOnCommunicationDeviceChangedListener(link) }
        } else {
            receive(setOf(AudioManager.ACTION_SCO_AUDIO_STATE_UPDATED), exported = false) {
                val state = it.getIntExtra(AudioManager.EXTRA_SCO_AUDIO_STATE, AudioManager.SCO_AUDIO_STATE_ERROR)
                routing.onBluetoothLink(state == AudioManager.SCO_AUDIO_STATE_CONNECTED)
            }
        }
    }

    @Suppress("DEPRECATION")
    private fun watchKeys(permission: String?) {
        if (keys.actions.isEmpty()) return
        receive(keys.actions, exported = true, permission) { intent ->
            val event = intent.getParcelableExtra<KeyEvent>(Intent.EXTRA_KEY_EVENT)
            keys.onBroadcast(intent.action.orEmpty(), event?.let { it.action == KeyEvent.ACTION_DOWN })
        }
    }

    private fun receive(actions: Set<String>, exported: Boolean, permission: String? = null, take: (Intent) -> Unit) {
        val receiver = object : BroadcastReceiver() {
            override fun onReceive(context: Context, intent: Intent) {
                Log.attempt("take a broadcast") { take(intent) }
            }
        }
        val flags = when {
            Build.VERSION.SDK_INT < Build.VERSION_CODES.TIRAMISU -> 0
            exported -> Context.RECEIVER_EXPORTED
            else -> Context.RECEIVER_NOT_EXPORTED
        }
        context.registerReceiver(
            receiver,
            IntentFilter().apply {
                actions.forEach(::addAction)
            },
            permission,
            handler,
            flags,
        )
        opened += AutoCloseable { context.unregisterReceiver(receiver) }
    }

    private inner class KeyCommands : Keys.Commands {
        override fun press() = command { press() }

        override fun release() = command { release() }

        override fun emergency() = command { call(kind = CallKind.EMERGENCY) }

        override fun holding(millis: Long) {
            sleep?.hold(millis)
        }

        private fun command(action: Terminal.() -> Unit) {
            try {
                terminal.action()
            } catch (refusal: EpocException) {
                refused.tryEmit(refusal)
            }
            sleep?.plan()
        }
    }
}

/** One that every Android has. */
internal inline fun <reified T : Any> Context.service(): T = checkNotNull(getSystemService(T::class.java))
