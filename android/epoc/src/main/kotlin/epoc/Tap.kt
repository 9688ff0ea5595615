package epoc

import java.time.Instant

/** Takes copies of the terminal's UDP datagrams, on a thread of its own. Up to 1,000 wait for it. */
fun interface Tap {
    fun onDatagram(datagram: Datagram)
}

/** A UDP datagram that the terminal sent or received. */
class Datagram internal constructor(ffi: FfiDatagram) {
    /** When it was sent, or read from its socket. */
    val time: Instant = ffi.time

    /** Its source, such as `192.0.2.1:5060`. */
    val from: String = ffi.from

    /** Its destination. */
    val to: String = ffi.to

    /** Whether the terminal sent it. */
    val sent: Boolean = ffi.sent

    /** Whether it used one of the terminal's RTP ports. */
    val rtp: Boolean = ffi.rtp

    /** Its payload. */
    val bytes: ByteArray = ffi.bytes

    /** How many datagrams just before it found the queue full, and were left out. */
    val missed: Long = ffi.missed

    /** Leaves out the payload, which may hold credentials or speech. */
    override fun toString() = "${bytes.size} bytes from $from to $to"
}

internal class TapAdapter(private val tap: Tap) : FfiTap {
    override fun onDatagram(datagram: FfiDatagram) = tap.onDatagram(Datagram(datagram))
}
