#if os(iOS)
    import CoreLocation
    import Epoc

    /// Asks for the user's permission, and then gives a terminal each fix for as long as it is kept.
    @MainActor
    public final class LocationSource {
        private let manager = CLLocationManager()
        private let shell: LocationShell

        /// With `inBackground`, the app must have the `location` background mode, or iOS ends it.
        public init(_ terminal: Terminal, inBackground: Bool = false) {
            shell = LocationShell(terminal)
            manager.delegate = shell
            manager.desiredAccuracy = kCLLocationAccuracyNearestTenMeters
            // Someone who stands still must not go stale on the dispatcher's map.
            manager.pausesLocationUpdatesAutomatically = false
            manager.allowsBackgroundLocationUpdates = inBackground
            manager.requestWhenInUseAuthorization()
            manager.startUpdatingLocation()
        }
    }

    private final class LocationShell: NSObject, CLLocationManagerDelegate {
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
            // Any other error passes by itself.
            guard (error as? CLError)?.code == .denied else { return }
            terminal.hub.report(.location, "the app may not use the position: allow it in Settings")
        }
    }
#endif
