import org.jetbrains.kotlin.gradle.dsl.JvmTarget

plugins {
    alias(libs.plugins.android.library)
    alias(libs.plugins.kotlin.android)
}

// scripts/build-aar fills this folder.
val built = rootDir.resolve("../target/android")

android {
    namespace = "epoc.android"
    compileSdk = 35

    defaultConfig {
        minSdk = 26
        consumerProguardFiles("consumer-rules.pro")
    }

    sourceSets.named("main") {
        java.srcDir(built.resolve("generated"))
        jniLibs.srcDir(built.resolve("jniLibs"))
    }
}

kotlin.compilerOptions.jvmTarget = JvmTarget.JVM_1_8

dependencies {
    api(libs.coroutines.core)
    implementation("net.java.dev.jna:jna:${libs.versions.jna.get()}@aar")
}
