internal import EpocCore

extension NumberKind {
    /// Refuses anything but 1 to 20 digits.
    public init(of number: String) throws { rawValue = try callRust { try ffiNumberKind(number: number) } }
}

/// Whether a number ends in 900 to 999. Such a number is a group, even outside the numbering plan.
public func looksLikeGroup(_ number: String) throws -> Bool { try callRust { try ffiLooksLikeGroup(number: number) } }
