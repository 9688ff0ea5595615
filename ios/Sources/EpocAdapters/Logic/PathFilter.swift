import Epoc

/// The parts of the system's network path that affect a terminal.
struct Path: Equatable {
    var isUsable: Bool
    var isCellular: Bool
    /// The interfaces and gateways. When they change, our IP address may have changed too.
    var route: [String]
}

/// Passes on only the path updates that require a new registration.
struct PathFilter {
    private var last: Path?

    /// Returns the network to report, or `nil` if nothing has changed. `technology` is a CoreTelephony constant.
    mutating func handle(_ path: Path, technology: String?) -> NetworkKind? {
        let path = path.isUsable ? path : Path(isUsable: false, isCellular: false, route: [])
        guard path != last else { return nil }
        last = path
        guard path.isUsable else { return .offline }
        guard path.isCellular else { return .wifi }
        switch technology?.dropFirst("CTRadioAccessTechnology".count) {
        case "GPRS", "Edge", "CDMA1x": return .mobile2G
        case "WCDMA", "HSDPA", "HSUPA", "CDMAEVDORev0", "CDMAEVDORevA", "CDMAEVDORevB", "eHRPD": return .mobile3G
        case "NR", "NRNSA": return .mobile5G
        default: return .mobile4G
        }
    }
}
