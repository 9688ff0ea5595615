import Epoc
import Foundation

/// The system's side of a push-to-talk channel. Each call returns at once, and its result goes to the driver.
protocol SystemChannel: AnyObject {
    func beginTransmitting()
    func stopTransmitting()
    func showTalker(_ name: String?)
    func show(_ label: ChannelLabel)
}

/// The name and service status that the system shows for the channel.
struct ChannelLabel: Equatable {
    enum Service { case ready, connecting, unavailable }

    let name: String
    let service: Service

    init(_ terminal: Terminal) {
        let status = terminal.status
        let number = status.call?.group ?? status.group ?? status.number
        name = terminal.directory.name(of: number).flatMap { $0.isEmpty ? nil : $0 } ?? number
        service = status.control != .active ? .unavailable : status.bearer == nil ? .connecting : .ready
    }
}

/// Runs a ``Channel`` between a terminal and the system, on a queue of its own.
final class ChannelDriver: @unchecked Sendable {
    let terminal: Terminal
    private let id = UUID()
    private let queue = DispatchQueue(label: "epoc.channel", qos: .userInteractive)
    private weak var system: (any SystemChannel)?
    private var channel = Channel()
    private var label: ChannelLabel?
    private var timer: DispatchWorkItem?

    init(_ terminal: Terminal) {
        self.terminal = terminal
        // Even if `audio.host_activates` was forgotten, no device opens until the system activates audio.
        try? terminal.setAudioActive(false)
        terminal.hub.observe(as: id) { [weak self] event in
            guard let self else { return }
            queue.async { self.handleEvent(event) }
        }
    }

    deinit {
        terminal.hub.forget(id)
        try? terminal.release()
    }

    func attach(_ system: any SystemChannel) {
        queue.async {
            self.system = system
            if let floor = self.terminal.status.call?.floor { self.handleEvent(.floor(floor)) }
        }
    }

    func handle(_ input: Channel.Input) {
        queue.async { self.step(input) }
    }

    func report(_ message: String) {
        terminal.hub.report(.audio, message)
    }

    private func handleEvent(_ event: Event) {
        switch event {
        case .floor(.taken(let talker)): step(.talker(talker.name ?? talker.number ?? ChannelLabel(terminal).name))
        case .floor(.idle), .floor(.granted): step(.talkerDone)
        case .floor(.denied), .floor(.revoked): step(.talkInterrupted)
        case .heard: step(.heard)
        case .callEnded:
            step(.talkerDone)
            updateLabel()
        case .bearer, .control, .groups, .workingGroup, .callStarted, .callFailed: updateLabel()
        default: break
        }
    }

    private func step(_ input: Channel.Input) {
        if input == .keyDown && !channel.isJoined {
            return report("the push-to-talk channel has not been joined: join it, then press again")
        }
        if input == .pushed { terminal.wake() }
        for output in channel.handle(input) { perform(output) }
        if input == .joined {
            label = nil
            updateLabel()
        }
    }

    private func perform(_ output: Channel.Output) {
        switch output {
        case .press:
            // The system's button may have just woken the app.
            terminal.wake()
            do {
                try terminal.press()
            } catch {
                terminal.hub.report(.call, error.localizedDescription)
                step(.talkInterrupted)
            }
        case .release: try? terminal.release()
        case .setAudioActive(let active): try? terminal.setAudioActive(active)
        case .beginTransmitting: system?.beginTransmitting()
        case .stopTransmitting: system?.stopTransmitting()
        case .showTalker(let name): system?.showTalker(name)
        case .setTimer(let delay):
            timer?.cancel()
            timer = delay.map { delay in
                let timer = DispatchWorkItem { [weak self] in self?.step(.timeout) }
                queue.asyncAfter(deadline: .now() + delay, execute: timer)
                return timer
            }
        }
    }

    private func updateLabel() {
        guard channel.isJoined else { return }
        let new = ChannelLabel(terminal)
        if new != label { system?.show(new) }
        label = new
    }
}
