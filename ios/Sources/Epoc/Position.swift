internal import EpocCore

/// Where the terminal is, in WGS-84 or CGCS2000; never GCJ-02.
public struct Position: Hashable, Sendable {
    /// Degrees north.
    public var lat: Double
    /// Degrees east.
    public var lon: Double
    /// Metres above sea level.
    public var altitude: Double?
    /// Metres a second.
    public var speed: Double?
    /// Degrees clockwise from true north.
    public var heading: Double?
    /// The radius of uncertainty, in metres.
    public var accuracy: Double?

    public init(
        lat: Double, lon: Double, altitude: Double? = nil, speed: Double? = nil, heading: Double? = nil,
        accuracy: Double? = nil
    ) {
        (self.lat, self.lon, self.altitude) = (lat, lon, altitude)
        (self.speed, self.heading, self.accuracy) = (speed, heading, accuracy)
    }

    init(_ core: EpocCore.Position) {
        (lat, lon, altitude) = (core.lat, core.lon, core.altitude)
        (speed, heading, accuracy) = (core.speed, core.heading, core.accuracy)
    }

    var core: EpocCore.Position {
        .init(lat: lat, lon: lon, altitude: altitude, speed: speed, heading: heading, accuracy: accuracy)
    }
}

/// The LTE cell that serves the terminal. iOS does not tell an app this; an external modem may.
public struct Cell: Hashable, Sendable {
    /// The country's three digits and the network's two or three, such as "46000".
    public var plmn: String
    /// The cell's 28-bit identity.
    public var eci: Int

    public init(plmn: String, eci: Int) { (self.plmn, self.eci) = (plmn, eci) }

    var core: EpocCore.Cell { .init(plmn: plmn, eci: Int32(clamping: eci)) }
}
