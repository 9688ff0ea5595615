package epoc.android

import java.time.Duration

/**
 * How a handset's maker reports one hardware key. Their manual, or `adb shell getevent` and logcat, will tell.
 *
 * @property codes Key codes, which reach only a visible activity.
 * @property down The broadcast action for its going down, which arrives with the screen off too.
 * @property up The action for its coming up. If it is [down] too, the broadcast must carry a `KeyEvent`.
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
 * @property senderPermission What the sender of a key's broadcast must hold. With none, any app can press the keys.
 */
class KeyMap
@JvmOverloads
constructor(
    val talk: Key = Key(),
    val emergency: Key = Key(),
    val emergencyHold: Duration = Duration.ofSeconds(2),
    val senderPermission: String? = null,
)

/** Turns what the keys report into commands. One key may report by code and by broadcast, and may repeat. */
internal class Keys(private val map: KeyMap, private val scheduler: Scheduler, private val commands: Commands) {
    interface Commands {
        fun press()

        fun release()

        fun emergency()

        /** The emergency key is being timed, so the processor must not sleep for this long. */
        fun holding(millis: Long)
    }

    val actions = listOf(map.talk, map.emergency).flatMap { listOfNotNull(it.down, it.up) }.toSet()

    /** When each key that is held last said so. */
    private val held = mutableMapOf<Key, Long>()
    private val emergency = Runnable(commands::emergency)

    /** Returns whether the key is one of ours. */
    fun onCode(code: Int, down: Boolean, repeat: Boolean): Boolean {
        val key = find { code in it.codes } ?: return false
        if (!repeat) move(key, down)
        return true
    }

    /** [down] is what the broadcast's `KeyEvent` says, if it has one. */
    fun onBroadcast(action: String, down: Boolean?) {
        val key = find { action == it.down || action == it.up } ?: return
        // A report that does not say which way the key went must not open the microphone.
        move(key, if (key.down == key.up) down == true else action == key.down)
    }

    /** Takes as up each key whose coming up only an activity would see. */
    fun cancelCodes() = listOf(map.talk, map.emergency).filter { it.up == null }.forEach { move(it, down = false) }

    private fun find(matches: (Key) -> Boolean) = listOf(map.talk, map.emergency).find(matches)

    @Synchronized
    private fun move(key: Key, down: Boolean) {
        val now = scheduler.now()
        val last = if (down) held.put(key, now) else held.remove(key)
        if (down && last != null && now - last < REPEAT_MILLIS) return
        // A key that goes down anew has come up unreported.
        if (last != null) {
            if (key === map.talk) commands.release() else scheduler.cancel(emergency)
        }
        if (down && key === map.talk) {
            commands.press()
        } else if (down) {
            commands.holding(map.emergencyHold.toMillis())
            scheduler.schedule(emergency, map.emergencyHold.toMillis())
        }
    }

    private companion object {
        const val REPEAT_MILLIS = 1000
    }
}
