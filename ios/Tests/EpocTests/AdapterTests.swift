import Epoc
import Foundation
import XCTest

@testable import EpocAdapters

/// Tests the adapters' logic on real terminals, with fakes in place of iOS.
final class AdapterTests: SimulatorTestCase {
    func testDevicesOpenOnlyWhileTheSystemHasActivatedAudioAndNoSpeechIsLost() async throws {
        let (microphone, loudspeaker) = (try Sound(), try Sound())
        let (talker, talkerEvents) = try await start(alpha, ["audio.host_activates": "true"], sound: microphone)
        let (listener, listenerEvents) = try await start(bravo, sound: loudspeaker)
        let (talkerPhone, listenerPhone) = (FakeChannel(talker), FakeChannel(listener))

        talkerPhone.driver.handle(.keyDown)
        try await talkerEvents.granted()
        XCTAssertFalse(microphone.isCapturing)
        talkerPhone.driver.handle(.audio(active: true))
        try await microphone.speak()
        talkerPhone.driver.handle(.keyUp)
        try await eventually("the listener's phone shows the talker") { listenerPhone.talker == "Alpha" }
        try await sim.reports(["event": "floor_idle"])
        try await eventually("the microphone is closed") { !microphone.isCapturing }
        XCTAssertFalse(loudspeaker.isPlaying)

        listenerPhone.driver.handle(.audio(active: true))
        let burst = try await listenerEvents.heard()
        XCTAssertGreaterThanOrEqual(burst.packets, 25)
        try await eventually("the talker is no longer shown") { listenerPhone.talker == nil }
        XCTAssertGreaterThanOrEqual(loudspeaker.framesHeard, 15)
        XCTAssertEqual(talkerEvents.faults + listenerEvents.faults, [])
    }

    func testTheSystemFollowsTheGroupTheServiceAndARefusal() async throws {
        let (terminal, events) = try await start(alpha)
        let phone = FakeChannel(terminal)
        try await eventually("the directory has come") { terminal.directory.groups.count == 2 }
        try terminal.selectGroup("32820901")
        try await eventually("the group is shown") { phone.label?.name == terminal.directory.groups[1].name }
        XCTAssertEqual(phone.label?.service, .ready)

        try terminal.setNetwork(.offline)
        try await eventually("the loss is shown") { phone.label?.service == .connecting }
        phone.driver.handle(.beganTransmitting(byApp: false))
        try await eventually("the transmission is stopped") { phone.stops == 1 }
        let refusal = try await events.fault()
        XCTAssert(refusal.message.contains("not registered"), refusal.message)

        phone.driver.handle(.left)
        phone.driver.handle(.keyDown)
        let fault = try await events.fault()
        XCTAssert(fault.message.contains("join"), fault.message)
    }

    func testAnInterruptionOrALostHeadsetIsKeyUp() async throws {
        let (sound, session) = (try Sound(), FakeSession())
        let (terminal, events) = try await start(alpha, sound: sound)
        var controller = SessionController(terminal, system: session)
        controller.handle(.reset)
        for input in [SessionController.Input.interrupted, .deviceLost] {
            try terminal.press()
            try await events.granted()
            try await sound.speak()
            controller.handle(input)
            try await events.next { $0 == .floor(.idle) ? true : nil }
            try await eventually("the microphone is closed") { !sound.isCapturing }
            controller.handle(.mayResume)
        }
        controller.handle(.stop)
        XCTAssertEqual(session.calls, ["configure", "on", "on", "off"])
        XCTAssertEqual(events.faults, [])

        session.isBusy = true
        controller.handle(.mayResume)
        let fault = try await events.fault()
        XCTAssertEqual(fault.part, .audio)
    }

    func testUnderPushToTalkTheSessionIsConfiguredAndNeverActivated() async throws {
        let (terminal, events) = try await start(alpha)
        let (session, phone) = (FakeSession(), FakeChannel(terminal))
        var controller = SessionController(terminal, system: session, channel: phone.driver)
        phone.driver.handle(.beganTransmitting(byApp: false))
        try await events.granted()
        controller.handle(.deviceLost)
        try await eventually("the system no longer shows us talking") { phone.stops == 1 }

        for input in [SessionController.Input.reset, .interrupted, .mayResume, .reset, .stop] {
            controller.handle(input)
        }
        XCTAssertEqual(session.calls, ["configure", "configure"])
    }
}

final class SensorTests: XCTestCase {
    func testOnlyAChangeOfRouteIsReported() {
        let home = Path(isUsable: true, isCellular: false, route: ["en0", "192.0.2.1"])
        let depot = Path(isUsable: true, isCellular: false, route: ["en0", "198.51.100.1"])
        let mobile = Path(isUsable: true, isCellular: true, route: ["pdp_ip0"])
        let dead = { Path(isUsable: false, isCellular: $0, route: []) }
        let steps: [(Path, String?, NetworkKind?)] = [
            (home, "LTE", .wifi), (home, "NR", nil), (depot, nil, .wifi), (mobile, "NRNSA", .mobile5G),
            (dead(true), nil, .offline), (dead(false), nil, nil), (mobile, "Edge", .mobile2G),
            (home, nil, .wifi), (mobile, "HSDPA", .mobile3G), (home, nil, .wifi), (mobile, nil, .mobile4G),
        ]
        var filter = PathFilter()
        for (path, technology, kind) in steps {
            XCTAssertEqual(filter.handle(path, technology: technology.map { "CTRadioAccessTechnology" + $0 }), kind)
        }
    }

    func testWhatCoreLocationDoesNotKnowIsLeftOut() {
        var fix = Fix(
            latitude: 39.9, longitude: 116.4, horizontalAccuracy: 8, altitude: -3, verticalAccuracy: 4, speed: 0,
            course: 0)
        XCTAssertEqual(fix.position, Position(lat: 39.9, lon: 116.4, altitude: -3, speed: 0, heading: 0, accuracy: 8))
        (fix.verticalAccuracy, fix.speed, fix.course) = (-1, -1, -1)
        XCTAssertEqual(fix.position, Position(lat: 39.9, lon: 116.4, accuracy: 8))
        fix.horizontalAccuracy = -1
        XCTAssertNil(fix.position)
    }
}

/// Answers as the PushToTalk framework does, except that the test activates audio.
private final class FakeChannel: SystemChannel {
    let driver: ChannelDriver
    private let shown = Locked((talker: String?.none, label: ChannelLabel?.none, stops: 0))

    var talker: String? { shown.with { $0.talker } }
    var label: ChannelLabel? { shown.with { $0.label } }
    var stops: Int { shown.with { $0.stops } }

    init(_ terminal: Terminal) {
        driver = ChannelDriver(terminal)
        driver.attach(self)
        driver.handle(.joined)
    }

    func beginTransmitting() { driver.handle(.beganTransmitting(byApp: true)) }

    func stopTransmitting() {
        shown.with { $0.stops += 1 }
        driver.handle(.endedTransmitting)
        driver.handle(.audio(active: false))
    }

    func showTalker(_ name: String?) { shown.with { $0.talker = name } }
    func show(_ label: ChannelLabel) { shown.with { $0.label = label } }
}

private final class FakeSession: SystemSession {
    var calls: [String] = []
    var isBusy = false

    func configure() { calls.append("configure") }

    func setActive(_ active: Bool) throws {
        if isBusy { throw CocoaError(.featureUnsupported) }
        calls.append(active ? "on" : "off")
    }
}
