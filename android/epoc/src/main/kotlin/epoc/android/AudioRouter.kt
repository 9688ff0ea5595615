package epoc.android

import epoc.Log
import epoc.Word
import kotlinx.coroutines.flow.MutableStateFlow
import java.util.concurrent.TimeUnit
import java.util.concurrent.locks.ReentrantLock
import kotlin.concurrent.withLock

/** The device that captures and plays sound. */
class AudioRoute(word: String) : Word(word) {
    companion object {
        @JvmField val SPEAKER = AudioRoute("speaker")

        @JvmField val WIRED = AudioRoute("wired")

        @JvmField val BLUETOOTH = AudioRoute("bluetooth")
    }
}

/** Holds the audio focus and the route, from when the first device opens until shortly after the last one closes. */
internal class AudioRouter(private val system: System, private val scheduler: Scheduler) : AutoCloseable {
    interface System {
        /** Requests the audio focus and, if it is granted, sets `MODE_IN_COMMUNICATION`. */
        fun enter(): Boolean

        /** Undoes [enter] and [select]. */
        fun leave()

        fun available(): Set<AudioRoute>

        /** For Bluetooth, a call of [onBluetoothLink] follows, unless [linked] is true already. */
        fun select(route: AudioRoute)

        /** Whether sound already goes to a Bluetooth headset. */
        fun linked(): Boolean
    }

    /** It is `null` while no route is selected. */
    val route = MutableStateFlow<AudioRoute?>(null)

    private val lock = ReentrantLock()
    private val routeChanged = lock.newCondition()
    private var users = 0
    private var selected: AudioRoute? = null

    /** Set when the Bluetooth link fails. It is cleared when the devices change or the route is released. */
    private var bluetoothFailed = false
    private val linkTimeout = Runnable { lock.withLock { if (route.value != selected) dropBluetooth() } }
    private val releaseTimeout = Runnable { lock.withLock { if (users == 0) leave() } }

    /** Blocks until the route is up. If the focus is denied, as in a phone call, Android chooses the route. */
    fun acquire() = lock.withLock {
        users++
        if (selected == null) Log.attempt("route sound") { if (system.enter()) selectBestRoute() }
        var nanos = TimeUnit.MILLISECONDS.toNanos(LINK_MILLIS + LINK_MILLIS / 2)
        while (route.value != selected && nanos > 0) nanos = routeChanged.awaitNanos(nanos)
    }

    /** The route is kept for a few seconds, so that the reply to a burst need not wait for Bluetooth again. */
    fun release() = lock.withLock { if (--users == 0) scheduler.schedule(releaseTimeout, RELEASE_DELAY_MILLIS) }

    fun onDevicesChanged() = lock.withLock {
        bluetoothFailed = false
        if (selected != null) selectBestRoute()
    }

    fun onBluetoothLink(up: Boolean) = lock.withLock {
        if (selected != AudioRoute.BLUETOOTH) return
        if (up) {
            publishRoute(selected)
        } else if (route.value == AudioRoute.BLUETOOTH) {
            dropBluetooth()
        }
    }

    /** Also called when the focus is lost. The next device that opens requests the focus again. */
    override fun close() = lock.withLock(::leave)

    private fun selectBestRoute() {
        val usable = if (bluetoothFailed) system.available() - AudioRoute.BLUETOOTH else system.available()
        val best = listOf(AudioRoute.BLUETOOTH, AudioRoute.WIRED).find { it in usable } ?: AudioRoute.SPEAKER
        if (best == selected) return
        selected = best
        val mustWait = best == AudioRoute.BLUETOOTH && !system.linked()
        Log.attempt("route sound to $best") { system.select(best) }
        if (mustWait) scheduler.schedule(linkTimeout, LINK_MILLIS) else publishRoute(best)
    }

    private fun dropBluetooth() {
        bluetoothFailed = true
        selectBestRoute()
    }

    private fun leave() {
        if (selected != null) Log.attempt("give up the route") { system.leave() }
        selected = null
        bluetoothFailed = false
        publishRoute(null)
    }

    private fun publishRoute(active: AudioRoute?) {
        route.value = active
        routeChanged.signalAll()
    }

    private companion object {
        /** This must fit in the 3 s that the terminal gives a device to start. */
        const val LINK_MILLIS = 1500L
        const val RELEASE_DELAY_MILLIS = 5000L
    }
}
