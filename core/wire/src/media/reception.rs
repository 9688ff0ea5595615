//! Reception statistics (RFC 3550, appendix A).

use std::time::Instant;

use super::{
    rtcp::{Report, ReportBlock},
    rtp::Packet,
};

/// A sequence number further ahead than this, or further behind, is a restart and not a loss.
const MAX_DROPOUT: i16 = 3000;
const MAX_MISORDER: i16 = 100;

/// Keeps the statistics of the stream heard last, and makes its report block.
#[derive(Debug, Clone)]
pub struct Reception {
    clock_rate: u32,
    stream: Option<Stream>,
    sender_report: Option<HeardReport>,
}

#[derive(Debug, Clone)]
struct Stream {
    ssrc: u32,
    first_sequence: u32,
    highest_sequence: u32,
    /// The number that would confirm a jump in the sequence.
    after_jump: Option<u16>,
    received: u32,
    expected_at_report: u32,
    received_at_report: u32,
    /// The arrival and timestamp of the last packet of voice.
    last_voice: Option<(Instant, u32)>,
    jitter: f64,
}

#[derive(Debug, Clone, Copy)]
struct HeardReport {
    ssrc: u32,
    ntp_time: u64,
    arrival: Instant,
}

impl Reception {
    /// Statistics for a format with this clock rate.
    pub fn new(clock_rate: u32) -> Self {
        Self { clock_rate, stream: None, sender_report: None }
    }

    /// Counts a packet. Hand in keep-alives too, or their numbers count as lost.
    pub fn handle_packet(&mut self, now: Instant, packet: &Packet<'_>) {
        self.stream.take_if(|stream| {
            stream.ssrc != packet.ssrc || stream.after_jump == Some(packet.sequence)
        });
        let stream = self.stream.get_or_insert_with(|| Stream::starting_at(packet));
        let step = packet.sequence.wrapping_sub(stream.highest_sequence as u16).cast_signed();
        if !(-MAX_MISORDER..MAX_DROPOUT).contains(&step) {
            stream.after_jump = Some(packet.sequence.wrapping_add(1));
            return;
        }
        stream.after_jump = None;
        stream.highest_sequence = stream.highest_sequence.wrapping_add(step.max(0) as u32);
        stream.received = stream.received.wrapping_add(1);
        if !packet.payload.is_empty() {
            stream.time_arrival(now, packet, self.clock_rate);
        }
    }

    /// Notes a sender report, so that its sender can measure the round trip.
    pub fn handle_report(&mut self, now: Instant, report: &Report) {
        if let Some(sender) = report.sender {
            let (ssrc, ntp_time) = (report.ssrc, sender.ntp_time);
            self.sender_report = Some(HeardReport { ssrc, ntp_time, arrival: now });
        }
    }

    /// The block for a report sent now; `None` if nothing has come since the last one.
    pub fn report_block(&mut self, now: Instant) -> Option<ReportBlock> {
        let stream = self.stream.as_mut().filter(|s| s.received != s.received_at_report)?;
        let expected = stream.highest_sequence.wrapping_sub(stream.first_sequence).wrapping_add(1);
        let newly_expected = expected.wrapping_sub(stream.expected_at_report);
        let newly_received = stream.received.wrapping_sub(stream.received_at_report);
        (stream.expected_at_report, stream.received_at_report) = (expected, stream.received);
        let newly_lost = u64::from(newly_expected.saturating_sub(newly_received));
        let heard = self.sender_report.filter(|heard| heard.ssrc == stream.ssrc);
        Some(ReportBlock {
            ssrc: stream.ssrc,
            fraction_lost: (newly_lost * 256 / u64::from(newly_expected.max(1))) as u8,
            lost: expected.wrapping_sub(stream.received).cast_signed(),
            highest_sequence: stream.highest_sequence,
            jitter: stream.jitter as u32,
            last_sender_report: heard.map_or(0, |heard| (heard.ntp_time >> 16) as u32),
            delay_since_sender_report: heard.map_or(0, |heard| {
                (now.saturating_duration_since(heard.arrival).as_secs_f64() * 65536.0) as u32
            }),
        })
    }
}

impl Stream {
    fn starting_at(packet: &Packet<'_>) -> Self {
        Self {
            ssrc: packet.ssrc,
            first_sequence: packet.sequence.into(),
            highest_sequence: packet.sequence.into(),
            after_jump: None,
            received: 0,
            expected_at_report: 0,
            received_at_report: 0,
            last_voice: None,
            jitter: 0.0,
        }
    }

    fn time_arrival(&mut self, now: Instant, packet: &Packet<'_>, clock_rate: u32) {
        let last = self.last_voice.replace((now, packet.timestamp));
        let Some((arrival, timestamp)) = last else { return };
        let clock_rate = f64::from(clock_rate);
        let arrived_after = now.saturating_duration_since(arrival).as_secs_f64() * clock_rate;
        let sent_after = f64::from(packet.timestamp.wrapping_sub(timestamp).cast_signed());
        let deviation = (arrived_after - sent_after).abs();
        // A relay's clock may stand still between bursts, or leap. Neither is jitter.
        if !packet.marker && deviation < 3.0 * clock_rate {
            self.jitter += (deviation - self.jitter) / 16.0;
        }
    }
}
