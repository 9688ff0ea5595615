//! Groups RTP packets into bursts: one rung when a burst begins, and one with its summary.

use std::{collections::BTreeMap, net::SocketAddr, time::Duration};

use epoc_wire::media::rtp::Packet;

use super::{
    Rung,
    cache::Cache,
    ladder::Ends,
    sdp::{self, MediaDescription},
};

/// A longer silence ends a burst.
const GAP: Duration = Duration::from_secs(1);
/// Past this many at once, new bursts are not shown.
const MAX_BURSTS: usize = 100_000;
/// On ports that no SDP has named, this many packets in sequence identify RTP.
const MIN_SEQUENTIAL: u64 = 3;

#[derive(Default)]
pub(super) struct BurstTracker {
    bursts: BTreeMap<(SocketAddr, SocketAddr, u32), CapturedBurst>,
    codecs: Cache<(SocketAddr, u8), Name>,
    last_sweep: Duration,
}

/// A codec's name, of which 16 characters are enough.
type Name = [char; 16];

struct CapturedBurst {
    is_shown: bool,
    began: Duration,
    last: Duration,
    longest_gap: Duration,
    packets: u64,
    keep_alives: u64,
    highest: u16,
    /// From the first sequence number to the highest.
    span: u64,
}

impl BurstTracker {
    pub(super) fn record_codecs(&mut self, stream: &MediaDescription) {
        for format in &stream.formats {
            if let (Ok(payload_type), Some(name)) = (format.id.parse(), &format.name) {
                let mut letters = name.chars().take_while(|&letter| letter != '/');
                let name = std::array::from_fn(|_| letters.next().unwrap_or(' '));
                self.codecs.insert((stream.address, payload_type), name);
            }
        }
    }

    /// Returns a rung if the packet starts a burst, or is a keep-alive on a known port.
    pub(super) fn handle_packet(
        &mut self,
        now: Duration,
        [from, to]: Ends,
        packet: &Packet<'_>,
        is_announced: bool,
    ) -> Option<Rung> {
        let key = (to, from, packet.ssrc);
        if packet.payload.is_empty() {
            // A keep-alive uses a sequence number, which must not count as a lost packet.
            if let Some(burst) = self.bursts.get_mut(&key) {
                burst.keep_alives += 1;
                burst.advance(packet.sequence);
            }
            return is_announced.then(|| Rung::new("RTP keep-alive", []));
        }
        if self.bursts.len() == MAX_BURSTS && !self.bursts.contains_key(&key) {
            return None;
        }
        let burst =
            self.bursts.entry(key).or_insert_with(|| CapturedBurst::new(now, packet.sequence));
        burst.count(now, packet.sequence);
        if burst.is_shown
            || !(is_announced || burst.packets == MIN_SEQUENTIAL && burst.span == MIN_SEQUENTIAL)
        {
            return None;
        }
        burst.is_shown = true;
        let Packet { payload_type, ssrc, payload, .. } = *packet;
        let named = [to, from].into_iter().find_map(|end| self.codecs.get((end, payload_type)));
        let named = named.map(|name| String::from_iter(name).trim_end().to_owned());
        let codec = named.as_deref().or(sdp::static_name(payload_type)).unwrap_or("no rtpmap");
        let detail =
            format!("{codec}, type {payload_type}; {} bytes; SSRC {ssrc:08X}", payload.len());
        Some(Rung::new("voice begins", [detail]))
    }

    pub(super) fn end_stale(&mut self, now: Duration) -> Vec<(Ends, Rung)> {
        if now.abs_diff(self.last_sweep) < GAP / 4 {
            return Vec::new();
        }
        self.last_sweep = now;
        summarise(self.bursts.extract_if(.., |_, burst| now.abs_diff(burst.last) > GAP))
    }

    /// Ends the bursts, either way, between the voice ports that go with these floor ports.
    pub(super) fn end_for_floor_ports(&mut self, floor: Ends) -> Vec<(Ends, Rung)> {
        let [one, other] = floor.map(|end| SocketAddr::new(end.ip(), end.port().wrapping_sub(1)));
        let mut end = |to, from| {
            summarise(self.bursts.extract_if((to, from, 0)..=(to, from, u32::MAX), |_, _| true))
        };
        [end(one, other), end(other, one)].into_iter().flatten().collect()
    }

    pub(super) fn end_all(&mut self) -> Vec<(Ends, Rung)> {
        summarise(std::mem::take(&mut self.bursts).into_iter())
    }
}

impl CapturedBurst {
    fn new(now: Duration, sequence: u16) -> Self {
        let (began, last, longest_gap) = (now, now, Duration::ZERO);
        Self {
            is_shown: false,
            began,
            last,
            longest_gap,
            packets: 0,
            keep_alives: 0,
            highest: sequence,
            span: 1,
        }
    }

    fn count(&mut self, now: Duration, sequence: u16) {
        self.longest_gap = self.longest_gap.max(now.saturating_sub(self.last));
        (self.last, self.packets) = (now, self.packets + 1);
        self.advance(sequence);
    }

    fn advance(&mut self, sequence: u16) {
        if let ahead @ 1..0x8000 = sequence.wrapping_sub(self.highest) {
            (self.highest, self.span) = (sequence, self.span + u64::from(ahead));
        }
    }
}

fn summarise(
    bursts: impl Iterator<Item = ((SocketAddr, SocketAddr, u32), CapturedBurst)>,
) -> Vec<(Ends, Rung)> {
    let shown = bursts.filter(|(_, burst)| burst.is_shown);
    let rung = |burst: CapturedBurst| {
        let CapturedBurst { packets, keep_alives, span, .. } = burst;
        let seconds = burst.last.saturating_sub(burst.began).as_secs_f32();
        let (lost, gap) =
            (span.saturating_sub(packets + keep_alives), burst.longest_gap.as_millis());
        let detail =
            format!("{packets} packets in {seconds:.1} s; {lost} lost; longest gap {gap} ms");
        Rung::new("voice has ended", [detail])
    };
    shown.map(|((to, from, _), burst)| ([from, to], rung(burst))).collect()
}
