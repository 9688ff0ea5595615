package epoc.sample

import android.Manifest
import android.app.Activity
import android.app.AlertDialog
import android.content.Intent
import android.net.Uri
import android.os.Bundle
import android.os.PowerManager
import android.provider.Settings
import android.view.KeyEvent
import android.view.MotionEvent
import android.view.View
import android.widget.Button
import android.widget.EditText
import android.widget.LinearLayout
import android.widget.ScrollView
import android.widget.TextView
import epoc.EpocException
import epoc.Floor
import epoc.Terminal
import epoc.android.EpocService
import epoc.nameOf
import kotlinx.coroutines.MainScope
import kotlinx.coroutines.cancelChildren
import kotlinx.coroutines.coroutineScope
import kotlinx.coroutines.flow.collectLatest
import kotlinx.coroutines.launch

/** Shows the groups, a hold-to-talk button, the talker, the bearer and messages. */
class TalkActivity : Activity() {
    private val scope = MainScope()
    private val handset get() = EpocService.state.value.handset
    private var touching = false

    private val bearer by lazy { TextView(this) }
    private val talker by lazy { TextView(this).apply { textSize = 24f } }
    private val group by lazy { button("Group", ::chooseGroup) }
    private val draft by lazy { EditText(this).apply { hint = "A message to the group" } }
    private val log by lazy { TextView(this) }

    override fun onCreate(saved: Bundle?) {
        super.onCreate(saved)
        val talk = button("Hold to talk") {}.apply { setOnTouchListener(::onTalkTouch) }
        val quit = button("Go off duty") {
            stopService(Intent(this, TalkService::class.java))
            finish()
        }
        val column = LinearLayout(this).apply {
            orientation = LinearLayout.VERTICAL
            fitsSystemWindows = true
            listOf(bearer, group, talker, draft, button("Send", ::send), quit).forEach(::addView)
            for (view in listOf(ScrollView(context).apply { addView(log) }, talk)) {
                addView(view, LinearLayout.LayoutParams(LinearLayout.LayoutParams.MATCH_PARENT, 0, 1f))
            }
        }
        setContentView(column)
        if (saved == null) requestPermissions(PERMISSIONS, 0)
    }

    override fun onRequestPermissionsResult(request: Int, permissions: Array<out String>, results: IntArray) {
        if (getSystemService(PowerManager::class.java)?.isIgnoringBatteryOptimizations(packageName) == false) {
            startActivity(
                Intent(Settings.ACTION_REQUEST_IGNORE_BATTERY_OPTIMIZATIONS, Uri.parse("package:$packageName")),
            )
        }
    }

    override fun onResume() {
        super.onResume()
        EpocService.start(this, TalkService::class.java)
        scope.launch { TalkService.log.collect { log.text = it.joinToString("\n") } }
        scope.launch { EpocService.state.collectLatest(::observe) }
    }

    override fun onPause() {
        scope.coroutineContext.cancelChildren()
        super.onPause()
    }

    override fun onWindowFocusChanged(focused: Boolean) {
        if (focused) return
        setTouching(false)
        handset?.cancelKeys()
    }

    override fun dispatchKeyEvent(event: KeyEvent) = handset?.onKeyEvent(event) == true || super.dispatchKeyEvent(event)

    private suspend fun observe(state: EpocService.State) = coroutineScope {
        bearer.text = state.failure?.message ?: "Starting"
        val handset = state.handset ?: return@coroutineScope
        launch { handset.keyRefusals.collect { TalkService.addToLog(it.message.orEmpty()) } }
        launch { handset.terminal.events.collect { show(handset.terminal, state.mayTalk) } }
        launch { show(handset.terminal, state.mayTalk) }
    }

    private fun show(terminal: Terminal, mayTalk: Boolean) {
        val status = terminal.status()
        bearer.text = "${status.number}: ${status.bearer ?: "no service"}" + if (mayTalk) "" else ", no microphone"
        group.text = status.group?.let { terminal.directory().nameOf(it).orEmpty().ifEmpty { it } } ?: "Group"
        talker.text = when (val floor = status.call?.floor) {
            is Floor.Granted -> "You are talking"
            is Floor.Taken -> "${floor.name ?: floor.number ?: "Someone"} is talking"
            else -> ""
        }
    }

    private fun onTalkTouch(view: View, touch: MotionEvent): Boolean {
        when (touch.actionMasked) {
            MotionEvent.ACTION_DOWN -> setTouching(true)
            MotionEvent.ACTION_UP, MotionEvent.ACTION_CANCEL -> setTouching(false)
        }
        view.isPressed = touching
        return true
    }

    private fun setTouching(down: Boolean) {
        if (down != touching) command { if (down) press() else release() }
        touching = down
    }

    private fun chooseGroup() {
        val groups = handset?.terminal?.directory()?.groups ?: return
        AlertDialog.Builder(this)
            .setItems(groups.map { "${it.name} ${it.number}" }.toTypedArray()) { _, chosen ->
                command { selectGroup(groups[chosen].number) }
            }.show()
    }

    private fun send() = command {
        sendText(status().group ?: return@command chooseGroup(), draft.text.toString())
        TalkService.addToLog("You: ${draft.text}")
        draft.text.clear()
    }

    private fun command(action: Terminal.() -> Unit) {
        try {
            handset?.terminal?.action()
        } catch (refusal: EpocException) {
            TalkService.addToLog(refusal.message.orEmpty())
        }
    }

    private fun button(label: String, action: () -> Unit) = Button(this).apply {
        text = label
        setOnClickListener { action() }
    }

    private companion object {
        val PERMISSIONS = arrayOf(
            Manifest.permission.RECORD_AUDIO,
            Manifest.permission.ACCESS_FINE_LOCATION,
            Manifest.permission.ACCESS_COARSE_LOCATION,
            Manifest.permission.POST_NOTIFICATIONS,
        )
    }
}
