package epoc.android

import java.time.Duration

/**
 * How a handset reports one hardware key. Find the values in its manual, or with `adb shell getevent` and logcat.
 *
 * @property codes Key codes, which reach only a visible activity.
 * @property down The broadcast action for key-down. Broadcasts also arrive while the screen is off.
 * @property up The broadcast action for key-up. If it equals [down], the broadcast must carry a `KeyEvent`.
 */
class Key
@JvmOverloads
constructor(
    val codes: Set<Int> = emptySet(),
    val down: String? = null,
    val up: String? = null,
) {
    init {
        require((down == null) == (up == null)) { "give the key's action for down and its action for up" }
    }
}

/**
 * The hardware keys of a rugged handset.
 *
 * @property emergencyHold How long [emergency] must be held to start an emergency call.
 * @property senderPermission The permission needed to send a key's broadcast. With none, any app can press the keys.
 */
class KeyMap
@JvmOverloads
constructor(
    val talk: Key = Key(),
    val emergency: Key = Key(),
    val emergencyHold: Duration = Duration.ofSeconds(2),
    val senderPermission: String? = null,
)

/** Turns key events into commands. One press may arrive both as a key code and as a broadcast, and may repeat. */
internal class KeyHandler(private val map: KeyMap, private val scheduler: Scheduler, private val commands: Commands) {
    interface Commands {
        fun press()

        fun release()

        fun emergency()

        /** The emergency key is being timed, so the processor must not sleep for this long. */
        fun keepAwake(millis: Long)
    }

    val actions = listOf(map.talk, map.emergency).flatMap { listOfNotNull(it.down, it.up) }.toSet()

    /** For each key that is down, the time of its last key-down event. */
    private val held = mutableMapOf<Key, Long>()
    private val emergency = Runnable(commands::emergency)

    /** Returns whether the key is in the [KeyMap]. */
    fun onCode(code: Int, down: Boolean, repeat: Boolean): Boolean {
        val key = find { code in it.codes } ?: return false
        if (!repeat) setDown(key, down)
        return true
    }

    /** [down] comes from the broadcast's `KeyEvent`, and is `null` if it has none. */
    fun onBroadcast(action: String, down: Boolean?) {
        val key = find { action == it.down || action == it.up } ?: return
        // A broadcast with no direction counts as key-up, so that it cannot open the microphone.
        setDown(key, if (key.down == key.up) down == true else action == key.down)
    }

    /** Releases each key that has no key-up broadcast, since only an activity sees its key-up. */
    fun cancelCodes() = listOf(map.talk, map.emergency).filter { it.up == null }.forEach { setDown(it, down = false) }

    private fun find(matches: (Key) -> Boolean) = listOf(map.talk, map.emergency).find(matches)

    @Synchronized
    private fun setDown(key: Key, down: Boolean) {
        val now = scheduler.now()
        val last = if (down) held.put(key, now) else held.remove(key)
        if (down && last != null && now - last < REPEAT_MILLIS) return
        // This is a key-up, or a new press after a lost key-up. Either ends the previous press.
        if (last != null) {
            if (key === map.talk) commands.release() else scheduler.cancel(emergency)
        }
        if (down && key === map.talk) {
            commands.press()
        } else if (down) {
            commands.keepAwake(map.emergencyHold.toMillis())
            scheduler.schedule(emergency, map.emergencyHold.toMillis())
        }
    }

    private companion object {
        const val REPEAT_MILLIS = 1000
    }
}
