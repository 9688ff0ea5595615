//! tshark decodes all that `epoc demo` sends.
//!
//! The demo runs in a network namespace of its own, so the capture holds nothing else and needs no
//! privilege.

use std::{path::PathBuf, process::Command};

use tempfile::TempDir;

use crate::program::{Program, command, in_own_network, output_of};

const CAPTURE: &str = "demo.pcap";
/// Sent last, to show that the capture has caught up.
const LAST_WORD: &str = "end-of-capture";

/// What must have been seen at least once.
const SEEN: &[&str] = &[
    "sip.Method == REGISTER",
    "sip.Method == OPTIONS",
    "sip.Method == INVITE && sdp.media.proto == \"RTP/AVP\" && sdp.media.format == TBCP",
    "sip.Method == ACK",
    "sip.Method == BYE",
    "sip.Method == MESSAGE",
    "sip.Method == PUBLISH",
    "sip.Status-Code == 401",
    "sip.Status-Code == 200 && sdp",
    "rtp.marker == 1 && amr.nb.toc.ft == 7",
    "rtcp.pt == 201 && rtcp.sdes.text",
    "rtcp.pt == 200 && rtcp.sdes.text",
    // Request, Granted, Taken, Deny, Release, Idle and Revoke.
    "rtcp.app.name == PoC1 && rtcp.app.subtype == 0",
    "rtcp.app.subtype == 1 && rtcp.app.poc1.stt",
    "rtcp.app.subtype == 2 && rtcp.app.poc1.sip.uri contains \"32820200\"",
    "rtcp.app.subtype == 3 && rtcp.app.poc1.reason.code == 1",
    "rtcp.app.subtype == 4 && rtcp.app.poc1.last.pkt.seq.no",
    "rtcp.app.name == PoC1 && rtcp.app.subtype == 5",
    "rtcp.app.subtype == 6 && rtcp.app.poc1.reason.code == 4",
];

/// What must never have been seen.
const FAULTS: &[&str] = &[
    "!sip && (_ws.malformed || _ws.expert.severity >= warning)",
    // tshark cannot read the `Authorization` of 9.2.10, which has no scheme.
    "sip && (_ws.malformed || _ws.expert.severity > warning) && !(sip.Authorization matches \"^token=\")",
    // It takes the zero bytes of a UTF-16 body for stray characters.
    "sip && _ws.expert.severity == warning && !(sip.Content-Type contains \"UNICODE-16\")",
    "rtcp.length_check == 0",
    "rtp.p_type == 126 && !amr",
    // The location report of table 24 is the one thing that tshark cannot know.
    "!sip && !rtp && !rtcp && !(udp.payload[0:2] == 5a:5a) && !(udp.payload contains \"end-of\")",
];

#[test]
fn decodes_the_whole_demo() {
    let mut capture = in_own_network(&format!("dumpcap -i lo -f udp -P -w - > {CAPTURE}"));
    let mut dumpcap = Program::start_in(TempDir::new().unwrap(), &mut capture);
    dumpcap.prints("File: ");
    let inside = format!("nsenter --target {} --user --net --preserve-credentials", dumpcap.id());
    output_of(command(&inside).arg(epoc()).args(["demo", "--out"]).arg(dumpcap.path("heard")));
    let last_word = format!("echo {LAST_WORD} > /dev/udp/127.0.0.1/9");
    output_of(command(&inside).args(["bash", "-c", &last_word]));
    dumpcap.writes(CAPTURE, LAST_WORD, 1);
    dumpcap.stop();

    let tshark = || {
        let mut tshark = command("tshark -n -r");
        tshark.arg(dumpcap.path(CAPTURE)).env("WIRESHARK_CONFIG_DIR", dumpcap.path("."));
        // The ports are random, and some belong to other protocols.
        tshark.args(["-o", "udp.try_heuristic_first:TRUE"]);
        tshark.args(["-o", "amr.encoding.version:RFC 3267 BW-efficient"]);
        tshark
    };
    let faults = FAULTS.iter().map(|filter| format!("({filter})")).collect::<Vec<_>>().join(" || ");
    let faulty = output_of(tshark().args(["-O", "sip,sdp,rtp,amr,rtcp", "-Y", &faults]));
    assert!(faulty.is_empty(), "tshark finds fault with:\n{faulty:.20000}");
    for (filter, count) in SEEN.iter().zip(counts(&mut tshark())) {
        assert!(count > 0, "the capture has no {filter}");
    }
}

/// How many packets match each filter of [`SEEN`], in one pass.
fn counts(tshark: &mut Command) -> Vec<u32> {
    let table = output_of(tshark.args(["-q", "-z", &format!("io,stat,0,{}", SEEN.join(","))]));
    let row = table.lines().find(|line| line.contains("<>")).expect("a row of counts");
    // After the interval, each filter has a column of packets and one of bytes.
    let cells = row.split('|').filter_map(|cell| cell.trim().parse().ok());
    let counts: Vec<_> = cells.step_by(2).collect();
    assert_eq!(counts.len(), SEEN.len(), "{table}");
    counts
}

/// Cargo builds the command beside this test's folder.
fn epoc() -> PathBuf {
    let path = std::env::current_exe().unwrap().parent().unwrap().with_file_name("epoc");
    assert!(path.exists(), "{path:?} is missing: run `cargo build --package epoc-cli` first");
    path
}
