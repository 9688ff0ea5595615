#if os(iOS)
    import CoreTelephony
    import Epoc
    import Network
    import UIKit

    /// Tells a terminal when the network changes, and wakes it when the app comes back. Keep it as long as the terminal.
    public final class NetworkMonitor {
        private let monitor = NWPathMonitor()
        private let notices = Notices()

        @MainActor
        public init(_ terminal: Terminal) {
            let state = Locked((follower: PathFollower(), phone: CTTelephonyNetworkInfo()))
            monitor.pathUpdateHandler = { @Sendable update in
                let path = Path(
                    isUsable: update.status != .unsatisfied,
                    isCellular: update.usesInterfaceType(.cellular),
                    route: update.availableInterfaces.prefix(1).map(\.name) + update.gateways.map { "\($0)" })
                let kind = state.with { state in
                    let phone = state.phone
                    let technology = phone.dataServiceIdentifier.flatMap {
                        phone.serviceCurrentRadioAccessTechnology?[$0]
                    }
                    return state.follower.handle(path, technology: technology)
                }
                if let kind { try? terminal.setNetwork(kind) }
            }
            monitor.start(queue: DispatchQueue(label: "epoc.network"))
            notices.on(UIApplication.willEnterForegroundNotification) { _ in terminal.wake() }
        }

        deinit { monitor.cancel() }
    }
#endif
