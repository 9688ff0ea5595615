@file:JvmName("Numbers")

package epoc

/** Throws unless [number] is 1 to 20 digits. */
@Throws(EpocException::class)
fun numberKind(number: String) = NumberKind(ffiNumberKind(number))

/** Whether [number] ends in 900 to 999, which marks a group even outside the numbering plan. */
@Throws(EpocException::class)
fun looksLikeGroup(number: String) = ffiLooksLikeGroup(number)

/** The name of a group or a contact. */
fun Directory.nameOf(number: String): String? =
    (groups.find { it.number == number } ?: contacts.find { it.number == number })?.name
