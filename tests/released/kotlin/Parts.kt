// The app's own crypto module, vocoder and storage.
package released

import epoc.AuthenticationVector
import epoc.Challenge
import epoc.ControlOrder
import epoc.CryptoModule
import epoc.HostException
import epoc.Scope
import epoc.Storage
import epoc.Vocoder
import epoc.VocoderFormat
import java.util.concurrent.ConcurrentHashMap

/** What a network that knows [Card] sends and expects. */
fun vector(sequence: Int) = AuthenticationVector(
    challenge = Challenge("rand!".toByteArray(), sequence, "sys".toByteArray()),
    terminalCode = "proof".toByteArray(),
    confirmation = "con".toByteArray(),
    stunToken = "stun".toByteArray(),
    killToken = "kill".toByteArray(),
    reviveToken = "revive".toByteArray(),
)

/** A crypto module with fixed codes, whose cipher reverses the bytes. */
class Card : CryptoModule {
    val calls = Inbox<String>()

    override fun answerChallenge(challenge: Challenge): ByteArray {
        verify(challenge.rand + challenge.systemCode, "rand!sys")
        return "proof".toByteArray()
    }

    override fun confirmSystem(challenge: Challenge, code: ByteArray) = verify(code, "con")

    // This enum is closed, so an app needs no `else`.
    override fun checkToken(order: ControlOrder, token: ByteArray) = when (order) {
        ControlOrder.STUN -> verify(token, "stun")
        ControlOrder.KILL -> verify(token, "kill")
        ControlOrder.REVIVE -> verify(token, "revive")
    }

    override fun erase() = calls.plusAssign("erase")

    override fun hasKey(scope: Scope) = scope.from != scope.to

    override fun protect(scope: Scope, clear: ByteArray) = clear.reversedArray()

    override fun open(scope: Scope, sealed: ByteArray) = sealed.reversedArray().also { calls.add("open") }

    override fun memory() = "counters".toByteArray()

    override fun restore(memory: ByteArray) {
        verify(memory, "counters")
        calls.add("restore")
    }

    private fun verify(given: ByteArray, wanted: String) {
        if (String(given) != wanted) throw HostException.NotAuthentic()
    }
}

/** A vocoder that keeps the top byte of each sample. */
class TopByte :
    Vocoder,
    Vocoder.Encoder,
    Vocoder.Decoder {
    override val format = VocoderFormat("TOP8", frameMs = 20, frameSize = 160)

    override fun encoder(parameters: String) = this

    override fun decoder(parameters: String) = this

    override fun samplesIn(parameters: String, packet: ByteArray) = packet.size

    override fun encode(speech: ShortArray) = ByteArray(speech.size) { (speech[it].toInt() shr 8).toByte() }

    override fun adapt(received: ByteArray) {}

    override fun decode(coded: ByteArray, speech: ShortArray) =
        coded.forEachIndexed { index, byte -> speech[index] = (byte.toInt() shl 8).toShort() }

    override fun conceal(next: ByteArray?, speech: ShortArray) = false

    override fun inPause() = false

    override fun close() {}
}

class MapStorage : Storage {
    private val records = ConcurrentHashMap<String, ByteArray>()

    override fun load(name: String) = records[name]

    override fun store(name: String, bytes: ByteArray) = records.set(name, bytes)

    override fun remove(name: String) = records.minusAssign(name)
}
