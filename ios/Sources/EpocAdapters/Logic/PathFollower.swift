import Epoc

/// What matters to a terminal of the system's network path.
struct Path: Equatable {
    var isUsable: Bool
    var isCellular: Bool
    /// The interfaces and gateways. When they change, our address may have.
    var route: [String]
}

/// Picks out the path updates that are worth registering again for.
struct PathFollower {
    private var last: Path?

    /// What to tell the terminal, if anything. `technology` is one of CoreTelephony's constants.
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
