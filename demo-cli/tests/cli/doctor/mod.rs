//! `epoc doctor`: each failure that it names, made to happen. And `epoc init`.

mod calls;
mod local;
mod server;

use std::{path::Path, process::Command, thread};

use epoc_wire::sip::{Method, Request, Response};
use serde_json::Value;

use crate::{
    mock::{Act, Mock},
    rig::{ALPHA, Network, epoc},
};

/// What the doctor found, one object a check.
struct Chart(Vec<Value>);

impl Chart {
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
        let is_it = |it: &Value| {
            it["check"] == check && it["result"] == result && it.to_string().contains(words)
        };
        assert!(self.0.iter().any(is_it), "no {check} {result} with {words:?} in {:#?}", self.0);
        self
    }

    #[track_caller]
    fn cures(&self, check: &str, key: &str, value: &str) {
        let cure = serde_json::json!({"key": key, "value": value});
        let is_it = |it: &Value| it["check"] == check && it["cure"] == cure;
        assert!(self.0.iter().any(is_it), "no {cure} in {:#?}", self.0);
    }
}

fn doctor(config: &Path, args: &[&str]) -> Command {
    let mut command = epoc(&["doctor", "--config", config.to_str().unwrap()]);
    command.args(args);
    command
}

/// Examines a server that is sound except in what it does with one method.
fn examine(
    method: Method,
    settings: &str,
    fault: impl Fn(&Request, Response) -> Act + Send + 'static,
) -> Chart {
    let mock = Mock::start(move |request, sound| match request.method == method {
        true => fault(request, sound),
        false => Act::Answer(sound),
    });
    Chart::of(&mock.config(settings), if method == Method::Invite { &["--call"] } else { &[] })
}

fn status(status: u16) -> impl Fn(&Request, Response) -> Act {
    move |request, _| Act::Answer(request.response(status).with_to_tag("mock"))
}

/// Most cases only wait, so they do it side by side.
fn all_at_once(cases: &[&(dyn Fn() + Sync)]) {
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
fn against_the_simulator_all_is_well_twice_and_the_capture_shows_it() {
    let mut network = Network::start();
    let _other_member = network.join(crate::rig::BRAVO);
    let capture = network.folder.path().join("doctor.pcap");
    for _ in 0..2 {
        let chart =
            Chart::of(&network.config(ALPHA), &["--call", "--pcap", capture.to_str().unwrap()]);
        chart.shows("registration", "ok", "mutual").shows("https", "ok", "2 groups");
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
            chart.shows(check, "ok", "");
        }
    }
    let ladder = epoc(&["decode"]).arg(capture).output().unwrap().stdout;
    assert!(String::from_utf8(ladder).unwrap().contains("pttKickOff"));
}
