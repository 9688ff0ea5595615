import XCTest

@testable import EpocAdapters

/// Tests the sequences in which the system, the user and the network can act.
final class ChannelTests: XCTestCase {
    private let shown: [Channel.Output] = [.setTimer(nil), .showTalker("Bravo")]

    func testATapThatEndsBeforeTheSystemAnswersNeverOpensTheMicrophone() {
        assertSteps([
            (.keyDown, [.beginTransmitting]), (.keyUp, []),
            (.beganTransmitting(byApp: true), [.stopTransmitting]), (.endedTransmitting, [.release]),
        ])
    }

    func testAQuickSecondPressSurvivesTheEndOfTheFirst() {
        assertSteps([
            (.keyDown, [.beginTransmitting]), (.keyDown, []), (.beganTransmitting(byApp: true), [.press]),
            (.keyUp, [.release, .stopTransmitting]), (.keyDown, [.beginTransmitting]),
            (.endedTransmitting, [.release]), (.beganTransmitting(byApp: true), [.press]),
        ])
    }

    func testLosingTheFloorEndsTheTransmissionAndTalkingAgainTakesANewPress() {
        assertSteps([
            (.keyDown, [.beginTransmitting]), (.beganTransmitting(byApp: true), [.press]),
            (.talkInterrupted, [.release, .stopTransmitting]), (.keyDown, []), (.keyUp, []),
            (.keyDown, [.beginTransmitting]),
        ])
    }

    func testLeavingTheChannelIsKeyUp() {
        assertSteps([
            (.beganTransmitting(byApp: false), [.press]),
            (.left, [.release, .setAudioActive(false), .setTimer(nil)]),
            (.talker("Bravo"), []), (.joined, shown),
        ])
    }

    func testAudioStaysActiveUntilEveryBurstHasBeenPlayed() {
        assertSteps([
            (.talker("Bravo"), shown), (.talker("Bravo"), []), (.talkerDone, [.setTimer(Channel.maxPlaybackDelay)]),
            (.talker("Bravo"), shown), (.heard, []), (.timeout, []),
            (.talkerDone, [.setTimer(Channel.maxPlaybackDelay)]),
            (.heard, [.setTimer(Channel.drainTime)]), (.timeout, [.showTalker(nil)]), (.heard, []),
        ])
    }

    func testATalkerWhoseVoiceNeverComesIsForgotten() {
        assertSteps([
            (.pushed, [.setTimer(Channel.maxPlaybackDelay)]), (.timeout, [.showTalker(nil)]),
            (.talker("Bravo"), shown), (.talkerDone, [.setTimer(Channel.maxPlaybackDelay)]),
            (.timeout, [.showTalker(nil)]),
            (.talker("Bravo"), shown), (.heard, []), (.talkerDone, [.setTimer(Channel.drainTime)]),
        ])
    }

    private func assertSteps(_ steps: [(Channel.Input, [Channel.Output])], line: UInt = #line) {
        var channel = Channel()
        XCTAssertEqual(channel.handle(.joined), [], line: line)
        for (step, (input, outputs)) in steps.enumerated() {
            XCTAssertEqual(channel.handle(input), outputs, "step \(step + 1), \(input)", line: line)
        }
    }
}
