import Epoc
import Foundation

/// A microphone that hears a 500 Hz tone and a loudspeaker that records, both in real time.
final class Sound: Sendable {
    let audio: HostAudio
    private let devices = Devices()

    init() throws {
        audio = try HostAudio(sampleRate: 8000, devices: devices)
        Thread.detachNewThread { [weak self] in
            let start = Date()
            for frame in 1... {
                guard self?.run() != nil else { return }
                Thread.sleep(until: start + Double(frame) * 0.02)
            }
        }
    }

    var isCapturing: Bool { devices.state.with { $0.isCapturing } }
    var isPlaying: Bool { devices.state.with { $0.isPlaying } }
    /// Frames of 20 ms that the terminal has taken.
    var framesSaid: Int { devices.state.with { $0.said } }
    /// Frames of 20 ms in which the tone was played.
    var framesHeard: Int { devices.state.with { $0.heard } }

    /// Lets half a second of the tone into an open microphone.
    func speak(file: StaticString = #filePath, line: UInt = #line) async throws {
        let goal = framesSaid + 25
        try await eventually("the microphone is heard", file: file, line: line) { framesSaid >= goal }
    }

    private static let tone = (0..<160).map { Int16(10_000 * sin(Double($0) * .pi / 8)) }

    private func run() {
        let isTaken = isCapturing && Self.tone.withUnsafeBufferPointer(audio.push) > 0
        var frame = [Int16](repeating: 0, count: 160)
        if isPlaying { _ = frame.withUnsafeMutableBufferPointer { audio.pull(into: $0) } }
        // The tone's amplitude, whatever its phase.
        let parts = [sin, cos].map { (wave: (Double) -> Double) in
            frame.indices.reduce(0) { $0 + Double(frame[$1]) * wave(Double($1) * .pi / 8) } / 80
        }
        devices.state.with {
            $0.said += isTaken ? 1 : 0
            $0.heard += hypot(parts[0], parts[1]) > 7000 ? 1 : 0
        }
    }
}

private final class Devices: AudioDevices {
    let state = Locked((isCapturing: false, isPlaying: false, said: 0, heard: 0))

    func startCapture() { state.with { $0.isCapturing = true } }
    func stopCapture() { state.with { $0.isCapturing = false } }
    func startPlayback() { state.with { $0.isPlaying = true } }
    func stopPlayback() { state.with { $0.isPlaying = false } }
}
