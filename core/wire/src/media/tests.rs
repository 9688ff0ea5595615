use std::time::{Instant, SystemTime};

use super::{
    rtcp::{ReceptionStatistics, Report, ReportBlock, SenderInfo},
    rtp::Packet,
    *,
};

fn voice(sequence: u16, timestamp: u32) -> Packet<'static> {
    Packet { marker: false, payload_type: 8, sequence, timestamp, ssrc: 7, payload: &[0xD5; 160] }
}

fn ms(millis: u32) -> Duration {
    Duration::from_millis(millis.into())
}

#[test]
fn rtp_is_written_as_in_rfc_3550_without_allocating() {
    let packet = Packet { marker: true, payload: &[1; 320], ..voice(0x0102, 0x0304_0506) };
    let datagram = packet.write();
    assert_eq!(hex::encode(&datagram[..13]), "80880102030405060000000701");
    assert!(!datagram.spilled());
    assert_eq!(Packet::parse(&datagram), Some(packet));
    assert_eq!(hex::encode(Packet::keep_alive(7, 1, 2).write()), "801400010000000200000007");
}

#[test]
fn csrcs_extension_and_padding_are_not_payload() {
    let datagram = hex::decode("b108000100000002000000070000000cbede000111223344aabb0002").unwrap();
    assert_eq!(Packet::parse(&datagram).unwrap().payload, [0xAA, 0xBB]);
    for length in 0..datagram.len() {
        assert_eq!(Packet::parse(&datagram[..length]), None, "{length}");
    }
}

#[test]
fn reports_round_trip_and_are_not_rtp() {
    let block = ReportBlock {
        ssrc: 2,
        fraction_lost: 3,
        lost: -4,
        highest_sequence: 5,
        jitter: 6,
        last_sender_report: 7,
        delay_since_sender_report: 8,
    };
    let sender = SenderInfo { ntp_time: 1 << 40, rtp_time: 9, packets: 10, octets: 11 };
    for report in [Report::new(1, Some(sender), Some(block)), Report::new(1, None, None)] {
        for cname in ["", "ab", &"队".repeat(100)] {
            let datagram = report.write(cname);
            assert!(rtp::is_rtcp(&datagram) && Packet::parse(&datagram).is_none());
            assert!(rtcp::reports(&datagram).eq([report.clone()]));
        }
    }
    let datagram = Report::new(1, None, None).write("ab");
    assert_eq!(hex::encode(datagram), "80c900010000000181ca0003000000010102616200000000");
}

#[test]
fn loss_is_counted_across_wraps_reordering_and_restarts() {
    let now = Instant::now();
    for (sequences, lost, fraction_lost, highest) in [
        (&[65534, 65535, 1][..], 1, 64, 0x1_0001),
        (&[1, 3, 2, 4], 0, 0, 4),
        (&[1, 2, 2], -1, 0, 2),
        (&[1, 2, 9000, 3], 0, 0, 3),
        (&[1, 2, 9000, 9001, 9002], 0, 0, 9002),
    ] {
        let mut reception = ReceptionStatistics::new(8000);
        sequences.iter().for_each(|&sequence| reception.handle_packet(now, &voice(sequence, 0)));
        let block = reception.report_block(now).unwrap();
        let found = (block.lost, block.fraction_lost, block.highest_sequence);
        assert_eq!(found, (lost, fraction_lost, highest), "{sequences:?}");
        assert_eq!(reception.report_block(now), None);
    }
}

#[test]
fn jitter_follows_arrivals_and_ignores_a_timestamp_jump() {
    let (start, mut reception) = (Instant::now(), ReceptionStatistics::new(8000));
    for n in 0..200 {
        let timestamp = 160 * n + if n < 195 { 0 } else { 1 << 30 };
        reception.handle_packet(start + ms(20 * n + 5 * (n % 2)), &voice(n as u16, timestamp));
    }
    assert_eq!(reception.report_block(start).unwrap().jitter, 39, "just under 5 ms");
}

#[test]
fn a_sender_measures_the_round_trip_time() {
    let (start, mut reception) = (Instant::now(), ReceptionStatistics::new(8000));
    let ntp = |millis| rtcp::ntp_time(SystemTime::UNIX_EPOCH + ms(millis));
    assert_eq!(ntp(500), 2_208_988_800 << 32 | 1 << 31);
    let sender = SenderInfo { ntp_time: ntp(0), rtp_time: 0, packets: 1, octets: 160 };
    reception.handle_report(start, &Report::new(7, Some(sender), None));
    reception.handle_packet(start, &voice(1, 0));
    let block = reception.report_block(start + ms(1000)).unwrap();
    assert_eq!(block.round_trip(ntp(1125)), Some(ms(125)));
    assert_eq!(block.round_trip(ntp(900)), None);
}
