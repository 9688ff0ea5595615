internal import EpocCore
import Foundation

/// A place for a few named records, in place of the folder that `storage.dir` names.
///
/// Names are at most 64 characters of `a-z`, `0-9`, `-` and `.`. Calls come one at a time, and may block.
public protocol Storage: Sendable {
    /// The record's bytes, or `nil` if there is no such record.
    ///
    /// Throw if it cannot be read, as on a locked phone. Reporting it as absent could revive a stunned terminal.
    func load(_ name: String) throws -> Data?
    /// Creates or replaces a record, whole or not at all, and returns once it would survive a power cut.
    func store(_ bytes: Data, as name: String) throws
    /// Removes a record, and returns once that would survive a power cut. It is no error if there is none.
    func remove(_ name: String) throws
}

final class StorageBridge: FfiStorage {
    private let host: any Storage

    init(_ host: any Storage) { self.host = host }

    func load(name: String) throws -> Data? { try callHost { try host.load(name) } }
    func store(name: String, bytes: Data) throws { try callHost { try host.store(bytes, as: name) } }
    func remove(name: String) throws { try callHost { try host.remove(name) } }
}
