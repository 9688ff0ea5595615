//! `epoc measure`, against `epoc sim`.

use std::process::Command;

use serde_json::{Value, json};

use crate::rig::{ALPHA, BRAVO, GROUP, Network, Process, epoc, refusal};

fn measure(network: &Network, args: &[&str]) -> Command {
    let mut command = epoc(&["measure", "--pause", "50"]);
    command.args([network.config(ALPHA), network.config(BRAVO)]).args(args);
    command
}

fn report(network: &Network, args: &[&str]) -> Value {
    let output = measure(network, args).arg("--json").output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).expect("a report");
    assert_eq!(report["passed"], output.status.success(), "{report}");
    report
}

/// A busy machine can only add to the times, so only lower bounds are asserted.
#[test]
fn the_times_include_the_link_delay_and_one_over_its_limit_fails() {
    let mut network = Network::with("[network]\ndelay_ms = 260", |command| command);
    let report = report(&network, &["--calls", "2"]);
    assert_eq!((&report["calls"], &report["failures"]), (&json!(2), &json!([])), "{report}");
    for time in ["call_setup", "floor_grant", "voice"] {
        let samples = report[time]["samples_ms"].as_array().unwrap();
        assert!(samples.iter().all(|ms| ms.as_f64().unwrap() >= 520.0), "{report}");
    }
    assert_eq!((&report["voice"]["passed"], &report["passed"]), (&json!(false), &json!(false)));
    for _each_call_is_set_up_anew in 0..2 {
        network.sim.expect(json!({"event": "call_started", "group": GROUP}));
    }
    network.sim.expect(json!({"event": "unregistered", "user": ALPHA}));
}

#[test]
fn it_measures_across_to_the_radio_and_reports_in_words() {
    let network = Network::start();
    let output = measure(&network, &["-n", "1", "--listener-on", "radio"]).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(text.contains("32820201 on radio") && text.contains("1 of 1 on group"), "{text}");
    assert!(text.contains(", 0 failed"), "{text}");
    assert_eq!(text.contains("Result: pass"), output.status.success(), "{text}");
    assert!(String::from_utf8(output.stderr).unwrap().contains("call 1 of 1: set-up"));
}

#[test]
fn a_talker_who_may_not_end_calls_waits_for_the_server_to() {
    let scenario = "inactive_time = 2\nauthentication = 'none'\n\
        [[user]]\nnumber = '32820200'\nmay_release = false\n[[user]]\nnumber = '32820201'";
    let mut network = Network::with(scenario, |command| command);
    let report = report(&network, &["--calls", "2"]);
    assert_eq!((&report["calls"], &report["failures"]), (&json!(2), &json!([])), "{report}");
    for _each_call_is_set_up_anew in 0..2 {
        network.sim.expect(json!({"event": "call_started", "group": GROUP}));
    }
}

#[test]
fn it_gives_up_on_calls_that_keep_failing_and_says_why() {
    let report = report(&Network::start(), &["--group", "32820999"]);
    assert_eq!((&report["calls"], &report["passed"]), (&json!(3), &json!(false)), "{report}");
    assert!(report["failures"][0]["message"].as_str().unwrap().contains("no such group"));
    assert_eq!(report["call_setup"]["samples_ms"], json!([null, null, null]));
}

#[test]
fn it_refuses_one_account_twice_and_one_that_is_in_use() {
    let mut network = Network::start();
    let twice = [network.config(ALPHA), network.config(ALPHA)];
    assert!(refusal(epoc(&["measure"]).args(twice)).contains("give two accounts"));
    let _running = network.join(ALPHA);
    assert!(refusal(&mut measure(&network, &[])).contains("another terminal is using"));
}

#[test]
fn a_signal_ends_it_early_with_a_report_and_a_de_registration() {
    let mut network = Network::start();
    let mut process = Process::start(&mut measure(&network, &["--calls", "1000", "--json"]));
    network.sim.expect(json!({"event": "call_started"}));
    process.signal("INT");
    process.expect(json!({"calls_planned": 1000, "passed": false}));
    network.sim.expect(json!({"event": "unregistered", "user": BRAVO}));
}
