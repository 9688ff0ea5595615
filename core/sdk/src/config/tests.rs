use std::{collections::BTreeSet, fs, time::Duration};

use epoc_crypto::{CryptoModule, Scope};
use epoc_engine::settings::{Encrypt, Interop};

use super::{resolve::Resolved, *};
use crate::audio::{Input, Output};

const MANUAL: &str = include_str!("../../../../docs/configuration.md");
const KEY: &str = "000102030405060708090a0b0c0d0e0f";
/// Two lines, so what follows starts on line 3.
const HEAD: &str = "account = { number = 32820200 }\nserver = { address = '127.0.0.1' }\n";

fn resolved(text: &str) -> Resolved {
    Config::parse(text).unwrap().resolve().unwrap()
}

fn base() -> Config {
    Config::new("32820200", "127.0.0.1").unwrap().set("btrunc.address", "").unwrap()
}

fn only(numbers: &[&str]) -> Encrypt {
    Encrypt::Only(numbers.iter().map(|number| number.parse().unwrap()).collect())
}

/// Everything but the secrets, for comparing.
fn summary(config: &Config) -> String {
    let Resolved { settings, local_port, audio, link, storage_dir, ca_file, .. } =
        config.resolve().unwrap();
    format!("{:?}", (settings, local_port, audio, link, storage_dir, ca_file, &config.btrunc))
}

fn manual_example() -> &'static str {
    MANUAL.split("```toml\n").nth(1).unwrap().split("```").next().unwrap()
}

#[test]
fn the_manual_has_each_setting_once_with_its_true_default() {
    let (mut table, mut documented) = ("", Vec::new());
    for line in MANUAL.lines() {
        if let Some(heading) = line.strip_prefix("#").filter(|line| line.contains("# ")) {
            table = heading.split(['[', ']']).rev().nth_back(heading.matches('[').count()).unwrap();
        } else if let ["", name, default, ..] =
            line.split('|').map(str::trim).collect::<Vec<_>>()[..]
            && name.starts_with('`')
            && !table.contains(' ')
        {
            let key = format!("{table}.{}", name.trim_matches('`'));
            if let Some(default) = default.strip_prefix('`') {
                let set = base().set(&key, default.replace(['`', '"', '[', ']'], "")).unwrap();
                assert_eq!(summary(&set), summary(&base()), "{key}");
            }
            documented.push(key);
        }
    }
    let fields =
        security::TRAFFIC_KEY_FIELDS.map(|name| format!("{}.{name}", security::TRAFFIC_KEYS));
    let mut known: Vec<_> = keys::all().map(String::from).chain(fields).collect();
    known.retain(|key| key != security::TRAFFIC_KEYS);
    known.sort();
    documented.sort();
    assert_eq!(documented, known);
}

#[test]
fn the_manuals_example_loads_however_it_is_saved() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("epoc.toml");
    let text = format!("\u{FEFF}# 应急\n{}", manual_example()).replace('\n', "\r\n");
    let mut summaries = BTreeSet::new();
    for bytes in [
        manual_example().into(),
        text.clone().into_bytes(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [b"# \xD3\xA6\xBC\xB1\n", manual_example().as_bytes()].concat(),
    ] {
        fs::write(&path, bytes).unwrap();
        summaries.insert(summary(&Config::load(&path).unwrap()));
    }
    assert_eq!(summaries.len(), 1);

    let config = Config::load(&path).unwrap().resolve().unwrap();
    assert_eq!(config.ca_file, Some(folder.path().join("ca.pem")));
    assert_eq!(config.storage_dir, Some(folder.path().join("epoc-state/32820200")));
    assert_eq!(resolved(manual_example()).storage_dir, None);
}

#[test]
fn numbers_read_the_same_without_quotes() {
    let text = "[account]\nnumber = <00328>\npassword = <007>\nimsi = <460001234567890> # SIM\n\
                imei = <012345678901234>\ngroup = <99999999999999999999>\n[radio]\nmode = 'radio_only'\n\
                [security]\nkey = <00010203040506070809101112131e15>\nencrypt = [<0900>,<32820901> ,\n]";
    for quotes in
        [["\"", "\""], ["", ""], ["“", "”"], ["”", "“"], ["‘", "’"], ["\"", "”"], ["'''", "'''"]]
    {
        let text = text.replace("<0900>", "0900").replace('<', quotes[0]).replace('>', quotes[1]);
        let Resolved { settings, module, .. } = resolved(&text);
        assert_eq!(settings.number.as_str(), "00328");
        assert_eq!(settings.password.unwrap().0, "007");
        assert_eq!((&*settings.imsi, &*settings.imei), ("460001234567890", "012345678901234"));
        assert_eq!(settings.group.unwrap().as_str(), "99999999999999999999");
        assert_eq!(settings.encrypt, only(&["0900", "32820901"]));
        assert_eq!((module.is_some(), &*settings.host), (true, ""));
    }
}

#[test]
fn a_chinese_keyboard_changes_nothing_but_a_password_is_taken_as_typed() {
    let typed = "【account】\nnumber\u{3000}＝\u{3000}３２８２０２００ ＃ 一号\npassword = “口：＃,令”\n\
                 ［server］\naddress = “127。0。0。1：5070”\n[audio]\ncodecs = 【“AMR”，“pcma”】\ntones = False";
    let plain = base().set("server.address", "127.0.0.1:5070").unwrap();
    let plain =
        plain.set("audio.codecs", ["amr", "pcma"]).unwrap().set("audio.tones", false).unwrap();
    let plain = plain.set("account.password", "x").unwrap();
    assert_eq!(summary(&Config::parse(typed).unwrap()), summary(&plain));
    assert_eq!(resolved(typed).settings.password.unwrap().0, "口：＃,令");
}

#[test]
fn what_is_proper_toml_keeps_its_meaning() {
    for literal in [r#""a\"b\\c\u4e00 #""#, r"'a\b'", "\"\"\"\n“a\\\n  b\"\"\"\"", "\"\"", "'it’s'"]
    {
        let text = format!(
            "server.address = 'a'\n[account]\nnumber = 32_820_200#c\n\"password\" = {literal}"
        );
        let expected: toml::Table = text.parse().unwrap();
        let settings = resolved(&text).settings;
        assert_eq!(settings.number.as_str(), "32820200");
        assert_eq!(Some(&*settings.password.unwrap().0), expected["account"]["password"].as_str());
    }
}

#[test]
fn windows_paths_keep_their_backslashes() {
    let here = std::env::current_dir().unwrap();
    for (written, meant) in [
        (r#""state\new\test""#, "state/new/test"),
        (r#""state\users\""#, "state/users"),
        (r#""state\x64""#, "state/x64"),
        (r#""state\\x64\\\u4e00""#, "state/x64/一"),
        (r"'state\new'", "state/new"),
    ] {
        let config = resolved(&format!("{HEAD}[storage]\ndir = {written}"));
        assert_eq!(config.storage_dir, Some(here.join(meant)));
    }
    let audio =
        resolved(&format!("{HEAD}[audio]\ninput = \"WAV：a\\b.wav\"\noutput = 'hw:0,0'")).audio;
    assert_eq!(audio.input, Input::Wav(here.join("a/b.wav")));
    assert_eq!(audio.output, Output::Named("hw:0,0".into()));
}

#[test]
fn addresses_take_every_usual_form() {
    for (text, uri_host, port) in [
        ("PTT.example.com", "ptt.example.com", 5060),
        ("sip:ptt.example.com:5070", "ptt.example.com", 5070),
        ("sip:5070", "sip", 5070),
        (" 192.0.2.1 : 1 ", "192.0.2.1", 1),
        ("::1", "[::1]", 5060),
        ("[::1]", "[::1]", 5060),
        ("[2001:DB8::1]:5070", "[2001:db8::1]", 5070),
        ("2001:db8::1:15060", "[2001:db8::1]", 15060),
    ] {
        let config = Config::new("1", text).unwrap().resolve().unwrap();
        assert_eq!((&*config.settings.host, config.settings.port), (uri_host, port));
    }
    for text in [
        "a:0",
        "a:65536",
        "a:",
        "a b",
        "192.0.2.010",
        "192.0.2",
        "0.0.0.0",
        "::1:5060",
        "[a]",
        "udp://a",
        "a:1:2",
    ] {
        assert_eq!(Config::new("1", text).unwrap_err().key(), Some("server.address"), "{text}");
    }
    assert!(Config::new("1", "").unwrap().resolve().is_err());
}

#[test]
fn standby_servers_keep_their_order_and_whether_they_have_a_port() {
    let text = "account.number = 1\n[server]\naddress = 'a.example'\nstandby = ['B.example', '[::1]:5070']";
    let from_code =
        Config::new("1", "a.example").unwrap().set("server.standby", "b.example，[::1]:5070");
    for settings in [resolved(text).settings, from_code.unwrap().resolve().unwrap().settings] {
        let standby = Vec::from_iter(settings.standby.iter().map(|it| (&*it.host, it.port)));
        assert_eq!(standby, [("b.example", None), ("[::1]", Some(5070))]);
        assert!(!settings.is_port_given);
    }
    let refusal = |list: &[&str]| base().set("server.standby", list).unwrap_err().to_string();
    assert!(refusal(&["a", "b:0"]).contains("server.standby: item 2: use a port"));
    assert!(refusal(&["a"; 9]).contains("at most 8"));
}

#[test]
fn errors_name_the_line_and_the_key_and_give_advice() {
    for (text, expected) in [
        ("[audoi]", "line 3: audoi: there is no such table; the nearest is [audio]"),
        (
            "[audio]\nTone = 1",
            "line 4: audio.Tone: there is no such setting; the nearest is audio.tones",
        ),
        ("[audio]\ndir = 'a'", "line 4: audio.dir: this setting belongs directly under [storage]"),
        ("tones = true", "line 3: tones: this setting belongs directly under [audio]"),
        ("[[audio]]", "line 3: audio: write it as [audio]"),
        ("[audio]\ntones = 'yes'", "line 4: audio.tones: use true or false"),
        ("[audio]\ntones：true", "line 4: write a setting as name = value"),
        ("[audio]\ninput = 'none';", "line 4: audio.input: put the whole value in one pair"),
        ("```", "line 3: remove the ```"),
        ("[audio]\ntones =", "line 4: audio.tones: the value is missing"),
        ("[audio]\ntones = true\ntones = true", "line 5: audio.tones: it is given twice"),
        ("[audio]\ninput = \"none", "line 4: audio.input: close the quotes"),
        ("[audio]\ninput = 'a.wav'", "line 4: audio.input: put \"wav:\" before"),
        ("[audio]\ninput = wav:a#1", "line 4: audio.input: put the value in quotes"),
        ("[audio]\ncodecs = []", "line 4: audio.codecs: name at least one"),
        ("[audio]\nvolume = nan", "line 4: audio.volume: use a number from 0 to 4"),
        ("[audio]\npacket_time_ms = 30", "line 4: audio.packet_time_ms: use 20, 40, 60 or 80"),
        ("[radio]\nlink = 'tcp:a'", "line 4: radio.link: \"tcp:a\" is not a radio link"),
        (
            "[interop]\nfloor_priority = 4",
            "line 4: interop.floor_priority: use a whole number from 1 to 3",
        ),
        ("[interop]\nlow_speed_mps = 9", "line 4: interop.low_speed_mps: make it less than"),
        ("[security]\nencrypt = 1", "line 4: security.encrypt: use true, false, or a list"),
        ("[security]\nkey = 0\nkey_env = 'A'", "line 5: security.key_env: keep only one"),
        ("[security.traffic_keys]", "line 3: security.traffic_keys: start each traffic key with"),
        (
            "[[security.traffic_keys]]\nnumber = 1",
            "line 4: security.traffic_keys.id: it is missing",
        ),
        (
            "[[security.traffic_keys]]\nnumbr = 1",
            "line 4: security.traffic_keys.numbr: there is no such setting; the nearest is number",
        ),
        ("[audio]\n\"\\u001b[2J\" = 1", "line 4: audio.\u{FFFD}[2J: there is no such setting"),
    ] {
        let outcome = Config::parse(&format!("{HEAD}{text}")).and_then(|config| config.resolve());
        let error = outcome.err().unwrap().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn faults_in_a_file_name_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("epoc.toml");
    let fault = || Config::load(&path).unwrap_err().to_string();
    assert!(fault().contains("epoc.toml: cannot read it"));
    for (text, expected) in [
        ("", "epoc.toml: account.number: it is missing"),
        ("account.number = 1", "epoc.toml: server.address: it is missing"),
        ("server.config_url = 'http://a'", "epoc.toml, line 1: server.config_url: use an https"),
        (&"#".repeat(MAX_BYTES + 1), "larger than the limit of 1024 KiB"),
        (&format!("a = {}", "[".repeat(100_000)), "epoc.toml, line 1: "),
    ] {
        fs::write(&path, text).unwrap();
        assert!(fault().contains(expected), "{}", fault());
    }

    fs::write(&path, format!("{HEAD}audio.input = 'Headset'")).unwrap();
    let config = Config::load(&path).unwrap();
    let late = config.error("audio.input", "no such device");
    assert_eq!((late.file(), late.line()), (Some(&*path), Some(3)));
    let late = config.set("audio.input", "Other").unwrap().error("audio.input", "no such device");
    assert_eq!(late.to_string(), "audio.input: no such device");
}

#[test]
fn no_secret_reaches_an_error_or_debug() {
    for text in [
        "[account]\npassword = c0ffee",
        "[account]\npassword = \"c0ffee",
        "[account]\npassword = \"c0ffee\\q\"",
        "[account]\npassword = \"a\"c0ffee\"",
        "[account]\npassword = 1#c0ffee",
        "[account]\npassword c0ffee",
        "[account]\npassword =\nc0ffee",
        "[account]\npasword = 'c0ffee'",
        "[account]\nnumber = 'c0ffee'",
        "[server]\nconfig_url = 'https://me:c0ffee@a'",
        "[security]\nkey = 'c0ffee'",
        "[security]\nkey_file = 'c0ffee'",
        "[security]\nkey_env = 'c0ffee'",
    ] {
        let error = Config::parse(text).unwrap_err();
        assert!(error.line().is_some(), "{error}");
        assert!(!format!("{error} {error:?}").contains("c0ffee"), "{error}");
    }
    let config =
        base().set("account.password", "c0ffee").unwrap().set("security.key", KEY).unwrap();
    let shown = format!("{config:?} {:?}", ConfigValue::from("c0ffee"));
    assert!(shown.contains("32820200") && !shown.contains("c0ffee") && !shown.contains(KEY));
}

#[test]
fn traffic_keys_fill_the_module_and_turn_on_encryption_for_their_numbers() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("epoc.toml");
    fs::write(folder.path().join("group.key"), format!("\u{FEFF}{KEY}\r\n")).unwrap();
    let table = "[[security.traffic_keys]]\nnumber = 32820900\nid = 1\nkey_file = 'group.key'\n";
    fs::write(&path, format!("{HEAD}{table}")).unwrap();
    let config = Config::load(&path).unwrap().set("security.traffic_keys.32820901.7", KEY).unwrap();

    let Resolved { settings, module, .. } = config.resolve().unwrap();
    assert_eq!(settings.encrypt, only(&["32820900", "32820901"]));
    let voice = Scope::Voice { group: "32820900".parse().unwrap() };
    let other = base().set("security.traffic_keys.32820900.1", KEY).unwrap();
    let other = other.set("account.number", 32820201).unwrap().resolve().unwrap().module.unwrap();
    let (mut sealed, mut clear) = (Vec::new(), Vec::new());
    module.unwrap().protect(voice, b"speech", &mut sealed).unwrap();
    other.open(voice, &sealed, &mut clear).unwrap();
    assert_eq!(clear, b"speech");

    for (switch, expected) in [(true, Encrypt::All), (false, only(&[]))] {
        let config = config.clone().set("security.encrypt", switch).unwrap();
        assert_eq!(config.resolve().unwrap().settings.encrypt, expected);
    }
    assert!(base().resolve().unwrap().module.is_none());
    fs::write(&path, format!("{HEAD}{table}{table}")).unwrap();
    assert_eq!(Config::load(&path).unwrap_err().line(), Some(8));
}

#[test]
fn every_interop_guess_can_be_changed() {
    let text = "[interop]\nregister_expires_seconds = 600\nheartbeat_period_seconds = 15\n\
                decimal_seql = true\nlittle_endian_text = true\nlocation_utc_offset_seconds = +28800\n\
                low_speed_mps = 2\nhigh_speed_mps = 10.5\nfloor_queueing = false\nfloor_priority = 2\n\
                floor_retry_ms = 250\ntalk_limit_seconds = 90";
    let expected = Interop {
        register_expires: Duration::from_secs(600),
        heartbeat_period: Duration::from_secs(15),
        decimal_seql: true,
        little_endian_text: true,
        location_utc_offset: 28_800,
        low_speed: 2.0,
        high_speed: 10.5,
        floor_queueing: false,
        floor_priority: 2,
        floor_retry: Duration::from_millis(250),
        talk_limit: Duration::from_secs(90),
    };
    assert_eq!(resolved(&format!("{HEAD}{text}")).settings.interop, expected);
}

#[test]
fn a_mangled_file_loads_or_is_refused_at_one_of_its_lines() {
    let marks: Vec<char> = "\"\"\"'''“”‘\\#＃[]{}【=＝,.：\n\n\0 0一".chars().collect();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let mut text: Vec<char> = manual_example().chars().collect();
        for _ in 0..random.usize(1..5) {
            let at = random.usize(..text.len());
            let mark = marks[random.usize(..marks.len())];
            text.splice(at..at + random.usize(0..2), vec![mark; random.usize(0..4)]);
        }
        text.truncate(random.usize(..2 * text.len()));
        let text = String::from_iter(text);
        if let Err(error) = Config::parse(&text) {
            assert!(error.line() <= Some(text.split('\n').count()), "{error}\n{text}");
        }
    }
}

#[test]
fn mcptt_is_chosen_or_refused_with_the_missing_feature_named() {
    let chosen =
        Config::parse("account.number = 1\n[server]\naddress = 'a'\nfloor_protocol = 'MCPTT'");
    #[cfg(feature = "mcptt")]
    assert_eq!(chosen.unwrap().settings.floor_protocol.sdp_name(), "MCPTT");
    #[cfg(not(feature = "mcptt"))]
    assert!(chosen.unwrap_err().to_string().contains("the cargo feature `mcptt`"));

    let alias = |uri: &str| base().set("account.functional_alias", uri);
    let typed = alias(" sip：指挥员＠example.com").unwrap().settings.functional_alias;
    assert_eq!(typed.as_deref(), Some("sip:指挥员@example.com"));
    for (wrong, advice) in [("chief", "URI"), ("sip:a b", "URI"), (&"sip:".repeat(64), "255 bytes")]
    {
        assert!(alias(wrong).unwrap_err().to_string().contains(advice), "{wrong}");
    }
}
