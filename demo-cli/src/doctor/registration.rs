//! Explains why a reachable server rejects the registration or the de-registration.

use epoc::{Auth, Outline, RegistrationFailure};
use epoc_wire::{
    Dialect,
    sip::{Credentials, DigestChallenge, Method, Request, Response},
};

use super::{
    finding::{Finding, Setting},
    trial::{Refusal, Trial, status_in_words},
};
use crate::console::part;

const LOCK_OUT: &str = "Too many tries may lock the account.";

pub(super) fn accepted(trial: &Trial<'_>, auth: Auth) -> Finding {
    let name = part(" as ", &trial.member.terminal.status().name);
    let detail = format!("registered{name}, {}", crate::run::words::proof(auth));
    let response = trial.final_response(Method::Register);
    if auth != Auth::Mutual && trial.setup.outline.settings.has_crypto_module {
        Finding::warn(detail).advise(
            "There is a key, and the server did not use it: its authentication centre is down, or has no \
             key for this number. Set security.require_mutual = true to refuse such a server.",
        )
    } else if response.is_some_and(|it| it.headers.extension().is_empty()) {
        Finding::warn(detail).advise(
            "The answer has no Ptt-Extension. This may be a plain SIP registrar, which has no group \
             calls, or a proxy on the way strips that header. Try --call.",
        )
    } else {
        Finding::ok(detail)
    }
}

pub(super) fn explain(trial: Trial<'_>, refusal: &Refusal) -> Finding {
    let (setup, exchange) = (trial.setup, trial.exchange(Method::Register));
    let request = refusal.request.as_deref();
    let response = request.and_then(|request| trial.response_to(request));
    drop(trial);
    let finding = match (request, &response) {
        (Some(request), Some(response)) => answered(refusal, request, response, &setup.outline),
        _ => Finding::fail("the server answered at first, and not our next REGISTER").advise(
            "That one has the IMSI and any credentials. Some servers keep silent when those are wrong: check \
             account.imsi and account.password. If its log does not show it, the path drops larger datagrams.",
        ),
    };
    // No proof of ours has been sent, so another try cannot count as a wrong password.
    let has_sequence = response.is_some_and(|it| it.headers.extension().has("SEQL"));
    let is_decimal = setup.outline.settings.interop.decimal_seql;
    let other =
        Setting { key: "interop.decimal_seql", value: if is_decimal { "false" } else { "true" } };
    let is_fixed = has_sequence
        && refusal.reason == RegistrationFailure::ServerNotAuthentic
        && setup.registered_with(other).is_some();
    let is_mistyped = |it: &str| it.is_empty() || it != it.trim() || !it.is_ascii();
    let password = setup.outline.settings.password.as_ref();
    let finding = finding.advise_if(
        request.is_some_and(|it| credentials_in(it).0) && password.is_some_and(|it| is_mistyped(&it.0)),
        "The password is empty, or has a space at one end, or a full-width or other character beyond \
         ASCII. It is used just as it is written.",
    );
    if is_fixed { finding.fixed_by(other) } else { finding }.with_exchange(exchange)
}

pub(super) fn leave(trial: Trial<'_>) -> Finding {
    let (setup, answer) = (trial.setup, close(&trial));
    let detail = match answer {
        Some(response) if response.is_success() => return Finding::ok("the server lets us go"),
        Some(response) => format!("the server answered {}", status_in_words(&response)),
        None => "the server did not answer".into(),
    };
    let finding = Finding::warn(detail)
        .advise("The dispatcher will see the terminal as present until its registration expires.")
        .with_exchange(trial.exchange(Method::Register));
    drop(trial);
    let is_draft = setup.outline.settings.dialect == Dialect::Etoc;
    let other =
        Setting { key: "server.dialect", value: if is_draft { "\"epoc\"" } else { "\"etoc\"" } };
    match setup.registered_with(other).and_then(|trial| close(&trial)) {
        Some(response) if response.is_success() => finding.fixed_by(other),
        _ => finding,
    }
}

/// Closes the terminal, and returns the response to its de-registration.
fn close(trial: &Trial<'_>) -> Option<Response> {
    trial.member.terminal.close();
    let request = trial.request(Method::Register)?;
    trial.response_to(&request).filter(|_| request.headers.expires().is_some_and(|it| it.is_zero()))
}

fn answered(
    refusal: &Refusal,
    request: &Request,
    response: &Response,
    outline: &Outline,
) -> Finding {
    let (settings, headers) = (&outline.settings, &response.headers);
    let finding = match response.status {
        200..300 | 401 | 407 => Finding::fail(&refusal.detail),
        _ => Finding::fail(format!("the server answered {}", status_in_words(response))),
    };
    let (signed, proved) = credentials_in(request);
    let identities = match (settings.imsi.is_empty(), settings.imei.is_empty()) {
        (false, false) => {
            "Check account.imsi and account.imei: many servers tie them to the number."
        }
        _ => "Set account.imsi and account.imei: many servers tie them to the number.",
    };
    match response.status {
        ..200 => finding.advise("It never gave a final answer. It is a proxy, or waits for its authentication centre: ask the operator."),
        200..300 if refusal.reason == RegistrationFailure::Unreachable => finding.advise(
            "It accepts us for 0 s. Try interop.register_expires_seconds = 600, in case it dislikes the period.",
        ),
        200..300 if proved => finding.advise(
            "It took our proof, and did not confirm with the right TSConfCode (9.2.1.1). No setting skips \
             that, since an impostor would do the same: send the vendor a --pcap.",
        ),
        200..300 => finding.advise(NOT_MUTUAL),
        300..=399 => {
            let target = part(": ", &headers.contact().map(|contact| contact.uri));
            finding.advise(format!("The terminal follows no redirection. Set server.address to the new place{target}."))
        }
        401 | 407 => challenged(finding, refusal, request, response, outline),
        403 if proved => finding.advise(WRONG_PROOF).advise(identities),
        403 if signed => finding.advise(format!("Check account.password. {LOCK_OUT}")).advise(identities),
        403 => finding
            .advise("It refused before it asked for credentials: the account is barred, or our source address is not allowed.")
            .advise(identities)
            .advise_if(!settings.has_crypto_module, "It may take only terminals that have a crypto module (SecDev=1)."),
        404 | 604 => finding
            .advise(format!("It does not know {}: check account.number, and that the account has been opened.", settings.number))
            .advise(format!("It may not serve the domain {}: give the name that it uses in server.address.", settings.host)),
        405 | 501 => finding.advise("This is a SIP device, but no registrar: check server.address."),
        423 => finding.advise("It wants a longer period, and does not say how long: try interop.register_expires_seconds = 86400."),
        408 | 429 | 432 | 480 | 486 | 500..600 => finding
            .advise("The server, or its authentication centre, is in trouble. The terminal keeps trying; if this lasts, tell the operator."),
        _ => finding
            .advise("It finds fault with the request itself. The Warning or Reason below may say what; else send the vendor a --pcap.")
            .advise(identities),
    }
}

const NOT_MUTUAL: &str = "The server offers no mutual authentication: its centre is down, or has no key for this \
    number. Ask the operator, or set security.require_mutual = false.";
const WRONG_PROOF: &str = "The server proved itself and refused our proof, so the key is right and it \
    computes or reads MSAuthCode in another way: send the vendor a --pcap.";

fn challenged(
    finding: Finding,
    refusal: &Refusal,
    request: &Request,
    response: &Response,
    outline: &Outline,
) -> Finding {
    let (settings, extension) = (&outline.settings, response.headers.extension());
    let digest = DigestChallenge::strongest_in(response).into_iter().next();
    let is_mutual = extension.integer("AuthType") == Some(2_u8) || extension.has("TSAuthCode");
    let missing =
        ["Rand", "SEQL", "TSAuthCode"].into_iter().find(|name| extension.text(name).is_none());
    let (signed, proved) = credentials_in(request);
    let advice = match (digest, missing) {
        (None, _) if is_mutual && !settings.has_crypto_module => {
            "The server wants mutual authentication, and this terminal has no crypto module. Ask for a \
             password account, or in a lab set security.key."
                .into()
        }
        (None, _) if proved => WRONG_PROOF.into(),
        (_, Some(name)) if is_mutual && settings.has_crypto_module => {
            format!("Its challenge has no {name} (table 4): send the vendor a --pcap.")
        }
        _ if refusal.is_out_of_sequence() => {
            "The key is right, but the server's SEQL is behind the one stored here, and it does not catch up \
             when asked. Have the operator reset this account's sequence number."
                .into()
        }
        _ if is_mutual && settings.has_crypto_module => {
            "The server's proof does not match security.key. Either the keys differ, or the server uses the \
             real ePDT algorithm, which the software module is not: remove the key to register with a password."
                .into()
        }
        _ if settings.require_mutual => NOT_MUTUAL.into(),
        (Some(_), _) if settings.password.is_none() => "Set account.password.".into(),
        (Some(it), _) if signed && refusal.reason == RegistrationFailure::Credentials => format!(
            "Check account.password. We signed as {} in the realm {:.60}, with {}. {LOCK_OUT}",
            settings.number,
            it.realm,
            it.algorithm.name()
        ),
        (Some(_), _) => "It calls each nonce stale at once, so the password may be right. Several servers \
             behind one address do that, if their clocks or secrets differ: tell the operator."
            .into(),
        (None, _) => {
            let asked = ["WWW-Authenticate", "Proxy-Authenticate"].iter().find_map(|it| response.headers.get(it));
            format!("Its challenge is {:.200}. Ask for digest with MD5 or SHA-256.", asked.unwrap_or("empty"))
        }
    };
    finding.advise(advice)
}

/// Whether the request held a digest, and whether it held the crypto module's proof.
fn credentials_in(request: &Request) -> (bool, bool) {
    (!Credentials::all_in(request).is_empty(), request.headers.extension().has("MSAuthCode"))
}
