package epoc.android

import android.app.AlarmManager
import android.app.PendingIntent
import android.content.Context
import android.content.Intent
import android.os.Build
import android.os.PowerManager
import android.os.SystemClock
import epoc.Terminal

/** Lets the processor sleep between the terminal's deadlines, and wakes it for each. */
internal class WakeScheduler(
    private val terminal: Terminal,
    private val scheduler: Scheduler,
    private val power: Power,
) : AutoCloseable {
    interface Power {
        /** Holds the wake lock for this long from now. 0 releases it. */
        fun stayAwake(millis: Long)

        /** Replaces the alarm with one that calls [update] after this long. `null` cancels it. */
        fun setAlarm(millis: Long?)
    }

    private val recheck = Runnable(::update)
    private var closed = false
    private var awakeUntil = 0L

    /** Keeps the processor awake for at least this long. */
    @Synchronized
    fun keepAwake(millis: Long) {
        awakeUntil = scheduler.now() + millis
        update()
    }

    /** Call it after each alarm, event and key, since each may make the next deadline earlier. */
    @Synchronized
    fun update() {
        if (closed) return
        val wait = terminal.wake()?.toMillis()
        val busy = terminal.status().call != null || scheduler.now() < awakeUntil
        if (busy || (wait != null && wait < SHORTEST_ALARM)) {
            // A response may postpone the deadline without causing an event, so check again soon.
            power.stayAwake(SHORTEST_ALARM)
            scheduler.schedule(recheck, (wait ?: RECHECK).coerceIn(SHORTEST_CHECK, RECHECK))
        } else {
            scheduler.cancel(recheck)
            power.setAlarm(wait)
            power.stayAwake(0)
        }
    }

    @Synchronized
    override fun close() {
        closed = true
        scheduler.cancel(recheck)
        power.setAlarm(null)
        power.stayAwake(0)
    }

    private companion object {
        /** Android delays an alarm that is due sooner than this. */
        const val SHORTEST_ALARM = 5000L
        const val SHORTEST_CHECK = 50L
        const val RECHECK = 1000L
    }
}

/** Android's wake lock and alarm. The alarm broadcasts [action] within the app. */
internal class SystemPower(context: Context, action: String) : WakeScheduler.Power {
    private val alarms = context.service<AlarmManager>()
    private val intent = Intent(action).setPackage(context.packageName).addFlags(Intent.FLAG_RECEIVER_FOREGROUND)
    private val alarm = PendingIntent.getBroadcast(context, 0, intent, PendingIntent.FLAG_IMMUTABLE)
    private val lock = context.service<PowerManager>()
        .newWakeLock(PowerManager.PARTIAL_WAKE_LOCK, "epoc:terminal")
        .apply { setReferenceCounted(false) }

    override fun stayAwake(millis: Long) = if (millis > 0) lock.acquire(millis) else lock.release()

    override fun setAlarm(millis: Long?) {
        val due = SystemClock.elapsedRealtime() + (millis ?: return alarms.cancel(alarm))
        if (Build.VERSION.SDK_INT < Build.VERSION_CODES.S || alarms.canScheduleExactAlarms()) {
            alarms.setExactAndAllowWhileIdle(AlarmManager.ELAPSED_REALTIME_WAKEUP, due, alarm)
        } else {
            alarms.setAndAllowWhileIdle(AlarmManager.ELAPSED_REALTIME_WAKEUP, due, alarm)
        }
    }
}
