//! Writes our description.

use std::fmt;

use super::{codec, local::Local};
use crate::media::Format;

/// One `m=` section of ours. A call keeps them all, in order (RFC 3264, 8).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum LocalSection {
    /// With its profile.
    Audio(String),
    Floor,
    /// With its whole `m=` line.
    Refused(String),
}

impl LocalSection {
    pub(super) fn refusing(stream: &sdp_types::Media) -> Self {
        let format = stream.fmt.split(' ').next().unwrap_or_default();
        Self::Refused(format!("m={} 0 {} {format}", stream.media, stream.proto))
    }
}

/// Our description, with these codecs and these floor parameters.
pub(super) fn describe(
    local: &Local<'_>,
    sections: &[LocalSection],
    formats: &[(u8, &Format)],
    floor: &str,
) -> Vec<u8> {
    let mut sdp = Writer::new(local);
    for section in sections {
        match section {
            LocalSection::Audio(profile) => sdp.audio(profile, formats),
            LocalSection::Floor => sdp.floor(floor),
            LocalSection::Refused(line) => sdp.line(line),
        }
    }
    sdp.text.into_bytes()
}

struct Writer<'a> {
    local: &'a Local<'a>,
    text: String,
}

impl<'a> Writer<'a> {
    fn new(local: &'a Local<'a>) -> Self {
        let Local { session_id, session_version, .. } = local;
        let ip = local.ip.to_canonical();
        let family = if ip.is_ipv4() { "IP4" } else { "IP6" };
        let mut sdp = Self { local, text: String::new() };
        sdp.line("v=0");
        sdp.line(format_args!("o=- {session_id} {session_version} IN {family} {ip}"));
        sdp.line("s=-");
        sdp.line(format_args!("c=IN {family} {ip}"));
        sdp.line("t=0 0");
        if let Some(network) = local.network_type {
            sdp.line(format_args!("a=NetworkType:string;\"{network}\""));
        }
        sdp
    }

    fn audio(&mut self, profile: &str, formats: &[(u8, &Format)]) {
        let Local { audio_port, floor_port, direction, .. } = *self.local;
        let types: String = formats.iter().map(|(number, _)| format!(" {number}")).collect();
        self.line(format_args!("m=audio {audio_port} {profile}{types}"));
        for (number, format) in formats {
            self.line(format_args!("a=rtpmap:{number} {}", codec::rtpmap(format)));
            self.parameters(number, &format.parameters);
        }
        if let Some((_, first)) = formats.first() {
            self.line(format_args!("a=ptime:{}", first.packet_time.as_millis()));
        }
        if audio_port.checked_add(1) != Some(floor_port) {
            self.line(format_args!("a=rtcp:{floor_port}"));
        }
        self.line(format_args!("a={}", direction.attribute()));
    }

    fn floor(&mut self, parameters: &str) {
        let (port, protocol) = (self.local.floor_port, self.local.floor_protocol.sdp_name());
        self.line(format_args!("m=application {port} udp {protocol}"));
        self.parameters(protocol, parameters);
    }

    fn parameters(&mut self, format: impl fmt::Display, parameters: &str) {
        if !parameters.is_empty() {
            self.line(format_args!("a=fmtp:{format} {parameters}"));
        }
    }

    /// Drops control characters, so that a plug-in's name or parameters cannot inject a line.
    fn line(&mut self, line: impl fmt::Display) {
        self.text.extend(line.to_string().chars().filter(|c| !c.is_control()));
        self.text.push_str("\r\n");
    }
}
