import Epoc

private func check<T: Word>(_ type: T.Type, _ constants: [String: T]) {
    for (word, constant) in constants {
        same(constant, T(rawValue: word))
        same([constant.rawValue, constant.description], [word, word])
    }
}

/// An app may have stored a choice by its raw value.
func choices() {
    check(Auth.self, ["digest": .digest, "mutual": .mutual, "none": .unauthenticated])
    check(Bearer.self, ["cellular": .cellular, "radio": .radio])
    check(
        BearerMode.self,
        [
            "cellular_only": .cellularOnly, "prefer_cellular": .preferCellular, "prefer_radio": .preferRadio,
            "radio_only": .radioOnly,
        ])
    check(
        CallKind.self,
        [
            "ambient": .ambient, "broadcast": .broadcast, "emergency": .emergency, "normal": .normal,
            "preemptive": .preemptive,
        ])
    check(ControlState.self, ["active": .active, "killed": .killed, "stunned": .stunned])
    check(Direction.self, ["incoming": .incoming, "outgoing": .outgoing])
    check(
        EpocError.Kind.self,
        [
            "broadcast": .broadcast, "clear_call": .clearCall, "closed": .closed, "config": .config,
            "invalid": .invalid, "killed": .killed, "no_call": .noCall, "no_group": .noGroup, "no_service": .noService,
            "no_such_bearer": .noSuchBearer, "not_permitted": .notPermitted, "other": .other,
            "outbox_full": .outboxFull, "radio_lacks": .radioLacks, "storage": .storage, "stunned": .stunned,
            "text_too_long": .textTooLong,
        ])
    check(
        NetworkKind.self,
        ["2g": .mobile2G, "3g": .mobile3G, "4g": .mobile4G, "5g": .mobile5G, "none": .offline, "wifi": .wifi])
    check(NumberKind.self, ["dispatcher": .dispatcher, "group": .group, "individual": .individual, "other": .other])
    check(
        Part.self,
        [
            "audio": .audio, "call": .call, "directory": .directory, "events": .events, "location": .location,
            "message": .message, "radio": .radio, "security": .security, "storage": .storage,
        ])
    check(
        RadioFeature.self,
        [
            "broadcast_call": .broadcastCall, "emergency_call": .emergencyCall, "position": .position,
            "regrouping": .regrouping, "remote_control": .remoteControl, "status": .status,
            "talker_identity": .talkerIdentity, "text": .text,
        ])
    check(
        RegistrationFailure.self,
        [
            "credentials": .credentials, "crypto_module": .cryptoModule, "refused": .refused,
            "server_not_authentic": .serverNotAuthentic, "unknown_user": .unknownUser, "unreachable": .unreachable,
        ])
    check(
        SwitchReason.self,
        [
            "available": .available, "disabled": .disabled, "emergency_refused": .emergencyRefused,
            "missed_call": .missedCall, "no_answer": .noAnswer, "no_coverage": .noCoverage, "no_network": .noNetwork,
            "not_registered": .notRegistered, "poor_voice": .poorVoice, "preferred": .preferred,
            "radio_fault": .radioFault,
        ])
}
