#if os(iOS)
    import CoreTelephony
    import Epoc
    import Network
    import UIKit

    /// Tells a terminal when the network changes, and wakes it when the app returns to the foreground.
    ///
    /// Keep it for as long as the terminal.
    public final class NetworkMonitor {
        private let monitor = NWPathMonitor()
        private let observer = NotificationObserver()

        @MainActor
        public init(_ terminal: Terminal) {
            let state = Locked((filter: PathFilter(), phone: CTTelephonyNetworkInfo()))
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
                    return state.filter.handle(path, technology: technology)
                }
                if let kind { try? terminal.setNetwork(kind) }
            }
            monitor.start(queue: DispatchQueue(label: "epoc.network"))
            observer.on(UIApplication.willEnterForegroundNotification) { _ in terminal.wake() }
        }

        deinit { monitor.cancel() }
    }
#endif
