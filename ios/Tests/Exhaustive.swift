// scripts/test-swift checks that the compiler refuses each switch here, although it names every case that an app can.
import Epoc

func handle(_ event: Event, _ floor: Floor, _ command: RadioCommand) {
    switch event {
    case .registered, .registrationFailed, .unregistered, .bearer, .radioReady, .control, .error: break
    case .groups, .workingGroup, .directoryUpdated, .callStarted, .callFailed, .callEnded: break
    case .floor, .talkers, .talkTimeEnding, .heard, .message, .messageQueued, .messageSent, .messageFailed: break
    }
    switch floor {
    case .idle, .granted, .taken, .queued, .denied, .revoked: break
    }
    switch command {
    case .register, .deregister, .proof, .selectGroup, .call, .hangup, .leave: break
    case .requestFloor, .releaseFloor, .voice, .message, .position, .controlResult: break
    }
}
