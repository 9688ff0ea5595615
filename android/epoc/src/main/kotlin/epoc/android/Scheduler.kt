package epoc.android

import android.os.Handler
import android.os.SystemClock

/** A clock and timers, which tests replace so that they need no Android. */
internal interface Scheduler {
    /** Milliseconds on a clock that keeps running while the device sleeps. */
    fun now(): Long

    /** Runs [task] after [millis], and cancels any earlier request for the same task. */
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
