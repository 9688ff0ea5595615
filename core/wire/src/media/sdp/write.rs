//! Writes our description.

use std::fmt;

use sdp_types::Media;

use super::{Direction, Format, Local, codec};

pub(super) struct Writer<'a> {
    local: &'a Local<'a>,
    text: String,
}

impl<'a> Writer<'a> {
    pub(super) fn new(local: &'a Local<'a>) -> Self {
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

    pub(super) fn audio(&mut self, profile: &str, formats: &[(u8, &Format)], direction: Direction) {
        let Local { audio_port, floor_port, .. } = *self.local;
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

    pub(super) fn floor(&mut self, parameters: &str) {
        let (port, protocol) = (self.local.floor_port, self.local.floor_protocol.sdp_name());
        self.line(format_args!("m=application {port} udp {protocol}"));
        self.parameters(protocol, parameters);
    }

    pub(super) fn refuse(&mut self, stream: &Media) {
        let format = stream.fmt.split(' ').next().unwrap_or_default();
        self.line(format_args!("m={} 0 {} {format}", stream.media, stream.proto));
    }

    pub(super) fn finish(self) -> Vec<u8> {
        self.text.into_bytes()
    }

    fn parameters(&mut self, format: impl fmt::Display, parameters: &str) {
        if !parameters.is_empty() {
            self.line(format_args!("a=fmtp:{format} {parameters}"));
        }
    }

    /// A plug-in's name or parameters cannot start a line of their own.
    fn line(&mut self, line: impl fmt::Display) {
        self.text.extend(line.to_string().chars().filter(|c| !c.is_control()));
        self.text.push_str("\r\n");
    }
}
