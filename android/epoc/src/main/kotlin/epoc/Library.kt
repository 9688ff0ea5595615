package epoc

/** The JNI side of `libepoc`. JNA loads the same library for everything else. */
internal object Library {
    init {
        System.loadLibrary("epoc")
    }

    /** Does nothing but make sure that the above has run. */
    fun load() = Unit

    external fun nativeSetContext(context: Any)
}
