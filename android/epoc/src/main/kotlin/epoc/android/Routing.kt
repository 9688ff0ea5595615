package epoc.android

import epoc.Log
import epoc.Word
import kotlinx.coroutines.flow.MutableStateFlow
import java.util.concurrent.TimeUnit
import java.util.concurrent.locks.ReentrantLock
import kotlin.concurrent.withLock

/** Where sound goes in and out. */
class AudioRoute(word: String) : Word(word) {
    companion object {
        @JvmField val SPEAKER = AudioRoute("speaker")

        @JvmField val WIRED = AudioRoute("wired")

        @JvmField val BLUETOOTH = AudioRoute("bluetooth")
    }
}

/** Holds the audio focus and routes both directions, from the first device that opens until a while after the last. */
internal class Routing(private val system: System, private val scheduler: Scheduler) : AutoCloseable {
    interface System {
        /** Asks for the focus and, if it is given, enters the mode for calls. */
        fun enter(): Boolean

        /** Undoes [enter] and [select]. */
        fun leave()

        fun available(): Set<AudioRoute>

        /** For Bluetooth, [onBluetoothLink] follows, unless it is [linked] already. */
        fun select(route: AudioRoute)

        /** Whether sound already goes to a Bluetooth headset. */
        fun linked(): Boolean
    }

    /** `null` while we hold no route. */
    val route = MutableStateFlow<AudioRoute?>(null)

    private val lock = ReentrantLock()
    private val settled = lock.newCondition()
    private var users = 0
    private var selected: AudioRoute? = null

    /** Set when a headset's link has failed, until the devices change or we leave. */
    private var bluetoothFailed = false
    private val linkTimeout = Runnable { lock.withLock { if (route.value != selected) dropBluetooth() } }
    private val linger = Runnable { lock.withLock { if (users == 0) leave() } }

    /** Returns when the route is up. Without the focus, as in a phone call, sound goes wherever Android sends it. */
    fun acquire() = lock.withLock {
        users++
        if (selected == null) Log.attempt("route sound") { if (system.enter()) choose() }
        var nanos = TimeUnit.MILLISECONDS.toNanos(LINK_MILLIS + LINK_MILLIS / 2)
        while (route.value != selected && nanos > 0) nanos = settled.awaitNanos(nanos)
    }

    /** The route stays a while, so that the answer to a burst need not wait for a headset's link again. */
    fun release() = lock.withLock { if (--users == 0) scheduler.schedule(linger, LINGER_MILLIS) }

    fun onDevicesChanged() = lock.withLock {
        bluetoothFailed = false
        if (selected != null) choose()
    }

    fun onBluetoothLink(up: Boolean) = lock.withLock {
        if (selected != AudioRoute.BLUETOOTH) return
        if (up) {
            settle(selected)
        } else if (route.value == AudioRoute.BLUETOOTH) {
            dropBluetooth()
        }
    }

    /** Also for the loss of the focus. The next device that opens asks for it again. */
    override fun close() = lock.withLock(::leave)

    private fun choose() {
        val usable = if (bluetoothFailed) system.available() - AudioRoute.BLUETOOTH else system.available()
        val best = listOf(AudioRoute.BLUETOOTH, AudioRoute.WIRED).find { it in usable } ?: AudioRoute.SPEAKER
        if (best == selected) return
        selected = best
        val mustWait = best == AudioRoute.BLUETOOTH && !system.linked()
        Log.attempt("route sound to $best") { system.select(best) }
        if (mustWait) scheduler.schedule(linkTimeout, LINK_MILLIS) else settle(best)
    }

    private fun dropBluetooth() {
        bluetoothFailed = true
        choose()
    }

    private fun leave() {
        if (selected != null) Log.attempt("give up the route") { system.leave() }
        selected = null
        bluetoothFailed = false
        settle(null)
    }

    private fun settle(now: AudioRoute?) {
        route.value = now
        settled.signalAll()
    }

    private companion object {
        /** Inside the 3 s that the terminal gives a device to start. */
        const val LINK_MILLIS = 1500L
        const val LINGER_MILLIS = 5000L
    }
}
