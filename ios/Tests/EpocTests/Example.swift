import Epoc
import Foundation

/// Registers, talks to the working group for two seconds, and closes.
func talkOnce(configuration: URL) async throws {
    let terminal = try await Terminal.start(Config.load(configuration))
    for await event in terminal.events() {
        switch event {
        case .bearer(let change) where change.reason == .available:
            try terminal.press()
        case .floor(.granted):
            try await Task.sleep(for: .seconds(2))
            try terminal.release()
        case .floor(.idle), .floor(.denied):
            await terminal.close()
        default:
            break
        }
    }
}
