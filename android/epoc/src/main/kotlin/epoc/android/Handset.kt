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
 * A [terminal] connected to Android: sound, the network, location, alarms and hardware keys.
 *
 * [EpocService] creates one. An app with its own foreground service may create one too, off the main thread.
 * If [builder] has host audio, the app handles sound itself.
 *
 * @param locationPeriod The time between satellite fixes, or `null` for none. Keep it under `location.fix_lifetime`.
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

    /** [close] closes these in reverse order. */
    private val opened = mutableListOf(AutoCloseable { thread.quit() })

    private val audioManager = context.service<AudioManager>()
    private val systemAudio = SystemAudio(audioManager, handler, ::onFocusLost)
    private val router = AudioRouter(systemAudio, scheduler).also(opened::add)
    private val keys = KeyHandler(keyMap, scheduler, KeyCommands())
    private val refused = MutableSharedFlow<EpocException>(0, 1, BufferOverflow.DROP_OLDEST)

    @Volatile private var wakeScheduler: WakeScheduler? = null

    /** Do not close it directly: close the handset. */
    val terminal: Terminal = closeOnFailure {
        Library.nativeSetContext(this.context)
        val ownBuilder = builder.copy { _, _ -> wakeScheduler?.update() }
        if (!ownBuilder.hasAudio) ownBuilder.hostAudio(AudioStreams(systemAudio, router).audio)
        ownBuilder.start().also(opened::add)
    }

    private val locationSource =
        context.getSystemService(LocationManager::class.java)?.let { LocationSource(it, terminal) }

    /** The current audio route, or `null` while no audio is routed. */
    val audioRoute: StateFlow<AudioRoute?> get() = router.route

    /** Errors from hardware key commands, which have no caller to throw to. Show each one, or play a sound. */
    val keyRefusals: Flow<EpocException> get() = refused

    init {
        closeOnFailure {
            registerAlarmReceiver()
            registerNetworkCallback()
            registerAudioCallbacks()
            registerKeyReceiver(keyMap.senderPermission)
            locationSource?.let(opened::add)
            startLocation()
        }
    }

    /** For an activity's `dispatchKeyEvent`. Returns whether the key is in the [KeyMap]. */
    fun onKeyEvent(event: KeyEvent) = keys.onCode(
        event.keyCode,
        event.action == KeyEvent.ACTION_DOWN,
        event.repeatCount > 0,
    )

    /** Call it when the activity loses the focus, because it will then get no key-up events. */
    fun cancelKeys() = keys.cancelCodes()

    /** Call it if the permission for fine location is granted after the handset has started. */
    @Synchronized
    fun startLocation() {
        if (opened.isEmpty()) return
        val allowed = context.checkSelfPermission(Manifest.permission.ACCESS_FINE_LOCATION)
        if (locationPeriod != null && allowed == PackageManager.PERMISSION_GRANTED) {
            Log.attempt("follow the position") { locationSource?.start(locationPeriod, thread.looper) }
        }
    }

    /** Blocks as [Terminal.close] does. */
    @Synchronized
    override fun close() {
        opened.asReversed().forEach { Log.attempt("close the handset") { it.close() } }
        opened.clear()
    }

    private fun <T> closeOnFailure(action: () -> T) = runCatching(action).onFailure { close() }.getOrThrow()

    /** Losing the audio focus means that a phone call has begun, which the group must not hear. */
    private fun onFocusLost() {
        runCatching { terminal.release() }
        router.close()
    }

    private fun registerAlarmReceiver() {
        val action = "epoc.WAKE.${terminal.status().number}"
        val wakeScheduler = WakeScheduler(terminal, scheduler, SystemPower(context, action)).also(opened::add)
        this.wakeScheduler = wakeScheduler
        // Android stays awake until the receiver returns.
        receive(setOf(action), exported = false) { wakeScheduler.update() }
        wakeScheduler.update()
    }

    private fun registerNetworkCallback() {
        val monitor = NetworkMonitor { network ->
            Log.attempt("report the network") { terminal.setNetwork(network) }
            wakeScheduler?.update()
        }
        opened += NetworkCallback(context.service<ConnectivityManager>(), handler, monitor)
    }

    @Suppress("DEPRECATION")
    private fun registerAudioCallbacks() {
        val devices = object : AudioDeviceCallback() {
            override fun onAudioDevicesAdded(added: Array<AudioDeviceInfo>) = router.onDevicesChanged()

            override fun onAudioDevicesRemoved(removed: Array<AudioDeviceInfo>) = router.onDevicesChanged()
        }
        audioManager.registerAudioDeviceCallback(devices, handler)
        opened += AutoCloseable { audioManager.unregisterAudioDeviceCallback(devices) }

        if (Build.VERSION.SDK_INT >= Build.VERSION_CODES.S) {
            val link = AudioManager.OnCommunicationDeviceChangedListener {
                router.onBluetoothLink(SystemAudio.routeOf(it) == AudioRoute.BLUETOOTH)
            }
            audioManager.addOnCommunicationDeviceChangedListener({ handler.post(it) }, link)
            opened += AutoCloseable { audioManager.removeOnCommunicationDeviceChangedListener(link) }
        } else {
            receive(setOf(AudioManager.ACTION_SCO_AUDIO_STATE_UPDATED), exported = false) {
                val state = it.getIntExtra(AudioManager.EXTRA_SCO_AUDIO_STATE, AudioManager.SCO_AUDIO_STATE_ERROR)
                router.onBluetoothLink(state == AudioManager.SCO_AUDIO_STATE_CONNECTED)
            }
        }
    }

    @Suppress("DEPRECATION")
    private fun registerKeyReceiver(permission: String?) {
        if (keys.actions.isEmpty()) return
        receive(keys.actions, exported = true, permission) { intent ->
            val event = intent.getParcelableExtra<KeyEvent>(Intent.EXTRA_KEY_EVENT)
            keys.onBroadcast(intent.action.orEmpty(), event?.let { it.action == KeyEvent.ACTION_DOWN })
        }
    }

    private fun receive(actions: Set<String>, exported: Boolean, permission: String? = null, handle: (Intent) -> Unit) {
        val receiver = object : BroadcastReceiver() {
            override fun onReceive(context: Context, intent: Intent) {
                Log.attempt("take a broadcast") { handle(intent) }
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

    private inner class KeyCommands : KeyHandler.Commands {
        override fun press() = command { press() }

        override fun release() = command { release() }

        override fun emergency() = command { call(kind = CallKind.EMERGENCY) }

        override fun keepAwake(millis: Long) {
            wakeScheduler?.keepAwake(millis)
        }

        private fun command(action: Terminal.() -> Unit) {
            try {
                terminal.action()
            } catch (refusal: EpocException) {
                refused.tryEmit(refusal)
            }
            wakeScheduler?.update()
        }
    }
}

/** Gets a system service that every Android device has. */
internal inline fun <reified T : Any> Context.service(): T = checkNotNull(getSystemService(T::class.java))
