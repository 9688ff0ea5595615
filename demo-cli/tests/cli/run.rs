use std::{fs, io};

use serde_json::json;
use tempfile::TempDir;

use crate::rig::{ALPHA, BRAVO, GROUP, Network, Process, SilentServer, epoc, refusal, terminal};

#[test]
fn two_terminals_talk_and_write_to_each_other() {
    let mut network = Network::start();
    let (mut alpha, mut bravo) = (network.join(ALPHA), network.join(BRAVO));
    alpha.expect(json!({"event": "registered", "bearer": "cellular", "auth": "mutual"}));

    alpha.send(json!({"cmd": "press"}));
    alpha.expect(json!({"event": "floor", "state": "granted"}));
    bravo.expect(json!({"event": "call_started", "group": GROUP, "direction": "incoming"}));
    bravo.expect(json!({"event": "floor", "state": "taken", "number": ALPHA}));
    assert_eq!(alpha.state()["microphone_open"], true);
    alpha.send(json!({"cmd": "release"}));
    network.sim.expect(json!({"event": "floor_idle"}));
    alpha.send(json!({"cmd": "hangup"}));
    bravo.expect(json!({"event": "call_ended"}));

    bravo.send(json!({"cmd": "text", "to": 32820200, "text": "收到\n😀"}));
    alpha.expect(json!({"event": "message", "from": BRAVO, "text": "收到\n😀"}));
    bravo.expect(json!({"event": "message_sent", "to": ALPHA}));

    alpha.expect(json!({"event": "directory_updated"}));
    alpha.send(json!({"cmd": "directory"}));
    let directory = alpha.expect(json!({"event": "directory"}));
    assert_eq!(directory["groups"][0], json!({"number": GROUP, "name": "Rescue"}));
    assert_eq!(directory["statuses"][0], json!({"code": 1, "text": "On the way"}));

    alpha.expect(json!({"event": "registered", "bearer": "radio"}));
    alpha.send(json!({"cmd": "bearer_mode", "mode": "radio_only"}));
    alpha.expect(json!({"event": "bearer", "bearer": "radio"}));
}

#[test]
fn each_way_of_stopping_leaves_the_call_and_de_registers() {
    let mut network = Network::start();
    let ways: [fn(&mut Process); 4] = [
        |terminal| terminal.send(json!({"cmd": "quit"})),
        Process::close_input,
        |terminal| terminal.signal("INT"),
        |terminal| terminal.signal("TERM"),
    ];
    for stop in ways {
        let mut alpha = network.join(ALPHA);
        alpha.send(json!({"cmd": "call"}));
        alpha.expect(json!({"event": "call_started"}));
        stop(&mut alpha);
        alpha.assert_exits_cleanly();
        alpha.expect(json!({"event": "call_ended"}));
        network.sim.expect(json!({"event": "call_ended"}));
        network.sim.expect(json!({"event": "unregistered", "user": ALPHA, "bearer": "cellular"}));
    }
}

#[test]
fn it_stops_though_the_server_is_silent_and_its_output_is_stuck_or_closed() {
    for (is_closed, by_signal) in [(false, false), (false, true), (true, false), (true, true)] {
        let (folder, server) = (TempDir::new().unwrap(), SilentServer::new());
        let (reader, writer) = io::pipe().unwrap();
        let _never_read = (!is_closed).then_some(reader);
        let mut alpha =
            Process::start(terminal(&server.config(folder.path(), ALPHA)).stdout(writer));
        server.await_terminal();
        // More than a pipe holds, in each direction.
        alpha.write("{\"cmd\": \"no such command\"}\n".repeat(5000).as_bytes());
        if by_signal {
            alpha.signal("TERM")
        } else {
            alpha.send(json!({"cmd": "quit"}))
        }
        alpha.assert_exits_cleanly();
    }
}

#[test]
fn a_bad_command_gets_an_error_and_changes_nothing() {
    let (folder, server) = (TempDir::new().unwrap(), SilentServer::new());
    let mut alpha = Process::start(&mut terminal(&server.config(folder.path(), ALPHA)));
    let before = alpha.state();
    let long = format!(r#"{{"cmd": "text", "to": 1, "text": "{}"}}"#, "x".repeat(2 << 20));
    for (line, advice) in [
        (&b"quit"[..], "JSON"),
        (br#"{"cmd": "select_group", "grup": 32820901}"#, "\"group\""),
        (br#"{"cmd": "select_group", "group": 32820901, "now": 1}"#, "\"now\""),
        (b"{\"cmd\": \"text\", \"to\": 1, \"text\": \"\xFF\"}", "UTF-8"),
        (br#"{"cmd": "location", "lat": 116.4, "lon": 39.9}"#, "-90 to 90"),
        (br#"{"cmd": "volume", "level": 1e300}"#, "0 to 4"),
        (br#"{"cmd": "hangup"}"#, "no call"),
        (long.as_bytes(), "1 MiB"),
    ] {
        alpha.write(&[line, b"\r\n\r\n"].concat());
        let error = alpha.expect(json!({"event": "error", "part": "command"}));
        assert!(error["message"].as_str().unwrap().contains(advice), "{error}");
    }
    assert_eq!(alpha.state(), before);
}

#[test]
fn plain_commands_work_in_utf_16_and_received_text_is_escaped() {
    let mut network = Network::start();
    let mut alpha = Process::start(epoc(&["run", "--config"]).arg(network.config(ALPHA)));
    alpha.expect_words("In service on cellular");
    let typed = "\u{FEFF}help\r\ntext 328100 马上到\r\nstate\r\npres\r\n";
    alpha.write(&typed.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    alpha.expect_words("text TO TEXT");
    network.sim.expect(json!({"event": "message", "from": ALPHA, "text": "马上到"}));
    alpha.expect_words("registered, with mutual authentication");
    alpha.expect_words("Error: there is no command \"pres\"");

    network.sim.send(json!({"cmd": "text", "to": ALPHA, "text": "\x1b[2J\nStunned"}));
    assert_eq!(alpha.expect_words("Message from"), r"Message from 328100: \u001b[2J\nStunned");
}

#[test]
fn a_bad_configuration_names_the_file_the_key_and_the_fix() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("epoc.toml");
    assert!(refusal(&mut terminal(&path)).contains("epoc.toml"));

    let server = SilentServer::new();
    let good = fs::read_to_string(server.config(folder.path(), ALPHA)).unwrap();
    for (text, words) in [
        (good.replace("number", "numbr"), &["epoc.toml", "line 2", "account.number"][..]),
        (
            good.replace("input = \"none\"", "input = \"wav:gone.wav\""),
            &["epoc.toml", "audio.input"],
        ),
        (format!("{good}\n[storage]\ndir = \"epoc.toml/state\""), &["epoc.toml/state"]),
    ] {
        fs::write(&path, text).unwrap();
        let reason = refusal(&mut terminal(&path));
        assert!(words.iter().all(|word| reason.contains(word)), "{reason}");
    }
    fs::write(&path, good).unwrap();
    assert!(refusal(terminal(&path).args(["--position", "gpx:gone.gpx"])).contains("gone.gpx"));
}

#[test]
fn a_second_terminal_on_one_folder_is_refused_and_the_first_carries_on() {
    let mut network = Network::start();
    let mut first = network.join(ALPHA);
    let reason = refusal(&mut terminal(&network.config(ALPHA)));
    assert!(reason.contains("another terminal"), "{reason}");
    first.send(json!({"cmd": "status", "to": "328100", "code": 2}));
    network.sim.expect(json!({"event": "message", "from": ALPHA, "code": 2}));
}
