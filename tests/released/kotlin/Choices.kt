package released

import epoc.Auth
import epoc.Bearer
import epoc.BearerMode
import epoc.CallKind
import epoc.ControlState
import epoc.Direction
import epoc.Network
import epoc.NumberKind
import epoc.Part
import epoc.RadioFeature
import epoc.RegistrationFailure
import epoc.SwitchReason
import epoc.Word
import epoc.android.AudioRoute

private fun <T : Word> choices(make: (String) -> T, vararg constants: Pair<T, String>) {
    for ((constant, word) in constants) {
        same(word, constant.word)
        same(constant, make(word))
    }
}

/** An app may have stored a choice by its word. */
fun choices() {
    choices(::Bearer, Bearer.CELLULAR to "cellular", Bearer.RADIO to "radio")
    choices(
        ::BearerMode,
        BearerMode.PREFER_CELLULAR to "prefer_cellular",
        BearerMode.PREFER_RADIO to "prefer_radio",
        BearerMode.CELLULAR_ONLY to "cellular_only",
        BearerMode.RADIO_ONLY to "radio_only",
    )
    choices(
        ::SwitchReason,
        SwitchReason.AVAILABLE to "available",
        SwitchReason.PREFERRED to "preferred",
        SwitchReason.DISABLED to "disabled",
        SwitchReason.NO_NETWORK to "no_network",
        SwitchReason.NO_ANSWER to "no_answer",
        SwitchReason.NOT_REGISTERED to "not_registered",
        SwitchReason.NO_COVERAGE to "no_coverage",
        SwitchReason.RADIO_FAULT to "radio_fault",
        SwitchReason.POOR_VOICE to "poor_voice",
        SwitchReason.MISSED_CALL to "missed_call",
        SwitchReason.EMERGENCY_REFUSED to "emergency_refused",
    )
    choices(::Auth, Auth.NONE to "none", Auth.DIGEST to "digest", Auth.MUTUAL to "mutual")
    choices(
        ::RegistrationFailure,
        RegistrationFailure.CREDENTIALS to "credentials",
        RegistrationFailure.UNKNOWN_USER to "unknown_user",
        RegistrationFailure.SERVER_NOT_AUTHENTIC to "server_not_authentic",
        RegistrationFailure.UNREACHABLE to "unreachable",
        RegistrationFailure.REFUSED to "refused",
        RegistrationFailure.CRYPTO_MODULE to "crypto_module",
    )
    choices(
        ::CallKind,
        CallKind.NORMAL to "normal",
        CallKind.EMERGENCY to "emergency",
        CallKind.PREEMPTIVE to "preemptive",
        CallKind.BROADCAST to "broadcast",
        CallKind.AMBIENT to "ambient",
    )
    choices(::Direction, Direction.INCOMING to "incoming", Direction.OUTGOING to "outgoing")
    choices(
        ::ControlState,
        ControlState.ACTIVE to "active",
        ControlState.STUNNED to "stunned",
        ControlState.KILLED to "killed",
    )
    choices(
        ::Part,
        Part.AUDIO to "audio",
        Part.CALL to "call",
        Part.DIRECTORY to "directory",
        Part.EVENTS to "events",
        Part.LOCATION to "location",
        Part.MESSAGE to "message",
        Part.RADIO to "radio",
        Part.SECURITY to "security",
        Part.STORAGE to "storage",
    )
    choices(
        ::Network,
        Network.NONE to "none",
        Network.MOBILE_2G to "2g",
        Network.MOBILE_3G to "3g",
        Network.MOBILE_4G to "4g",
        Network.MOBILE_5G to "5g",
        Network.WIFI to "wifi",
    )
    choices(
        ::RadioFeature,
        RadioFeature.EMERGENCY_CALL to "emergency_call",
        RadioFeature.BROADCAST_CALL to "broadcast_call",
        RadioFeature.TALKER_IDENTITY to "talker_identity",
        RadioFeature.TEXT to "text",
        RadioFeature.STATUS to "status",
        RadioFeature.POSITION to "position",
        RadioFeature.REGROUPING to "regrouping",
        RadioFeature.REMOTE_CONTROL to "remote_control",
    )
    choices(
        ::NumberKind,
        NumberKind.INDIVIDUAL to "individual",
        NumberKind.GROUP to "group",
        NumberKind.DISPATCHER to "dispatcher",
        NumberKind.OTHER to "other",
    )
    choices(
        ::AudioRoute,
        AudioRoute.SPEAKER to "speaker",
        AudioRoute.WIRED to "wired",
        AudioRoute.BLUETOOTH to "bluetooth",
    )
}
