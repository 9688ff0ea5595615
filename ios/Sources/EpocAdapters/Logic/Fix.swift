import Epoc

/// A location from CoreLocation. A negative accuracy, speed or course means that the value is unknown.
struct Fix {
    var latitude: Double
    var longitude: Double
    var horizontalAccuracy: Double
    var altitude: Double
    var verticalAccuracy: Double
    var speed: Double
    var course: Double

    /// It is `nil` if the latitude and longitude are unknown.
    var position: Position? {
        guard horizontalAccuracy >= 0 else { return nil }
        return Position(
            lat: latitude, lon: longitude, altitude: verticalAccuracy > 0 ? altitude : nil,
            speed: speed >= 0 ? speed : nil, heading: course >= 0 ? course : nil, accuracy: horizontalAccuracy)
    }
}
