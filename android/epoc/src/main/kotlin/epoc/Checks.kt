@file:JvmName("Checks")

package epoc

import java.io.File

/** What [checkModule] needs: the module under test, and the network's side of its keys. */
interface ModuleBench {
    /** Another terminal's [module], and the [scopes] in which it sends to the module under test. */
    class Peer(val module: CryptoModule, val scopes: List<Scope>)

    /** The module with its keys loaded. Each check asks for one, and no longer uses the one before. */
    fun module(): CryptoModule

    /** The module as it is after a power cut. The suite itself carries over its [CryptoModule.memory]. */
    fun restart(module: CryptoModule): CryptoModule

    /** What the authentication centre issues next for the module, with a `SEQL` after the last one. */
    fun nextVector(): AuthenticationVector

    /** With `null`, encryption is not checked. */
    fun peer(): Peer? = null

    /** Whether the last check may use the kill token and erase the module permanently. */
    fun mayErase(): Boolean = false
}

/** Checks that a module behaves as [CryptoModule] says, not how strong it is. No findings means that it passed. */
@Throws(EpocException::class)
fun checkModule(bench: ModuleBench): List<Finding> = ffiCheckModule(BenchAdapter(bench), bench.mayErase())

/** Loads a vocoder plug-in into this process, and puts synthetic speech through it. */
@Throws(EpocException::class)
fun checkVocoder(library: File): List<VocoderFinding> = ffiCheckVocoder(library.path)

/** The sound devices that open, the default first. On Android, make a `Handset` first. */
@Throws(EpocException::class)
fun audioDevices(): List<AudioDevice> = ffiAudioDevices()

private class BenchAdapter(private val bench: ModuleBench) : FfiModuleBench {
    override fun fresh(): FfiCryptoModule = CryptoModuleAdapter(bench.module())

    override fun restart(old: FfiCryptoModule): FfiCryptoModule =
        CryptoModuleAdapter(bench.restart((old as CryptoModuleAdapter).module))

    override fun nextVector() = bench.nextVector()

    override fun peer() = bench.peer()?.let { FfiPeer(CryptoModuleAdapter(it.module), it.scopes) }
}
