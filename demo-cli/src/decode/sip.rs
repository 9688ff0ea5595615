//! A SIP message in words.

use epoc_wire::{
    directory::{GroupChange, RegroupPage, RegroupResult, decode_server_url},
    location::Rule,
    message::Content,
    sip::{
        Credentials, DigestChallenge, Fault, Headers, Message, Method, Request, Response, Service,
    },
};

use super::{Description, Rung, extension};
use crate::console::part;

/// Headers that are shown unchanged, because they are meant for a person or explain a refusal.
const QUOTED: [&str; 6] =
    ["Warning", "Reason", "Retry-After", "Min-Expires", "Unsupported", "Require"];

/// Whether the first line has SIP's version at either end. HTTP and SSDP have their own.
pub(super) fn looks_like_sip(bytes: &[u8]) -> bool {
    let line = first_line(bytes);
    let is_version = |word: &[u8]| word.get(..4).is_some_and(|it| it.eq_ignore_ascii_case(b"SIP/"));
    is_version(line) || line.rsplit(u8::is_ascii_whitespace).next().is_some_and(is_version)
}

pub(super) fn parts(message: &Message) -> (&Headers, &[u8]) {
    match message {
        Message::Request(request) => (&request.headers, &request.body),
        Message::Response(response) => (&response.headers, &response.body),
    }
}

pub(super) fn describe(message: &Message, bytes: &[u8], sdp: Option<&Description>) -> Rung {
    let (headers, body) = parts(message);
    let (label, facts, is_truncated) = match message {
        Message::Request(it) => (request_label(it), request_facts(it), it.is_truncated()),
        Message::Response(it) => (response_label(it), response_facts(it, bytes), it.is_truncated()),
    };
    let quoted =
        QUOTED.iter().filter_map(|name| Some(format!("{name}: {:.200}", headers.get(name)?)));
    let mut details: Vec<_> = extension::in_words(&headers.extension()).into_iter().collect();
    details.extend(facts.into_iter().flatten().chain(quoted));
    match sdp {
        Some(sdp) => details.extend(sdp.in_words()),
        None => details.extend(body_in_words(message, headers, body)),
    }
    if is_truncated {
        details.push("its body is shorter than its Content-Length".into());
    }
    Rung { label, details }
}

pub(super) fn malformed(bytes: &[u8], fault: Fault) -> Rung {
    let line = epoc_wire::text::decode(first_line(bytes));
    Rung::new("SIP that cannot be read", [format!("{line:.200}"), fault.to_string()])
}

/// The message as text. A body that is not text has been put in words already.
pub(super) fn verbatim(bytes: &[u8]) -> String {
    let body = Message::parse(bytes).map(|it| parts(&it).1.to_vec()).unwrap_or_default();
    let is_text = !body.contains(&0) && (body.starts_with(b"<") || body.is_ascii());
    let text = bytes.strip_suffix(&body[..]).filter(|_| !is_text).unwrap_or(bytes);
    epoc_wire::text::decode(text).trim().into()
}

fn first_line(bytes: &[u8]) -> &[u8] {
    bytes.trim_ascii_start().split(|&byte| byte == b'\n').next().unwrap_or_default().trim_ascii()
}

fn request_label(Request { method, headers, .. }: &Request) -> String {
    let name = match method {
        Method::Unknown => headers.get("CSeq").and_then(|it| it.split_whitespace().last()),
        known => Some(known.name()),
    };
    let [from, to] = [headers.from(), headers.to()].map(|address| address?.number());
    let route = match method {
        Method::Invite | Method::Message => part(" from ", &from) + &part(" to ", &to),
        _ => String::new(),
    };
    format!("{:.20}{route}", name.unwrap_or_default())
}

fn response_label(response: &Response) -> String {
    let method = response.headers.cseq().map(|cseq| format!("({})", cseq.method));
    format!("{} {}{}", response.status, response.phrase(), part(" ", &method))
}

fn request_facts(request: &Request) -> Vec<Option<String>> {
    let headers = &request.headers;
    let signer = Credentials::all_in(request).into_iter().next();
    vec![
        headers.expires().filter(|_| request.method == Method::Register).map(expiry),
        signer.map(|it| format!("answers a digest challenge as {:.60}", it.username)),
        headers.control_order().map(|order| {
            let proof = if headers.control_token().is_some() { "a" } else { "no" };
            format!("an order to {}, with {proof} token", order.name())
        }),
    ]
}

fn response_facts(response: &Response, bytes: &[u8]) -> Vec<Option<String>> {
    let headers = &response.headers;
    let line = epoc_wire::text::decode(first_line(bytes));
    let phrase = line.splitn(3, ' ').nth(2).map(str::trim);
    let challenge = DigestChallenge::strongest_in(response).into_iter().next();
    let contact = headers.contact().map(|contact| contact.uri);
    let is_registration = headers.cseq().is_some_and(|cseq| cseq.method == Method::Register);
    let granted = contact.as_ref().and_then(|uri| headers.expires_of(uri)).or(headers.expires());
    let via = headers.via().filter(|_| is_registration);
    let moved = via.and_then(|via| via.seen_from().filter(|&seen| Some(seen) != via.sent_by()));
    vec![
        phrase
            .filter(|phrase| !phrase.eq_ignore_ascii_case(response.phrase()))
            .map(|phrase| format!("in its own words: {phrase:.200}")),
        challenge.map(|it| {
            format!("a digest challenge: {}, realm {:.60}", it.algorithm.name(), it.realm)
        }),
        granted.filter(|_| is_registration && response.is_success()).map(expiry),
        moved.map(|seen| format!("sees the terminal at {seen}: there is a NAT")),
        contact.filter(|_| (300..400).contains(&response.status)).map(|uri| format!("try {uri}")),
    ]
}

fn expiry(time: std::time::Duration) -> String {
    match time.as_secs() {
        0 => "ends the registration".into(),
        seconds => format!("for {seconds} s"),
    }
}

fn body_in_words(message: &Message, headers: &Headers, body: &[u8]) -> Option<String> {
    let (extension, kind) = (headers.extension(), headers.get("Content-Type").unwrap_or_default());
    let is_request = matches!(message, Message::Request(_));
    let words = match extension.service() {
        Some(Service::LocationRule) if is_request => Rule::decode(body).map(rule).map_err(text),
        _ if body.is_empty() => return None,
        Some(Service::Regroup) if is_request => RegroupPage::decode(body).map(page).map_err(text),
        Some(Service::Regroup) => RegroupResult::decode_list(body).map(results).map_err(text),
        Some(Service::InfoUpdate) => decode_server_url(body).map_err(text).map(|url| {
            // The query may hold a token.
            let url = url.as_deref().and_then(|url| url.split('?').next());
            format!("fetch it from {:.200}", url.unwrap_or("the usual place"))
        }),
        _ if extension.integer::<u64>("e2ee").is_some_and(|flag| flag != 0) => {
            Ok(format!("{} encrypted bytes", body.len()))
        }
        _ => Content::decode(kind, body, false).map_err(text).map(|content| match content {
            Content::Text(text) => format!("text: {text}"),
            Content::Status(code) => format!("status {code}"),
            other => format!("{other:?}"),
        }),
    };
    Some(
        words.unwrap_or_else(|why| {
            format!("a body of {} bytes that is not read: {why}", body.len())
        }),
    )
}

fn text(error: impl ToString) -> String {
    error.to_string()
}

fn rule(rule: Option<Rule>) -> String {
    let Some(rule) = rule else { return "the rule in force is cleared".into() };
    let periods = [
        ("every", Some(rule.period)),
        ("when slow, every", rule.low_speed_period),
        ("when fast, every", rule.high_speed_period),
        ("for", rule.duration),
    ];
    let stated = periods
        .iter()
        .filter_map(|(what, time)| Some(format!("{what} {} s", time.as_ref()?.as_secs())));
    stated.collect::<Vec<_>>().join("; ")
}

fn page(RegroupPage { page, pages, changes }: RegroupPage) -> String {
    let changes = changes.iter().map(|change| match change {
        Ok(GroupChange::Add(entry)) => format!("; add {} {}", entry.number, entry.name),
        Ok(GroupChange::Remove(number)) => format!("; remove {number}"),
        Ok(GroupChange::Rename(entry)) => format!("; rename {} to {}", entry.number, entry.name),
        Err(unreadable) => format!("; a change to {:?} that cannot be read", unreadable.number),
    });
    format!("page {page} of {pages}{}", changes.collect::<String>())
}

fn results(results: Vec<RegroupResult>) -> String {
    let outcome = |it: &RegroupResult| {
        format!("{} {}", it.number, if it.succeeded { "done" } else { "failed" })
    };
    results.iter().map(outcome).collect::<Vec<_>>().join("; ")
}
