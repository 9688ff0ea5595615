//! Reception statistics (RFC 3550, appendix A).

use std::time::Instant;

use super::{
    rtcp::{Report, ReportBlock},
    rtp::Packet,
};

/// A sequence number further ahead or behind than these limits is a restart, not a loss.
const MAX_DROPOUT: i16 = 3000;
const MAX_MISORDER: i16 = 100;

/// Keeps the statistics of the most recent SSRC, and builds its report block.
#[derive(Debug, Clone)]
pub struct ReceptionStatistics {
    clock_rate: u32,
    source: Option<SourceStatistics>,
    sender_report: Option<ReceivedSenderReport>,
}

#[derive(Debug, Clone)]
struct SourceStatistics {
    ssrc: u32,
    first_sequence: u32,
    highest_sequence: u32,
    /// After a jump in the sequence, the next number that confirms a restart (`bad_seq` in A.1).
    restart_sequence: Option<u16>,
    received: u32,
    expected_at_report: u32,
    received_at_report: u32,
    /// The arrival time and RTP timestamp of the last voice packet.
    last_voice: Option<(Instant, u32)>,
    jitter: f64,
}

#[derive(Debug, Clone, Copy)]
struct ReceivedSenderReport {
    ssrc: u32,
    ntp_time: u64,
    arrival: Instant,
}

impl ReceptionStatistics {
    /// Statistics for a format with this clock rate.
    pub fn new(clock_rate: u32) -> Self {
        Self { clock_rate, source: None, sender_report: None }
    }

    /// Counts a packet. Pass in keep-alives too, or their sequence numbers count as lost.
    pub fn handle_packet(&mut self, now: Instant, packet: &Packet<'_>) {
        self.source.take_if(|source| {
            source.ssrc != packet.ssrc || source.restart_sequence == Some(packet.sequence)
        });
        let source = self.source.get_or_insert_with(|| SourceStatistics::starting_at(packet));
        let step = packet.sequence.wrapping_sub(source.highest_sequence as u16).cast_signed();
        if !(-MAX_MISORDER..MAX_DROPOUT).contains(&step) {
            source.restart_sequence = Some(packet.sequence.wrapping_add(1));
            return;
        }
        source.restart_sequence = None;
        source.highest_sequence = source.highest_sequence.wrapping_add(step.max(0) as u32);
        source.received = source.received.wrapping_add(1);
        if !packet.payload.is_empty() {
            source.update_jitter(now, packet, self.clock_rate);
        }
    }

    /// Records a sender report, so that its sender can measure the round-trip time.
    pub fn handle_report(&mut self, now: Instant, report: &Report) {
        if let Some(sender) = report.sender {
            let (ssrc, ntp_time) = (report.ssrc, sender.ntp_time);
            self.sender_report = Some(ReceivedSenderReport { ssrc, ntp_time, arrival: now });
        }
    }

    /// The block for a report sent now; `None` if nothing has come since the last one.
    pub fn report_block(&mut self, now: Instant) -> Option<ReportBlock> {
        let source = self.source.as_mut().filter(|s| s.received != s.received_at_report)?;
        let expected = source.highest_sequence.wrapping_sub(source.first_sequence).wrapping_add(1);
        let newly_expected = expected.wrapping_sub(source.expected_at_report);
        let newly_received = source.received.wrapping_sub(source.received_at_report);
        (source.expected_at_report, source.received_at_report) = (expected, source.received);
        let newly_lost = u64::from(newly_expected.saturating_sub(newly_received));
        let last = self.sender_report.filter(|last| last.ssrc == source.ssrc);
        Some(ReportBlock {
            ssrc: source.ssrc,
            fraction_lost: (newly_lost * 256 / u64::from(newly_expected.max(1))) as u8,
            lost: expected.wrapping_sub(source.received).cast_signed(),
            highest_sequence: source.highest_sequence,
            jitter: source.jitter as u32,
            last_sender_report: last.map_or(0, |last| (last.ntp_time >> 16) as u32),
            delay_since_sender_report: last.map_or(0, |last| {
                (now.saturating_duration_since(last.arrival).as_secs_f64() * 65536.0) as u32
            }),
        })
    }
}

impl SourceStatistics {
    fn starting_at(packet: &Packet<'_>) -> Self {
        Self {
            ssrc: packet.ssrc,
            first_sequence: packet.sequence.into(),
            highest_sequence: packet.sequence.into(),
            restart_sequence: None,
            received: 0,
            expected_at_report: 0,
            received_at_report: 0,
            last_voice: None,
            jitter: 0.0,
        }
    }

    fn update_jitter(&mut self, now: Instant, packet: &Packet<'_>, clock_rate: u32) {
        let last = self.last_voice.replace((now, packet.timestamp));
        let Some((arrival, timestamp)) = last else { return };
        let clock_rate = f64::from(clock_rate);
        let arrived_after = now.saturating_duration_since(arrival).as_secs_f64() * clock_rate;
        let sent_after = f64::from(packet.timestamp.wrapping_sub(timestamp).cast_signed());
        let deviation = (arrived_after - sent_after).abs();
        // A relay's RTP clock may stop between bursts, or jump. Neither counts as jitter.
        if !packet.marker && deviation < 3.0 * clock_rate {
            self.jitter += (deviation - self.jitter) / 16.0;
        }
    }
}
