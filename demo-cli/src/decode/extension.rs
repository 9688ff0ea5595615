//! `Ptt-Extension` (annex A) in words. Proofs and tokens are named, and their values left out.

use epoc_wire::sip::{Extension, Service};

/// Returns `None` if there is no such header. Unknown items are shown unchanged.
pub(super) fn in_words(extension: &Extension) -> Option<String> {
    // `Debug` hides the secrets.
    let header = format!("{extension:?}");
    let items = header.split(';').filter(|item| !item.is_empty()).map(|item| {
        let (name, value) = item.split_once('=').unwrap_or((item, ""));
        let known = match Extension::parse(name).service() {
            Some(it) => Some(format!("{name}: {}", service(it))),
            None => parameter(extension, name, &format!("{value:.100}")),
        };
        known.unwrap_or_else(|| format!("{item:.100}"))
    });
    items.reduce(|all, item| all + "; " + &item)
}

fn service(service: Service) -> &'static str {
    match service {
        Service::Accept => "the call is up and the floor granted",
        Service::Call => "call set-up",
        Service::Exit => "leaving the call",
        Service::Release => "ending the call for all",
        Service::KickOff => "de-registration",
        Service::Register => "registration",
        Service::Heartbeat => "heartbeat",
        Service::InfoUpdate => "the user configuration has changed",
        Service::WorkingGroup => "a new working group",
        Service::Regroup => "regrouping",
        Service::Message => "a message",
        Service::LocationPull => "report the position once",
        Service::LocationRule => "a rule for reporting the position",
        Service::SystemAuth => "the system's challenge",
        Service::Request => "asks for the floor",
    }
}

fn parameter(extension: &Extension, name: &str, value: &str) -> Option<String> {
    let is_regrouping = extension.service() == Some(Service::Regroup);
    let fixed = match (name.to_ascii_lowercase().as_str(), extension.integer::<u64>(name)) {
        ("cause", _) => {
            let cause = extension.cause()?;
            return Some(format!("cause {:#04X}: {cause}", cause.code()));
        }
        ("authtype", Some(0)) => "no authentication",
        ("authtype", Some(1)) => "digest authentication",
        ("authtype", Some(2)) => "mutual authentication",
        ("authresult", Some(0)) => "the challenge was genuine",
        ("authresult", Some(_)) => "the last challenge was not accepted",
        ("secdev", Some(0)) => "no crypto module",
        ("secdev", Some(1)) => "has a crypto module",
        ("tsauthcode", _) => "the system's proof",
        ("msauthcode", _) => "the terminal's proof",
        ("tsconfcode", _) => "the system's confirmation",
        ("grpupdate", Some(0)) => "the groups are up to date",
        ("grpupdate", Some(1)) => "fetch the groups again",
        ("calltype", Some(0x03)) => "group call",
        ("calltype", Some(0x0F)) => "ambient listening",
        ("prioattribute", Some(0)) => "not urgent",
        ("prioattribute", Some(1)) => "emergency",
        ("prioattribute", Some(2)) => "pre-emptive",
        ("callattribute", Some(1)) => "broadcast",
        ("e2ee", Some(0)) => "in clear",
        ("e2ee", Some(1)) => "encrypted end to end",
        ("messagetype", Some(0)) => "to one person",
        ("messagetype", Some(1)) => "to a group",
        ("updtype", Some(0)) if is_regrouping => "replaces the list",
        ("updtype", Some(1)) if is_regrouping => "changes the list",
        (name, _) => return with_value(name, value),
    };
    Some(fixed.into())
}

fn with_value(name: &str, value: &str) -> Option<String> {
    let (before, after) = match name {
        "ueid" => ("IMEI", ""),
        "imsi" => ("IMSI", ""),
        "version" => ("version", ""),
        "attachgrp" => ("working group", ""),
        "gdn" => ("group", ""),
        "grpupckm" => ("groups' checksum", ""),
        "name" => ("name", ""),
        "callermdn" => ("caller", ""),
        "onlinecallid" => ("call id", ""),
        "priority" => ("priority", ""),
        "lifetime" => ("the next within", " s"),
        "inactivetime" => ("ends when idle for", " s"),
        "speaktime" => ("talk limit", " s"),
        _ => return None,
    };
    Some(if value.is_empty() { format!("no {before}") } else { format!("{before} {value}{after}") })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sloppy_forms_are_read_unknown_ones_are_kept_and_secrets_are_left_out() {
        for (header, words) in [
            (
                "PTTRELEASE; cause = 25H;",
                "PTTRELEASE: ending the call for all; cause 0x25: released by force by a dispatcher",
            ),
            (
                "pttCall;CallType=0x0F;PrioAttribute=7;X-Vendor=1",
                "pttCall: call set-up; ambient listening; PrioAttribute=7; X-Vendor=1",
            ),
            (
                "ggUpdate; MSAuthCode=c0ffee; token=c0ffee",
                "ggUpdate: report the position once; the terminal's proof; token=..",
            ),
        ] {
            assert_eq!(in_words(&Extension::parse(header)).as_deref(), Some(words));
        }
        assert_eq!(in_words(&Extension::default()), None);
    }
}
