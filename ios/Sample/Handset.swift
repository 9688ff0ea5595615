import AVFAudio
import Combine
import Epoc
import EpocAdapters
import Foundation

/// One terminal, started from the `epoc.toml` in the app's bundle, and the state that the screen shows.
@MainActor
final class Handset: ObservableObject {
    @Published private(set) var status: Status?
    @Published private(set) var groups: [Entry] = []
    @Published private(set) var lines: [String] = []

    private(set) var channel: PushToTalkChannel?
    private var terminal: Terminal?
    private var sensors: (NetworkMonitor, LocationSource)?

    var talker: String {
        switch status?.call?.floor {
        case .granted: "You are talking"
        case .taken(let talker): talker.name ?? talker.number ?? "Someone is talking"
        default: "Nobody is talking"
        }
    }

    init() {
        Task {
            do { try await run() } catch { addLine(error.localizedDescription) }
        }
    }

    func select(_ group: String) {
        do { try terminal?.selectGroup(group) } catch { addLine(error.localizedDescription) }
    }

    /// Returns whether the text was queued for sending.
    func send(_ text: String) -> Bool {
        guard let terminal, let group = status?.group else { return false }
        do {
            try terminal.sendText(text, to: group)
            addLine("You: \(text)")
            return true
        } catch {
            addLine(error.localizedDescription)
            return false
        }
    }

    private func run() async throws {
        var config = try Config.load(Bundle.main.bundleURL.appendingPathComponent("epoc.toml"))
        try config.set("storage.dir", URL.applicationSupportDirectory.appendingPathComponent("epoc").path)
        try config.set("audio.input", "default")
        try config.set("audio.output", "default")
        try config.set("audio.host_activates", "true")
        AVAudioSession.sharedInstance().requestRecordPermission { @Sendable _ in }

        let terminal = try await Terminal.start(config)
        self.terminal = terminal
        sensors = (NetworkMonitor(terminal), LocationSource(terminal))
        channel = try await PushToTalkChannel(terminal)

        for await event in terminal.events() {
            status = terminal.status
            switch event {
            case .groups(let all): groups = all.groups
            case .message(let it): addLine("\(it.from): \(it.text ?? it.meaning ?? "status \(it.code ?? 0)")")
            case .messageFailed(let message): addLine("Not delivered to \(message.to)")
            case .registrationFailed(let failure): addLine(failure.detail)
            case .error(let fault): addLine(fault.message)
            default: break
            }
        }
    }

    private func addLine(_ line: String) {
        lines = lines.suffix(199) + [line]
    }
}
