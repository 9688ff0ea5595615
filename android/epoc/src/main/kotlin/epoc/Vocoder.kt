package epoc

import java.nio.ByteBuffer
import java.nio.ByteOrder

/**
 * A speech codec for 16-bit mono samples at 8000 Hz (clause 11).
 *
 * Each encoder and decoder serves one burst. A call that throws, or takes over 500 ms, loses only that frame.
 */
interface Vocoder {
    val format: VocoderFormat

    /** Opens an encoder for the agreed `a=fmtp` parameters. */
    fun encoder(parameters: String): Encoder

    /** Opens a decoder for the agreed `a=fmtp` parameters. */
    fun decoder(parameters: String): Decoder

    /** For a payload format of its own: how many samples a packet holds, or `null` if it is malformed. */
    fun samplesIn(parameters: String, packet: ByteArray): Int? = null

    fun interface Encoder {
        /** Codes one frame. */
        fun encode(speech: ShortArray): ByteArray

        /** Shows it the last packet received in this call, which may ask for another bit rate. */
        fun adapt(received: ByteArray) {}

        /** The burst is over. */
        fun close() {}
    }

    fun interface Decoder {
        /** Decodes one frame, filling all of [speech]. */
        fun decode(coded: ByteArray, speech: ShortArray)

        /** Fills [speech] in place of a lost frame, which [next] follows. With `false`, the terminal does it. */
        fun conceal(next: ByteArray?, speech: ShortArray): Boolean = false

        /** Whether the talker has paused and sends almost nothing, so that [conceal] gives comfort noise. */
        fun inPause(): Boolean = false

        /** The burst is over. */
        fun close() {}
    }
}

internal class VocoderAdapter(private val vocoder: Vocoder) : FfiVocoder {
    override fun format() = vocoder.format

    override fun encoder(parameters: String): FfiEncoder = EncoderAdapter(vocoder.encoder(parameters))

    override fun decoder(parameters: String): FfiDecoder = DecoderAdapter(vocoder.decoder(parameters))

    override fun samplesIn(parameters: String, packet: ByteArray) = vocoder.samplesIn(parameters, packet)
}

private class EncoderAdapter(private val encoder: Vocoder.Encoder) : FfiEncoder {
    override fun encode(speech: ByteArray) =
        encoder.encode(ShortArray(speech.size / 2).also { samples(speech).get(it) })

    override fun adapt(received: ByteArray) = encoder.adapt(received)

    override fun finish() = encoder.close()
}

private class DecoderAdapter(private val decoder: Vocoder.Decoder) : FfiDecoder {
    override fun decode(coded: ByteArray, samples: Int) = bytes(ShortArray(samples).also { decoder.decode(coded, it) })

    override fun conceal(next: ByteArray?, samples: Int) =
        ShortArray(samples).takeIf { decoder.conceal(next, it) }?.let(::bytes)

    override fun inPause() = decoder.inPause()

    override fun finish() = decoder.close()
}

private fun samples(bytes: ByteArray) = ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN).asShortBuffer()

private fun bytes(speech: ShortArray) = ByteArray(speech.size * 2).also { samples(it).put(speech) }
