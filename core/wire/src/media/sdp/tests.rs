use std::time::Duration;

use super::*;
use crate::floor::FloorPriority;

const ANNEX_B: &str = "v=0\no=2 123456 654321 IN IP4 10.3.29.96\ns=A conversation\n\
    c=IN IP4 10.3.29.96 t=0 0\na=NetworkType:string;\"4G\"\nm=audio 21000 RTP/AVP 18 100 126\n\
    a=rtpmap:126 AMR/8000/1\na=ptime:20\na=fmtp:126 max-kbps=4.75; octet-align=0  \n\
    m= application 2000 udp TBCP\n";

fn formats(names: &[&str]) -> Vec<Format> {
    let format = |&name: &&str| Format {
        name: name.to_owned(),
        clock_rate: if name == "opus" { 48_000 } else { 8000 },
        parameters: if name == "AMR" { "octet-align=0" } else { "" }.to_owned(),
        packet_time: Duration::from_millis(20),
    };
    names.iter().map(format).collect()
}

fn local(formats: &[Format]) -> Local<'_> {
    Local {
        ip: [10, 0, 0, 1].into(),
        peer: [10, 0, 0, 9].into(),
        audio_port: 4000,
        floor_port: 4001,
        session_id: 1,
        session_version: 2,
        formats,
        direction: Direction::SendReceive,
        floor_protocol: FloorProtocol::Tbcp,
        floor_options: FloorOptions::default(),
        network_type: None,
    }
}

/// Answers `offer`, whose lines are separated by `|`, with AMR, Opus and PCMA.
fn answer_to(offer: &str) -> Result<(Session, String), SdpError> {
    let formats = formats(&["AMR", "opus", "PCMA"]);
    let (session, sdp) = answer(&local(&formats), offer.replace('|', "\r\n").as_bytes())?;
    let sdp = String::from_utf8(sdp).unwrap().replace("\r\n", "|");
    Ok((session, sdp.split_once("t=0 0|").unwrap().1.to_owned()))
}

fn audio(rest: &str) -> Result<Session, SdpError> {
    Ok(answer_to(&format!("v=0|c=IN IP4 10.0.0.2|m=audio 5000 RTP/AVP {rest}"))?.0)
}

#[test]
fn the_offer_follows_annex_b() {
    let formats = formats(&["AMR", "opus", "PCMA", "PCMU"]);
    let sdp = offer(&Local { network_type: Some("4G\r\n"), ..local(&formats) });
    assert_eq!(
        String::from_utf8(sdp).unwrap().replace("\r\n", "|"),
        "v=0|o=- 1 2 IN IP4 10.0.0.1|s=-|c=IN IP4 10.0.0.1|t=0 0|a=NetworkType:string;\"4G\"|\
         m=audio 4000 RTP/AVP 126 96 8 0|a=rtpmap:126 AMR/8000/1|a=fmtp:126 octet-align=0|\
         a=rtpmap:96 opus/48000/2|a=rtpmap:8 PCMA/8000|a=rtpmap:0 PCMU/8000|a=ptime:20|a=sendrecv|\
         m=application 4001 udp TBCP|"
    );
}

#[test]
fn annex_b_is_answered_as_printed() {
    let (session, sdp) = answer_to(ANNEX_B).unwrap();
    assert_eq!(
        [session.rtp, session.rtcp, session.floor].map(|address| address.to_string()),
        ["10.3.29.96:21000", "10.3.29.96:21001", "10.3.29.96:2000"]
    );
    assert_eq!(session.format.parameters, "max-kbps=4.75; octet-align=0");
    assert_eq!(
        sdp,
        "m=audio 4000 RTP/AVP 126|a=rtpmap:126 AMR/8000/1|a=fmtp:126 max-kbps=4.75; octet-align=0|\
         a=ptime:20|a=sendrecv|m=application 4001 udp TBCP|"
    );
}

#[test]
fn ambient_listening_of_9_2_7_has_no_rtpmap_and_no_floor_line() {
    let (session, sdp) =
        answer_to("c=IN IP4 10.0.0.2|m=audio 49170 RTP/AVP 96|a=recvonly").unwrap();
    assert_eq!((session.may_send, session.may_receive, session.floor.port()), (true, false, 49171));
    assert_eq!(sdp, "m=audio 4000 RTP/AVP 96|a=rtpmap:96 AMR/8000/1|a=ptime:20|a=sendonly|");
}

#[test]
fn our_preference_picks_the_codec() {
    for (offered, name, number) in [
        ("8 97|a=rtpmap:97 amr/8000", "AMR", 97),
        ("8 111|a=RTPMAP: 111  OPUS/48000/2", "opus", 111),
        ("18 100 126", "AMR", 126),
        ("126|a=fmtp:126 useinbandfec=1", "opus", 126),
        ("100 8", "PCMA", 8),
        ("126 8|a=rtpmap:126 telephone-event/8000", "PCMA", 8),
        ("97 8|a=rtpmap:97 AMR-WB/16000", "PCMA", 8),
        ("97 8|a=rtpmap:97 AMR/8000/2", "PCMA", 8),
        ("126 8|a=fmtp:126 crc=1", "PCMA", 8),
        ("97 98|a=rtpmap:97 AMR/8000|a=fmtp:97 interleaving=4|a=rtpmap:98 AMR/8000", "AMR", 98),
    ] {
        let session = audio(offered).unwrap();
        assert_eq!((&*session.format.name, session.send_type), (name, number), "{offered}");
    }
}

#[test]
fn an_amr_answer_repeats_the_packing_and_the_modes() {
    let offer = "m=audio 5000 RTP/AVP 126|a=fmtp:126 octet-align=1;mode-set=0,2;max-red=0";
    assert!(answer_to(offer).unwrap().1.contains("|a=fmtp:126 octet-align=1; mode-set=0,2|"));
}

#[test]
fn packet_time_is_whole_frames_from_20_to_80() {
    for (attributes, millis) in [
        ("ptime:10", 20),
        ("ptime:50", 40),
        ("ptime:60.0", 60),
        ("ptime:200", 80),
        ("ptime:80|a=maxptime:40", 40),
        ("ptime:soon", 20),
    ] {
        let session = audio(&format!("8|a={attributes}")).unwrap();
        assert_eq!(session.format.packet_time.as_millis(), millis, "{attributes}");
    }
}

#[test]
fn addresses_fall_back_to_the_peers() {
    for (lines, rtp, rtcp, may_send) in [
        ("c=IN IP4 10.0.0.3|a=rtcp:6000", "10.0.0.3:5000", "10.0.0.3:6000", true),
        ("a=rtcp:6000 IN IP4 10.0.0.4", "10.0.0.2:5000", "10.0.0.4:6000", true),
        ("c=IN IP4 media.example", "10.0.0.9:5000", "10.0.0.9:5001", true),
        ("c=IN IP6 2001:db8::1", "10.0.0.9:5000", "10.0.0.9:5001", true),
        ("c=IN IP4 0.0.0.0", "10.0.0.9:5000", "10.0.0.9:5001", false),
    ] {
        let session = audio(&format!("8|{lines}")).unwrap();
        let found = (session.rtp.to_string(), session.rtcp.to_string(), session.may_send);
        assert_eq!(found, (rtp.to_owned(), rtcp.to_owned(), may_send), "{lines}");
    }
}

#[test]
fn other_streams_are_refused_in_their_places() {
    let offer = "a=inactive|m=video 1 RTP/AVP 31 34|m=application 2 udp TBCP|m=audio 3 RTP/SAVP 8|\
                 m=audio 4 RTP/AVP 8|m=application 5 udp MCPTT";
    assert_eq!(
        answer_to(offer).unwrap().1,
        "m=video 0 RTP/AVP 31|m=application 4001 udp TBCP|m=audio 0 RTP/SAVP 8|m=audio 4000 RTP/AVP 8|\
         a=rtpmap:8 PCMA/8000|a=ptime:20|a=inactive|m=application 0 udp MCPTT|"
    );
}

#[test]
fn errors_tell_the_causes_apart() {
    assert_eq!(
        audio("18 100 97|a=rtpmap:97 AMR-WB/16000").unwrap_err().to_string(),
        "no codec in common: the other side has G729, payload type 100, AMR-WB/16000; \
         we have AMR, opus, PCMA"
    );
    assert_eq!(answer_to("m=audio 0 RTP/AVP 8"), Err(SdpError::NoAudio));
    let (long, many) = ("a=x|".repeat(MAX_SIZE), "m=audio 1 RTP/AVP 8|".repeat(MAX_STREAMS + 1));
    for offer in ["", "hello", "m=audio 70000 RTP/AVP 8", &long, &many] {
        assert!(matches!(answer_to(offer), Err(SdpError::Malformed(_))), "{offer:.30}");
    }
}

#[test]
fn an_answer_may_renumber_or_not_name_our_codec() {
    let formats = formats(&["AMR", "opus"]);
    for (listed, name, types) in [
        ("18 100 126|a=fmtp:126 max-kbps=4.75", "AMR", &[126][..]),
        ("96", "opus", &[96]),
        ("101", "AMR", &[101, 126]),
        ("96 126|a=rtpmap:96 AMR/8000", "AMR", &[96, 126]),
    ] {
        let sdp = format!("m=audio 5000 RTP/AVP {listed}").replace('|', "\n");
        let session = read_answer(&local(&formats), sdp.as_bytes()).unwrap();
        assert_eq!((&*session.format.name, &*session.receive_types), (name, types), "{listed}");
        assert_eq!(session.send_type, types[0]);
    }
}

#[test]
fn both_sides_agree_over_ipv6_and_only_an_answer_grants_the_floor() {
    let (ours, theirs) = (formats(&["AMR", "NVOC"]), formats(&["NVOC"]));
    let (a, b) = ("2001:db8::a".parse().unwrap(), "2001:db8::b".parse().unwrap());
    let options = |priority, grants: bool| FloorOptions {
        queuing: true,
        timestamps: !grants,
        max_priority: Some(priority),
        accepts_grant: !grants,
        grants,
    };
    let floor_options = options(FloorPriority::PREEMPTIVE, false);
    let terminal = Local { ip: a, peer: b, floor_options, ..local(&ours) };
    let floor_options = options(FloorPriority::HIGH, true);
    let server = Local { ip: b, peer: b, floor_port: 9, floor_options, ..local(&theirs) };

    let (at_server, sdp) = answer(&server, &offer(&terminal)).unwrap();
    let at_terminal = read_answer(&terminal, &sdp).unwrap();
    assert_eq!((at_server.rtp.ip(), at_terminal.rtcp), (a, SocketAddr::new(b, 9)));
    assert_eq!((at_server.send_type, &at_server.format), (96, &at_terminal.format));
    assert_eq!(at_terminal.floor_options, floor_options);
    assert!(at_server.floor_options.accepts_grant && !at_server.floor_options.grants);

    let unasked = read_answer(&local(&ours), &sdp).unwrap().floor_options;
    assert!(!unasked.grants && !unasked.queuing);
}

#[test]
fn a_corrupted_offer_that_parses_gets_a_well_formed_answer() {
    let (formats, mut random) = (formats(&["AMR"]), fastrand::Rng::with_seed(1));
    for _ in 0..3000 {
        let mut offer = ANNEX_B.as_bytes().to_vec();
        for _ in 0..3 {
            let at = random.usize(..offer.len());
            offer[at] = *random.choice(b"\n\0 =:/;9m\xFF").unwrap();
        }
        if let Ok((_, sdp)) = answer(&local(&formats), &offer) {
            assert!(sdp_types::Session::parse(&sdp).is_ok(), "{}", offer.escape_ascii());
        }
    }
}

#[test]
fn a_later_offer_keeps_the_streams_and_the_numbers_that_the_other_side_chose() {
    let theirs = "c=IN IP4 10.0.0.2|m=video 7000 RTP/AVP 31|m=application 2000 udp TBCP|\
                  m=audio 5000 RTP/AVP 96|a=fmtp:96 octet-align=1";
    let (session, answer) = answer_to(theirs).unwrap();
    let formats = formats(&["AMR", "opus", "PCMA"]);
    let again = String::from_utf8(session.offer_again(&local(&formats))).unwrap();
    assert!(again.replace("\r\n", "|").ends_with(&answer), "{again}");
    // In a first offer, 96 would have been Opus.
    let without_rtpmap = b"c=IN IP4 10.0.0.2\nm=audio 6000 RTP/AVP 96";
    assert_eq!(session.read_answer(&local(&formats), without_rtpmap).unwrap().format.name, "AMR");
}

#[test]
fn any_codec_in_the_answer_may_arrive() {
    let formats = formats(&["AMR", "opus", "PCMA"]);
    let answer = b"c=IN IP4 10.0.0.2\nm=audio 5000 RTP/AVP 8 18 126";
    let mut session = read_answer(&local(&formats), answer).unwrap();
    for (arrives, changes, name, sends) in [
        (8, false, "PCMA", 8),
        (18, false, "PCMA", 8),
        (96, false, "PCMA", 8),
        (126, true, "AMR", 126),
        (126, false, "AMR", 126),
        (8, true, "PCMA", 8),
    ] {
        let changed = session.switch_codec(arrives);
        assert_eq!((changed, &*session.format.name, session.send_type), (changes, name, sends));
    }
}

#[cfg(feature = "mcptt")]
#[test]
fn the_offer_chooses_the_floor_protocol_and_later_offers_keep_it() {
    let formats = formats(&["AMR"]);
    let options = |max_priority, grants: bool| FloorOptions {
        queuing: true,
        max_priority: Some(max_priority),
        accepts_grant: !grants,
        grants,
        ..FloorOptions::default()
    };
    let floor_options = options(FloorPriority::PREEMPTIVE, false);
    let terminal = Local { floor_protocol: FloorProtocol::Mcptt, floor_options, ..local(&formats) };
    let floor_options = options(FloorPriority::from_mcpt_level(5), true);
    let server = Local { floor_options, ..local(&formats) };
    let has = |sdp: &[u8], options: &str| {
        str::from_utf8(sdp).unwrap().ends_with(&format!(" udp MCPTT\r\na=fmtp:MCPTT {options}\r\n"))
    };

    assert!(has(&offer(&terminal), "mc_queueing;mc_priority=255;mc_granted"));
    let (at_server, sdp) = answer(&server, &offer(&terminal)).unwrap();
    assert!(has(&sdp, "mc_queueing;mc_priority=5;mc_granted"));
    let agreed = read_answer(&terminal, &sdp).unwrap();
    assert_eq!(
        (agreed.floor_protocol, agreed.floor_options),
        (FloorProtocol::Mcptt, floor_options)
    );
    assert!(has(&at_server.offer_again(&server), "mc_queueing;mc_priority=5"));

    let refused = String::from_utf8(sdp).unwrap().replace("m=application", "x=");
    assert_eq!(
        read_answer(&terminal, refused.as_bytes()).unwrap().floor_protocol,
        FloorProtocol::Tbcp
    );
}
