//! Voice to and from baresip, through Kamailio.
//!
//! baresip has no floor control and would talk over us, so each direction has a call of its own.

use std::{env, fs};

use tempfile::TempDir;

use crate::{
    handset::{Handset, PASSWORD, PEER, US, expect_event},
    kamailio::Kamailio,
    program::{Program, command, free_address, in_own_network, output_of, wait_for},
    voice::Tune,
};

const WAV_HEADER: usize = 44;

/// Registers baresip as [`PEER`], with one codec.
fn baresip(kamailio: &mut Kamailio, codec: &str, source: &str, order: Option<&str>) -> Program {
    let address = free_address();
    let config = include_str!("baresip.cfg")
        .replace("{address}", &address.to_string())
        .replace("{first_port}", &(address.port() + 2).to_string())
        .replace("{last_port}", &(address.port() + 9).to_string())
        .replace("{source}", source);
    let account = format!(
        "<sip:{PEER}@{}>;auth_pass={PASSWORD};answermode=auto;audio_codecs={codec}/8000/1\n",
        kamailio.address
    );
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("config"), config).unwrap();
    fs::write(folder.path().join("accounts"), account).unwrap();
    let mut line = command("baresip -4 -s -f .");
    line.args(order.iter().flat_map(|order| ["-e", order]));
    let program = Program::start_in(folder, &mut line);
    kamailio.program.expect_output(&format!("saved {PEER}"));
    program
}

fn baresip_hears_us(codec: &str) {
    let (mut kamailio, tune) = (Kamailio::start(3600), Tune::new());
    // An audio bridge with no input gives no audio, so baresip sends no packet.
    let baresip = baresip(&mut kamailio, codec, "aubridge,unfed", None);
    let input = tune.input();
    let settings = [
        ("account.group", PEER),
        ("audio.codecs", codec),
        ("audio.input", &input),
        // The only packing that this baresip has.
        ("interop.amr_octet_aligned", "true"),
    ];
    let mut handset = Handset::start(kamailio.address, &settings).online();
    handset.press().unwrap();
    expect_event!(handset, "floor", state = "granted");
    wait_for("baresip to hear the tune", || {
        let mut files = fs::read_dir(baresip.path(".")).unwrap().map(|file| file.unwrap().path());
        let recording = files.find(|path| path.to_string_lossy().ends_with("-dec.wav"))?;
        Tune::is_in(fs::read(recording).unwrap().get(WAV_HEADER..)?).then_some(())
    });
    handset.release().unwrap();
    handset.hang_up().unwrap();
    kamailio.program.expect_output(&format!("routed BYE from {US}"));
    expect_event!(handset, "call_ended");
}

fn we_hear_baresip(codec: &str) {
    let (mut kamailio, tune) = (Kamailio::start(3600), Tune::new());
    let loudspeaker = tune.path().with_file_name("heard.pcm");
    let output = format!("pcm:{}", loudspeaker.display());
    let settings = [("audio.codecs", codec), ("audio.output", &output)];
    let mut handset = Handset::start(kamailio.address, &settings).online();
    let source = format!("aufile,{}", tune.path().display());
    let _baresip = baresip(&mut kamailio, codec, &source, Some(&format!("/dial {US}")));
    expect_event!(handset, "call_started", group = PEER);
    wait_for("us to hear the tune", || Tune::is_in(&fs::read(&loudspeaker).ok()?).then_some(()));
    // baresip hangs up at the end of its file.
    expect_event!(handset, "call_ended");
}

/// baresip opens its media ports on every interface, so `test` runs again where there is only loopback.
fn goes_both_ways(test: &str, codec: &str) {
    const INSIDE: &str = "EPOC_TEST_IN_OWN_NETWORK";
    if env::var_os(INSIDE).is_some() {
        we_hear_baresip(codec);
        return baresip_hears_us(codec);
    }
    let mut again = in_own_network(&format!("\"$0\" --exact baresip::{test}"));
    let report = output_of(again.arg(env::current_exe().unwrap()).env(INSIDE, "1"));
    assert!(report.contains(" 1 passed"), "{report}");
}

#[test]
fn amr() {
    goes_both_ways("amr", "amr");
}

#[test]
fn a_law() {
    goes_both_ways("a_law", "pcma");
}

#[test]
fn mu_law() {
    goes_both_ways("mu_law", "pcmu");
}
