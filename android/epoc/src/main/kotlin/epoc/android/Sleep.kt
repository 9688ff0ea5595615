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
internal class Sleep(private val terminal: Terminal, private val scheduler: Scheduler, private val power: Power) :
    AutoCloseable {
    interface Power {
        /** Keeps the processor awake for this long from now; 0 lets it sleep. */
        fun stayAwake(millis: Long)

        /** Replaces the alarm, which calls [plan] in this long; `null` cancels it. */
        fun setAlarm(millis: Long?)
    }

    private val again = Runnable(::plan)
    private var closed = false
    private var heldUntil = 0L

    /** Stays awake for at least this long. */
    @Synchronized
    fun hold(millis: Long) {
        heldUntil = scheduler.now() + millis
        plan()
    }

    /** Call it at each alarm, event and key, since each may bring a deadline nearer. */
    @Synchronized
    fun plan() {
        if (closed) return
        val wait = terminal.wake()?.toMillis()
        val busy = terminal.status().call != null || scheduler.now() < heldUntil
        if (busy || (wait != null && wait < SHORTEST_ALARM)) {
            // An answer that comes meanwhile may put the deadline off without an event.
            power.stayAwake(SHORTEST_ALARM)
            scheduler.schedule(again, (wait ?: RECHECK).coerceIn(SHORTEST_CHECK, RECHECK))
        } else {
            scheduler.cancel(again)
            power.setAlarm(wait)
            power.stayAwake(0)
        }
    }

    @Synchronized
    override fun close() {
        closed = true
        scheduler.cancel(again)
        power.setAlarm(null)
        power.stayAwake(0)
    }

    private companion object {
        /** Android puts off any alarm that is nearer. */
        const val SHORTEST_ALARM = 5000L
        const val SHORTEST_CHECK = 50L
        const val RECHECK = 1000L
    }
}

/** Its alarm is a broadcast of [action] within the app. */
internal class SystemPower(context: Context, action: String) : Sleep.Power {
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
