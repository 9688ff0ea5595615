use std::{fs, net::UdpSocket, process::Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::rig::{ALPHA, BRAVO, Network, SilentServer, epoc, eventually, refusal, terminal};

#[test]
fn it_outlives_its_input_and_writes_the_tracks() {
    let mut network = Network::with("location_period = 1", |command| command.stdin(Stdio::null()));
    let mut command = terminal(&network.config(ALPHA));
    let _alpha = network.admit(ALPHA, command.args(["--position", "fixed:39.9,116.4"]));
    for _ in 0..2 {
        network.sim.expect(json!({"event": "position", "user": ALPHA, "valid": true}));
    }
    let tracks = network.folder.path().join("tracks.geojson");
    let read = || serde_json::from_slice::<Value>(&fs::read(&tracks).unwrap()).unwrap();
    eventually("a track while it runs", || read()["features"].get(0).cloned());

    network.sim.signal("TERM");
    network.sim.assert_exits_cleanly();
    assert_eq!(read()["features"][0]["geometry"]["coordinates"][1], json!([116.4, 39.9]));
}

#[test]
fn a_restart_rewrites_its_own_configurations_and_keeps_the_users() {
    let mut network = Network::start();
    network.join(ALPHA).quit();
    fs::write(network.config(BRAVO), "# mine").unwrap();
    network.restart();
    network.join(ALPHA).expect(json!({"event": "registered", "auth": "mutual"}));
    assert_eq!(fs::read_to_string(network.config(BRAVO)).unwrap(), "# mine");
}

#[test]
fn it_serves_as_the_standby_of_a_silent_server() {
    let (mut network, silent) = (Network::start(), SilentServer::new());
    let working = fs::read_to_string(network.config(ALPHA)).unwrap();
    let dead = fs::read_to_string(silent.config(network.folder.path(), ALPHA)).unwrap();
    let address =
        |text: &str| text.lines().find(|it| it.starts_with("address")).unwrap().to_owned();
    let both = format!("{}\n{}", address(&dead), address(&working).replace("address", "standby"));
    fs::write(network.config(ALPHA), working.replace(&address(&working), &both)).unwrap();
    let alpha = network.join(ALPHA);
    silent.await_terminal();
    assert!(!alpha.has_seen(json!({"event": "registration_failed"})));
}

#[test]
fn an_action_that_cannot_be_done_says_why() {
    let mut sim = Network::start().sim;
    for (action, advice) in [
        (json!({"cmd": "stun", "user": 1}), "add it to the scenario"),
        (json!({"cmd": "stun", "user": ALPHA}), "not registered"),
        (json!({"cmd": "restart", "user": ALPHA}), "no field \"user\""),
    ] {
        sim.send(action);
        let error = sim.expect(json!({"event": "error"}));
        assert!(error["message"].as_str().unwrap().contains(advice), "{error}");
    }
}

#[test]
fn bad_arguments_are_refused_before_anything_is_written() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("bad.toml"), "speak_tme = 5").unwrap();
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    for (args, words) in [
        (&["--scenario", "bad.toml"][..], "speak_time"),
        (&["--loss", "5"], "5%"),
        (&["--listen", "nowhere"], "127.0.0.1:5060"),
        (&["--listen", &taken], "--listen"),
    ] {
        let reason = refusal(epoc(&["sim"]).args(args).current_dir(&folder));
        assert!(reason.contains(words), "{reason}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}
