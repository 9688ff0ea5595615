//! A lenient SDP reader, which also describes a body that a terminal would reject.

use std::net::{IpAddr, SocketAddr};

use epoc_wire::media::sdp::{MAX_SIZE, MAX_STREAMS};

pub(crate) struct Description {
    pub(crate) streams: Vec<MediaDescription>,
    sender: IpAddr,
}

pub(crate) struct MediaDescription {
    pub(crate) is_audio: bool,
    pub(crate) address: SocketAddr,
    pub(super) formats: Vec<Format>,
    remarks: Vec<String>,
}

pub(super) struct Format {
    /// A payload type, or the name of a floor protocol.
    pub(super) id: String,
    pub(super) name: Option<String>,
    parameters: Option<String>,
}

impl Description {
    /// Returns `None` if the body describes no stream. `sender` is used where an address is
    /// missing.
    pub(crate) fn parse(body: &[u8], sender: IpAddr) -> Option<Self> {
        let text = String::from_utf8_lossy(body.get(..MAX_SIZE).unwrap_or(body));
        let (mut host, mut streams) = (sender, Vec::<MediaDescription>::new());
        if !text.trim_start().starts_with("v=") {
            return None;
        }
        for (kind, value) in text.lines().filter_map(|line| line.split_once('=')) {
            let mut words = value.split_whitespace();
            match (kind.trim(), streams.last_mut()) {
                ("c", stream) => match (words.nth(2).and_then(|ip| ip.parse().ok()), stream) {
                    (Some(ip), Some(stream)) => stream.address.set_ip(ip),
                    (ip, _) => host = ip.unwrap_or(host),
                },
                ("m", _) => streams.extend(MediaDescription::parse(words, host)),
                ("a", Some(stream)) => stream.add_attribute(value.trim()),
                _ => {}
            }
        }
        streams.truncate(MAX_STREAMS);
        (!streams.is_empty()).then_some(Self { streams, sender })
    }

    pub(crate) fn in_words(&self) -> Vec<String> {
        let mut lines: Vec<_> = self.streams.iter().map(MediaDescription::in_words).collect();
        if let Some(stream) = self.streams.iter().find(|it| it.address.ip() != self.sender) {
            let (named, sender) = (stream.address.ip(), self.sender);
            lines.push(format!("the SDP names {named}, and came from {sender}"));
        }
        lines
    }
}

impl MediaDescription {
    /// The stream's addresses. Audio includes the next port, which floor control uses if it has no
    /// `m=` line.
    pub(super) fn ports(&self) -> impl Iterator<Item = SocketAddr> {
        let (ip, port) = (self.address.ip(), self.address.port());
        let next = port.checked_add(1).filter(|_| self.is_audio);
        [port].into_iter().chain(next).filter(move |_| port != 0).map(move |port| (ip, port).into())
    }

    fn parse<'a>(mut words: impl Iterator<Item = &'a str>, host: IpAddr) -> Option<Self> {
        let (kind, port) = (words.next()?, words.next()?.split('/').next()?.parse().ok()?);
        let (is_audio, transport) = (kind.eq_ignore_ascii_case("audio"), words.next()?);
        let is_usual = match is_audio {
            true => transport.eq_ignore_ascii_case("RTP/AVP"),
            false => kind.eq_ignore_ascii_case("application"),
        };
        let remarks = (!is_usual).then(|| format!("{kind:.20} over {transport:.20}"));
        let format = |id: &str| Format {
            id: format!("{id:.20}"),
            name: id.parse().ok().and_then(static_name).map(Into::into),
            parameters: None,
        };
        let (address, formats) =
            (SocketAddr::new(host, port), words.take(128).map(format).collect());
        Some(Self { is_audio, address, formats, remarks: remarks.into_iter().collect() })
    }

    fn add_attribute(&mut self, attribute: &str) {
        let (name, value) = attribute.split_once(':').unwrap_or((attribute, ""));
        let (id, rest) = value.trim().split_once(' ').unwrap_or_default();
        let rest = Some(format!("{:.100}", rest.trim()));
        match (name, self.formats.iter_mut().find(|format| format.id == id)) {
            ("rtpmap", Some(format)) => format.name = rest,
            ("fmtp", Some(format)) => format.parameters = rest,
            ("ptime", _) => self.remarks.push(format!("{:.10} ms a packet", value.trim())),
            ("sendonly" | "recvonly" | "inactive", _) => self.remarks.push(name.into()),
            _ => {}
        }
    }

    fn in_words(&self) -> String {
        let formats = self.formats.iter().map(|Format { id, name, parameters }| {
            let name = name.as_ref().map_or(id.clone(), |name| format!("{name} as {id}"));
            name + &parameters.as_ref().map(|it| format!(" ({it})")).unwrap_or_default()
        });
        let what = if self.is_audio { "voice" } else { "floor control" };
        let place = match self.address.port() {
            0 => "refused".into(),
            _ => format!("at {}", self.address),
        };
        let all: Vec<_> = formats.chain(self.remarks.iter().cloned()).collect();
        format!("{what} {place}: {}", all.join("; "))
    }
}

/// RFC 3551's names, which need no `rtpmap`.
pub(super) fn static_name(payload_type: u8) -> Option<&'static str> {
    let names = [(0, "PCMU"), (3, "GSM"), (4, "G723"), (8, "PCMA"), (9, "G722"), (18, "G729")];
    names.iter().find(|(known, _)| *known == payload_type).map(|(_, name)| *name)
}
