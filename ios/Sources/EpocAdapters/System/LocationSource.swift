#if os(iOS)
    import CoreLocation
    import Epoc

    /// Asks for the user's permission, and then passes each fix to a terminal. It stops when it is deallocated.
    @MainActor
    public final class LocationSource {
        private let manager = CLLocationManager()
        private let delegate: LocationDelegate

        /// With `inBackground`, the app must have the `location` background mode, or iOS terminates the app.
        public init(_ terminal: Terminal, inBackground: Bool = false) {
            delegate = LocationDelegate(terminal)
            manager.delegate = delegate
            manager.desiredAccuracy = kCLLocationAccuracyNearestTenMeters
            // The dispatcher needs fresh positions from a user who stands still, too.
            manager.pausesLocationUpdatesAutomatically = false
            manager.allowsBackgroundLocationUpdates = inBackground
            manager.requestWhenInUseAuthorization()
            manager.startUpdatingLocation()
        }
    }

    private final class LocationDelegate: NSObject, CLLocationManagerDelegate {
        private let terminal: Terminal

        init(_ terminal: Terminal) { self.terminal = terminal }

        func locationManager(_ manager: CLLocationManager, didUpdateLocations locations: [CLLocation]) {
            guard let last = locations.last else { return }
            let fix = Fix(
                latitude: last.coordinate.latitude, longitude: last.coordinate.longitude,
                horizontalAccuracy: last.horizontalAccuracy, altitude: last.altitude,
                verticalAccuracy: last.verticalAccuracy, speed: last.speed, course: last.course)
            if let position = fix.position { try? terminal.setPosition(position, taken: last.timestamp) }
        }

        func locationManager(_ manager: CLLocationManager, didFailWithError error: any Error) {
            // Any other error is temporary.
            guard (error as? CLError)?.code == .denied else { return }
            terminal.hub.report(.location, "the app may not use the position: allow it in Settings")
        }
    }
#endif
