package epoc

import java.io.IOException

/**
 * The driver of an ePDT radio module, which the terminal calls from one thread of its own.
 *
 * Throwing takes the radio out of service until it says [RadioEvent.Ready] again.
 */
interface Radio {
    /**
     * Brings the module to its starting state, off the network and not transmitting, and sends [RadioEvent.Ready] now
     * or later. Called first; and again, with back-off, after any call has failed.
     */
    @Throws(IOException::class)
    fun start(events: RadioEvents)

    /** Return at once and answer with events: voice comes this way too. Ignore a command that you do not know. */
    @Throws(IOException::class)
    fun command(command: RadioCommand)

    /** The terminal has closed. */
    fun stop() {}
}

/** Where a [Radio] sends its events, from any thread. */
fun interface RadioEvents {
    /** Refuses an event with an invalid field. Once the terminal has closed, it does nothing. */
    @Throws(EpocException::class)
    fun send(event: RadioEvent)
}

internal class RadioAdapter(private val radio: Radio) : FfiRadio {
    override fun start(events: FfiRadioEvents) = radio.start(events::send)

    override fun command(command: RadioCommand) = radio.command(command)

    override fun stop() = radio.stop()
}
