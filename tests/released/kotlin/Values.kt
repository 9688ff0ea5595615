// What needs no network.
package released

import epoc.AudioDevice
import epoc.Challenge
import epoc.Config
import epoc.ControlOrder
import epoc.CryptoModule
import epoc.EpocException
import epoc.HostAudio
import epoc.HostException
import epoc.ModuleBench
import epoc.NumberKind
import epoc.Position
import epoc.RadioCapabilities
import epoc.Scope
import epoc.Terminal
import epoc.audioDevices
import epoc.checkModule
import epoc.checkVocoder
import epoc.looksLikeGroup
import epoc.numberKind
import java.io.File

fun configuration() {
    listOf("every-key.toml", "key-file.toml", "key-env.toml").forEach { Config.load(file = File(it)) }
    val config = Config.parse(text = "[account]\nnumber = \"$ALPHA\"\n[radio]\nmode = \"radio_only\"")
        .set(key = "audio.codecs", value = listOf("amr", "pcma"))
        .set("audio.volume", 0.5)
        .set("storage.dir", File("state"))
    refused<EpocException.Config> { config.set("audio.volume", "loud") }
    // Only a terminal in radio-only mode may have no server.
    refused<EpocException.Config> { Terminal.start(Config(number = ALPHA, server = "")) }
}

fun numbersAndErrors() {
    val kinds = listOf(NumberKind.INDIVIDUAL, NumberKind.GROUP, NumberKind.DISPATCHER, NumberKind.OTHER)
    same(kinds, listOf(ALPHA, TEAM, DISPATCHER, "1900").map(::numberKind))
    same(listOf(false, true), listOf(ALPHA, "1900").map(::looksLikeGroup))
    refused<EpocException.Invalid> { numberKind("bob") }
    refused<EpocException.Invalid> { HostAudio(1) }
    same(Position(1.0, 2.0, null, null, null, null), Position(1.0, 2.0))
    same(RadioCapabilities(null, false, null, emptyList()), RadioCapabilities())

    // An app's own tests may make these.
    val errors = listOf<(String) -> EpocException>(
        EpocException::Broadcast,
        EpocException::ClearCall,
        EpocException::Closed,
        EpocException::Config,
        EpocException::Invalid,
        EpocException::Killed,
        EpocException::NoCall,
        EpocException::NoGroup,
        EpocException::NoService,
        EpocException::NoSuchBearer,
        EpocException::NotPermitted,
        EpocException::OutboxFull,
        EpocException::RadioLacks,
        EpocException::Storage,
        EpocException::Stunned,
        EpocException::TextTooLong,
    )
    errors.forEach { same("why", it("why").message) }
    same("jammed", HostException.Failed(reason = "jammed").reason)
}

private class Bench(private val card: () -> CryptoModule) : ModuleBench {
    private var sequence = 0

    override fun module() = card()

    override fun restart(module: CryptoModule) = module

    override fun nextVector() = vector(++sequence)

    override fun peer() = ModuleBench.Peer(module = card(), scopes = listOf(Scope(from = null, to = TEAM)))

    override fun mayErase() = false
}

fun checksForVendors() {
    val bench = Bench(::Card)
    check(bench.peer().run { module is Card && scopes.size == 1 })
    val failed = checkModule(bench).map { it.check }
    check("replayed_challenge" in failed && "genuine_challenge" !in failed) { "$failed" }

    for (refusal in listOf(HostException.Absent(), HostException.NoKey(), HostException.OutOfSequence())) {
        // It has only the required methods.
        val broken = object : CryptoModule {
            override fun answerChallenge(challenge: Challenge) = throw refusal

            override fun confirmSystem(challenge: Challenge, code: ByteArray) {}

            override fun checkToken(order: ControlOrder, token: ByteArray) {}

            override fun erase() {}
        }
        check(checkModule(Bench { broken }).any { it.check == "genuine_challenge" })
    }

    check(checkVocoder(library = File("./plugin.so")).any { it.passed })
    check(checkVocoder(File("./missing.so")).any { !it.passed })
}

/** This is only compiled, since the result depends on the machine's sound cards. */
fun devices(): List<AudioDevice> = audioDevices()
