import Epoc
import XCTest

final class McpttTests: SimulatorTestCase {
    override var scenario: String { #"floor_protocol = "mcptt""# }

    func testAListenerLearnsTheTalkersAlias() async throws {
        let alias = "sip:chief@example.com"
        let (talker, _) = try await start(alpha, ["server.floor_protocol": "mcptt", "account.functional_alias": alias])
        let (listener, diary) = try await start(bravo, ["server.floor_protocol": "mcptt"])
        try talker.press()
        let talkers = try await diary.next { if case .talkers(let it) = $0 { it.talkers } else { nil } }
        XCTAssertEqual(talkers.map { [$0.number, $0.alias] }, [[alpha, alias]])
        XCTAssertEqual(listener.status.call?.talkers.map(\.alias), [alias])
    }
}
