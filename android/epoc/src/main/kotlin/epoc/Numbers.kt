@file:JvmName("Numbers")

package epoc

/** Where a number falls in the ePDT numbering plan (area, fleet, unit). */
class NumberKind(word: String) : Word(word) {
    companion object {
        /** One terminal, such as 32820200. */
        @JvmField val INDIVIDUAL = NumberKind("individual")

        /** A talk group, such as 32820900. */
        @JvmField val GROUP = NumberKind("group")

        /** A dispatcher's console, such as 328100. */
        @JvmField val DISPATCHER = NumberKind("dispatcher")

        /** Outside the plan. */
        @JvmField val OTHER = NumberKind("other")
    }
}

/** Throws unless [number] is 1 to 20 digits. */
@Throws(EpocException::class)
fun numberKind(number: String) = NumberKind(ffiNumberKind(number))

/** Whether [number] ends in 900 to 999, which marks a group outside the plan too. */
@Throws(EpocException::class)
fun looksLikeGroup(number: String) = ffiLooksLikeGroup(number)

/** The name of a group or a contact. */
fun Directory.nameOf(number: String): String? =
    (groups.find { it.number == number } ?: contacts.find { it.number == number })?.name
