package epoc

import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.NonCancellable
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.withContext
import java.time.Duration
import java.time.Instant

/**
 * A push-to-talk terminal, usable from any thread. It runs until it is [closed][close].
 *
 * Commands return at once: an [EpocException] says that nothing was done, and [events] report the results.
 */
class Terminal private constructor(private val ffi: FfiTerminal, listeners: List<Listener>) : AutoCloseable {
    /** Receives every event, in order, on the terminal's event thread. It may block, throw, command or close. */
    fun interface Listener {
        fun onEvent(terminal: Terminal, event: Event)
    }

    /** Starts a [Terminal] with parts that the host supplies. Each replaces what [config] would give. */
    class Builder internal constructor(private val config: Config) {
        private var parts = FfiParts()
        private var listeners = emptyList<Listener>()

        /** The crypto module, which serves both bearers. */
        fun cryptoModule(module: CryptoModule) =
            apply { parts = parts.copy(cryptoModule = CryptoModuleAdapter(module)) }

        /** Adds a codec. It is offered if `audio.codecs` names it. */
        fun vocoder(vocoder: Vocoder) =
            apply { parts = parts.copy(vocoders = parts.vocoders + VocoderAdapter(vocoder)) }

        fun radio(radio: Radio) = apply { parts = parts.copy(radio = RadioAdapter(radio)) }

        fun storage(storage: Storage) = apply { parts = parts.copy(storage = StorageAdapter(storage)) }

        /** The host's microphone and loudspeaker, in place of the `default` devices. */
        fun hostAudio(audio: HostAudio) = apply { parts = parts.copy(audio = audio.ffi) }

        /** For a packet capture. Datagrams hold hashes of the credentials, and what is said in clear. */
        fun tap(tap: Tap) = apply { parts = parts.copy(tap = TapAdapter(tap)) }

        /** Adds a listener. */
        fun listener(listener: Listener) = apply { listeners += listener }

        /** Opens the stored state and begins to register. It does not wait for the network. */
        @Throws(EpocException::class)
        fun start(): Terminal {
            Log.start()
            val terminal = Terminal(FfiTerminal.start(config.ffi, parts), listeners)
            runCatching { terminal.ffi.listen(terminal.hub) }.onFailure { terminal.close() }.getOrThrow()
            return terminal
        }

        internal val hasAudio get() = parts.audio != null

        /** A copy in which [first] receives each event before the app's listeners, which may block. */
        internal fun copy(first: Listener) = Builder(config).also {
            it.parts = parts
            it.listeners = listOf(first) + listeners
        }
    }

    private val hub = EventHub(listeners, this)

    /**
     * The events, in order, until the terminal closes.
     *
     * The first collector gets them from the terminal's start; any other from when it begins, and should then ask for
     * the [status]. Up to 10,000 wait for each, and past that the oldest are dropped.
     */
    val events: Flow<Event> get() = hub.events

    /** The talk key has been pressed. With no call, it calls the working group. Speech before the grant is kept. */
    @Throws(EpocException::class)
    fun press() = ffi.press()

    /** The talk key has been released. The floor is released after the last word has been sent. */
    @Throws(EpocException::class)
    fun release() = ffi.release()

    /** Sets up or joins a call without asking for the floor, leaving any other. `null` is the working group. */
    @JvmOverloads
    @Throws(EpocException::class)
    fun call(group: String? = null, kind: CallKind = CallKind.NORMAL) = ffi.call(group, kind)

    /** Sends our last burst again, to the same group. Offer this after a [Event.Spoken] that says incomplete. */
    @Throws(EpocException::class)
    fun sendAgain() = ffi.sendAgain()

    /** Ends the call for everyone, if the network allows it. */
    @Throws(EpocException::class)
    fun hangUp() = ffi.hangUp()

    /** Leaves the call, which continues without us. */
    @Throws(EpocException::class)
    fun leave() = ffi.leave()

    /** Changes the working group. A call in progress continues. */
    @Throws(EpocException::class)
    fun selectGroup(group: String) = ffi.selectGroup(group)

    /** Sends up to 350 characters, now or once there is a network. Returns the id that its events carry. */
    @Throws(EpocException::class)
    fun sendText(to: String, text: String): Long = ffi.sendText(to, text)

    /** Sends a status code from 0 to 65535, as [sendText] does a text. */
    @Throws(EpocException::class)
    fun sendStatus(to: String, code: Int): Long = ffi.sendStatus(to, code)

    /** Gives the terminal a new fix. The network decides when it is reported. */
    @Throws(EpocException::class)
    fun setPosition(position: Position) = ffi.setPosition(position, Duration.ZERO)

    /** Gives the terminal a fix taken earlier, such as the system's last known one. */
    @Throws(EpocException::class)
    fun setPositionAt(position: Position, taken: Instant) =
        ffi.setPosition(position, Duration.between(taken, Instant.now()).coerceAtLeast(Duration.ZERO))

    /** Names the serving cell, or with `null` says that there is none. Only B-TrunC reports carry it. */
    @Throws(EpocException::class)
    fun setCell(cell: Cell?) = ffi.setCell(cell)

    /** The host's network has changed: the terminal registers again, or switches to the radio, at once. */
    @Throws(EpocException::class)
    fun setNetwork(network: Network) = ffi.setNetwork(network)

    @Throws(EpocException::class)
    fun setBearerMode(mode: BearerMode) = ffi.setBearerMode(mode)

    /** Registers again now. It is needed only after a permanent rejection, or de-registration by the network. */
    @Throws(EpocException::class)
    fun register() = ffi.registerNow()

    /** Sets the loudspeaker's gain, from 0 to 4. At 1 the voice is played as it came. */
    @Throws(EpocException::class)
    fun setVolume(volume: Float) = ffi.setVolume(volume)

    /** Replays a received burst: 0 is the latest. If it is no longer stored, an error event says so. */
    @JvmOverloads
    @Throws(EpocException::class)
    fun replay(back: Int = 0) = ffi.replay(back)

    /** With `audio.host_activates`, says whether the microphone and the loudspeaker may be open. */
    @Throws(EpocException::class)
    fun setAudioActive(active: Boolean) = ffi.setAudioActive(active)

    /** Runs the timers that expired while the system slept, and returns how long it may sleep now; `null` for ever. */
    fun wake(): Duration? = ffi.wake()

    fun status(): Status = ffi.status()

    fun directory(): Directory = ffi.directory()

    fun levels(): Levels = ffi.levels()

    /** Waits until a bearer is in service. */
    suspend fun awaitBearer(): Bearer = hub.watch { events ->
        var bearer = status().bearer
        while (bearer == null) bearer = ((events.receiveCatching().getOrNull() ?: closed()) as? Event.Bearer)?.bearer
        bearer
    }

    /**
     * Waits for the result of the message that [send] sends: `awaitDelivery { sendText(to, text) }`.
     *
     * Returns whether the network confirmed it. Cancelling leaves it in the outbox.
     */
    suspend fun awaitDelivery(send: Terminal.() -> Long): Boolean = hub.watch { events ->
        val id = send()
        for (event in events) {
            if (event is Event.MessageSent && event.id == id) return@watch true
            if (event is Event.MessageFailed && event.id == id) return@watch false
        }
        closed()
    }

    /** Leaves any call, de-registers, and frees every thread and socket. It blocks for 2 s if the server is silent. */
    override fun close() = ffi.shutDown()

    /** [close], for a thread that must not block. */
    suspend fun awaitClose() = withContext(Dispatchers.IO + NonCancellable) { close() }

    private fun closed(): Nothing = throw EpocException.Closed("the terminal is closed: start a new one")

    companion object {
        /** Starts a terminal with nothing but its configuration. */
        @JvmStatic
        @Throws(EpocException::class)
        fun start(config: Config) = Builder(config).start()

        /** For a terminal with listeners, or with parts that the host supplies. */
        @JvmStatic
        fun builder(config: Config) = Builder(config)
    }
}
