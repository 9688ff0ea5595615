//! Where the user configuration is fetched from (9.2.3.1).

use std::net::{IpAddr, Ipv6Addr};

use crate::{
    Number,
    text::excerpt,
    xml::{self, Document, Schema, Writer, XmlError},
};

/// The `Content-Type` of a `<serverURL>` body.
pub const SERVER_URL_CONTENT_TYPE: &str = "application/serverURL+xml;charset=\"UTF-8\"";

const MAX_URL_BYTES: usize = 2048;

/// Why a `serverURL` is not followed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UrlError {
    /// It does not start with `https://`.
    #[error("the server's URL is not followed: it must start with https://")]
    NotHttps,
    /// It is malformed, so URL parsers could disagree about its host.
    #[error(
        "the server's URL is not followed: it must be https://host[:port][/path], in at most \
         {MAX_URL_BYTES} ASCII characters, with no user name, space or backslash"
    )]
    Malformed,
    /// It names this other host.
    #[error(
        "the server's URL is not followed: {0:?} is neither the server's host nor that of config_url"
    )]
    OtherHost(String),
}

/// The URL of a user's configuration: `base` itself if its path ends in `.xml`, else under it.
pub fn configuration_url(base: &str, number: Number) -> String {
    let base = base.trim().split('#').next().unwrap_or_default();
    let (stem, query) = base.split_at(base.find('?').unwrap_or(base.len()));
    let path = stem.splitn(4, '/').nth(3).unwrap_or_default();
    if path.to_ascii_lowercase().ends_with(".xml") {
        return base.into();
    }
    let stem = stem.trim_end_matches('/');
    format!("{stem}/userConfiguration/{number}/userConfiguration.xml{query}")
}

/// Checks that a `serverURL` uses HTTPS and names the SIP server's host or the host in
/// `config_url`, on any port. The URL arrives over plain UDP, so anyone could have forged it.
pub fn check_server_url(
    url: &str,
    server_host: &str,
    config_url: Option<&str>,
) -> Result<(), UrlError> {
    let host = https_host(url)?;
    let trusted = [Some(server_host), config_url.and_then(|url| https_host(url).ok())];
    if trusted.into_iter().flatten().any(|trusted| canonical(trusted) == canonical(host)) {
        Ok(())
    } else {
        Err(UrlError::OtherHost(excerpt(host)))
    }
}

/// Reads the body of a `pttInfoUpd`; `None` if there is no body, or no URL in it.
pub fn decode_server_url(body: &[u8]) -> Result<Option<String>, XmlError> {
    const SCHEMA: Schema =
        Schema { roots: &["serverURL"], sections: &[], records: &[], values: &[] };
    if xml::is_blank(body) {
        return Ok(None);
    }
    let document = Document::read(body, &SCHEMA)?;
    Ok(Some(document.root().text()).filter(|url| !url.is_empty()).map(String::from))
}

/// Writes the body of a `pttInfoUpd`.
pub fn encode_server_url(url: &str) -> Vec<u8> {
    let mut xml = Writer::new();
    xml.value("serverURL", url);
    xml.finish()
}

pub(super) fn is_host_name(text: &str) -> bool {
    (1..=253).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

fn https_host(url: &str) -> Result<&str, UrlError> {
    let (_, rest) = (url.trim().split_once("://"))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("https"))
        .ok_or(UrlError::NotHttps)?;
    let authority = rest.split(['/', '?', '#']).next().unwrap_or_default();
    let host = match authority.rsplit_once(':') {
        Some((host, port)) if !port.starts_with('+') && port.parse::<u16>().is_ok() => host,
        _ => authority,
    };
    let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => is_host_name(host),
    };
    let is_plain = rest.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    (is_host && is_plain && url.len() <= MAX_URL_BYTES).then_some(host).ok_or(UrlError::Malformed)
}

fn canonical(host: &str) -> String {
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.to_string(),
        Err(_) => host.strip_suffix('.').unwrap_or(host).to_ascii_lowercase(),
    }
}
