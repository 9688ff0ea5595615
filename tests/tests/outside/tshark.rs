//! tshark decodes all that `epoc demo` sends, and a call with MCPTT floor control.
//!
//! Each runs in a network namespace of its own, so the capture holds nothing else and needs no
//! privilege.

use std::{fs, path::PathBuf, process::Command};

use tempfile::TempDir;

use crate::program::{Program, command, in_own_network, output_of};

const CAPTURE: &str = "call.pcap";
/// Sent last, to show that the capture has caught up.
const END_MARKER: &str = "end-of-capture";

/// Display filters that must each match at least one packet of the demo.
const REQUIRED: &[&str] = &[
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

const REQUIRED_IN_MCPTT: &[&str] = &[
    "sip.Method == INVITE && sdp.media.format == MCPTT && sdp.media_attr contains \"mc_queueing\"",
    "sip.Status-Code == 200 && sdp.media.format == MCPTT",
    // Request, with the alias and the position.
    "rtcp.app.name == MCPT && rtcp.app.subtype == 0 && rtcp.mcptt.func_alias contains \"chief\"",
    "rtcp.app.subtype == 0 && rtcp.app_data.mcptt.lat == 0x400000 && rtcp.app_data.mcptt.long == 0x400000",
    // Granted and Release, which ask for an Ack, and those Acks.
    "rtcp.app.subtype == 17 && rtcp.app_data.mcptt.duration && rtcp.app_data.mcptt.floor_ind == 0x8480",
    "rtcp.app.subtype == 10 && rtcp.app_data.mcptt.source == 0 && rtcp.app_data.mcptt.msg_type == 17",
    "rtcp.app.name == MCPT && rtcp.app.subtype == 20",
    "rtcp.app.subtype == 10 && rtcp.app_data.mcptt.source == 2 && rtcp.app_data.mcptt.msg_type == 20",
    // Taken and Deny, on a floor for one.
    "rtcp.app.subtype == 2 && rtcp.app_data.mcptt.rtcp && rtcp.mcptt.func_alias && !_ws.expert",
    "rtcp.app.subtype == 3 && rtcp.app_data.mcptt.rej_cause.floor_deny == 1",
    // Taken, Queue Position Info, Queued Floor Requests, Revoke, Release Multi Talker and Idle.
    "rtcp.app.subtype == 2 && rtcp.app_data.mcptt.num_users == 2 && rtcp.app_data.mcptt.num_fa == 2 && rtcp.app_data.mcptt.floor_ind == 0x8480",
    "rtcp.app.subtype == 9 && rtcp.app_data.mcptt.queue_pos_inf == 1",
    "rtcp.app.name == MCPT && rtcp.app.subtype == 14",
    "rtcp.app.subtype == 6 && rtcp.app_data.mcptt.rej_cause.floor_revoke == 4",
    "rtcp.app.subtype == 15 && rtcp.app_data.mcptt.user_id contains \"328100\"",
    "rtcp.app.subtype == 5 && rtcp.app_data.mcptt.msg_seq_num",
];

/// Display filters that must match no packet.
const FORBIDDEN: &[&str] = &[
    // tshark 4.0 miscounts MCPT's lists of SSRCs and of locations, and does not know field 21.
    "!sip && (_ws.malformed || _ws.expert.severity >= warning) && !(rtcp.mcptt.fld_id in {16, 20, 21})",
    // tshark cannot read the `Authorization` of 9.2.10, which has no scheme.
    "sip && (_ws.malformed || _ws.expert.severity > warning) && !(sip.Authorization matches \"^token=\")",
    // It takes the zero bytes of a UTF-16 body for stray characters.
    "sip && _ws.expert.severity == warning && !(sip.Content-Type contains \"UNICODE-16\")",
    "rtcp.length_check == 0 && !(rtcp.mcptt.fld_id in {16, 20, 21})",
    "rtp.p_type == 126 && !amr",
    // The location report of table 24 is the one thing that tshark cannot know.
    "!sip && !rtp && !rtcp && !(udp.payload[0:2] == 5a:5a) && !(udp.payload contains \"end-of\")",
];

#[test]
fn decodes_the_whole_demo() {
    let (dumpcap, inside) = capture();
    output_of(command(&inside).arg(epoc()).args(["demo", "--out"]).arg(dumpcap.path("heard")));
    check_capture(dumpcap, &inside, REQUIRED);
}

#[test]
fn decodes_a_call_with_mcptt_floor_control() {
    let (dumpcap, inside) = capture();
    let (server, [mut chief, mut second, mut third]) = mcptt_team(&inside, "");
    send_command(&mut chief, "{'cmd':'press'}", "granted");
    [&mut second, &mut third].into_iter().for_each(|listener| listener.expect_output("sip:chief"));
    send_command(&mut second, "{'cmd':'press'}", "denied");
    drop((chief, second, third, server));

    let (mut server, [mut chief, mut second, mut third]) =
        mcptt_team(&inside, "max_talkers = 2\nqueueing = true");
    send_command(&mut chief, "{'cmd':'location','lat':45,'lon':90}\n{'cmd':'press'}", "granted");
    [&mut second, &mut third].into_iter().for_each(|listener| listener.expect_output("sip:chief"));
    send_command(&mut second, "{'cmd':'press'}", "granted");
    send_command(&mut third, "{'cmd':'press'}", "queued");
    send_command(&mut server, "{'cmd':'cancel_requests','group':32820900}", "floor_queued");
    third.expect_output("denied");
    send_command(&mut server, "{'cmd':'talk','group':32820900,'ms':200}", "floor_revoked");
    third.expect_output(r#""heard","number":"328100""#);
    send_command(&mut second, "{'cmd':'release'}", r#""talkers":[]"#);
    server.expect_output("floor_idle");
    drop((chief, second, third, server));
    check_capture(dumpcap, &inside, REQUIRED_IN_MCPTT);
}

/// `epoc sim` with these settings, and three of `epoc run`, the first of which has an alias.
fn mcptt_team(inside: &str, settings: &str) -> (Program, [Program; 3]) {
    let start = |folder, arguments: &str, file: PathBuf| {
        let mut shell = command(inside);
        let script = format!(r#"mkfifo keys && exec "$0" {arguments} "$1" <> keys"#);
        shell.args(["sh", "-c", &script]).arg(epoc()).arg(file);
        Program::start_in(folder, &mut shell)
    };
    let site = TempDir::new().unwrap();
    let scenario = site.path().join("scenario.toml");
    fs::write(&scenario, format!("floor_protocol = 'mcptt'\n{settings}")).unwrap();
    let mut server = start(site, "sim --json --out . --scenario", scenario);
    server.expect_output("listening");

    let file = |index| server.path(&format!("3282020{index}.toml"));
    let config = fs::read_to_string(file(0)).unwrap();
    let config =
        config.replace("[account]", "[account]\nfunctional_alias = 'sip:chief@example.com'");
    fs::write(file(0), config + "[location]\nshare_when_talking = true\n").unwrap();
    let terminals = [0, 1, 2].map(|index| {
        let mut terminal = start(TempDir::new().unwrap(), "run --json --config", file(index));
        terminal.expect_output(r#""bearer","bearer":"cellular""#);
        terminal
    });
    (server, terminals)
}

/// Gives a command, in JSON with ' for ", and waits until the program has printed `answer`.
fn send_command(program: &mut Program, line: &str, answer: &str) {
    fs::write(program.path("keys"), format!("{}\n", line.replace('\'', "\""))).unwrap();
    program.expect_output(answer);
}

/// Starts a capture in a new network, and gives the command that runs another in it.
fn capture() -> (Program, String) {
    let mut capture = in_own_network(&format!("dumpcap -i lo -f udp -P -w - > {CAPTURE}"));
    let mut dumpcap = Program::start_in(TempDir::new().unwrap(), &mut capture);
    dumpcap.expect_output("File: ");
    let inside = format!("nsenter --target {} --user --net --preserve-credentials", dumpcap.id());
    (dumpcap, inside)
}

fn check_capture(mut dumpcap: Program, inside: &str, required: &[&str]) {
    let send_marker = format!("echo {END_MARKER} > /dev/udp/127.0.0.1/9");
    output_of(command(inside).args(["bash", "-c", &send_marker]));
    dumpcap.expect_in_file(CAPTURE, END_MARKER, 1);
    dumpcap.stop();

    let tshark = || {
        let mut tshark = command("tshark -n -r");
        tshark.arg(dumpcap.path(CAPTURE)).env("WIRESHARK_CONFIG_DIR", dumpcap.path("."));
        // The ports are random, and some belong to other protocols.
        tshark.args(["-o", "udp.try_heuristic_first:TRUE"]);
        tshark.args(["-o", "amr.encoding.version:RFC 3267 BW-efficient"]);
        tshark
    };
    let forbidden =
        FORBIDDEN.iter().map(|filter| format!("({filter})")).collect::<Vec<_>>().join(" || ");
    let faulty = output_of(tshark().args(["-O", "sip,sdp,rtp,amr,rtcp", "-Y", &forbidden]));
    assert!(faulty.is_empty(), "tshark finds fault with:\n{faulty:.20000}");
    for (filter, count) in required.iter().zip(counts(&mut tshark(), required)) {
        assert!(count > 0, "the capture has no {filter}");
    }
}

/// How many packets match each filter, in one pass.
fn counts(tshark: &mut Command, filters: &[&str]) -> Vec<u32> {
    let table = output_of(tshark.args(["-q", "-z", &format!("io,stat,0,{}", filters.join(","))]));
    let row = table.lines().find(|line| line.contains("<>")).expect("a row of counts");
    // After the interval, each filter has a column of packets and one of bytes.
    let cells = row.split('|').filter_map(|cell| cell.trim().parse().ok());
    let counts: Vec<_> = cells.step_by(2).collect();
    assert_eq!(counts.len(), filters.len(), "{table}");
    counts
}

/// Cargo builds the command beside this test's folder.
fn epoc() -> PathBuf {
    let path = std::env::current_exe().unwrap().parent().unwrap().with_file_name("epoc");
    assert!(path.exists(), "{path:?} is missing: run `cargo build --package epoc-cli` first");
    path
}
