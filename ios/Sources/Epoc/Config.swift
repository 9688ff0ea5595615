internal import EpocCore
import Foundation

/// Who a terminal is, where its server is, and how it behaves. `docs/configuration.md` lists the settings.
public struct Config: Sendable {
    private(set) var core: FfiConfig

    /// The defaults, for this number and this server, which may be empty in radio-only mode.
    ///
    /// Set `storage.dir` too, or a restart forgets everything, a stun included.
    public init(number: String, server: String) throws {
        core = try refusing { try FfiConfig(number: number, server: server) }
    }

    private init(_ core: FfiConfig) { self.core = core }

    /// Reads a TOML file. Relative paths start at its folder.
    public static func load(_ file: URL) throws -> Config {
        guard file.isFileURL else { throw EpocError(.config, "a configuration is read from a file: give a file URL") }
        return Config(try refusing { try FfiConfig.load(path: file.path) })
    }

    /// Reads what a file would hold.
    public static func parse(_ toml: String) throws -> Config {
        Config(try refusing { try FfiConfig.parse(text: toml) })
    }

    /// Changes one setting. Text serves for any value: `"false"`, `"20"`, `"amr, pcma"`.
    public mutating func set(_ key: String, _ value: String) throws {
        core = try refusing { [core] in try core.set(key: key, value: value) }
    }
}
