internal import EpocCore

/// The user's groups, contacts and status texts. Empty until the server has sent them.
public struct Directory: Hashable, Sendable {
    /// In order of number.
    public let groups: [Entry]
    /// In order of number.
    public let contacts: [Entry]
    /// The text of each status code.
    public let statuses: [Int: String]

    /// The name of a group or a contact.
    public func name(of number: String) -> String? {
        (groups.first { $0.number == number } ?? contacts.first { $0.number == number })?.name
    }

    init(_ core: EpocCore.Directory) {
        (groups, contacts) = (core.groups.map(Entry.init), core.contacts.map(Entry.init))
        statuses = Dictionary(core.statuses.map { (Int($0.code), $0.text) }) { first, _ in first }
    }
}

extension Entry {
    public var id: String { number }
}
