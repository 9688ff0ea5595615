// An app written against release 0.1.0 of the Kotlin library. It must build and pass unchanged.
// It waits for what it needs and ignores everything else, so later releases may add to the API.
package released

import epoc.Log
import epoc.LogLevel
import kotlin.system.exitProcess

fun main() {
    val levels = Inbox<LogLevel>()
    Log.set(LogLevel.TRACE) { level, _ -> levels.add(level) }
    val tests = listOf(
        "records" to ::records,
        "choices" to ::choices,
        "configuration" to ::configuration,
        "numbers and errors" to ::numbersAndErrors,
        "checks for vendors" to ::checksForVendors,
        "keys" to ::keys,
        "group call" to ::groupCall,
        "encrypted call" to ::encryptedCall,
        "wrong password" to ::wrongPassword,
        "own radio" to ::ownRadio,
        "log" to { check(levels.take<LogLevel>() in LogLevel.entries) },
    )
    for ((name, test) in tests) {
        runCatching(test).onFailure {
            it.printStackTrace()
            exitProcess(1)
        }
        println("ok      released Kotlin: $name")
    }
    Log.set(LogLevel.WARN)
    exitProcess(0)
}
