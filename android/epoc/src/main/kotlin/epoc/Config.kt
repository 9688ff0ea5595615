package epoc

import java.io.File

/**
 * A terminal's number, server and other settings. `docs/configuration.md` explains every setting.
 *
 * A fault throws [EpocException.Config], whose message names the setting and says how to correct it.
 */
class Config private constructor(internal val ffi: FfiConfig) {
    /** The defaults, for this number and this server, which may be empty in radio-only mode. */
    @Throws(EpocException::class)
    constructor(number: String, server: String) : this(FfiConfig(number, server))

    /** A copy with one setting changed, named as `table.key`. The value is text, a number, a boolean or a list. */
    @Throws(EpocException::class)
    fun set(key: String, value: Any): Config {
        val text = if (value is Collection<*>) value.joinToString() else value.toString()
        return Config(ffi.set(key, text))
    }

    companion object {
        /** Reads a TOML file. Relative paths start at its folder. */
        @JvmStatic
        @Throws(EpocException::class)
        fun load(file: File) = Config(FfiConfig.load(file.path))

        /** Reads the text of a configuration file. */
        @JvmStatic
        @Throws(EpocException::class)
        fun parse(text: String) = Config(FfiConfig.parse(text))
    }
}
