package epoc.android

import epoc.ALPHA
import epoc.BRAVO
import epoc.Event
import epoc.Events
import epoc.Pace
import epoc.Part
import epoc.Simulator
import epoc.Terminal
import epoc.eventually
import epoc.fillWithTone
import epoc.isTone
import epoc.withHostAudio
import org.junit.Rule
import java.nio.ByteBuffer
import java.util.concurrent.atomic.AtomicInteger
import kotlin.test.Test
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertNull
import kotlin.test.assertTrue

/** The parts that drive a real terminal, over fakes of Android's devices and alarms. */
class HandsetPartsTest {
    @get:Rule val sim = Simulator()

    private val time = FakeScheduler()

    private inner class FakePhone(number: String) : AudioStreams.Devices {
        val router = AudioRouter(FakeRoutes(), time)
        val events = Events()
        val open = AtomicInteger()
        val heard = AtomicInteger()

        @Volatile var denied = false

        @Volatile var dead = false
        val terminal = sim.start(
            Terminal.builder(sim.config(number).withHostAudio())
                .hostAudio(AudioStreams(this, router).audio)
                .listener(events),
        )

        init {
            eventually("cellular") { terminal.status().cellular != null }
        }

        override fun openMicrophone() = if (denied) throw SecurityException("no permission") else stream(::fillWithTone)

        override fun openLoudspeaker() = stream { if (isTone(it)) heard.incrementAndGet() }

        override fun raisePriority() {}

        private fun stream(use: (ByteBuffer) -> Unit) = object : AudioStreams.Stream {
            private val pace = Pace()

            init {
                open.incrementAndGet()
            }

            override fun transfer(buffer: ByteBuffer): Int {
                pace.await()
                use(buffer)
                return if (dead) -6 else buffer.capacity()
            }

            override fun interrupt() {}

            override fun close() {
                open.decrementAndGet()
            }
        }
    }

    @Test
    fun `devices open for a burst, carry it, and are released`() {
        val (alpha, bravo) = FakePhone(ALPHA) to FakePhone(BRAVO)
        assertEquals(0, alpha.open.get())
        alpha.terminal.press()
        eventually("half a second of the tone") { bravo.heard.get() >= 25 }
        assertEquals(AudioRoute.SPEAKER, bravo.router.route.value)
        alpha.terminal.release()
        alpha.terminal.hangUp()
        eventually("everything is released") {
            time.advance(5000)
            listOf(alpha, bravo).all { it.open.get() == 0 && it.router.route.value == null }
        }
    }

    @Test
    fun `a microphone that is denied or dies is reported, and the next press works`() {
        val (alpha, bravo) = FakePhone(ALPHA) to FakePhone(BRAVO)
        alpha.denied = true
        alpha.terminal.press()
        assertContains(alpha.events.next<Event.Error> { it.part == Part.AUDIO }.message, "no permission")
        alpha.terminal.release()

        alpha.denied = false
        eventually("the tone") {
            if (!alpha.terminal.status().microphoneOpen) alpha.terminal.apply { release() }.press()
            bravo.heard.get() > 0
        }
        alpha.events.queue.clear()
        alpha.dead = true
        alpha.events.next<Event.Error> { it.part == Part.AUDIO }
        eventually("the floor is released") { !alpha.terminal.status().microphoneOpen }
    }

    @Test
    fun `an idle terminal sleeps until its heartbeat, and one in a call stays awake`() {
        var awake = false
        var alarm: Long? = null
        val power = object : WakeScheduler.Power {
            override fun stayAwake(millis: Long) {
                awake = millis > 0
            }

            override fun setAlarm(millis: Long?) {
                alarm = millis
            }
        }
        val terminal = FakePhone(ALPHA).terminal
        val wakeScheduler = WakeScheduler(terminal, time, power)
        wakeScheduler.keepAwake(2000)
        assertTrue(awake)
        eventually("sleep") {
            time.advance(1000)
            !awake
        }
        assertContains(5_000L..30_000L, alarm ?: 0)

        terminal.call()
        wakeScheduler.update()
        time.advance(60_000)
        assertTrue(awake)
        wakeScheduler.close()
        wakeScheduler.update()
        assertEquals(false, awake)
        assertNull(alarm)
    }
}
