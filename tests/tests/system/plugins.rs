//! Calls through the example vocoder plug-ins.

use std::{
    env::consts::{DLL_PREFIX, DLL_SUFFIX},
    path::{Path, PathBuf},
    process::Command,
    thread,
};

use epoc::Event;
use epoc_audio::{
    io::{read_wav, write_wav},
    pcm,
};
use epoc_sim::Scenario;

use crate::{
    melody::{assert_heard, melody},
    station::{Station, serve},
};

#[test]
fn a_call_goes_through_the_plug_in_in_c() {
    let folder = tempfile::tempdir().unwrap();
    let (library, mut cc) = (folder.path().join("libdpcm60.so"), Command::new("cc"));
    cc.current_dir(plugins())
        .args(["-O2", "-shared", "-fPIC", "-I.", "plain-c/dpcm60.c", "-o"])
        .arg(&library);
    assert!(cc.status().expect("this test needs a C compiler").success());
    assert_heard(&call_through(&library, "DPCM60"), 240);
}

#[test]
#[ignore = "fetches and builds the LGPL codec2 crate"]
fn a_call_goes_through_codec2() {
    let (folder, mut cargo) = (plugins().join("codec2"), Command::new(env!("CARGO")));
    cargo.current_dir(&folder).args(["build", "--release", "--locked", "--target-dir", "target"]);
    assert!(cargo.status().unwrap().success());
    let library = folder.join(format!("target/release/{DLL_PREFIX}epoc_codec2{DLL_SUFFIX}"));
    assert_heard(&call_through(&library, "CODEC2"), 200);
}

fn plugins() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../plugins")
}

/// Returns what a listener hears of the melody, on a network that supports no other codec.
fn call_through(library: &Path, name: &str) -> Vec<i16> {
    let findings = epoc::check_vocoder(library);
    assert!(findings.iter().all(|finding| finding.passed), "{findings:#?}");

    let mut scenario = Scenario { codecs: vec![name.into()], ..Scenario::default() };
    scenario.radio.vocoder = Some(name.into());
    let (server, folder, said) = (serve(scenario), tempfile::tempdir().unwrap(), melody());
    write_wav(&folder.path().join("said.wav"), &said).unwrap();
    let station = |user, devices| {
        let audio = format!("plugins = [{library:?}]\ncodecs = ['{name}', 'amr']\n{devices}");
        Station::register(&server, user, folder.path(), &audio)
    };
    let talker = station(0, "input = 'wav:said.wav'\noutput = 'none'");
    let listener = station(1, "input = 'none'\noutput = 'wav:heard.wav'");

    talker.terminal.press().unwrap();
    thread::sleep(pcm::duration(said.len()));
    talker.terminal.release().unwrap();
    let Event::Heard(burst) = listener.expect(|event| matches!(event, Event::Heard(_))) else {
        unreachable!()
    };
    assert_eq!(burst.lost, 0);
    listener.terminal.close();
    read_wav(&folder.path().join("heard.wav")).unwrap()
}
