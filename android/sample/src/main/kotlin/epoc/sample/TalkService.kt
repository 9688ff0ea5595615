package epoc.sample

import android.view.KeyEvent
import epoc.Config
import epoc.Event
import epoc.Terminal
import epoc.android.EpocService
import epoc.android.Handset
import epoc.android.Key
import epoc.android.KeyMap
import kotlinx.coroutines.flow.MutableStateFlow
import kotlinx.coroutines.flow.update
import java.io.File

class TalkService : EpocService() {
    override fun open(): Handset {
        val config = Config.load(File(getExternalFilesDir(null), "epoc.toml"))
            .set("storage.dir", File(noBackupFilesDir, "epoc"))
        val builder = Terminal.builder(config).listener { _, event -> lineFor(event)?.let(::addToLog) }
        return Handset(this, builder, KeyMap(talk = Key(codes = setOf(KeyEvent.KEYCODE_CAMERA))))
    }

    private fun lineFor(event: Event) = when (event) {
        is Event.Message -> "${event.from}: ${event.text ?: event.meaning ?: event.code}"
        is Event.MessageFailed -> "Not delivered to ${event.to}"
        is Event.RegistrationFailed -> event.detail
        is Event.CallFailed -> "The call failed: ${event.cause?.text ?: event.status}"
        is Event.Error -> event.message
        else -> null
    }

    companion object {
        /** Newest first. It outlives the activity, so no line is lost while the screen is off. */
        val log = MutableStateFlow(emptyList<String>())

        fun addToLog(line: String) = log.update { (listOf(line) + it).take(100) }
    }
}
