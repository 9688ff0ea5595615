use std::{
    fmt::{self, Write},
    net::{IpAddr, Ipv6Addr, SocketAddr},
};

use super::params::{Params, Quoted, cut, one_line, strip_prefix_in_any_case, unquote};
use crate::Number;

/// A SIP URI. It is always displayed in the form of RFC 3261, whatever form it was parsed from.
#[derive(Clone, PartialEq, Eq)]
pub struct Uri {
    scheme: &'static str,
    user: String,
    host: Host,
    /// The parameters as one string, each with its leading `;`. A proxy expects its own back unchanged.
    params: String,
}

impl Uri {
    /// `sip:user@host`. The host is a name or an IP address, with or without a port.
    pub fn new(user: impl Into<Option<Number>>, host: &str) -> Self {
        let host = Host::parse(host)
            .unwrap_or_else(|| Host { name: host.replace(|c| !is_name_char(c), ""), port: None });
        Self::on(user.into(), host)
    }

    /// `sip:user@address:port`, as a `Contact` has it.
    pub fn at(user: impl Into<Option<Number>>, address: SocketAddr) -> Self {
        Self::on(user.into(), address.into())
    }

    fn on(user: Option<Number>, host: Host) -> Self {
        let user = user.map(|number| number.to_string()).unwrap_or_default();
        Self { scheme: "sip", user, host, params: String::new() }
    }

    /// Reads a URI, with or without its scheme, and with stray spaces.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.replace(char::is_whitespace, "");
        let (scheme, rest) = ["sip", "sips", "tel"]
            .into_iter()
            .find_map(|scheme| {
                Some((scheme, strip_prefix_in_any_case(&text, scheme)?.strip_prefix(':')?))
            })
            .unwrap_or(("sip", &text));
        let (user, rest) = rest.split_once('@').unwrap_or(("", rest));
        let rest = cut(rest, '?').0.trim_end_matches(';');
        let (host, params) = rest.split_at(rest.find(';').unwrap_or(rest.len()));
        let (user, params) = (escape(cut(user, ':').0), escape(params));
        Some(Self { scheme, user, host: Host::parse(host)?, params })
    }

    /// The user part as a number. With no user part, the host is tried, as in `tel:328100`.
    pub fn number(&self) -> Option<Number> {
        let user = if self.user.is_empty() { &self.host.name } else { &self.user };
        cut(user, ';').0.parse().ok()
    }

    /// The host name or IP address, without brackets.
    pub fn host(&self) -> &str {
        &self.host.name
    }

    /// The port, if one is written.
    pub fn port(&self) -> Option<u16> {
        self.host.port
    }

    /// The host and port, unless the host is a name.
    pub fn socket_addr(&self) -> Option<SocketAddr> {
        self.host.socket_addr()
    }

    /// Whether it has the `lr` parameter.
    pub fn is_loose_router(&self) -> bool {
        Params::parse(&self.params, ';').get("lr").is_some()
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let at = if self.user.is_empty() { "" } else { "@" };
        write!(f, "{}:{}{at}{}{}", self.scheme, self.user, self.host, self.params)
    }
}

impl fmt::Debug for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The value of `From`, `To`, `Contact`, `Route` or `Record-Route`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    /// The display name.
    pub name: Option<String>,
    /// The URI.
    pub uri: Uri,
    params: Params,
}

impl Address {
    /// An address with no name and no parameters.
    pub fn new(uri: Uri) -> Self {
        Self { name: None, uri, params: Params::default() }
    }

    /// Reads one address, with or without angle brackets.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let (quoted_name, text) =
            unquote(text).map_or((None, text), |(name, rest)| (Some(name), rest));
        // In `sip:a@b;instance="<urn:x>"` the bracket belongs to a parameter.
        let (name, (uri, params)) = match text.split_once('<') {
            Some((name, rest)) if !name.ends_with("=\"") => (name, cut(rest, '>')),
            _ => ("", cut(text, ';')),
        };
        Some(Self {
            name: Some(one_line(quoted_name.as_deref().unwrap_or(name))).filter(|n| !n.is_empty()),
            uri: Uri::parse(uri)?,
            params: Params::parse(params, ';'),
        })
    }

    /// The same address with this tag in place of any other.
    #[must_use]
    pub fn with_tag(self, tag: &str) -> Self {
        self.with_param("tag", tag)
    }

    /// The same address with this parameter set, such as `expires`.
    #[must_use]
    pub fn with_param(mut self, name: &str, value: impl fmt::Display) -> Self {
        self.params.set(name, one_line(&value.to_string()));
        self
    }

    /// The user part of the URI, if it is a number.
    pub fn number(&self) -> Option<Number> {
        self.uri.number()
    }

    /// The `tag` parameter.
    pub fn tag(&self) -> Option<&str> {
        self.params.value("tag")
    }

    /// A parameter of the header, as opposed to one of the URI.
    pub fn param(&self, name: &str) -> Option<&str> {
        self.params.get(name)
    }
}

impl From<Uri> for Address {
    fn from(uri: Uri) -> Self {
        Self::new(uri)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = &self.name {
            write!(f, "{} ", Quoted(name))?;
        }
        write!(f, "<{}>{}", self.uri, self.params)
    }
}

/// A host and perhaps a port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Host {
    name: String,
    port: Option<u16>,
}

impl Host {
    const DEFAULT_PORT: u16 = 5060;

    pub(super) fn parse(text: &str) -> Option<Self> {
        let (name, port) = match text.strip_prefix('[') {
            Some(rest) => {
                let (name, port) = rest.split_once(']')?;
                // An IPv6 zone id is meaningless on another host, so it is dropped.
                (cut(name, '%').0, port.trim_start_matches(':'))
            }
            None if text.parse::<Ipv6Addr>().is_ok() => (text, ""),
            None => cut(text, ':'),
        };
        let is_name = name.chars().all(is_name_char);
        if name.is_empty() || !(is_name || name.parse::<Ipv6Addr>().is_ok()) {
            return None;
        }
        let port = if port.is_empty() { None } else { Some(port.parse().ok()?) };
        Some(Self { name: name.to_owned(), port })
    }

    pub(super) fn ip(&self) -> Option<IpAddr> {
        self.name.parse().ok()
    }

    pub(super) fn port(&self) -> u16 {
        self.port.unwrap_or(Self::DEFAULT_PORT)
    }

    pub(super) fn socket_addr(&self) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.ip()?, self.port()))
    }
}

impl From<SocketAddr> for Host {
    fn from(address: SocketAddr) -> Self {
        Self { name: address.ip().to_canonical().to_string(), port: Some(address.port()) }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.name.contains(':') {
            write!(f, "[{}]", self.name)?;
        } else {
            f.write_str(&self.name)?;
        }
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

fn is_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || ".-_+".contains(c)
}

/// Percent-encodes the characters that a URI may not contain.
fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for byte in text.bytes() {
        if byte.is_ascii_graphic() && !b"<>\"\\@".contains(&byte) {
            escaped.push(byte.into());
        } else {
            write!(escaped, "%{byte:02X}").expect("writing to a string cannot fail");
        }
    }
    escaped
}
