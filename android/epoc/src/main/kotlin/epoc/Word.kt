package epoc

/** A value of an open enum. Later releases may add values, so a `when` over one needs an `else`. */
abstract class Word internal constructor(
    /** Its name in the JSON of `epoc run`. */
    val word: String,
) {
    final override fun equals(other: Any?) = other is Word && other.javaClass == javaClass && other.word == word

    final override fun hashCode() = word.hashCode()

    final override fun toString() = word
}
