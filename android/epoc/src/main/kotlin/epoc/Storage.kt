package epoc

import java.io.IOException

/**
 * A place for a few named records of bytes, in place of a folder.
 *
 * Names are at most 64 characters of `a-z`, `0-9`, `-` and `.`. Calls come one at a time, and may block or throw.
 */
interface Storage {
    /** `null` if there is no such record. Throw if it cannot be read, or a stun could be undone. */
    @Throws(IOException::class)
    fun load(name: String): ByteArray?

    /** Returns once the record would survive a power cut, which must never leave a mixture of old and new. */
    @Throws(IOException::class)
    fun store(name: String, bytes: ByteArray)

    /** Removes a record, and returns once that would survive a power cut. It is no error if there is none. */
    @Throws(IOException::class)
    fun remove(name: String)
}

internal class StorageAdapter(private val storage: Storage) : FfiStorage {
    override fun load(name: String) = storage.load(name)

    override fun store(name: String, bytes: ByteArray) = storage.store(name, bytes)

    override fun remove(name: String) = storage.remove(name)
}
