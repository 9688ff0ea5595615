package epoc

/**
 * The crypto module of clause 13.2. Keys never cross this interface.
 *
 * A method refuses by throwing a [HostException]. Calls may block. Voice is protected and opened on another thread
 * than everything else, and must keep up with speech.
 */
interface CryptoModule {
    /** Messages 7 and 8: checks the network's code, then its sequence number, and returns `MSAuthCode`. */
    @Throws(HostException::class)
    fun answerChallenge(challenge: Challenge): ByteArray

    /** Messages 13 and 14: checks the `TSConfCode` that ends the exchange begun by [challenge]. */
    @Throws(HostException::class)
    fun confirmSystem(challenge: Challenge, code: ByteArray)

    /** Checks the token of a stun, kill or revive, and makes it invalid for later use. */
    @Throws(HostException::class)
    fun checkToken(order: ControlOrder, token: ByteArray)

    /** Destroys every key permanently. */
    @Throws(HostException::class)
    fun erase()

    /** Whether it can protect and open what belongs to [scope]. */
    @Throws(HostException::class)
    fun hasKey(scope: Scope): Boolean = false

    /** Encrypts a voice packet or a message. */
    @Throws(HostException::class)
    fun protect(scope: Scope, clear: ByteArray): ByteArray = throw HostException.NoKey()

    /** Checks and decrypts what another terminal protected. */
    @Throws(HostException::class)
    fun open(scope: Scope, sealed: ByteArray): ByteArray = throw HostException.NoKey()

    /** For a module with no storage of its own: its counters, never a key. The terminal stores them. */
    fun memory(): ByteArray = ByteArray(0)

    /** Gives back the last stored [memory], at start. */
    @Throws(HostException::class)
    fun restore(memory: ByteArray) {}
}

internal class CryptoModuleAdapter(val module: CryptoModule) : FfiCryptoModule {
    override fun answerChallenge(challenge: Challenge) = module.answerChallenge(challenge)

    override fun confirmSystem(challenge: Challenge, code: ByteArray) = module.confirmSystem(challenge, code)

    override fun checkToken(order: ControlOrder, token: ByteArray) = module.checkToken(order, token)

    override fun erase() = module.erase()

    override fun hasKey(scope: Scope) = module.hasKey(scope)

    override fun protect(scope: Scope, clear: ByteArray) = module.protect(scope, clear)

    override fun unprotect(scope: Scope, sealed: ByteArray) = module.open(scope, sealed)

    override fun memory() = module.memory()

    override fun restore(memory: ByteArray) = module.restore(memory)
}
