/// A value of an open enum, held as its name in the JSON of `epoc run`.
///
/// Later releases may add values, so these types are structs, and a `switch` over one needs a `default`.
public protocol Word: RawRepresentable, Hashable, Sendable, CustomStringConvertible where RawValue == String {}

extension Word {
    public var description: String { rawValue }
}
