internal import EpocCore

/// Why a call or a registration ended (annex C).
public struct Cause: Hashable, Sendable {
    /// The code in table C.1.
    public let code: Int
    /// Its meaning, in English.
    public let text: String

    init(_ core: EpocCore.Cause) { (code, text) = (Int(core.code), core.text) }
}
