internal import EpocCore
internal import EpocCoreFFI

/// The app's own microphone and loudspeaker, in place of the system's default ones. Samples are 16-bit mono.
///
/// It belongs to one terminal, which it may outlive. ``push(_:)`` and ``pull(into:)`` never lock, allocate or wait, so
/// an audio callback may call them: each from one thread at a time, best for 10 or 20 ms.
public final class HostAudio: Sendable {
    let core: FfiAudio
    private let address: Int64

    /// Audio at 4000 to 384000 Hz. An app whose devices run all the time needs no `devices`.
    public init(sampleRate: Int, devices: (any AudioDevices)? = nil) throws {
        let bridge = devices.map(DevicesBridge.init)
        core = try callRust { try FfiAudio(sampleRate: Int32(clamping: sampleRate), devices: bridge) }
        address = core.address()
    }

    /// Passes in captured sound. Returns how many samples were taken: none while the terminal is not capturing.
    @discardableResult
    public func push(_ samples: UnsafeBufferPointer<Int16>) -> Int {
        withExtendedLifetime(core) { epoc_ffi_audio_push(address, samples.baseAddress, samples.count) }
    }

    /// Fills all of `samples`, in real time. Returns how many came from the terminal; the rest are silence.
    @discardableResult
    public func pull(into samples: UnsafeMutableBufferPointer<Int16>) -> Int {
        withExtendedLifetime(core) { epoc_ffi_audio_pull(address, samples.baseAddress, samples.count) }
    }
}

/// Opens and closes the devices behind a ``HostAudio``.
///
/// Capture and playback each have a thread for these calls, on which starts and stops alternate. They may block. A
/// start that throws is reported. So is a device that moves no sound for 3 s after its start, or for 1 s at any
/// later time.
///
/// If a start has not returned after 3 s, or a stop after 1 s, the next calls come from a new
/// thread. A start that returns after its stop is followed by one more stop.
public protocol AudioDevices: Sendable {
    func startCapture() throws
    func stopCapture()
    func startPlayback() throws
    func stopPlayback()
}

private final class DevicesBridge: FfiAudioDevices {
    private let host: any AudioDevices

    init(_ host: any AudioDevices) { self.host = host }

    func startCapture() throws { try callHost(host.startCapture) }
    func stopCapture() { host.stopCapture() }
    func startPlayback() throws { try callHost(host.startPlayback) }
    func stopPlayback() { host.stopPlayback() }
}
