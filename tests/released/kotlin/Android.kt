// The Android adapters. All but the keys need a phone, and are only compiled.
package released

import android.app.Notification
import android.content.Context
import android.view.KeyEvent
import epoc.Config
import epoc.EpocException
import epoc.Terminal
import epoc.android.AudioRoute
import epoc.android.EpocService
import epoc.android.Handset
import epoc.android.Key
import epoc.android.KeyMap
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.StateFlow
import java.io.File
import java.time.Duration

fun keys() {
    val key = Key(codes = setOf(27), down = "key.DOWN", up = "key.UP")
    same(listOf(setOf(27), "key.DOWN", "key.UP"), listOf(key.codes, key.down, key.up))
    val hold = Duration.ofSeconds(3)
    val map = KeyMap(talk = key, emergency = Key(), emergencyHold = hold, senderPermission = "keys")
    same(listOf(key, hold, "keys"), listOf(map.talk, map.emergencyHold, map.senderPermission))
    same(setOf(28), KeyMap(key, Key(setOf(28))).emergency.codes)
}

class TalkService : EpocService() {
    override fun open() = Handset(this, Terminal.builder(Config.load(File(filesDir, "epoc.toml"))))

    override fun notification(): Notification = super.notification()
}

class Screen(private val context: Context) {
    private val state: StateFlow<EpocService.State> = EpocService.state
    private val handset: Handset? get() = state.value.handset
    val terminal: Terminal? get() = handset?.terminal
    val route: StateFlow<AudioRoute?>? get() = handset?.audioRoute
    val refusals: Flow<EpocException>? get() = handset?.keyRefusals
    val mayTalk: Boolean get() = state.value.mayTalk
    val failure: Throwable? get() = state.value.failure

    fun onStart() = EpocService.start(context = context, service = TalkService::class.java)

    fun onKey(event: KeyEvent): Boolean? = handset?.onKeyEvent(event)

    fun onFocusLost() = handset?.cancelKeys()

    fun withoutService(builder: Terminal.Builder) =
        Handset(context = context, builder = builder, keyMap = KeyMap(), locationPeriod = null).use {
            it.startLocation()
        }
}
