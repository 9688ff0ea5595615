//! Tests of `epoc doctor`, which cause each failure that it reports, and of `epoc init`.

mod calls;
mod local;
mod server;

use std::{path::Path, process::Command, thread};

use epoc_wire::sip::{Method, Request, Response};
use serde_json::Value;

use crate::{
    mock::{Mock, Reaction},
    rig::{ALPHA, Network, epoc},
};

/// What the doctor found, one object a check.
struct Findings(Vec<Value>);

impl Findings {
    fn of(config: &Path, args: &[&str]) -> Self {
        Self::from(&mut doctor(config, args))
    }

    fn from(command: &mut Command) -> Self {
        let output = command.arg("--json").output().unwrap();
        let lines = String::from_utf8(output.stdout).unwrap();
        let checks: Vec<Value> =
            lines.lines().map(|it| serde_json::from_str(it).unwrap()).collect();
        let has_failed = checks.iter().any(|check| check["result"] == "fail");
        assert_eq!(
            output.status.success(),
            !has_failed,
            "{lines}{:?}",
            output.stderr.escape_ascii().to_string()
        );
        Self(checks)
    }

    /// Asserts a check's result, and that its finding holds these words.
    #[track_caller]
    fn shows(&self, check: &str, result: &str, words: &str) -> &Self {
        let is_match = |it: &Value| {
            it["check"] == check && it["result"] == result && it.to_string().contains(words)
        };
        assert!(self.0.iter().any(is_match), "no {check} {result} with {words:?} in {:#?}", self.0);
        self
    }

    #[track_caller]
    fn suggests(&self, check: &str, key: &str, value: &str) {
        let fix = serde_json::json!({"key": key, "value": value});
        let is_match = |it: &Value| it["check"] == check && it["cure"] == fix;
        assert!(self.0.iter().any(is_match), "no {fix} in {:#?}", self.0);
    }
}

fn doctor(config: &Path, args: &[&str]) -> Command {
    let mut command = epoc(&["doctor", "--config", config.to_str().unwrap()]);
    command.args(args);
    command
}

/// Runs the doctor against a server that is correct except for one method.
fn run_doctor(
    method: Method,
    settings: &str,
    fault: impl Fn(&Request, Response) -> Reaction + Send + 'static,
) -> Findings {
    let mock = Mock::start(move |request, correct| match request.method == method {
        true => fault(request, correct),
        false => Reaction::Answer(correct),
    });
    Findings::of(&mock.config(settings), if method == Method::Invite { &["--call"] } else { &[] })
}

fn status(status: u16) -> impl Fn(&Request, Response) -> Reaction {
    move |request, _| Reaction::Answer(request.response(status).with_to_tag("mock"))
}

/// Runs the cases in parallel, because most of them only wait.
fn in_parallel(cases: &[&(dyn Fn() + Sync)]) {
    thread::scope(|scope| cases.iter().for_each(|case| _ = scope.spawn(case)));
}

/// The simulator's configuration for Alpha, with one piece of text replaced.
fn altered(network: &Network, old: &str, new: &str) -> std::path::PathBuf {
    let text = std::fs::read_to_string(network.config(ALPHA)).unwrap();
    assert!(text.contains(old), "{text}");
    let path = network.folder.path().join("altered.toml");
    std::fs::write(&path, text.replace(old, new)).unwrap();
    path
}

#[test]
fn the_checks_pass_twice_against_the_simulator_and_are_captured() {
    let mut network = Network::start();
    let _other_member = network.join(crate::rig::BRAVO);
    let capture = network.folder.path().join("doctor.pcap");
    for _ in 0..2 {
        let findings =
            Findings::of(&network.config(ALPHA), &["--call", "--pcap", capture.to_str().unwrap()]);
        findings.shows("registration", "ok", "mutual").shows("https", "ok", "2 groups");
        for check in [
            "microphone",
            "reachability",
            "heartbeat",
            "group",
            "call",
            "floor",
            "de-registration",
            "radio",
        ] {
            findings.shows(check, "ok", "");
        }
    }
    let ladder = epoc(&["decode"]).arg(capture).output().unwrap().stdout;
    assert!(String::from_utf8(ladder).unwrap().contains("pttKickOff"));
}
