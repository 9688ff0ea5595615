package epoc.android

import epoc.eventually
import java.util.concurrent.CopyOnWriteArrayList
import kotlin.concurrent.thread
import kotlin.test.Test
import kotlin.test.assertEquals
import kotlin.test.assertNull

internal class FakeRoutes : AudioRouter.System {
    val calls = CopyOnWriteArrayList<String>()
    var focus = true
    var linked = false
    var plugged = emptySet<AudioRoute>()

    override fun enter() = focus.also { calls += "enter" }

    override fun leave() = calls.plusAssign("leave")

    override fun available() = plugged

    override fun linked() = linked

    override fun select(route: AudioRoute) = calls.plusAssign(route.word)
}

class AudioRouterTest {
    private val system = FakeRoutes()
    private val time = FakeScheduler()
    private val router = AudioRouter(system, time)

    private fun acquireWithHeadset(meanwhile: () -> Unit) {
        system.plugged = setOf(AudioRoute.BLUETOOTH, AudioRoute.WIRED)
        val opening = thread { router.acquire() }
        eventually("the wait for the link") { time.due.isNotEmpty() }
        assertNull(router.route.value)
        meanwhile()
        opening.join()
    }

    @Test
    fun `the focus and the route last from the first device until a while after the last`() {
        repeat(2) { router.acquire() }
        repeat(2) { router.release() }
        time.advance(4000)
        router.acquire()
        time.advance(4000)
        assertEquals(AudioRoute.SPEAKER, router.route.value)
        router.release()
        time.advance(5000)
        assertEquals(listOf("enter", "speaker", "leave"), system.calls)
        assertNull(router.route.value)
    }

    @Test
    fun `a headset is used once its link is up, and left when that drops`() {
        acquireWithHeadset { listOf(false, true).forEach(router::onBluetoothLink) }
        time.advance(2000)
        assertEquals(AudioRoute.BLUETOOTH, router.route.value)
        router.onBluetoothLink(false)
        assertEquals(AudioRoute.WIRED, router.route.value)
        system.plugged = emptySet()
        router.onDevicesChanged()
        assertEquals(listOf("enter", "bluetooth", "wired", "speaker"), system.calls)
    }

    @Test
    fun `a link that is already up is kept, though no callback reports it`() {
        system.plugged = setOf(AudioRoute.BLUETOOTH)
        system.linked = true
        router.acquire()
        time.advance(2000)
        assertEquals(AudioRoute.BLUETOOTH, router.route.value)
    }

    @Test
    fun `a link that never comes up falls back to the next route`() {
        acquireWithHeadset { time.advance(1500) }
        assertEquals(AudioRoute.WIRED, router.route.value)
    }

    @Test
    fun `a phone call's route is left alone`() {
        router.acquire()
        router.close()
        system.focus = false
        router.acquire()
        router.onDevicesChanged()
        assertEquals(listOf("enter", "speaker", "leave", "enter"), system.calls)
    }
}
