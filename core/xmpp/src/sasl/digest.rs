//! DIGEST-MD5 (RFC 2831), for authentication only.

use md5::{Digest, Md5};

use super::answer::Answer;
use crate::{Settings, error::ConnectionError};

/// RFC 2831, 2.1.1.
const MAX_CHALLENGE_BYTES: usize = 2048;

pub(super) fn answer(
    settings: &Settings,
    service: &str,
    cnonce: &str,
    challenge: &str,
) -> Result<Answer, ConnectionError> {
    if challenge.len() > MAX_CHALLENGE_BYTES {
        return Err(ConnectionError::Challenge("is over the limit of 2 KiB"));
    }
    let directives = directives(challenge).ok_or(ConnectionError::Challenge("cannot be read"))?;
    let all = |name: &'static str| {
        let named = directives.iter().filter(move |(key, _)| key.eq_ignore_ascii_case(name));
        named.map(|(_, value)| value.as_str())
    };
    let [nonce] = all("nonce").collect::<Vec<_>>()[..] else {
        return Err(ConnectionError::Challenge("does not have exactly one nonce"));
    };
    if !all("qop").next().unwrap_or("auth").split(',').any(|qop| qop.trim() == "auth") {
        return Err(ConnectionError::Challenge("demands a security layer other than TLS"));
    }
    let Settings { user, domain, password, .. } = settings;
    let realm = all("realm").find(|realm| realm == domain).or_else(|| all("realm").next());
    let uri = format!("{service}/{domain}");

    let secret = [user, realm.unwrap_or_default(), &password.0].map(latin1_if_possible).join(&b':');
    let session = Md5::new_with_prefix(Md5::digest(secret));
    let session = hex::encode(session.chain_update(format!(":{nonce}:{cnonce}")).finalize());
    let sign = |method: &str| {
        let request = hex::encode(Md5::digest(format!("{method}:{uri}")));
        hex::encode(Md5::digest(format!("{session}:{nonce}:00000001:{cnonce}:auth:{request}")))
    };

    // In the order of the example in 6.1.5.
    let fields = [
        Some(format!("username={}", quote(user))),
        realm.map(|realm| format!("realm={}", quote(realm))),
        Some(format!("nonce={},cnonce={},nc=00000001,qop=auth", quote(nonce), quote(cnonce))),
        Some(format!("digest-uri={},response={}", quote(&uri), sign("AUTHENTICATE"))),
        all("charset").next().map(|_| "charset=utf-8".into()),
    ];
    let response = fields.into_iter().flatten().collect::<Vec<_>>().join(",");
    Ok(Answer { response, proof: format!("rspauth={}", sign("")) })
}

/// Reads `name=token,name="quoted"`.
fn directives(text: &str) -> Option<Vec<(&str, String)>> {
    let is_gap = |c: char| c == ',' || c.is_whitespace();
    let (mut rest, mut found) = (text.trim_matches(is_gap), Vec::new());
    while !rest.is_empty() {
        let (name, after) = rest.split_once('=')?;
        let mut chars = after.trim_start().chars();
        let mut value = String::new();
        if chars.as_str().starts_with('"') {
            chars.next();
            while let Some(c) = Some(chars.next()?).filter(|&c| c != '"') {
                value.push(if c == '\\' { chars.next()? } else { c });
            }
        } else {
            value.extend(chars.by_ref().take_while(|&c| !is_gap(c)));
        }
        found.push((name.trim(), value));
        rest = chars.as_str().trim_start_matches(is_gap);
    }
    Some(found)
}

fn quote(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""))
}

/// RFC 2831, 2.1.2.1 hashes text as Latin-1 where possible, for compatibility with HTTP digest.
fn latin1_if_possible(text: &str) -> Vec<u8> {
    text.chars().map(u8::try_from).collect::<Result<_, _>>().unwrap_or_else(|_| text.into())
}
