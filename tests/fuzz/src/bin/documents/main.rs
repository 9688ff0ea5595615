//! XML, message bodies, location packets, stored records, commands, and every kind of file.
#![no_main]

// Readers that their crates keep private are compiled in from their sources.
#[allow(dead_code)]
#[path = "../../../../../core/sdk/src/file.rs"]
mod file;
#[allow(dead_code, unused_imports)]
#[path = "../../../../../core/sdk/src/storage/mod.rs"]
mod storage;

#[allow(dead_code)]
#[path = "../../../../../core/sdk/src/fetch/roots.rs"]
mod roots;

mod console;
mod seeds;
mod track;

use std::{
    fs::File,
    hint::black_box,
    io::Write,
    os::fd::AsRawFd,
    path::Path,
    time::{Duration, Instant, SystemTime},
};

use epoc_engine::{Engine, settings::Settings};
use epoc_fuzz::{GROUP, Input, number, write_seeds};
use epoc_sim::{Addresses, Scenario, Simulator};
use epoc_wire::{
    Dialect,
    directory::{self, RegroupPage, RegroupResult, UserConfiguration},
    location::{Push, Report, Rule},
    message::Content,
    text,
};
use ring::digest::{SHA256, digest};
use rustix::fs::{MemfdFlags, memfd_create};
use storage::{MemoryStorage, Storage, Store};

const XML: u8 = 0;
const BODY: u8 = 1;
const LOCATION: u8 = 2;
const URL: u8 = 3;
const CONFIGURATION: u8 = 4;
const SCENARIO: u8 = 5;
const RECORD: u8 = 6;
const WAV: u8 = 7;
const TRACK: u8 = 8;
const COMMANDS: u8 = 9;
const CERTIFICATES: u8 = 10;

libfuzzer_sys::fuzz_target!(init: write_seeds(seeds::all), |data: &[u8]| match data {
    [XML, bytes @ ..] => xml(bytes),
    [BODY, bytes @ ..] => body(Input(bytes)),
    [LOCATION, bytes @ ..] => location(Input(bytes)),
    [URL, bytes @ ..] => url(Input(bytes)),
    [CONFIGURATION, bytes @ ..] => as_file(bytes, |path| drop(epoc::Config::load(path))),
    [SCENARIO, bytes @ ..] => scenario(&text::decode(bytes)),
    [RECORD, bytes @ ..] => record(bytes),
    [WAV, bytes @ ..] => as_file(bytes, |path| drop(epoc_audio::io::read_wav(path))),
    [TRACK, bytes @ ..] => track::read(&text::decode(bytes)),
    [COMMANDS, bytes @ ..] => console::read(bytes),
    [CERTIFICATES, bytes @ ..] => as_file(bytes, |path| drop(roots::from_file(path))),
    _ => {}
});

fn xml(bytes: &[u8]) {
    if let Ok(configuration) = UserConfiguration::decode(bytes) {
        let again = UserConfiguration::decode(&configuration.encode(Dialect::Epoc)).unwrap();
        assert!(again.groups.keys().eq(configuration.groups.keys()));
        assert!(again.contacts.keys().eq(configuration.contacts.keys()));
    }
    if let Ok(page) = RegroupPage::decode(bytes) {
        let results = RegroupResult::encode_list(&page.results(|_| true));
        assert_eq!(RegroupResult::decode_list(&results).unwrap().len(), page.changes.len());
    }
    if let Ok(Some(rule)) = Rule::decode(bytes) {
        assert_eq!(Rule::decode(&rule.encode(Dialect::Epoc)).unwrap(), Some(rule));
    }
    black_box(RegroupResult::decode_list(bytes).is_ok());
    black_box(directory::decode_server_url(bytes).is_ok());
}

fn body(mut input: Input<'_>) {
    let (little_endian, content_type) = (input.flag(), input.text());
    if let Ok(content) = Content::decode(&content_type, input.0, little_endian) {
        black_box(content.encode(little_endian));
    }
}

fn location(mut input: Input<'_>) {
    let offset = input.pick(&[0, 8 * 3600, -12 * 3600]);
    if let Ok((number, report)) = Report::decode(input.0, offset) {
        Report::decode(&report.encode(number, offset), offset).expect("our report is read");
    }
    if let Ok(push) = Push::decode(input.0, offset) {
        Push::decode(&push.encode(offset), offset).expect("our push is read");
    }
}

fn url(mut input: Input<'_>) {
    let (url, base) = (input.text(), input.text());
    black_box(directory::check_server_url(&url, "ptt.example.com", Some(&base)).is_ok());
    black_box(directory::configuration_url(&url, number(GROUP)));
}

fn scenario(text: &str) {
    let Ok(scenario) = Scenario::from_toml(text) else { return };
    let addresses = Addresses::at([192, 0, 2, 1].into());
    black_box(Simulator::new(scenario, addresses, 1, Instant::now()).is_ok());
}

/// Starts an engine on a record whose checksum is right, as if another program had written it.
fn record(content: &[u8]) {
    let header = String::from_utf8_lossy(content.split(|&byte| byte == b'\n').next().unwrap());
    let checksum = format!("epoc-state {}\n", hex::encode(digest(&SHA256, content)));
    let (storage, user) = (MemoryStorage::new(), number("32820200"));
    let name = header.rsplit(' ').next().unwrap();
    storage.store(name, &[checksum.as_bytes(), content].concat()).unwrap();
    let Ok((_, stored, _)) = Store::open(Box::new(storage), user) else { return };
    let (settings, now) = (Settings::new(user, "192.0.2.1", 5060), Instant::now());
    let mut engine = Engine::new(settings, stored, 1, now, SystemTime::UNIX_EPOCH);
    _ = engine.send(now, number(GROUP), Content::Status(1));
    engine.handle_timeout(now + Duration::from_secs(60));
    black_box(engine.poll_timeout());
}

fn as_file(bytes: &[u8], read: impl FnOnce(&Path)) {
    let mut file = File::from(memfd_create("input", MemfdFlags::empty()).unwrap());
    file.write_all(bytes).unwrap();
    read(Path::new(&format!("/proc/self/fd/{}", file.as_raw_fd())));
}
