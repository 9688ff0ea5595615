package epoc.android

import kotlin.test.Test
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertFalse

class KeyHandlerTest {
    private val time = FakeScheduler()
    private val done = mutableListOf<String>()

    private fun keys(talk: Key = Key(setOf(1), "talk.down", "talk.up")): KeyHandler {
        val commands = object : KeyHandler.Commands {
            override fun press() = done.plusAssign("press")

            override fun release() = done.plusAssign("release")

            override fun emergency() = done.plusAssign("emergency")

            override fun keepAwake(millis: Long) = done.plusAssign("awake")
        }
        return KeyHandler(KeyMap(talk, Key(setOf(2))), time, commands)
    }

    @Test
    fun `a key that reports twice and repeats is one press`() = with(keys()) {
        onBroadcast("talk.down", null)
        onCode(1, down = true, repeat = false)
        repeat(10) {
            time.advance(500)
            onBroadcast("talk.down", null)
            onCode(1, down = true, repeat = true)
        }
        onCode(1, down = false, repeat = false)
        onBroadcast("talk.up", null)
        assertFalse(onCode(3, down = true, repeat = false))
        assertEquals(listOf("press", "release"), done)
    }

    @Test
    fun `after a lost key-up the next press still works`() = with(keys()) {
        onBroadcast("talk.down", null)
        time.advance(90_000)
        onBroadcast("talk.down", null)
        assertEquals(listOf("press", "release", "press"), done)
    }

    @Test
    fun `losing the focus releases a key that only the activity sees`() = with(keys(Key(setOf(1)))) {
        onCode(1, down = true, repeat = false)
        cancelCodes()
        onCode(1, down = true, repeat = true)
        assertEquals(listOf("press", "release"), done)
    }

    @Test
    fun `one action for key-down and key-up needs its key event`() = with(keys(Key(down = "talk", up = "talk"))) {
        listOf(null, true, false).forEach { onBroadcast("talk", it) }
        assertEquals(listOf("press", "release"), done)
    }

    @Test
    fun `a key with no key-up action is refused`() {
        assertFailsWith<IllegalArgumentException> { Key(down = "talk.down") }
    }

    @Test
    fun `the emergency key must be held`() = with(keys()) {
        for (millis in listOf(1999L, 2000L)) {
            onCode(2, down = true, repeat = false)
            time.advance(millis)
            onCode(2, down = false, repeat = false)
            time.advance(5000)
        }
        assertEquals(listOf("awake", "awake", "emergency"), done)
    }
}
