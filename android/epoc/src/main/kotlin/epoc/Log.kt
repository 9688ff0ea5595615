package epoc

import java.util.logging.Level
import java.util.logging.Logger

/** The log of every terminal in the process. It holds no secret. */
object Log {
    /** Runs on the log's own thread. Up to 1,000 lines wait for it; a warning says how many more were dropped. */
    fun interface Sink {
        fun log(level: LogLevel, line: String)
    }

    internal val logger: Logger = Logger.getLogger("epoc")

    /** The `java.util.logging` logger called `epoc`, which on Android is logcat. It passes `INFO` and above. */
    private val platform = Sink { level, line ->
        val theirs = when (level) {
            LogLevel.ERROR -> Level.SEVERE
            LogLevel.WARN -> Level.WARNING
            else -> Level.INFO
        }
        logger.logp(theirs, null, null, line)
    }

    private var chosen = false

    /** Sends lines down to [level] to [sink]. Until this is called, [LogLevel.INFO] goes to the platform's log. */
    @JvmStatic
    @JvmOverloads
    @Synchronized
    fun set(level: LogLevel, sink: Sink = platform) {
        val adapter = object : FfiLogSink {
            override fun log(level: LogLevel, line: String) = sink.log(level, line)
        }
        ffiSetLogSink(adapter, level)
        chosen = true
    }

    @Synchronized
    internal fun start() {
        if (!chosen) set(LogLevel.INFO)
    }

    /** Runs something whose failure must not stop its caller, and returns whether it worked. */
    internal inline fun attempt(what: String, action: () -> Unit): Boolean =
        runCatching(action).onFailure { logger.log(Level.WARNING, "cannot $what", it) }.isSuccess
}
