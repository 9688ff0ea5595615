internal import EpocCore
import Foundation

/// A speech codec that the app brings, such as NVOC (clause 11). It codes 16-bit mono samples at 8000 Hz.
///
/// Each encoder and decoder serves one burst, on a thread of its own, and is released after it. An error, or a call
/// that takes over 500 ms, loses that frame.
public protocol Vocoder: Sendable {
    /// Its encoding name in SDP, which is also its name in `audio.codecs`.
    var name: String { get }
    /// How much speech one frame holds, from 5 to 120.
    var frameMs: Int { get }
    /// The bytes in one frame, from 1 to 1200.
    ///
    /// With `nil` it has a payload format of its own: it codes whole packets, and needs ``samples(in:parameters:)``.
    var frameSize: Int? { get }
    /// Opens an encoder for the agreed `a=fmtp` parameters.
    func encoder(parameters: String) throws -> any SpeechEncoder
    /// Opens a decoder for the agreed `a=fmtp` parameters.
    func decoder(parameters: String) throws -> any SpeechDecoder

    /// The `a=fmtp` parameters to offer. By default, none.
    var parameters: String { get }
    /// Its RTP timestamp units per second. By default, 8000.
    var clockRate: Int { get }
    /// For a payload format of its own: how many samples a packet holds, or `nil` if it is malformed.
    func samples(in packet: Data, parameters: String) -> Int?
}

extension Vocoder {
    public var parameters: String { "" }
    public var clockRate: Int { 8000 }
    public func samples(in packet: Data, parameters: String) -> Int? { nil }
}

/// Codes one burst for a ``Vocoder``.
public protocol SpeechEncoder {
    /// Codes one frame.
    mutating func encode(_ speech: [Int16]) throws -> Data
    /// Shows it the last packet received in this call, which may ask for another bit rate.
    mutating func adapt(to received: Data)
}

extension SpeechEncoder {
    public mutating func adapt(to received: Data) {}
}

/// Decodes one burst for a ``Vocoder``.
public protocol SpeechDecoder {
    /// Decodes one frame into exactly this many samples.
    mutating func decode(_ coded: Data, samples: Int) throws -> [Int16]
    /// Conceals a lost frame. `next` is the following one, if it has come. With `nil`, the default,
    /// the terminal does it.
    mutating func conceal(next: Data?, samples: Int) throws -> [Int16]?
    /// Whether the talker has paused and sends almost nothing, so that concealing gives comfort noise.
    var inPause: Bool { get }
}

extension SpeechDecoder {
    public mutating func conceal(next: Data?, samples: Int) throws -> [Int16]? { nil }
    public var inPause: Bool { false }
}

final class VocoderBridge: FfiVocoder {
    private let host: any Vocoder

    init(_ host: any Vocoder) { self.host = host }

    func format() -> VocoderFormat {
        VocoderFormat(
            name: host.name, frameMs: Int32(clamping: host.frameMs),
            frameSize: host.frameSize.map(Int32.init(clamping:)),
            parameters: host.parameters, clockRate: Int32(clamping: host.clockRate))
    }

    func encoder(parameters: String) throws -> any FfiEncoder {
        EncoderBridge(try callHost { try host.encoder(parameters: parameters) })
    }

    func decoder(parameters: String) throws -> any FfiDecoder {
        DecoderBridge(try callHost { try host.decoder(parameters: parameters) })
    }

    func samplesIn(parameters: String, packet: Data) -> Int32? {
        host.samples(in: packet, parameters: parameters).map(Int32.init(clamping:))
    }
}

private final class EncoderBridge: FfiEncoder {
    private let host: Locked<any SpeechEncoder>

    init(_ host: any SpeechEncoder) { self.host = Locked(host) }

    func encode(speech: Data) throws -> Data { try callHost { try host.with { try $0.encode(samples(of: speech)) } } }
    func adapt(received: Data) { host.with { $0.adapt(to: received) } }
    func finish() {}
}

private final class DecoderBridge: FfiDecoder {
    private let host: Locked<any SpeechDecoder>

    init(_ host: any SpeechDecoder) { self.host = Locked(host) }

    func decode(coded: Data, samples: Int32) throws -> Data {
        bytes(of: try callHost { try host.with { try $0.decode(coded, samples: Int(samples)) } })
    }

    func conceal(next: Data?, samples: Int32) throws -> Data? {
        try callHost { try host.with { try $0.conceal(next: next, samples: Int(samples)) } }.map(bytes(of:))
    }

    func inPause() -> Bool { host.with { $0.inPause } }
    func finish() {}
}

// Sound crosses as little-endian bytes, which is the order of every machine that Apple makes.
private func samples(of bytes: Data) -> [Int16] {
    var samples = [Int16](repeating: 0, count: bytes.count / 2)
    _ = samples.withUnsafeMutableBytes { bytes.copyBytes(to: $0) }
    return samples
}

private func bytes(of samples: [Int16]) -> Data { samples.withUnsafeBytes { Data($0) } }
