// An app written against release 0.1.0 of the Swift package. It must build and pass unchanged.
// It waits for what it needs and ignores everything else, so later releases may add to the API.
import Epoc
import Foundation

@main
enum App {
    static func main() async throws { try await run() }

    static func run() async throws {
        let levels = Inbox<Log.Level>()
        Log.set(level: .trace) { level, _ in levels.add(level) }
        let tests: [(String, @Sendable () async throws -> Void)] = [
            ("choices", choices),
            ("configuration", configuration),
            ("numbers", numbers),
            ("checks for vendors", checksForVendors),
            ("group call", groupCall),
            ("encrypted call", encryptedCall),
            ("wrong password", wrongPassword),
            ("own radio", ownRadio),
        ]
        for (name, test) in tests {
            try await test()
            FileHandle.standardOutput.write(Data("ok      released Swift: \(name)\n".utf8))
        }
        // This enum is closed, so an app needs no `default`.
        switch await levels.take({ $0 }) {
        case .trace, .debug, .info, .warn, .error: Log.set(level: .warn)
        }
    }
}
