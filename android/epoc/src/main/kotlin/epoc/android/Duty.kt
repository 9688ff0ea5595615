package epoc.android

import android.content.pm.ServiceInfo
import java.util.concurrent.Executor

/** The life of a service that keeps a [T] open. [worker] is one thread, so a restart waits for the last close. */
internal class Duty<T : AutoCloseable>(private val worker: Executor, private val host: Host<T>) {
    interface Host<T> {
        /** Throws if Android refuses these types of foreground service. */
        fun enterForeground(types: Int)

        fun open(): T

        /** Called on each start, once it is open. */
        fun running(opened: T, mayTalk: Boolean)

        /** It has closed, or has failed to open. */
        fun stopped(failure: Throwable?)

        fun stopSelf()
    }

    private var types = 0

    // These two belong to the worker.
    private var opened: T? = null
    private var failure: Throwable? = null

    /** [muted] is for a start whose microphone Android mutes without a word. */
    fun start(muted: Boolean = false) {
        val refusal = climb()
        val mayTalk = types and MICROPHONE != 0 && !muted
        worker.execute {
            val result = runCatching { opened ?: if (refusal == null) host.open() else throw refusal }
            opened = result.getOrNull()
            failure = result.exceptionOrNull()
            result.onSuccess { host.running(it, mayTalk) }.onFailure {
                host.stopped(it)
                host.stopSelf()
            }
        }
    }

    fun stop() = worker.execute {
        opened?.close()
        opened = null
        host.stopped(failure)
    }

    /** Takes the most that Android allows now, and never less than it has. Returns the refusal if that is nothing. */
    private fun climb(): Throwable? {
        var refusal: Throwable? = null
        for (wanted in CHOICES.filter { it and types == types }) {
            refusal = runCatching { host.enterForeground(wanted) }.exceptionOrNull()
            if (refusal == null) {
                types = wanted
                break
            }
        }
        return refusal.takeIf { types == 0 }
    }

    private companion object {
        const val MICROPHONE = ServiceInfo.FOREGROUND_SERVICE_TYPE_MICROPHONE
        const val LOCATION = ServiceInfo.FOREGROUND_SERVICE_TYPE_LOCATION
        const val PLAYBACK = ServiceInfo.FOREGROUND_SERVICE_TYPE_MEDIA_PLAYBACK

        /** A service that is denied the microphone, as after a restart in the background, can still listen. */
        val CHOICES = listOf(MICROPHONE or LOCATION, MICROPHONE, LOCATION, 0).map { it or PLAYBACK }
    }
}
