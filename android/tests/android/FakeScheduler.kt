package epoc.android

import java.util.concurrent.ConcurrentHashMap

/** Its clock moves only when a test calls [advance]. */
internal class FakeScheduler : Scheduler {
    @Volatile private var time = 0L
    val due = ConcurrentHashMap<Runnable, Long>()

    override fun now() = time

    override fun schedule(task: Runnable, millis: Long) = due.set(task, time + millis)

    override fun cancel(task: Runnable) {
        due -= task
    }

    fun advance(millis: Long) {
        time += millis
        due.filterValues { it <= time }.keys.forEach {
            cancel(it)
            it.run()
        }
    }
}
