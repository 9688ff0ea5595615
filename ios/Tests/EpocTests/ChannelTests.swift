import XCTest

@testable import EpocAdapters

/// The orders in which the system, the user and the network can act.
final class ChannelTests: XCTestCase {
    private let shown: [Channel.Output] = [.setTimer(nil), .showTalker("Bravo")]

    func testATapThatEndsBeforeTheSystemAnswersNeverOpensTheMicrophone() {
        tell([
            (.keyDown, [.beginTransmitting]), (.keyUp, []),
            (.beganTransmitting(byApp: true), [.stopTransmitting]), (.endedTransmitting, [.release]),
        ])
    }

    func testAQuickSecondPressSurvivesTheEndOfTheFirst() {
        tell([
            (.keyDown, [.beginTransmitting]), (.keyDown, []), (.beganTransmitting(byApp: true), [.press]),
            (.keyUp, [.release, .stopTransmitting]), (.keyDown, [.beginTransmitting]),
            (.endedTransmitting, [.release]), (.beganTransmitting(byApp: true), [.press]),
        ])
    }

    func testLosingTheFloorEndsTheTransmissionAndTalkingAgainTakesANewPress() {
        tell([
            (.keyDown, [.beginTransmitting]), (.beganTransmitting(byApp: true), [.press]),
            (.silenced, [.release, .stopTransmitting]), (.keyDown, []), (.keyUp, []), (.keyDown, [.beginTransmitting]),
        ])
    }

    func testLeavingTheChannelIsKeyUp() {
        tell([
            (.beganTransmitting(byApp: false), [.press]),
            (.left, [.release, .setAudioActive(false), .setTimer(nil)]),
            (.talker("Bravo"), []), (.joined, shown),
        ])
    }

    func testAudioStaysActiveUntilEveryBurstHasBeenPlayed() {
        tell([
            (.talker("Bravo"), shown), (.talker("Bravo"), []), (.talkerDone, [.setTimer(Channel.backlog)]),
            (.talker("Bravo"), shown), (.heard, []), (.timeout, []), (.talkerDone, [.setTimer(Channel.backlog)]),
            (.heard, [.setTimer(Channel.linger)]), (.timeout, [.showTalker(nil)]), (.heard, []),
        ])
    }

    func testATalkerWhoseVoiceNeverComesIsForgotten() {
        tell([
            (.pushed, [.setTimer(Channel.backlog)]), (.timeout, [.showTalker(nil)]),
            (.talker("Bravo"), shown), (.talkerDone, [.setTimer(Channel.backlog)]), (.timeout, [.showTalker(nil)]),
            (.talker("Bravo"), shown), (.heard, []), (.talkerDone, [.setTimer(Channel.linger)]),
        ])
    }

    private func tell(_ story: [(Channel.Input, [Channel.Output])], line: UInt = #line) {
        var channel = Channel()
        XCTAssertEqual(channel.handle(.joined), [], line: line)
        for (step, (input, outputs)) in story.enumerated() {
            XCTAssertEqual(channel.handle(input), outputs, "step \(step + 1), \(input)", line: line)
        }
    }
}
