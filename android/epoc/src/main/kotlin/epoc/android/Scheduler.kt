package epoc.android

import android.os.Handler
import android.os.SystemClock

/** Time, for logic that is tested without Android. */
internal interface Scheduler {
    /** Milliseconds on a clock that counts sleep. */
    fun now(): Long

    /** Runs [task] in [millis], in place of any earlier request for it. */
    fun schedule(task: Runnable, millis: Long)

    fun cancel(task: Runnable)
}

internal class HandlerScheduler(private val handler: Handler) : Scheduler {
    override fun now() = SystemClock.elapsedRealtime()

    override fun schedule(task: Runnable, millis: Long) {
        cancel(task)
        handler.postDelayed(task, millis)
    }

    override fun cancel(task: Runnable) = handler.removeCallbacks(task)
}
