//! The ladder diagram: terminals on the left, servers on the right, and a rung (an arrow) for each
//! message.

use std::{
    hash::{BuildHasher, RandomState},
    net::SocketAddr,
    time::Duration,
};

use epoc::Number;
use epoc_wire::{
    floor::FloorMessage,
    media::rtp,
    sip::{Fault, Message, Method},
};

use super::{
    Rung,
    cache::Cache,
    media,
    parties::{Parties, Party},
    sdp::Description,
    sip,
    voice::BurstTracker,
};
use crate::capture::{Content, Packet};

/// The width between the two vertical lines. With the other columns, a rung fits in 80 characters.
const SPAN: usize = 42;
/// Text under a rung is wrapped at this many characters.
const TEXT_WIDTH: usize = 64;
/// How long a SIP transaction lasts.
const RETRANSMISSION_WINDOW: Duration = Duration::from_secs(32);
const UNANSWERED_SHOWN: usize = 10;

/// The source and the destination.
pub(super) type Ends = [SocketAddr; 2];

#[derive(Default)]
pub(crate) struct Ladder {
    only: Option<Number>,
    full: bool,
    is_muted: bool,
    lines: Vec<String>,
    parties: Parties,
    burst_tracker: BurstTracker,
    /// The number and the time of the current packet, and the time of the first packet.
    frame: u64,
    now: Duration,
    start: Option<Duration>,
    hasher: RandomState,
    /// When each SIP datagram was last seen, by its hash.
    seen: Cache<u64, Duration>,
    /// The packet number and method of each request, or `None` once it has a final response.
    requests: Cache<u64, Option<(u64, Method)>>,
    rungs: u64,
    truncated: u64,
}

impl Ladder {
    pub(crate) fn new(only: Option<Number>, full: bool) -> Self {
        Self { only, full, ..Self::default() }
    }

    /// Call this before each packet, even one that is not added.
    pub(crate) fn tick(&mut self, frame: u64, time: Duration) {
        self.start.get_or_insert(time);
        (self.frame, self.now) = (frame, time);
        let ended = self.burst_tracker.end_stale(time);
        self.draw_summaries(ended);
    }

    pub(crate) fn add(&mut self, Packet { from, to, content }: &Packet) {
        let ends = [*from, *to];
        match content {
            Content::Udp(bytes, missing) => {
                let is_ours = self.add_sip(ends, bytes, None) || self.add_media(ends, bytes);
                self.truncated += u64::from(is_ours && *missing > 0);
            }
            Content::Tcp(bytes) => _ = self.add_sip(ends, bytes, Some("over TCP, not UDP")),
            Content::Undelivered(by, why) if self.parties.knows(*to) => {
                let detail = format!("{by} could not deliver a datagram to {from}: {why}");
                self.draw(ends, Rung::new("ICMP: not delivered", [detail]));
            }
            Content::Undelivered(..) => {}
        }
    }

    pub(crate) fn take_lines(&mut self) -> Vec<String> {
        std::mem::take(&mut self.lines)
    }

    /// A muted ladder draws nothing, but still learns the parties and their addresses.
    pub(crate) fn mute(&mut self, is_muted: bool) {
        self.is_muted = is_muted;
    }

    /// Returns the rest of the diagram, and a summary.
    pub(super) fn finish(mut self) -> Vec<String> {
        let ended = self.burst_tracker.end_all();
        self.draw_summaries(ended);
        let Self { mut lines, frame, rungs, truncated, .. } = self;
        lines.extend((rungs > 0).then(String::new));
        lines.push(match (rungs, self.only) {
            (0, Some(number)) => format!("Packets: {frame}. None is known to be {number}'s."),
            (0, None) => {
                format!("Packets: {frame}. None is SIP, floor control, voice or a position.")
            }
            _ => format!("Packets: {frame}. Rungs: {rungs}."),
        });
        let mut open: Vec<_> = self.requests.values().flatten().collect();
        open.sort_unstable_by_key(|(frame, _)| *frame);
        if !open.is_empty() {
            let shown = open.iter().take(UNANSWERED_SHOWN);
            let shown: Vec<_> =
                shown.map(|(at, method)| format!("{method} in packet {at}")).collect();
            let more = if open.len() > shown.len() { " and more" } else { "" };
            let (count, shown) = (open.len(), shown.join(", "));
            lines.push(format!("Requests with no final answer: {count} ({shown}{more})."));
        }
        if truncated > 0 {
            lines.push(format!(
                "Packets that the capture cut short: {truncated}. Capture with `-s 0`."
            ));
        }
        lines
    }

    fn add_sip(&mut self, ends: Ends, bytes: &[u8], remark: Option<&str>) -> bool {
        if !sip::looks_like_sip(bytes) {
            return false;
        }
        let mut rung = match Message::parse(bytes) {
            Ok(message) => self.track_sip(ends, &message, bytes),
            Err(error) if error.fault == Fault::NotSip => return false,
            Err(error) => sip::malformed(bytes, error.fault),
        };
        rung.details.extend(remark.map(Into::into));
        if self.draw(ends, rung) && self.full {
            let text = sip::verbatim(bytes);
            self.lines.extend(text.lines().map(|line| format!("    > {line}")));
        }
        true
    }

    /// Records the parties, ports and transaction of a SIP message, and describes it.
    fn track_sip(&mut self, ends: Ends, message: &Message, bytes: &[u8]) -> Rung {
        let parties = self.parties.of_sip(ends, message);
        let (headers, body) = sip::parts(message);
        let cseq = headers.cseq().map(|cseq| (cseq.number, cseq.method));
        let key =
            |requester: SocketAddr| self.hasher.hash_one((requester.ip(), headers.call_id(), cseq));
        let last_seen = self.seen.insert(self.hasher.hash_one((ends, bytes)), self.now);
        let is_retransmission =
            last_seen.is_some_and(|then| self.now.abs_diff(then) < RETRANSMISSION_WINDOW);
        match message {
            _ if is_retransmission || !self.shows(parties) => {}
            Message::Request(request) if request.method != Method::Ack => {
                self.requests.insert(key(ends[0]), Some((self.frame, request.method)));
            }
            Message::Response(response) if response.is_final() => {
                self.requests.insert(key(ends[1]), None);
            }
            _ => {}
        }
        let description = Description::parse(body, ends[0].ip());
        for stream in description.iter().flat_map(|it| &it.streams) {
            stream.ports().for_each(|port| self.parties.announce(port, parties[0]));
            self.burst_tracker.record_codecs(stream);
        }
        let rung = sip::describe(message, bytes, description.as_ref());
        if is_retransmission { Rung::new(rung.label + ", again", []) } else { rung }
    }

    fn add_media(&mut self, ends: Ends, bytes: &[u8]) -> bool {
        if let Some((sender, rung)) = media::position(bytes) {
            if let Some(number) = sender {
                self.parties.announce(ends[0], Party::Terminal(number));
            }
            self.parties.record_server(ends[1]);
            self.draw(ends, rung);
        } else if let Some(messages) = media::control(bytes) {
            for (floor, rung) in messages {
                if matches!(floor, Some(FloorMessage::Idle | FloorMessage::Granted { .. })) {
                    let ended = self.burst_tracker.end_for_floor_ports(ends);
                    self.draw_summaries(ended);
                }
                self.draw(ends, rung);
            }
        } else if let Some(packet) = rtp::Packet::parse(bytes) {
            let is_announced = ends.iter().any(|&end| self.parties.knows(end));
            if let Some(rung) =
                self.burst_tracker.handle_packet(self.now, ends, &packet, is_announced)
            {
                self.draw(ends, rung);
            }
        } else if ends.iter().all(|&end| self.parties.knows(end)) {
            let is_blank = bytes.iter().all(|&byte| byte == 0 || byte.is_ascii_whitespace());
            self.draw(
                ends,
                if is_blank { Rung::new("keep-alive", []) } else { media::unknown(bytes) },
            );
        } else {
            return false;
        }
        true
    }

    /// Draws the summaries of bursts. They are not packets, so they have no number or time.
    fn draw_summaries(&mut self, bursts: Vec<(Ends, Rung)>) {
        bursts.into_iter().for_each(|(ends, rung)| _ = self.draw_rung("", ends, rung));
    }

    fn draw(&mut self, ends: Ends, rung: Rung) -> bool {
        let seconds = self.now.as_secs_f64() - self.start.unwrap_or_default().as_secs_f64();
        self.draw_rung(&format!("{:>6}{seconds:>9.3}", self.frame), ends, rung)
    }

    /// Draws one rung. Returns false if it is filtered out.
    fn draw_rung(&mut self, when: &str, ends: Ends, Rung { label, details }: Rung) -> bool {
        let [sender, receiver] = ends.map(|end| self.parties.of(end));
        if !self.shows([sender, receiver]) {
            return false;
        }
        if self.rungs == 0 {
            let start =
                jiff::Timestamp::from_second(self.start.map_or(0, |it| it.as_secs() as i64));
            let start = start.map(|start| format!(" after {start}")).unwrap_or_default();
            self.lines.push(format!("packet  seconds{start}"));
        }
        self.rungs += 1;
        for (end, party) in ends.into_iter().zip([sender, receiver]) {
            if self.parties.needs_introduction(end, party) {
                self.lines.push(format!("{:26}({party} is at {end})", ""));
            }
        }
        let rank = |party| match party {
            Party::Terminal(_) => 0,
            Party::Unknown(_) => 1,
            Party::Server(_) => 2,
        };
        let (label, shaft) = (format!("-- {label} "), SPAN - 1);
        self.lines.push(match (rank(sender), ends[1]) <= (rank(receiver), ends[0]) {
            true => format!("{when:15} {sender:>9} |{label:-<shaft$}>| {receiver}"),
            false => format!("{when:15} {receiver:>9} |<{label:-<shaft$}| {sender}"),
        });
        let wrapped = details.iter().flat_map(|detail| wrap(detail));
        self.lines.extend(wrapped.map(|line| format!("{:26}|   {line}", "")));
        true
    }

    fn shows(&self, parties: [Party; 2]) -> bool {
        !self.is_muted && self.only.is_none_or(|number| parties.contains(&Party::Terminal(number)))
    }
}

/// Breaks a line after its semicolons.
fn wrap(text: &str) -> Vec<String> {
    let mut lines = Vec::<String>::new();
    for clause in text.split_inclusive("; ") {
        match lines.last_mut() {
            Some(line) if line.chars().chain(clause.chars()).count() <= TEXT_WIDTH => {
                *line += clause
            }
            _ => lines.push(clause.into()),
        }
    }
    lines.iter().map(|line| line.trim_end().into()).collect()
}
