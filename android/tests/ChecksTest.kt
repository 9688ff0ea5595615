package epoc

import java.io.File
import kotlin.test.Test
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertFalse
import kotlin.test.assertTrue

class ChecksTest {
    private open class Bench : ModuleBench {
        private var sequence = 0
        val restarted = mutableListOf<CryptoModule>()

        override fun module() = LabCryptoModule(ALPHA)

        override fun restart(module: CryptoModule) = module().also { restarted += module }

        override fun nextVector() = LabCryptoModule(ALPHA).vector(++sequence)

        override fun peer() = ModuleBench.Peer(LabCryptoModule(BRAVO), listOf(Scope(null, GROUP), Scope(BRAVO, ALPHA)))
    }

    @Test
    fun `the suite finds what the lab crypto module lacks, and passes what it has`() {
        val bench = Bench()
        val failed = checkModule(bench).map { it.check }.toSet()
        assertTrue(failed.containsAll(setOf("replayed_challenge", "token_works_once", "damaged_packet")), "$failed")
        assertEquals(emptySet(), failed intersect setOf("genuine_challenge", "forged_challenge", "forged_token"))
        assertTrue(bench.restarted.first() is LabCryptoModule)
    }

    @Test
    fun `a bench that throws is not blamed on the crypto module`() {
        val broken = object : Bench() {
            override fun nextVector() = error("no centre")
        }
        assertContains(assertFailsWith<EpocException.Invalid> { checkModule(broken) }.message.orEmpty(), "no centre")
    }

    @Test
    fun `a vocoder that does not load says why`() {
        val finding = checkVocoder(File("/missing/libnone.so")).single()
        assertFalse(finding.passed)
        assertContains(finding.detail, "No such file")
    }

    @Test
    fun `numbers fall in the plan`() {
        val kinds = listOf(NumberKind.INDIVIDUAL, NumberKind.GROUP, NumberKind.DISPATCHER, NumberKind.OTHER)
        assertEquals(kinds, listOf(ALPHA, GROUP, "328100", "1900").map(::numberKind))
        assertEquals(listOf(false, true), listOf(ALPHA, "1900").map(::looksLikeGroup))
        assertFailsWith<EpocException.Invalid> { numberKind("bob") }
    }
}
