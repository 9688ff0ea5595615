package epoc.android

import epoc.eventually
import java.util.concurrent.CopyOnWriteArrayList
import kotlin.concurrent.thread
import kotlin.test.Test
import kotlin.test.assertEquals
import kotlin.test.assertNull

internal class FakeRoutes : Routing.System {
    val story = CopyOnWriteArrayList<String>()
    var focus = true
    var linked = false
    var plugged = emptySet<AudioRoute>()

    override fun enter() = focus.also { story += "enter" }

    override fun leave() = story.plusAssign("leave")

    override fun available() = plugged

    override fun linked() = linked

    override fun select(route: AudioRoute) = story.plusAssign(route.word)
}

class RoutingTest {
    private val system = FakeRoutes()
    private val time = FakeScheduler()
    private val routing = Routing(system, time)

    private fun acquireWithHeadset(meanwhile: () -> Unit) {
        system.plugged = setOf(AudioRoute.BLUETOOTH, AudioRoute.WIRED)
        val opening = thread { routing.acquire() }
        eventually("the wait for the link") { time.due.isNotEmpty() }
        assertNull(routing.route.value)
        meanwhile()
        opening.join()
    }

    @Test
    fun `the focus and the route last from the first device until a while after the last`() {
        repeat(2) { routing.acquire() }
        repeat(2) { routing.release() }
        time.advance(4000)
        routing.acquire()
        time.advance(4000)
        assertEquals(AudioRoute.SPEAKER, routing.route.value)
        routing.release()
        time.advance(5000)
        assertEquals(listOf("enter", "speaker", "leave"), system.story)
        assertNull(routing.route.value)
    }

    @Test
    fun `a headset is used once its link is up, and left when that drops`() {
        acquireWithHeadset { listOf(false, true).forEach(routing::onBluetoothLink) }
        time.advance(2000)
        assertEquals(AudioRoute.BLUETOOTH, routing.route.value)
        routing.onBluetoothLink(false)
        assertEquals(AudioRoute.WIRED, routing.route.value)
        system.plugged = emptySet()
        routing.onDevicesChanged()
        assertEquals(listOf("enter", "bluetooth", "wired", "speaker"), system.story)
    }

    @Test
    fun `a link that is already up is kept, though nothing announces it`() {
        system.plugged = setOf(AudioRoute.BLUETOOTH)
        system.linked = true
        routing.acquire()
        time.advance(2000)
        assertEquals(AudioRoute.BLUETOOTH, routing.route.value)
    }

    @Test
    fun `a link that never comes up gives way`() {
        acquireWithHeadset { time.advance(1500) }
        assertEquals(AudioRoute.WIRED, routing.route.value)
    }

    @Test
    fun `a phone call's route is left alone`() {
        routing.acquire()
        routing.close()
        system.focus = false
        routing.acquire()
        routing.onDevicesChanged()
        assertEquals(listOf("enter", "speaker", "leave", "enter"), system.story)
    }
}
