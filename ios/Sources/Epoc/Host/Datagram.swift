internal import EpocCore
import Foundation

/// A UDP datagram that the terminal sent or received, for a packet capture.
///
/// It may hold hashes of the credentials, and whatever is said or written in clear. Printing it leaves those out.
public struct Datagram: Sendable, CustomStringConvertible, CustomReflectable {
    /// When it was sent, or read from its socket.
    public let time: Date
    /// Its source, as an address and a port.
    public let from: String
    /// Its destination, as an address and a port.
    public let to: String
    /// Whether the terminal sent it.
    public let sent: Bool
    /// Whether it used one of the terminal's RTP ports.
    public let rtp: Bool
    public let bytes: Data
    /// How many just before it were left out, because 1000 were waiting for the tap.
    public let missed: Int64

    public var description: String { "\(bytes.count) bytes from \(from) to \(to)" }
    public var customMirror: Mirror { Mirror(self, children: [:]) }
}

final class TapBridge: FfiTap {
    private let host: @Sendable (Datagram) -> Void

    init(_ host: @escaping @Sendable (Datagram) -> Void) { self.host = host }

    func onDatagram(datagram core: FfiDatagram) {
        host(
            Datagram(
                time: core.time, from: core.from, to: core.to, sent: core.sent, rtp: core.rtp, bytes: core.bytes,
                missed: core.missed))
    }
}
