internal import EpocCore

/// Lists the devices that open, the default first. An iPhone has only that one, which the system routes.
public func audioDevices() async throws -> [AudioDevice] {
    try await onOwnThread { Result { try callRust(ffiAudioDevices) } }.get().map {
        AudioDevice(name: $0.name, description: $0.description, input: $0.input, output: $0.output)
    }
}

/// A microphone, a loudspeaker or both.
public struct AudioDevice: Hashable, Sendable {
    /// What to set `audio.input` or `audio.output` to.
    public let name: String
    /// What the system calls it.
    public let description: String
    /// What it can capture, in words, if it opens as a microphone just now.
    public let input: String?
    /// What it can play, in words, if it opens as a loudspeaker just now.
    public let output: String?
}
