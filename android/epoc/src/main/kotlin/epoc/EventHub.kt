package epoc

import kotlinx.coroutines.channels.BufferOverflow
import kotlinx.coroutines.channels.Channel
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.flow
import java.util.concurrent.atomic.AtomicReference

/** Shares a terminal's one stream of events among its listeners and collectors. */
internal class EventHub(private val listeners: List<Terminal.Listener>, private val terminal: Terminal) : FfiListener {
    private val queues = mutableListOf<Channel<Event>>()
    private var closed = false

    /** Every event since the start, kept for the first collector. */
    private val unclaimed = AtomicReference<Channel<Event>?>(subscribe())

    val events: Flow<Event> = flow { drain(unclaimed.getAndSet(null) ?: subscribe()) { for (event in it) emit(event) } }

    /** Runs [action] with the events from now on. */
    suspend fun <T> watch(action: suspend (Channel<Event>) -> T): T = drain(subscribe(), action)

    override fun onEvent(event: Event) {
        synchronized(this) { queues.toList() }.forEach { it.trySend(event) }
        listeners.forEach { Log.attempt("deliver an event") { it.onEvent(terminal, event) } }
    }

    override fun onClosed() {
        synchronized(this) {
            closed = true
            queues.toList()
        }.forEach { it.close() }
    }

    @Synchronized
    private fun subscribe(): Channel<Event> {
        val queue = Channel<Event>(MAX_UNREAD, BufferOverflow.DROP_OLDEST)
        if (closed) queue.close() else queues.add(queue)
        return queue
    }

    private suspend fun <T> drain(queue: Channel<Event>, action: suspend (Channel<Event>) -> T): T = try {
        action(queue)
    } finally {
        synchronized(this) { queues.remove(queue) }
    }

    private companion object {
        const val MAX_UNREAD = 10_000
    }
}
