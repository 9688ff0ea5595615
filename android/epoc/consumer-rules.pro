# JNA finds classes, fields and methods by name, and reads the order of a structure's fields from an annotation.
-keepattributes RuntimeVisibleAnnotations
-keep class com.sun.jna.** { *; }
-keep class epoc.** extends com.sun.jna.Structure { *; }
-keep class epoc.** implements com.sun.jna.Callback { *; }
-dontwarn java.awt.**

# The names of libepoc's functions.
-keepclasseswithmembers,includedescriptorclasses class epoc.** {
    native <methods>;
}
