internal import EpocCore
import Foundation

/// A terminal's number, server and other settings. `docs/configuration.md` lists the settings.
public struct Config: Sendable {
    private(set) var core: FfiConfig

    /// The defaults, for this number and this server, which may be empty in radio-only mode.
    ///
    /// Set `storage.dir` too, or a restart forgets everything, a stun included.
    public init(number: String, server: String) throws {
        core = try callRust { try FfiConfig(number: number, server: server) }
    }

    private init(_ core: FfiConfig) { self.core = core }

    /// Reads a TOML file. Relative paths start at its folder.
    public static func load(_ file: URL) throws -> Config {
        guard file.isFileURL else { throw EpocError(.config, "a configuration is read from a file: give a file URL") }
        return Config(try callRust { try FfiConfig.load(path: file.path) })
    }

    /// Reads the text of a configuration file.
    public static func parse(_ toml: String) throws -> Config {
        Config(try callRust { try FfiConfig.parse(text: toml) })
    }

    /// Changes one setting. Any value can be given as text: `"false"`, `"20"`, `"amr, pcma"`.
    public mutating func set(_ key: String, _ value: String) throws {
        core = try callRust { [core] in try core.set(key: key, value: value) }
    }
}
