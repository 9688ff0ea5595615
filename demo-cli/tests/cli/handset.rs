//! The handset, as it appears in tmux. The simulator reports what the group would have heard.

use std::{fs, process::Command, thread, time::Duration};

use serde_json::json;

use crate::{
    rig::{ALPHA, GROUP, Network, SilentServer, epoc, eventually, refusal},
    tmux::Tmux,
};

const EPOC: &str = env!("CARGO_BIN_EXE_epoc");
/// The space bar in kitty's keyboard protocol, and the loss of focus.
const DOWN: &str = "\x1b[32u";
const REPEAT: &str = "\x1b[32;1:2u";
const UP: &str = "\x1b[32;1:3u";
const FOCUS_LOST: &str = "\x1b[O";
/// With these limits, only the handset ends a burst before a test times out.
const NO_LIMITS: &str = "speak_time = 600\ninactive_time = 600\n";

/// Alpha's handset, in service. `before` may be variables or a wrapper.
fn handset(network: &Network, before: &[&str], options: &[&str]) -> Tmux {
    let config = network.config(ALPHA);
    let run = [EPOC, "run", "--config", config.to_str().unwrap()];
    let tmux = Tmux::start(&[before, &run, options].concat());
    tmux.wait("service", |screen| {
        let is_on_cellular =
            screen.contains("Cellular  in use") || screen.contains("公网      使用中");
        is_on_cellular && screen.contains("32820901") && screen.contains("dBm")
    });
    tmux
}

/// A network whose dispatcher is in a call with Alpha.
fn in_a_call(before: &[&str]) -> (Network, Tmux) {
    let mut network = Network::with(NO_LIMITS, |command| command);
    let tmux = handset(&network, before, &[]);
    network.sim.send(json!({"cmd": "call", "group": GROUP}));
    tmux.expect("Nobody is talking");
    (network, tmux)
}

fn talk(network: &mut Network, tmux: &Tmux, key: &str) {
    tmux.send(key);
    network.sim.expect(json!({"event": "floor_granted", "user": ALPHA}));
    tmux.expect("YOU ARE TALKING");
    // A shorter press would count as accidental.
    thread::sleep(Duration::from_millis(300));
}

fn assert_falls_silent(network: &mut Network, tmux: &Tmux) {
    network.sim.expect(json!({"event": "heard", "talker": ALPHA}));
    tmux.expect("Nobody is talking");
}

fn signal(name: &str, pid: &str) {
    let script = format!("kill -s {name} {pid}");
    assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
}

#[test]
fn the_demo_echoes_and_fails_over_to_the_radio_with_no_sound_device() {
    let tmux = Tmux::start(&[EPOC, "demo", "--interactive"]);
    tmux.wait("both networks", |it| it.contains("in use") && it.contains("Radio     standby"));
    tmux.expect("● Echo test");
    tmux.expect("40.01640°N  116.38610°E");
    tmux.press(&["Space"]);
    tmux.wait("a meter and a countdown", |screen| {
        ["YOU ARE TALKING", "Mic       ■", "Time left ■"].iter().all(|it| screen.contains(it))
    });
    tmux.press(&["1"]);
    tmux.wait("the radio", |it| it.contains("Radio     in use") && it.contains("YOU ARE TALKING"));
    tmux.press(&["Space"]);
    tmux.wait("the echo", |it| it.contains("Dispatcher is talking") && it.contains("Speaker   ■"));
    tmux.expect("Dispatcher spoke for");
    tmux.wait("silence", |screen| screen.contains("Speaker   ·"));
    tmux.press(&["r"]);
    tmux.expect("Speaker   ■");
    tmux.press(&["2"]);
    tmux.expect("Radio     cut");
    tmux.press(&["1"]);
    tmux.expect("Cellular  in use");
    tmux.press(&["q"]);
    tmux.assert_restored(0);
}

#[test]
fn every_way_of_releasing_the_key_closes_the_microphone() {
    let (mut network, tmux) = in_a_call(&[]);
    let held = format!("{DOWN}{REPEAT}{REPEAT}");
    for (down, up) in [
        (" ", " "),
        (" ", "     "),
        (" ", FOCUS_LOST),
        (" ", "\x1b"),
        (DOWN, UP),
        (&held, UP),
        (&held, FOCUS_LOST),
    ] {
        talk(&mut network, &tmux, down);
        tmux.send(up);
        assert_falls_silent(&mut network, &tmux);
        // A space that came sooner would count as auto-repeat.
        thread::sleep(Duration::from_millis(300));
    }

    talk(&mut network, &tmux, " ");
    tmux.press(&["m"]);
    assert_falls_silent(&mut network, &tmux);
    tmux.send("\x1b[27u");
    talk(&mut network, &tmux, " ");
    signal("TSTP", &tmux.pid());
    assert_falls_silent(&mut network, &tmux);

    talk(&mut network, &tmux, " ");
    signal("STOP", &tmux.pid());
    let tty = tmux.run(&["display", "-p", "#{pane_tty}"]);
    fs::write(tty.trim(), "\x1b[2J\x1b[Hoverwritten").unwrap();
    tmux.expect("overwritten");
    signal("CONT", &tmux.pid());
    assert_falls_silent(&mut network, &tmux);

    // After a pre-emption, one tap talks again.
    talk(&mut network, &tmux, " ");
    network.sim.send(json!({"cmd": "talk", "group": GROUP, "ms": 200}));
    tmux.expect("pre-empted");
    tmux.expect("Dispatcher spoke for");
    talk(&mut network, &tmux, " ");
}

#[test]
fn a_press_waits_in_the_queue_and_the_talk_time_ends_it() {
    let mut network = Network::with("queueing = true\nspeak_time = 2", |command| command);
    let tmux = handset(&network, &[], &[]);
    // Long enough for the terminal to close the microphone while it waits.
    network.sim.send(json!({"cmd": "talk", "group": GROUP, "ms": 6000}));
    tmux.expect("Dispatcher is talking");
    tmux.press(&["Space"]);
    tmux.expect("Waiting in the queue");
    network.sim.expect(json!({"event": "floor_granted", "user": ALPHA}));
    tmux.wait("the limit", |it| it.contains("is over") && it.contains("Press Space to talk"));
}

#[test]
fn a_screen_that_takes_no_output_does_not_hold_the_microphone_open() {
    let (mut network, tmux) = in_a_call(&[]);
    talk(&mut network, &tmux, " ");
    let tty = fs::File::open(tmux.run(&["display", "-p", "#{pane_tty}"]).trim()).unwrap();
    rustix::termios::tcflow(&tty, rustix::termios::Action::OOff).unwrap();
    // Long enough for the next frame to be stuck.
    thread::sleep(Duration::from_millis(1200));
    tmux.press(&["Space"]);
    network.sim.expect(json!({"event": "heard", "talker": ALPHA}));
    assert!(tmux.screen().contains("YOU ARE TALKING"));
    rustix::termios::tcflow(&tty, rustix::termios::Action::OOn).unwrap();
    tmux.expect("Nobody is talking");
}

#[test]
fn each_signal_restores_the_screen_and_deregisters() {
    let mut network = Network::start();
    for name in ["INT", "TERM", "HUP", "QUIT", "C-c"] {
        let tmux = handset(&network, &[], &[]);
        if name == "C-c" {
            tmux.press(&[name])
        } else {
            signal(name, &tmux.pid())
        }
        tmux.assert_restored(0);
        network.sim.expect(json!({"event": "unregistered", "user": ALPHA, "bearer": "cellular"}));
    }
}

#[test]
fn a_window_that_closes_in_mid_sentence_ends_the_terminal_even_with_no_signal() {
    let no_signal: &[&str] = if cfg!(target_os = "linux") { &["setsid", "--wait"] } else { &[] };
    let (mut network, tmux) = in_a_call(no_signal);
    talk(&mut network, &tmux, " ");
    drop(tmux);
    network.sim.expect(json!({"event": "unregistered", "user": ALPHA, "bearer": "cellular"}));
}

#[test]
fn groups_messages_and_the_emergency_key_reach_the_network() {
    let mut network = Network::start();
    let tmux = handset(&network, &[], &[]);
    // Pasted text is not read as commands.
    tmux.send("\x1b[200~ee q\x1b[201~");
    tmux.press(&["Down", "Enter"]);
    network.sim.expect(json!({"event": "working_group", "group": "32820901"}));
    tmux.expect("● Logistics");

    tmux.press(&["Down", "m", "Enter"]);
    tmux.expect("the text is empty");
    tmux.send("q 收到x\x7f\x1b[200~, ok\x1b[201~\r");
    network.sim.expect(json!({"event": "message", "to": "328100", "text": "q 收到, ok"}));
    tmux.expect("To Dispatcher: q 收到, ok [sent]");
    tmux.press(&["s", "Down", "Enter"]);
    network.sim.expect(json!({"event": "message", "to": "328100", "code": 2}));

    tmux.press(&["e", "x"]);
    tmux.press(&["l"]);
    tmux.expect("there is no call");
    assert!(!network.sim.has_seen(json!({"event": "call_started"})));
    tmux.press(&["e", "e"]);
    network.sim.expect(json!({"event": "call_started", "group": "32820901", "kind": "emergency"}));
    tmux.expect("Nobody is talking");
    tmux.press(&["h", "h"]);
    network.sim.expect(json!({"event": "call_ended"}));
}

#[test]
fn chinese_fits_and_neither_a_text_nor_the_log_corrupts_the_screen() {
    let name = "国家综合性消防救援队伍第一机动支队";
    let scenario = format!(
        "[[user]]\nnumber = {ALPHA}\nname = \"张三\"\npassword = \"secret\"\n\
         [[group]]\nnumber = {GROUP}\nname = \"{name}\"\n[[group]]\nnumber = 32820901\nname = \"后勤\""
    );
    let mut network = Network::with(&scenario, |command| command);
    let tmux = handset(&network, &["LC_ALL=zh_CN.UTF-8"], &["-vv"]);
    let text = "东桥\x1b]2;owned\x07\x1b[2J\u{9b}H\u{202e}\r\n已封";
    network.sim.send(json!({"cmd": "text", "to": ALPHA, "text": text}));
    let screen = tmux.expect("封");
    assert!(screen.contains(r"\u001b]2;owned") && !screen.contains('\u{202e}'), "{screen}");
    assert!(!tmux.run(&["display", "-p", "#{pane_title}"]).contains("owned"));
    for words in ["张三", "待机", "按空格键讲话", "q 关机", name, "国家综合性"] {
        assert!(screen.contains(words), "no {words} on:\n{screen}");
    }
    for row in screen.lines().skip(1).take(21) {
        let columns: usize = row.chars().map(|c| if c >= '\u{3000}' { 2 } else { 1 }).sum();
        assert!(columns == 80 && row.ends_with(['╮', '│', '╯']), "{row}\n{screen}");
    }
    tmux.press(&["q"]);
    assert!(!screen.contains("DEBUG") && tmux.assert_restored(0).contains("DEBUG"));
}

#[test]
fn an_idle_handset_writes_nothing_and_no_color_is_obeyed() {
    let network = Network::start();
    let has_colour = |tmux: &Tmux| {
        let screen = tmux.run(&["capture-pane", "-p", "-e"]);
        screen.contains("[38;") || (31..=36).any(|colour| screen.contains(&format!("[{colour}m")))
    };
    let coloured = handset(&network, &[], &[]);
    assert!(has_colour(&coloured));
    coloured.press(&["q"]);
    coloured.assert_restored(0);

    let tmux = handset(&network, &["NO_COLOR=1"], &["--position", "fixed:39.9,116.4"]);
    assert!(!has_colour(&tmux));
    tmux.run(&["pipe-pane", &format!("cat >'{}'", tmux.file("written").display())]);
    let written = || fs::metadata(tmux.file("written")).map_or(0, |file| file.len());
    tmux.press(&["Down"]);
    // Even a redraw that changes nothing writes a few bytes.
    eventually("three seconds with no output", || {
        let before = written();
        thread::sleep(Duration::from_secs(3));
        (before > 0 && written() == before).then_some(())
    });
}

#[test]
fn a_missing_microphone_is_reported_and_the_handset_keeps_running() {
    let network = Network::start();
    let config = fs::read_to_string(network.config(ALPHA)).unwrap();
    let absent = "[audio]\ninput = \"absent\"\noutput = \"absent\"";
    fs::write(network.config(ALPHA), config.split("[audio]").next().unwrap().to_owned() + absent)
        .unwrap();
    let tmux = handset(&network, &[], &[]);
    tmux.press(&["Space"]);
    tmux.wait("the fault", |it| it.contains("microphone") && it.contains("Press Space to talk"));
    tmux.press(&["q"]);
    tmux.assert_restored(0);
}

#[test]
fn plain_mode_works_on_a_tty_and_interactive_mode_needs_one() {
    let (silent_server, folder) = (SilentServer::new(), tempfile::tempdir().unwrap());
    let config = silent_server.config(folder.path(), ALPHA);
    let tmux = Tmux::start(&[EPOC, "run", "--plain", "--config", config.to_str().unwrap()]);
    tmux.expect("Type `help` for the commands.");
    tmux.press(&["quit", "Enter"]);
    tmux.assert_restored(0);
    assert!(refusal(&mut epoc(&["demo", "--interactive"])).contains("needs a terminal"));
}
