//! What can be wrong on the terminal's own side.

use std::{fs, net::UdpSocket, os::unix::fs::PermissionsExt, process::Command};

use serde_json::json;
use tempfile::TempDir;

use super::{Findings, altered, doctor};
use crate::{
    mock::{Mock, Reaction},
    rig::{ALPHA, Network, Process, SilentServer, epoc, refusal, terminal},
};

fn correct_server() -> Mock {
    Mock::start(|_, correct| Reaction::Answer(correct))
}

#[test]
fn init_writes_a_private_file_in_which_every_setting_can_be_turned_on() {
    let folder = TempDir::new().unwrap();
    let init = |server| {
        let mut command =
            epoc(&["init", "--number", "007", "--group", "32820901", "--server", server]);
        command.current_dir(&folder);
        command
    };
    assert!(refusal(&mut init("a\"\nb")).contains("server.address"));
    assert!(init("::1").output().unwrap().status.success());
    assert!(refusal(&mut init("127.0.0.1")).contains("epoc.toml exists"));

    let path = folder.path().join("epoc.toml");
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let text = fs::read_to_string(path).unwrap();
    let [plain, all_on] = [text.clone(), text.replace("\n# ", "\n")]
        .map(|text| epoc::Config::parse(&text).unwrap().outline().unwrap().settings);
    assert_eq!((plain.number.as_str(), plain.host.as_str(), plain.port), ("007", "[::1]", 5060));
    assert_eq!(plain.group.unwrap().as_str(), "32820901");
    assert!(all_on.has_crypto_module && !plain.has_crypto_module);
    assert_eq!(all_on.interop, plain.interop, "the file shows the defaults");
}

#[test]
fn a_configuration_that_is_missing_or_misspelt_is_all_that_is_checked() {
    let mock = correct_server();
    let misspelt = mock.config("account.pasword = 'x'");
    Findings::of(&misspelt, &[]).shows("configuration", "fail", "nearest is account.password");
    let output = doctor(&mock.folder.path().join("none.toml"), &[]).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8(output.stdout).unwrap().contains("`epoc init`"));
}

#[test]
fn bad_audio_and_a_bad_plug_in_do_not_keep_the_server_from_being_checked() {
    let mock = correct_server();
    let files = "audio.input = 'wav:none.wav'\naudio.output = 'wav:none/out.wav'\n\
        audio.plugins = ['none.so']\naudio.codecs = ['nvoc']";
    Findings::of(&mock.config(files), &[])
        .shows("microphone", "fail", "none.wav")
        .shows("loudspeaker", "fail", "a folder that exists")
        .shows("plug-ins", "fail", "loading")
        .shows("registration", "ok", "");
    Findings::of(&mock.config("audio.codecs = ['nvoc']"), &[]).shows(
        "start",
        "fail",
        "audio.codecs",
    );
}

#[test]
fn a_working_plug_in_is_checked() {
    let (mock, plugins) = (correct_server(), concat!(env!("CARGO_MANIFEST_DIR"), "/../plugins"));
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", "-I", plugins, &format!("{plugins}/plain-c/dpcm60.c"), "-o"]);
    assert!(cc.arg(mock.folder.path().join("it.so")).status().unwrap().success());
    let findings = Findings::of(&mock.config("audio.plugins = ['it.so']"), &[]);
    // Its check of speed may fail on a busy machine.
    let found = findings.0.iter().find(|it| it["check"] == "plug-ins").unwrap().to_string();
    assert!(found.contains("it.so") && !found.contains("loading"), "{found}");
}

#[test]
#[cfg(target_os = "linux")]
fn a_sound_device_is_really_opened() {
    let mock = correct_server();
    let alsa = mock.folder.path().join("alsa.conf");
    fs::write(&alsa, "pcm.default { type null }").unwrap();
    let run_doctor = |settings| {
        Findings::from(doctor(&mock.config(settings), &[]).env("ALSA_CONFIG_PATH", &alsa))
    };
    run_doctor("audio.input = 'default'\naudio.output = 'default'")
        .shows("microphone", "warn", "nothing but zeros")
        .shows("loudspeaker", "ok", "");
    run_doctor("audio.input = 'unplugged'\naudio.output = 'unplugged'")
        .shows("microphone", "fail", "`epoc devices`")
        .shows("loudspeaker", "fail", "`epoc devices`");
}

#[test]
fn a_problem_with_the_stored_state_is_named() {
    let mock = correct_server();
    let state = mock.folder.path().join("state");
    fs::create_dir(&state).unwrap();
    fs::write(state.join("working-group.epoc"), "torn").unwrap();
    Findings::of(&mock.config("storage.dir = 'state'"), &[])
        .shows("start", "warn", "working-group is damaged")
        .shows("registration", "ok", "");
}

#[test]
fn a_port_that_is_taken_is_named() {
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    let setting = format!("server.local_port = {}", taken.local_addr().unwrap().port());
    Findings::of(&correct_server().config(&setting), &[]).shows(
        "reachability",
        "fail",
        "Another program",
    );
}

/// In a network namespace of its own, which has no interface up.
#[test]
#[cfg(target_os = "linux")]
fn with_no_network_a_name_is_not_found_and_an_address_has_no_route() {
    for (address, words) in
        [("ptt.invalid", "Check the name"), ("192.0.2.1", "no way to that network")]
    {
        let mock = correct_server();
        let mut command = Command::new("unshare");
        command.args([
            "--map-root-user",
            "--net",
            env!("CARGO_BIN_EXE_epoc"),
            "doctor",
            "--config",
        ]);
        command.arg(mock.config(&format!("server.address = '{address}'")));
        Findings::from(&mut command).shows("reachability", "fail", words);
    }
}

#[test]
fn a_running_terminal_is_left_alone_and_a_stun_and_a_kill_are_seen() {
    let mut network = Network::start();
    let config = network.config(ALPHA);
    for (order, state, result) in [("stun", "stunned", "warn"), ("kill", "killed", "fail")] {
        let mut terminal = network.join(ALPHA);
        Findings::of(&config, &[]).shows("start", "fail", "another terminal is using");
        network.sim.send(json!({"cmd": order, "user": ALPHA}));
        terminal.expect(json!({"event": "control", "state": state}));
        terminal.quit();
        Findings::of(&config, &[]).shows("start", result, state);
    }
}

#[test]
fn a_radio_that_is_absent_out_of_coverage_or_refused_is_told_apart() {
    let mut network = Network::start();
    let radio_only = |old: &str, new: &str, network: &Network| {
        let config = altered(network, old, new);
        let text = fs::read_to_string(&config).unwrap();
        fs::write(&config, text.replace("[radio]", "[radio]\nmode = 'radio_only'")).unwrap();
        Findings::of(&config, &[])
    };
    radio_only("link = \"tcp:", "link = 'serial:no-such-port' # ", &network).shows(
        "radio",
        "fail",
        "radio.link",
    );
    radio_only("key = \"0", "key = \"1", &network).shows("radio", "fail", "The module works");
    network.sim.send(json!({"cmd": "coverage", "user": ALPHA, "bearer": "radio", "up": false}));
    radio_only("[radio]", "[radio]", &network).shows("radio", "fail", "finds no network");
}

#[test]
fn the_users_outbox_is_neither_sent_nor_lost() {
    let (mut network, silent_server) = (Network::start(), SilentServer::new());
    let mut offline =
        Process::start(&mut terminal(&silent_server.config(network.folder.path(), ALPHA)));
    offline.send(json!({"cmd": "text", "to": "328100", "text": "kept"}));
    offline.expect(json!({"event": "message_queued"}));
    offline.quit();

    let capture = network.folder.path().join("doctor.pcap");
    Findings::of(&network.config(ALPHA), &["--pcap", capture.to_str().unwrap()])
        .shows("https", "ok", "");
    assert!(!String::from_utf8_lossy(&fs::read(capture).unwrap()).contains("pttMessage"));
    let _online = network.join(ALPHA);
    network.sim.expect(json!({"event": "message", "text": "kept"}));
}
