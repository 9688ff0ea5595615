//! The scenario file.

use epoc_sim::{Bearer, Event, Scenario};
use epoc_wire::radio::RadioFeature;

use crate::rig::{MS, Rig, user};

const FILE: &str = r#"authentication = "none"
speak_time = 1.5
statuses = { 7 = "到达" }

[[user]]
number = 32820200
name = "张三"
password = 123456

[radio]
lacks = ["talker_identity"]

[network]
delay_ms = "40"

[[script]]
at = 5
cmd = "coverage"
user = 32820200
bearer = "radio"
up = false

[[script]]
at = 6
cmd = "stun"
user = 32820200
"#;

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let windows = format!("\u{FEFF}{}", FILE.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [FILE.into(), windows.clone().into_bytes(), utf16] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        let scenario = Scenario::load(&file).unwrap();
        assert_eq!((&*scenario.users[0].name, &*scenario.statuses[&7]), ("张三", "到达"));
        assert_eq!((scenario.speak_time, scenario.network.delay), (1500 * MS, 40 * MS));
        assert_eq!(scenario.radio.lacks, [RadioFeature::TalkerIdentity]);
        assert!(!format!("{scenario:?}").contains("123456"));
    }
}

#[test]
fn the_script_runs_on_time_and_reports_a_step_that_fails() {
    let mut rig = Rig::with(Scenario::from_toml(FILE).unwrap(), &[0], &[]);
    rig.wait(3999);
    assert!(rig.sim.is_registered(user(0), Bearer::Radio));
    rig.wait(1001);
    let events = rig.events();
    let [Event::Unregistered { .. }, Event::Error { message }] = &events[..] else {
        panic!("{events:?}");
    };
    assert!(message.contains("32820200 has no key"));
}

#[test]
fn an_error_names_the_file_the_key_and_the_fix_but_no_secret() {
    let user = "[[user]]\nnumber = 1\n";
    for (text, words) in [
        ("\nqueuing = true", ["line 2, queuing", "`queueing`"]),
        ("expires = -1", ["expires", "a number of seconds"]),
        ("heartbeat = 601", ["heartbeat", "from 1s to 600s"]),
        ("codecs = ['gsm']", ["codecs", "choose from amr"]),
        ("[network]\nloss = 5", ["network.loss", "write 0.05"]),
        ("[[group]]\nnumber = 328100", ["group 328100: number", "used twice"]),
        ("[[group]]\nnumber = 900\nmembers = [5]", ["members", "add a [[user]]"]),
        ("[[script]]\nat = 1\ncmd = 'stun'\nusr = 1", ["usr", "`user`"]),
        (user, ["user 1: password", "set one"]),
        (&format!("{user}key = 'hunter2'"), ["user 1: key", "hex digit"]),
        (&format!("{user}password = hunter2"), ["line 3, password", "quoted"]),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let error = Scenario::load(&file).unwrap_err().to_string();
        assert!(error.starts_with(file.path().to_str().unwrap()), "{error}");
        assert!(words.iter().all(|word| error.contains(word)), "{error}");
        assert!(!error.contains("hunter2"), "{error}");
    }
}
