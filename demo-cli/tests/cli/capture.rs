//! `--pcap` and `epoc decode`, compared with Wireshark's own tools.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use serde_json::json;
use tempfile::TempDir;

use crate::rig::{ALPHA, BRAVO, GROUP, Network, SilentServer, epoc, refusal, terminal};

/// Runs a line of shell in `folder`, and gives what it printed.
fn shell(folder: &Path, script: &str) -> String {
    let mut command = Command::new("sh");
    command.args(["-ec", script]).current_dir(folder).env("EPOC", env!("CARGO_BIN_EXE_epoc"));
    let output = command.stdin(Stdio::null()).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn decode(path: &Path) -> String {
    shell(path.parent().unwrap(), &format!("$EPOC decode {}", path.display()))
}

#[track_caller]
fn assert_in_order(text: &str, pieces: &[&str]) {
    pieces.iter().fold(text, |rest, piece| {
        rest.split_once(piece).unwrap_or_else(|| panic!("no {piece:?}, in order, in:\n{text}")).1
    });
}

/// Records a talker who also sends a text and a position, and a listener.
fn record_a_call() -> (Network, PathBuf, PathBuf) {
    let mut network = Network::start();
    let [spoken, heard] = ["alpha.pcap", "bravo.pcap"].map(|name| network.folder.path().join(name));
    let (mut talker, mut listener) =
        (terminal(&network.config(ALPHA)), terminal(&network.config(BRAVO)));
    let mut alpha = network.admit(ALPHA, talker.arg("--pcap-voice").arg("--pcap").arg(&spoken));
    let mut bravo = network.admit(BRAVO, listener.arg("--pcap").arg(&heard));
    alpha.expect(json!({"event": "directory_updated"}));
    alpha.send(json!({"cmd": "press"}));
    bravo.expect(json!({"event": "floor", "state": "taken"}));
    std::thread::sleep(std::time::Duration::from_millis(600));
    alpha.send(json!({"cmd": "release"}));
    bravo.expect(json!({"event": "heard"}));
    network.sim.send(json!({"cmd": "force_release", "group": GROUP}));
    alpha.expect(json!({"event": "call_ended"}));
    alpha.send(json!({"cmd": "text", "to": BRAVO, "text": "收到\u{1b}[2J"}));
    alpha.expect(json!({"event": "message_sent"}));
    alpha.send(json!({"cmd": "location", "lat": 39.9042, "lon": -116.4074}));
    network.sim.expect(json!({"event": "position", "valid": true}));
    alpha.quit();
    bravo.quit();
    (network, spoken, heard)
}

#[test]
fn a_recorded_call_is_private_reads_in_words_and_is_what_tshark_sees() {
    let (network, spoken, heard) = record_a_call();
    let folder = network.folder.path();
    assert_eq!(spoken.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let (ladder, listeners) = (decode(&spoken), decode(&heard));
    assert_in_order(
        &ladder,
        &[
            "32820200 |-- REGISTER --",
            "mutual authentication",
            "INVITE from 32820200 to 32820900",
            "pttAccept",
            "voice begins",
            "AMR, type",
            "TBCP Release",
            "|<-- TBCP Idle",
            "cause 0x25: released by force",
            r"text: 收到\u001b[2J",
            "position of 32820200",
            "39.904200 N, 116.407400 W",
            "pttKickOff",
        ],
    );
    assert_in_order(&listeners, &["32820201 |<-- TBCP Taken", "32820200, Alpha"]);
    assert!(!listeners.contains("voice begins"), "{listeners}");
    let mut bursts = ladder.lines().filter(|line| line.contains("longest gap"));
    assert!(bursts.all(|line| line.contains("; 0 lost")), "{ladder}");
    assert!(!ladder.contains("AuthCode=") && !ladder.contains("not understood"), "{ladder}");
    assert!(shell(folder, "$EPOC decode --full alpha.pcap").contains("MSAuthCode="));

    let tshark =
        "tshark -r alpha.pcap -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -T fields";
    let fields = "-e frame.protocols -e ip.checksum.status -e udp.checksum.status";
    let frames = shell(folder, &format!("{tshark} {fields}"));
    assert!(frames.lines().all(|line| line.ends_with("\t1\t1")), "{frames}");
    let count = |text: &str, word: &str| text.lines().filter(|line| line.contains(word)).count();
    assert!(ladder.contains(&format!("Packets: {}.", frames.lines().count())), "{ladder}");
    let bursts =
        ladder.lines().filter_map(|line| line.split_once(" packets in ")?.0.rsplit(' ').next());
    assert_eq!(
        bursts.map(|it| it.parse::<usize>().unwrap()).sum::<usize>(),
        count(&frames, "rtp:amr")
    );

    shell(folder, "mergecap -w both.pcapng alpha.pcap bravo.pcap");
    let one = shell(folder, "$EPOC decode --number 32820201 - < both.pcapng");
    assert!(one.contains("32820201 |") && !one.contains("32820200 |"), "{one}");
    for format in ["pcapng", "nsecpcap", "modpcap"] {
        shell(
            folder,
            &format!("editcap -F {format} alpha.pcap copy; editcap -F pcapng copy again"),
        );
        assert_eq!(decode(&folder.join("copy")), ladder, "{format}");
        assert_eq!(decode(&folder.join("again")), ladder, "{format}, then pcapng");
    }
    assert!(shell(folder, "editcap -s 300 alpha.pcap - | $EPOC decode -").contains("`-s 0`"));
    assert_in_order(
        &shell(folder, "head -c 3000 both.pcapng | $EPOC decode -"),
        &["REGISTER", "it ends in the middle of a record"],
    );
    for seed in 0..20 {
        shell(
            folder,
            &format!("editcap -E 0.02 --seed {seed} both.pcapng - | $EPOC decode --full -"),
        );
    }
}

/// The kernel fragments the datagrams and refuses them, and dumpcap records that on each kind of link.
#[test]
#[cfg(target_os = "linux")]
fn fragments_and_icmp_are_read_from_what_dumpcap_records() {
    let folder = TempDir::new().unwrap();
    let request = format!(
        "MESSAGE sip:2@h SIP/2.0\r\nVia: SIP/2.0/UDP h\r\nFrom: <sip:1@h>\r\nTo: <sip:2@h>\r\nCall-ID: a\r\n\
         CSeq: 1 MESSAGE\r\nX-Filler: {}\r\nContent-Type: text/plain;charset=UTF-8\r\n\r\nthe end",
        "x".repeat(3000)
    );
    fs::write(folder.path().join("request"), request).unwrap();
    // Three fragments and an ICMP error, for each version of IP.
    let script = r#"
        PATH=$PATH:/usr/sbin; ip link set lo up mtu 1300
        for link in "lo -y EN10MB" "any -y LINUX_SLL" "any -y LINUX_SLL2 -P"; do
            name=$(echo $link | cut -d' ' -f3)
            dumpcap -q -c 8 -a duration:30 -i $link -w - > $name &
            while [ ! -s $name ]; do kill -0 $!; sleep 0.1; done
            cat request > /dev/udp/127.0.0.1/5070; cat request > /dev/udp/::1/5070
            wait $!
        done"#;
    fs::write(folder.path().join("script"), script).unwrap();
    shell(folder.path(), "unshare --map-root-user --net bash -e script");
    for name in ["EN10MB", "LINUX_SLL", "LINUX_SLL2"] {
        let whole = [
            "text: the end",
            "127.0.0.1:5070: nothing listens",
            "text: the end",
            "[::1]:5070: nothing listens",
        ];
        let ladder = decode(&folder.path().join(name));
        assert_in_order(&ladder, &whole);
        assert!(
            ladder.contains("Requests with no final answer: 2") && !ladder.contains("lack"),
            "{ladder}"
        );
    }
    let incomplete = shell(folder.path(), "editcap EN10MB - 2 6 | $EPOC decode -");
    assert!(
        incomplete.contains("lack an IP fragment: 2") && !incomplete.contains("the end"),
        "{incomplete}"
    );
}

#[test]
fn each_link_type_reads_the_same_in_either_byte_order_as_it_does_in_tshark() {
    let sip = b"BYE sip:1@h SIP/2.0\r\nVia: SIP/2.0/UDP h\r\nFrom: <sip:2@h>\r\nTo: <sip:1@h>\r\n\
        Call-ID: a\r\nCSeq: 1 BYE\r\nPtt-Extension: pttExit;Cause=9\r\n\r\n";
    let mut ip = Vec::new();
    let builder = etherparse::PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 2], 9);
    builder.udp(5060, 5060).write(&mut ip, sip).unwrap();
    let ethernet = |rest: &[u8]| [&[2; 12], rest].concat();
    let links: [(u32, Vec<u8>); 8] = [
        (0, vec![0, 0, 0, 2]),
        (108, vec![0, 0, 0, 2]),
        (1, ethernet(&[0x81, 0, 0, 7, 8, 0])),
        (1, ethernet(&[0x88, 0xA8, 0, 7, 0x81, 0, 0, 8, 8, 0])),
        (1, ethernet(&[0x88, 0x64, 0x11, 0, 0, 1, 0, ip.len() as u8 + 2, 0, 0x21])),
        (9, vec![0xFF, 3, 0, 0x21]),
        (101, vec![]),
        (228, vec![]),
    ];
    let folder = TempDir::new().unwrap();
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let mut pcapng = words(&[0x0A0D_0D0A, 28, 0x1A2B_3C4D, 1 << 16, !0, !0, 28]);
    for (index, (link, header)) in (0..).zip(&links) {
        let mut frame = [&header[..], &ip].concat();
        let length = frame.len() as u32;
        let pcap = words(&[0xA1B2_C3D4, 2 << 16 | 4, 0, 0, 65535, *link, 0, 0, length, length]);
        fs::write(folder.path().join("one"), [pcap, frame.clone()].concat()).unwrap();
        assert!(decode(&folder.path().join("one")).contains("a timer expired"), "link {link}");

        // The interface has a name in GBK, and counts in quarters of a second.
        pcapng.extend(words(&[
            1,
            40,
            link << 16,
            0,
            2 << 16 | 4,
            0xB1BE_B5D8,
            9 << 16 | 1,
            0x82 << 24,
            0,
            40,
        ]));
        frame.resize(frame.len().next_multiple_of(4), 0);
        let size = frame.len() as u32 + 32;
        pcapng.extend(
            [words(&[6, size, index, 0, index, length, length]), frame, words(&[size])].concat(),
        );
    }
    fs::write(folder.path().join("all"), pcapng).unwrap();
    // The second section is little-endian.
    shell(folder.path(), "editcap all little; cat all little > two");
    let times = shell(folder.path(), "tshark -r two -Y sip -T fields -e frame.time_relative");
    let ladder = decode(&folder.path().join("two"));
    let rungs = ladder.lines().filter(|line| line.contains("-- BYE"));
    let ours: Vec<_> = rungs.map(|line| line.split_whitespace().nth(1).unwrap()).collect();
    assert_eq!(ours, times.lines().map(|time| &time[..5]).collect::<Vec<_>>());
    assert_eq!((ours.len(), ours[7]), (16, "1.750"));
}

#[test]
fn a_file_that_is_no_capture_is_neither_read_nor_overwritten() {
    let (folder, silent_server) = (TempDir::new().unwrap(), SilentServer::new());
    let config = silent_server.config(folder.path(), ALPHA);
    let before = fs::read(&config).unwrap();
    assert!(refusal(terminal(&config).arg("--pcap").arg(&config)).contains("would be overwritten"));
    assert_eq!(fs::read(&config).unwrap(), before);

    let path = folder.path().join("it");
    let huge = [&0xA1B2_C3D4_u32.to_le_bytes()[..], &[0; 28], &[0xFF; 8]].concat();
    for (bytes, words) in [
        (&b""[..], "empty"),
        (b"\x1f\x8b\x08\0", "zcat"),
        (&before, "not a pcap"),
        (&huge, "16 MiB"),
    ] {
        fs::write(&path, bytes).unwrap();
        let output = epoc(&["decode"]).arg(&path).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8(output.stderr).unwrap().contains(words), "{words}");
    }
}
