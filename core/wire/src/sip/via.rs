use std::{
    fmt,
    net::{IpAddr, SocketAddr},
};

use super::{
    address::Host,
    params::{Params, cut, strip_prefix_in_any_case, token},
};

/// One hop of a request's path.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Via {
    transport: &'static str,
    sent_by: Host,
    params: Params,
}

impl Via {
    /// A hop over UDP that asks for `rport` (RFC 3581).
    pub fn new(sent_by: SocketAddr, branch: &str) -> Self {
        let mut params = Params::default();
        params.set("branch", token(branch));
        params.set("rport", String::new());
        Self { transport: "UDP", sent_by: sent_by.into(), params }
    }

    /// Reads one hop, even with no space between the transport and the host.
    pub fn parse(text: &str) -> Option<Self> {
        let (hop, params) = cut(text, ';');
        let hop = hop.replace(char::is_whitespace, "");
        let hop = strip_prefix_in_any_case(&hop, "SIP/2.0/")?;
        let (transport, host) = ["UDP", "TCP", "TLS", "SCTP", "WSS", "WS"]
            .into_iter()
            .find_map(|transport| Some((transport, strip_prefix_in_any_case(hop, transport)?)))?;
        Some(Self { transport, sent_by: Host::parse(host)?, params: Params::parse(params, ';') })
    }

    /// The `branch` parameter.
    pub fn branch(&self) -> Option<&str> {
        self.params.value("branch")
    }

    /// The `sent-by` address; `None` if it is a host name.
    pub fn sent_by(&self) -> Option<SocketAddr> {
        self.sent_by.socket_addr()
    }

    /// The `received` parameter.
    pub fn received(&self) -> Option<IpAddr> {
        self.params.get("received")?.trim_matches(['[', ']']).parse().ok()
    }

    /// The value of the `rport` parameter.
    pub fn rport(&self) -> Option<u16> {
        self.params.get("rport")?.parse().ok()
    }

    /// The request's source address as the server saw it, from `received` and `rport`.
    pub fn seen_from(&self) -> Option<SocketAddr> {
        let (ip, port) = (self.received(), self.rport());
        if ip.is_none() && port.is_none() {
            return None;
        }
        Some(SocketAddr::new(ip.or(self.sent_by.ip())?, port.unwrap_or(self.sent_by.port())))
    }

    /// The same hop with `received` and `rport` set to `source`; `None` if it does not ask for `rport`.
    pub(super) fn stamped(mut self, source: SocketAddr) -> Option<Self> {
        self.params.get("rport")?;
        self.params.set("rport", source.port().to_string());
        self.params.set("received", source.ip().to_canonical().to_string());
        Some(self)
    }
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SIP/2.0/{} {}{}", self.transport, self.sent_by, self.params)
    }
}
