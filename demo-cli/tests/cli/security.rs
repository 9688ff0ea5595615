use std::{thread, time::Instant};

use serde_json::json;

use crate::rig::{ALPHA, BRAVO, Network, Process, SilentServer, terminal};

/// Each process is killed at a different time, from when the order is sent until well after its
/// answer.
#[test]
fn an_acknowledged_stun_or_revival_holds_whenever_the_process_dies() {
    const POINTS: u32 = 16;
    let number = |index: u32| (32820200 + index).to_string();
    let user =
        |index| format!("[[user]]\nnumber = {}\nkey = \"{}\"\n", number(index), "5a".repeat(16));
    let mut network = Network::with(&(0..2 * POINTS).map(user).collect::<String>(), |it| it);
    let (offline, mut restarts) = (SilentServer::new(), Vec::new());

    for index in 0..2 * POINTS {
        let (user, point) = (number(index), index % POINTS);
        let mut victim = network.join(&user);
        let mut time_order = |cmd| {
            let began = Instant::now();
            network.sim.send(json!({"cmd": cmd, "user": user}));
            network.sim.expect(json!({"cmd": cmd, "user": user, "accepted": true}));
            began.elapsed()
        };
        // A challenge is stored and answered too, so it shows how long an order takes here.
        let (cmd, state, round_trip) = match index < POINTS {
            true => ("stun", "stunned", time_order("challenge")),
            false => ("revive", "active", time_order("stun")),
        };
        let acknowledged = json!({"event": "outcome", "cmd": cmd, "user": user, "accepted": true});
        network.sim.send(json!({"cmd": cmd, "user": user}));
        if point == POINTS - 1 {
            network.sim.expect(acknowledged.clone());
        } else {
            thread::sleep(round_trip * 3 * point / POINTS);
        }
        victim.kill();

        // With no network, the restarted terminal has only its stored state.
        let mut restarted =
            Process::start(&mut terminal(&offline.config(network.folder.path(), &user)));
        restarts.push((acknowledged, state, restarted.state()["control"].clone()));
    }

    // The last order was awaited, so every earlier answer has been read.
    for (acknowledged, state, found) in restarts {
        assert!(found == "stunned" || found == "active", "{found}");
        assert!(found == state || !network.sim.has_seen(acknowledged.clone()), "{acknowledged}");
    }
}

#[test]
fn the_fullest_logs_hold_no_password_and_no_key() {
    const PASSWORD: &str = "c0rrect-h0rse";
    const KEY: &str = "d1e5c0de9a8b7c6d5e4f30211203f4e5";
    const TRAFFIC_KEY: &str = "7ea5e1fa11b0a7c4ab1e0ddba11f00d5";
    let scenario = format!(
        "challenge_requests = true
        [[user]]\nnumber = {ALPHA}\npassword = '{PASSWORD}'\nkey = '{KEY}'
        [[user]]\nnumber = {BRAVO}\npassword = '{PASSWORD}'"
    );
    let mut network = Network::with(&scenario, |command| command.arg("-vvv"));
    let config = std::fs::read_to_string(network.config(ALPHA)).unwrap();
    let traffic =
        format!("[[security.traffic_keys]]\nnumber = 32820901\nid = 1\nkey = '{TRAFFIC_KEY}'");
    std::fs::write(network.config(ALPHA), format!("{config}\n{traffic}")).unwrap();

    let [mut alpha, mut bravo] = [ALPHA, BRAVO]
        .map(|number| network.admit(number, terminal(&network.config(number)).arg("-vvv")));
    alpha.expect(json!({"event": "registered", "auth": "mutual"}));
    bravo.expect(json!({"event": "registered", "auth": "digest"}));
    alpha.send(json!({"cmd": "press"}));
    bravo.expect(json!({"event": "floor", "state": "taken"}));
    alpha.send(json!({"cmd": "text", "to": 32820901, "text": "sealed"}));
    network.sim.expect(json!({"event": "message", "from": ALPHA, "text": null}));
    for (cmd, state) in [("stun", "stunned"), ("revive", "active"), ("kill", "killed")] {
        network.sim.send(json!({"cmd": cmd, "user": ALPHA}));
        alpha.expect(json!({"event": "control", "state": state}));
        network.sim.expect(json!({"cmd": cmd, "accepted": true}));
    }

    let first_bytes = |hex: &str| {
        let bytes = (0..6).map(|at| u8::from_str_radix(&hex[2 * at..][..2], 16).unwrap());
        bytes.map(|byte| byte.to_string()).collect::<Vec<_>>().join(", ")
    };
    let spellings = [KEY, TRAFFIC_KEY].map(|key| [key[..12].to_owned(), first_bytes(key)]);
    let logs = [alpha.quit(), bravo.quit(), network.sim.quit()].concat();
    assert!(logs.contains("TRACE"), "nothing was logged at trace level");
    for secret in spellings.iter().flatten().map(String::as_str).chain([PASSWORD]) {
        let leak = logs.lines().find(|line| line.to_lowercase().contains(secret));
        assert_eq!(leak, None);
    }
}
