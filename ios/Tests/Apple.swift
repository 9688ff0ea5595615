// What the adapters and the sample's model use of Apple's frameworks, declared by us after Apple's reference.
// scripts/test-swift type-checks them against this. That finds our own slips, and not a misreading of the reference.
// swift-format-ignore-file
import Foundation

// Foundation, UIKit and Combine

extension ProcessInfo {
    func performExpiringActivity(withReason reason: String, using block: @escaping @Sendable (Bool) -> Void) {}
}

#if os(Linux)
extension URL {
    static var applicationSupportDirectory: URL { URL(fileURLWithPath: "/") }
}
#endif

@MainActor
enum UIApplication {
    static let didBecomeActiveNotification = Notification.Name("")
    static let willEnterForegroundNotification = Notification.Name("")
}

final class UIImage {}

protocol ObservableObject: AnyObject {}

@propertyWrapper
struct Published<Value> { var wrappedValue: Value }

// AVFAudio

let AVAudioSessionInterruptionTypeKey = ""
let AVAudioSessionRouteChangeReasonKey = ""

final class AVAudioSession {
    enum Category { case playAndRecord }
    enum Mode { case `default` }
    enum InterruptionType: UInt { case began }
    enum RouteChangeReason: UInt { case oldDeviceUnavailable }
    struct CategoryOptions: OptionSet {
        let rawValue: UInt
        static let defaultToSpeaker = Self(), allowBluetooth = Self()
    }
    struct SetActiveOptions: OptionSet {
        let rawValue: UInt
        static let notifyOthersOnDeactivation = Self()
    }

    static let interruptionNotification = Notification.Name("")
    static let mediaServicesWereResetNotification = Notification.Name("")
    static let routeChangeNotification = Notification.Name("")

    static func sharedInstance() -> AVAudioSession { AVAudioSession() }
    func setCategory(_ category: Category, mode: Mode, options: CategoryOptions) throws {}
    func setActive(_ active: Bool, options: SetActiveOptions) throws {}
    func requestRecordPermission(_ response: @escaping (Bool) -> Void) {}
}

// CoreLocation

let kCLLocationAccuracyNearestTenMeters = 10.0

struct CLLocation {
    let coordinate: (latitude: Double, longitude: Double)
    let altitude, horizontalAccuracy, verticalAccuracy, speed, course: Double
    let timestamp: Date
}

struct CLError: Error {
    enum Code { case denied }
    let code: Code
}

protocol CLLocationManagerDelegate: NSObjectProtocol {
    func locationManager(_ manager: CLLocationManager, didUpdateLocations locations: [CLLocation])
    func locationManager(_ manager: CLLocationManager, didFailWithError error: any Error)
}

final class CLLocationManager {
    weak var delegate: (any CLLocationManagerDelegate)?
    var desiredAccuracy = 0.0
    var pausesLocationUpdatesAutomatically = true
    var allowsBackgroundLocationUpdates = false

    func requestWhenInUseAuthorization() {}
    func startUpdatingLocation() {}
}

// Network and CoreTelephony

struct NWInterface {
    enum InterfaceType { case cellular }
    let name: String
}

struct NWPath {
    enum Status { case unsatisfied }
    enum Endpoint {}
    let status: Status
    let availableInterfaces: [NWInterface]
    let gateways: [Endpoint]

    func usesInterfaceType(_ type: NWInterface.InterfaceType) -> Bool { false }
}

final class NWPathMonitor {
    var pathUpdateHandler: (@Sendable (NWPath) -> Void)?

    func start(queue: DispatchQueue) {}
    func cancel() {}
}

final class CTTelephonyNetworkInfo {
    var dataServiceIdentifier: String?
    var serviceCurrentRadioAccessTechnology: [String: String]?
}

// PushToTalk

enum PTChannelJoinReason {}
enum PTChannelLeaveReason {}
enum PTChannelTransmitRequestSource { case developerRequest }
enum PTServiceStatus { case ready, connecting, unavailable }
enum PTTransmissionMode { case fullDuplex }
enum PTPushResult { case activeRemoteParticipant(PTParticipant) }

struct PTParticipant { let name: String, image: UIImage? }
struct PTChannelDescriptor { let name: String, image: UIImage? }

protocol PTChannelRestorationDelegate: NSObjectProtocol {
    func channelDescriptor(restoredChannelUUID: UUID) -> PTChannelDescriptor
}

protocol PTChannelManagerDelegate: NSObjectProtocol {
    func channelManager(_: PTChannelManager, didJoinChannel: UUID, reason: PTChannelJoinReason)
    func channelManager(_: PTChannelManager, didLeaveChannel: UUID, reason: PTChannelLeaveReason)
    func channelManager(
        _: PTChannelManager, channelUUID: UUID, didBeginTransmittingFrom: PTChannelTransmitRequestSource)
    func channelManager(_: PTChannelManager, channelUUID: UUID, didEndTransmittingFrom: PTChannelTransmitRequestSource)
    func channelManager(_: PTChannelManager, didActivate: AVAudioSession)
    func channelManager(_: PTChannelManager, didDeactivate: AVAudioSession)
    func channelManager(_: PTChannelManager, failedToJoinChannel: UUID, error: any Error)
    func channelManager(_: PTChannelManager, failedToBeginTransmittingInChannel: UUID, error: any Error)
    func channelManager(_: PTChannelManager, receivedEphemeralPushToken: Data)
    func incomingPushResult(channelManager: PTChannelManager, channelUUID: UUID, pushPayload: [String: Any])
        -> PTPushResult
}

final class PTChannelManager {
    typealias Completion = (@Sendable ((any Error)?) -> Void)?
    var activeChannelUUID: UUID?

    static func channelManager(
        delegate: any PTChannelManagerDelegate, restorationDelegate: any PTChannelRestorationDelegate
    ) async throws -> PTChannelManager { PTChannelManager() }

    func requestJoinChannel(channelUUID: UUID, descriptor: PTChannelDescriptor) {}
    func leaveChannel(channelUUID: UUID) {}
    func requestBeginTransmitting(channelUUID: UUID) {}
    func stopTransmitting(channelUUID: UUID) {}
    func setActiveRemoteParticipant(_: PTParticipant?, channelUUID: UUID, completionHandler: Completion) {}
    func setChannelDescriptor(_: PTChannelDescriptor, channelUUID: UUID, completionHandler: Completion) {}
    func setServiceStatus(_: PTServiceStatus, channelUUID: UUID, completionHandler: Completion) {}
    func setTransmissionMode(_: PTTransmissionMode, channelUUID: UUID, completionHandler: Completion) {}
}
