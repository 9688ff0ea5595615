// swift-tools-version: 6.0
import PackageDescription

// scripts/test-swift names a static library for this machine. Apps get the XCFramework of scripts/build-xcframework.
let library = Context.environment["EPOC_RUST_LIBRARY"]
let frameworks = ["AudioToolbox", "AVFAudio", "CoreAudio", "CoreFoundation", "Foundation", "Security"]

let rust: [Target] = library == nil ? [.binaryTarget(name: "EpocRust", path: "EpocRust.xcframework")] : []
let linking: [LinkerSetting] =
    (library.map { [.unsafeFlags(["-Xlinker", $0])] } ?? [])
    + [.linkedLibrary("asound", .when(platforms: [.linux])), .linkedFramework("IOKit", .when(platforms: [.macOS]))]
    + frameworks.map { .linkedFramework($0, .when(platforms: [.iOS, .macOS])) }

let package = Package(
    name: "Epoc",
    platforms: [.iOS(.v16), .macOS(.v13)],
    products: [
        .library(name: "Epoc", targets: ["Epoc"]),
        .library(name: "EpocAdapters", targets: ["EpocAdapters"]),
    ],
    targets: rust + [
        .target(name: "EpocCoreFFI", dependencies: rust.map { .target(name: $0.name) }, linkerSettings: linking),
        .target(name: "EpocCore", dependencies: ["EpocCoreFFI"], swiftSettings: [.swiftLanguageMode(.v5)]),
        .target(name: "Epoc", dependencies: ["EpocCore", "EpocCoreFFI"]),
        // Apple's concurrency annotations change from one SDK to the next, and Swift 5 only warns of a mismatch.
        .target(name: "EpocAdapters", dependencies: ["Epoc"], swiftSettings: [.swiftLanguageMode(.v5)]),
        .testTarget(name: "EpocTests", dependencies: ["Epoc", "EpocAdapters"]),
    ]
)
