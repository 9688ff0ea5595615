package epoc.android

import android.content.pm.ServiceInfo
import java.util.concurrent.Executor

/**
 * The lifecycle of a foreground service that keeps a [T] open.
 *
 * [worker] has one thread, so a restart waits until the previous [T] has closed.
 */
internal class ServiceLifecycle<T : AutoCloseable>(private val worker: Executor, private val host: Host<T>) {
    interface Host<T> {
        /** Throws if Android refuses these types of foreground service. */
        fun enterForeground(types: Int)

        fun open(): T

        /** Called on each start, after the [T] has opened. */
        fun running(opened: T, mayTalk: Boolean)

        /** Called when the [T] has closed, or has failed to open. */
        fun stopped(failure: Throwable?)

        fun stopSelf()
    }

    private var types = 0

    // Only the worker thread uses these two.
    private var opened: T? = null
    private var failure: Throwable? = null

    /** Set [muted] if Android grants the microphone for this start, but records only silence. */
    fun start(muted: Boolean = false) {
        val refusal = upgradeForegroundTypes()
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

    /**
     * Requests as many foreground service types as Android allows now, and never gives one up.
     *
     * Returns Android's exception if the service has no type at all.
     */
    private fun upgradeForegroundTypes(): Throwable? {
        var refusal: Throwable? = null
        for (wanted in TYPE_SETS.filter { it and types == types }) {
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

        /** Best first. Without the microphone, as after a restart in the background, the user can still listen. */
        val TYPE_SETS = listOf(MICROPHONE or LOCATION, MICROPHONE, LOCATION, 0).map { it or PLAYBACK }
    }
}
