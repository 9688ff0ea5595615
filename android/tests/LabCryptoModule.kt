package epoc

import java.math.BigInteger
import java.util.concurrent.atomic.AtomicInteger
import javax.crypto.Mac
import javax.crypto.spec.SecretKeySpec
import kotlin.random.Random

/** The software module's authentication, as `docs/security.md` defines it, and a toy cipher. */
open class LabCryptoModule(private val number: String) : CryptoModule {
    private val key = ByteArray(12) + number.chunked(2).map { it.toInt(16).toByte() }

    @Volatile private var accepted: Challenge? = null

    @Volatile var restored: ByteArray? = null
    val opened = AtomicInteger()

    override fun answerChallenge(challenge: Challenge): ByteArray {
        expect(mac("TS", challenge, 3), challenge.systemCode)
        accepted = challenge
        return proof(challenge)
    }

    override fun confirmSystem(challenge: Challenge, code: ByteArray) = expect(mac("CONF", challenge, 3), code)

    override fun checkToken(order: ControlOrder, token: ByteArray) =
        expect(mac(order.name.lowercase(), accepted ?: throw HostException.NotAuthentic(), 5), token)

    override fun erase() = key.fill(0)

    override fun hasKey(scope: Scope) = true

    override fun protect(scope: Scope, clear: ByteArray) = clear.reversedArray() + scope.to.toByteArray()

    override fun open(scope: Scope, sealed: ByteArray): ByteArray {
        expect(scope.to.toByteArray(), sealed.takeLast(scope.to.length).toByteArray())
        opened.incrementAndGet()
        return sealed.dropLast(scope.to.length).reversed().toByteArray()
    }

    override fun memory() = accepted?.rand ?: ByteArray(0)

    override fun restore(memory: ByteArray) {
        restored = memory
    }

    /** The authentication centre's side. */
    fun vector(sequence: Int): AuthenticationVector {
        val asked = Challenge(Random(sequence).nextBytes(5), sequence, ByteArray(0))
        val (stun, kill, revive) = listOf("stun", "kill", "revive").map { mac(it, asked, 5) }
        val challenge = asked.copy(systemCode = mac("TS", asked, 3))
        return AuthenticationVector(challenge, proof(asked), mac("CONF", asked, 3), stun, kill, revive)
    }

    private fun proof(challenge: Challenge) = mac("MS", challenge, 5).also { it[0] = (it[0].toInt() and 0x3F).toByte() }

    private fun expect(right: ByteArray, given: ByteArray) {
        if (BigInteger(1, right) != BigInteger(1, given)) throw HostException.NotAuthentic()
    }

    private fun mac(label: String, challenge: Challenge, bytes: Int) = Mac.getInstance("HmacSHA256").run {
        init(SecretKeySpec(key, algorithm))
        update("$label\u0000$number\u0000".toByteArray() + challenge.rand)
        doFinal(byteArrayOf((challenge.sequence shr 8).toByte(), challenge.sequence.toByte())).copyOf(bytes)
    }
}
