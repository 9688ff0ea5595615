//! The addresses of servers.

use std::net::{IpAddr, Ipv6Addr};

use epoc_engine::settings::Server;

use super::value::{Advice, Value};

pub(super) const DEFAULT_PORT: u16 = Server::DEFAULT_PORT;
const MAX_STANDBY: usize = 8;

#[derive(Debug, Clone)]
pub(super) struct Address {
    /// A name, or an IP address with no brackets.
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) is_port_given: bool,
}

impl Address {
    pub(super) fn uri_host(&self) -> String {
        if self.host.contains(':') { format!("[{}]", self.host) } else { self.host.clone() }
    }

    pub(super) fn parse(text: &str, default_port: u16) -> Result<Self, Advice> {
        const FORMS: &str = "use a host name or an IP address, with or without a port, such as \
                             \"ptt.example.com\", \"192.0.2.1:5060\" or \"[2001:db8::1]:5060\"";
        let text = text.to_lowercase();
        let text =
            text.strip_prefix("sip:").filter(|rest| rest.parse::<u16>().is_err()).unwrap_or(&text);
        if text.contains(['/', '@', ';']) {
            return Err(FORMS.into());
        }
        let (host, port) = split(text)?;
        let host = match host
            .strip_prefix('[')
            .and_then(|host| host.strip_suffix(']'))
            .unwrap_or(host)
            .parse::<IpAddr>()
        {
            Ok(ip) if ip.is_unspecified() || ip.is_multicast() => {
                return Err("use the server's own address, as the terminal reaches it".into());
            }
            Ok(ip) => ip.to_canonical().to_string(),
            Err(_) if is_name(host) => host.into(),
            Err(_) => return Err(FORMS.into()),
        };
        match port.map(str::parse) {
            None => Ok(Self { host, port: default_port, is_port_given: false }),
            Some(Ok(port @ 1..)) => Ok(Self { host, port, is_port_given: true }),
            _ => Err("use a port from 1 to 65535".into()),
        }
    }
}

pub(super) fn standby(value: &Value) -> Result<Vec<Server>, Advice> {
    let addresses = value.list(|item| Address::parse(&item.ascii()?, DEFAULT_PORT))?;
    if addresses.len() > MAX_STANDBY {
        return Err(format!("name at most {MAX_STANDBY} servers"));
    }
    let server =
        |it: Address| Server { host: it.uri_host(), port: it.is_port_given.then_some(it.port) };
    Ok(addresses.into_iter().map(server).collect())
}

pub(super) fn config_url(value: &Value) -> Result<String, Advice> {
    let url = value.ascii()?;
    match crate::fetch::https_uri(&url) {
        Some(_) => Ok(url),
        None => {
            Err("use an https address with no user name, such as \"https://ptt.example.com:8443\""
                .into())
        }
    }
}

fn split(text: &str) -> Result<(&str, Option<&str>), Advice> {
    let is_ipv6 = |text: &str| text.parse::<Ipv6Addr>().is_ok();
    match text.rsplit_once(':') {
        Some((host, port))
            if is_ipv6(text) && is_ipv6(host) && matches!(port.parse(), Ok(5060..=5099)) =>
        {
            Err("its end could be a port or a part of the address: put the address in [brackets]"
                .into())
        }
        Some((host, port)) if !is_ipv6(text) && !text.ends_with(']') => {
            Ok((host.trim(), Some(port.trim())))
        }
        _ => Ok((text, None)),
    }
}

/// A name whose last label is all digits is a mistyped IPv4 address, which a resolver may read as
/// octal.
fn is_name(host: &str) -> bool {
    let mut labels = host.strip_suffix('.').unwrap_or(host).split('.');
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    host.len() <= 253
        && labels.clone().all(|label| (1..=63).contains(&label.len()) && label.bytes().all(allowed))
        && labels.next_back().is_some_and(|last| !last.bytes().all(|byte| byte.is_ascii_digit()))
}
