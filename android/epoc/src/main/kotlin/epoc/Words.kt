package epoc

/** One of a set of choices that later releases may add to, which is why it is no enum. */
abstract class Word internal constructor(
    /** As the JSON of `epoc run` spells it. */
    val word: String,
) {
    final override fun equals(other: Any?) = other is Word && other.javaClass == javaClass && other.word == word

    final override fun hashCode() = word.hashCode()

    final override fun toString() = word
}

/** One of the terminal's two ways to the team. */
class Bearer(word: String) : Word(word) {
    companion object {
        /** The ePoC server, over any IP network. */
        @JvmField val CELLULAR = Bearer("cellular")

        /** The ePDT radio module. */
        @JvmField val RADIO = Bearer("radio")
    }
}

/** How the terminal chooses its bearer. */
class BearerMode(word: String) : Word(word) {
    companion object {
        @JvmField val PREFER_CELLULAR = BearerMode("prefer_cellular")

        @JvmField val PREFER_RADIO = BearerMode("prefer_radio")

        @JvmField val CELLULAR_ONLY = BearerMode("cellular_only")

        @JvmField val RADIO_ONLY = BearerMode("radio_only")
    }
}

/** Why the bearer changed. */
class SwitchReason(word: String) : Word(word) {
    companion object {
        /** There was none, and this one works. */
        @JvmField val AVAILABLE = SwitchReason("available")

        /** The preferred one has proved itself. */
        @JvmField val PREFERRED = SwitchReason("preferred")

        /** The bearer mode rules the old one out. */
        @JvmField val DISABLED = SwitchReason("disabled")

        @JvmField val NO_NETWORK = SwitchReason("no_network")

        @JvmField val NO_ANSWER = SwitchReason("no_answer")

        @JvmField val NOT_REGISTERED = SwitchReason("not_registered")

        @JvmField val NO_COVERAGE = SwitchReason("no_coverage")

        @JvmField val RADIO_FAULT = SwitchReason("radio_fault")

        @JvmField val POOR_VOICE = SwitchReason("poor_voice")

        /** A call or its voice came on the other bearer only. */
        @JvmField val MISSED_CALL = SwitchReason("missed_call")

        @JvmField val EMERGENCY_REFUSED = SwitchReason("emergency_refused")
    }
}

/** How far the terminal and the network proved themselves to each other. */
class Auth(word: String) : Word(word) {
    companion object {
        @JvmField val NONE = Auth("none")

        /** The terminal did, by its password. */
        @JvmField val DIGEST = Auth("digest")

        /** Both did, through the crypto module. */
        @JvmField val MUTUAL = Auth("mutual")
    }
}

/** Why an attempt to register failed. All but [CREDENTIALS] and [UNKNOWN_USER] are tried again. */
class RegistrationFailure(word: String) : Word(word) {
    companion object {
        @JvmField val CREDENTIALS = RegistrationFailure("credentials")

        @JvmField val UNKNOWN_USER = RegistrationFailure("unknown_user")

        @JvmField val SERVER_NOT_AUTHENTIC = RegistrationFailure("server_not_authentic")

        @JvmField val UNREACHABLE = RegistrationFailure("unreachable")

        @JvmField val REFUSED = RegistrationFailure("refused")

        @JvmField val CRYPTO_MODULE = RegistrationFailure("crypto_module")
    }
}

/** What sort of call this is. */
class CallKind(word: String) : Word(word) {
    companion object {
        @JvmField val NORMAL = CallKind("normal")

        /** Wins over every other call. */
        @JvmField val EMERGENCY = CallKind("emergency")

        /** Wins over every call but an emergency. */
        @JvmField val PREEMPTIVE = CallKind("preemptive")

        /** Only the caller may talk. */
        @JvmField val BROADCAST = CallKind("broadcast")

        /** A dispatcher listens through the microphone (9.2.7). Only the network starts one. */
        @JvmField val AMBIENT = CallKind("ambient")
    }
}

/** Who began a call. */
class Direction(word: String) : Word(word) {
    companion object {
        @JvmField val INCOMING = Direction("incoming")

        @JvmField val OUTGOING = Direction("outgoing")
    }
}

/** Whether a dispatcher has silenced the terminal. */
class ControlState(word: String) : Word(word) {
    companion object {
        @JvmField val ACTIVE = ControlState("active")

        /** No calls or messages until revived. */
        @JvmField val STUNNED = ControlState("stunned")

        /** Keys erased; silent for good. */
        @JvmField val KILLED = ControlState("killed")
    }
}

/** The part of the terminal that an [Event.Error] is about. */
class Part(word: String) : Word(word) {
    companion object {
        @JvmField val AUDIO = Part("audio")

        @JvmField val CALL = Part("call")

        @JvmField val DIRECTORY = Part("directory")

        @JvmField val EVENTS = Part("events")

        @JvmField val LOCATION = Part("location")

        @JvmField val MESSAGE = Part("message")

        @JvmField val RADIO = Part("radio")

        @JvmField val SECURITY = Part("security")

        @JvmField val STORAGE = Part("storage")
    }
}

/** The host's IP network. */
class Network(word: String) : Word(word) {
    companion object {
        @JvmField val NONE = Network("none")

        @JvmField val MOBILE_2G = Network("2g")

        @JvmField val MOBILE_3G = Network("3g")

        @JvmField val MOBILE_4G = Network("4g")

        @JvmField val MOBILE_5G = Network("5g")

        /** Wi-Fi, or a cable. */
        @JvmField val WIFI = Network("wifi")
    }
}

/** Something that a radio module may lack. */
class RadioFeature(word: String) : Word(word) {
    companion object {
        @JvmField val EMERGENCY_CALL = RadioFeature("emergency_call")

        @JvmField val BROADCAST_CALL = RadioFeature("broadcast_call")

        @JvmField val TALKER_IDENTITY = RadioFeature("talker_identity")

        @JvmField val TEXT = RadioFeature("text")

        @JvmField val STATUS = RadioFeature("status")

        @JvmField val POSITION = RadioFeature("position")

        @JvmField val REGROUPING = RadioFeature("regrouping")

        @JvmField val REMOTE_CONTROL = RadioFeature("remote_control")
    }
}
