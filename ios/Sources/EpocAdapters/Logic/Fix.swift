import Epoc

/// A reading of CoreLocation's, in which a negative number means that a value is unknown.
struct Fix {
    var latitude: Double
    var longitude: Double
    var horizontalAccuracy: Double
    var altitude: Double
    var verticalAccuracy: Double
    var speed: Double
    var course: Double

    /// `nil` if the coordinates are themselves unknown.
    var position: Position? {
        guard horizontalAccuracy >= 0 else { return nil }
        return Position(
            lat: latitude, lon: longitude, altitude: verticalAccuracy > 0 ? altitude : nil,
            speed: speed >= 0 ? speed : nil, heading: course >= 0 ? course : nil, accuracy: horizontalAccuracy)
    }
}
