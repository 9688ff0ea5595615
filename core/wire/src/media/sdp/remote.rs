//! Reads the other side's description, and tolerates common syntax errors.

use std::net::{IpAddr, SocketAddr};

use sdp_types::{Attribute, Media};

use super::{direction::Direction, error::SdpError};
use crate::floor::FloorProtocol;

/// The longest description that is read, in bytes.
pub const MAX_SIZE: usize = 16 * 1024;
/// The most `m=` lines that a description may have.
pub const MAX_STREAMS: usize = 16;

pub(super) struct Description {
    pub(super) streams: Vec<MediaSection>,
}

/// One `m=` section, with what it inherits from the session.
pub(super) struct MediaSection {
    pub(super) media: Media,
    pub(super) address: SocketAddr,
    pub(super) direction: Direction,
}

/// The floor control section. The default applies to a peer with no `m=application` line.
#[derive(Clone, Copy, Default)]
pub(super) struct FloorSection<'a> {
    pub(super) protocol: FloorProtocol,
    pub(super) stream: Option<&'a MediaSection>,
    pub(super) parameters: &'a str,
}

impl Description {
    pub(super) fn parse(body: &[u8], peer: IpAddr) -> Result<Self, SdpError> {
        if body.len() > MAX_SIZE {
            return Err(SdpError::Malformed(format!("it is longer than {MAX_SIZE} bytes")));
        }
        let session = sdp_types::Session::parse(normalise(body).as_bytes())
            .map_err(|error| SdpError::Malformed(error.to_string()))?;
        if !(1..=MAX_STREAMS).contains(&session.medias.len()) {
            let count = session.medias.len();
            let reason = format!("it has {count} m= lines, not 1 to {MAX_STREAMS}");
            return Err(SdpError::Malformed(reason));
        }
        let streams = session.medias.iter().map(|media| MediaSection::new(media, &session, peer));
        Ok(Self { streams: streams.collect() })
    }

    /// The enabled audio streams whose profile we support.
    pub(super) fn audio(&self) -> impl Iterator<Item = &MediaSection> {
        self.enabled("audio").filter(|stream| {
            ["RTP/AVP", "RTP/AVPF"].iter().any(|p| stream.media.proto.eq_ignore_ascii_case(p))
        })
    }

    /// The floor control stream: one in the `preferred` protocol, else in any that we have.
    pub(super) fn floor(&self, preferred: FloorProtocol) -> FloorSection<'_> {
        let find = |protocol: FloorProtocol| {
            let name = protocol.sdp_name();
            let stream =
                self.enabled("application").find(|s| s.media.fmt.eq_ignore_ascii_case(name))?;
            let parameters = stream.format_attribute("fmtp", name).unwrap_or_default();
            Some(FloorSection { protocol, stream: Some(stream), parameters })
        };
        find(preferred)
            .or_else(|| FloorProtocol::ALL.iter().copied().find_map(find))
            .unwrap_or_default()
    }

    fn enabled(&self, kind: &str) -> impl Iterator<Item = &MediaSection> {
        let enabled = self.streams.iter().filter(|stream| stream.media.port != 0);
        enabled.filter(move |stream| stream.media.media.eq_ignore_ascii_case(kind))
    }
}

impl MediaSection {
    fn new(media: &Media, session: &sdp_types::Session, peer: IpAddr) -> Self {
        let connection = media.connections.first().or(session.connection.as_ref());
        let stated = connection.and_then(|connection| ip(&connection.connection_address));
        let mut media = media.clone();
        // The session's attributes go last, so that the media section's own take precedence.
        media.attributes.extend_from_slice(&session.attributes);
        let direction = media.attributes.iter().find_map(direction).unwrap_or_default();
        // RFC 2543 puts a call on hold with the address 0.0.0.0.
        let on_hold = stated.is_some_and(|ip| ip.is_unspecified());
        Self {
            address: SocketAddr::new(reachable_or(stated, peer), media.port),
            direction: Direction::new(direction.sends(), direction.receives() && !on_hold),
            media,
        }
    }

    /// The value of the first attribute with this name.
    pub(super) fn attribute(&self, name: &'static str) -> Option<&str> {
        self.attributes(name).next()
    }

    /// What follows `a=name:format`.
    pub(super) fn format_attribute(&self, name: &'static str, format: &str) -> Option<&str> {
        self.attributes(name).find_map(|value| {
            let (subject, rest) = value.split_once(' ')?;
            subject.eq_ignore_ascii_case(format).then_some(rest)
        })
    }

    /// The address at which the other side receives RTCP (RFC 3605).
    pub(super) fn rtcp(&self) -> SocketAddr {
        let mut words = self.attribute("rtcp").unwrap_or_default().split(' ');
        match words.next().and_then(|port| port.parse().ok()) {
            None | Some(0) => self.next_port(),
            Some(port) => {
                SocketAddr::new(reachable_or(words.nth(2).and_then(ip), self.address.ip()), port)
            }
        }
    }

    pub(super) fn next_port(&self) -> SocketAddr {
        SocketAddr::new(self.address.ip(), self.address.port().saturating_add(1))
    }

    fn attributes(&self, name: &'static str) -> impl Iterator<Item = &str> {
        let named = self.media.attributes.iter().filter(move |a| is_named(a, name));
        named.filter_map(|attribute| Some(attribute.value.as_deref()?.trim()))
    }
}

fn is_named(attribute: &Attribute, name: &str) -> bool {
    attribute.attribute.trim().eq_ignore_ascii_case(name)
}

fn direction(attribute: &Attribute) -> Option<Direction> {
    Direction::ALL.into_iter().find(|direction| is_named(attribute, direction.attribute()))
}

fn ip(address: &str) -> Option<IpAddr> {
    address.split(['/', '%']).next()?.trim_matches(['[', ']']).parse().ok()
}

/// `stated` if it is a unicast address of the same IP version as `fallback`, and otherwise `fallback`.
fn reachable_or(stated: Option<IpAddr>, fallback: IpAddr) -> IpAddr {
    let usable = |ip: &IpAddr| {
        ip.is_ipv4() == fallback.is_ipv4() && !ip.is_unspecified() && !ip.is_multicast()
    };
    stated.map(|ip| ip.to_canonical()).filter(usable).unwrap_or(fallback)
}

/// Keeps only the lines that we use, and corrects their spacing to RFC 4566. An error in any other
/// line then has no effect.
fn normalise(body: &[u8]) -> String {
    let mut clean = String::from("v=0\n");
    let mut has_connection = false;
    for line in String::from_utf8_lossy(body).split(['\r', '\n']) {
        let Some((kind, value)) = line.split_once('=') else { continue };
        let words = value.split(|c: char| c.is_whitespace() || c.is_control());
        let mut words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        let kind = kind.trim().to_ascii_lowercase();
        match kind.as_str() {
            "m" => has_connection = false,
            "a" if !words.is_empty() => {}
            // Annex B prints `t=0 0` at the end of this line.
            "c" if !has_connection => {
                words.truncate(3);
                has_connection = true;
            }
            _ => continue,
        }
        clean.extend([&kind, "=", &words.join(" "), "\n"]);
    }
    clean
}
