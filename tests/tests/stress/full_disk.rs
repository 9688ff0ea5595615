//! A terminal whose state is on a small disk of its own, which is full or read-only.

use std::{
    fs,
    io::{self, Write},
    net::Ipv4Addr,
    path::Path,
    process::Command,
};

use epoc::{ControlState, Event, Events, Part, StartError, StorageError, Terminal};
use epoc_sim::Action;
use tempfile::TempDir;

use crate::{
    process::{TIMEOUT, in_own_process, wait_until},
    test_server::{TestServer, scenario},
};

/// Creates a mount namespace in which any user has root's rights.
const UNSHARE: [&str; 3] = ["unshare", "--map-root-user", "--mount"];

#[test]
fn a_stun_and_a_kill_survive_a_disk_that_was_full_at_start() {
    with_mounts(|| {
        // With no inode left, not even an empty file can be created.
        for (is_first_start, has_inodes) in [(true, true), (false, true), (false, false)] {
            let rig = Rig::new();
            if !is_first_start {
                rig.start_and_register().0.close();
            }
            rig.fill(has_inodes);
            let user = rig.server.server.scenario().users[0].number;
            for (order, state) in [
                (Action::Stun { user }, ControlState::Stunned),
                (Action::Kill { user }, ControlState::Killed),
            ] {
                let (terminal, events) = rig.start().unwrap();
                expect_storage_error(&events, "No space left");
                wait_until("it registers", || terminal.status().cellular.is_some());
                rig.server.server.act(order).unwrap();
                wait_until("it obeys", || terminal.status().control == state);
                terminal.close();
                assert_eq!(rig.start().unwrap().0.status().control, state);
            }
        }
    });
}

#[test]
fn a_terminal_starts_on_a_read_only_disk_and_stores_its_state_when_it_can() {
    with_mounts(|| {
        for is_first_start in [true, false] {
            let rig = Rig::new();
            if !is_first_start {
                rig.start_and_register().0.close();
                fs::write(rig.disk.path().join("state/outbox.epoc-tmp"), "unfinished").unwrap();
            }
            mount(&["-o", "remount,ro"], rig.disk.path());
            let (terminal, events) = rig.start_and_register();
            expect_storage_error(&events, "Read-only");
            let is_in_use = |it| matches!(it, Err(StartError::Storage(StorageError::InUse { .. })));
            assert!(is_first_start || is_in_use(rig.start()));

            let group = "32820901".parse().unwrap();
            terminal.select_group(group).unwrap();
            expect_storage_error(&events, "would forget the working group");
            mount(&["-o", "remount,rw"], rig.disk.path());
            terminal.close();
            assert_eq!(rig.start().unwrap().0.status().group, Some(group));
        }
    });
}

struct Rig {
    server: TestServer,
    disk: TempDir,
}

impl Rig {
    fn new() -> Self {
        let disk = TempDir::new().unwrap();
        mount(&["-t", "tmpfs", "-o", "size=64k,nr_inodes=32", "none"], disk.path());
        Self { server: TestServer::start(scenario(1, 1), (Ipv4Addr::LOCALHOST, 0).into()), disk }
    }

    /// It fetches no directory, which would change the working group.
    fn start(&self) -> Result<(Terminal, Events), StartError> {
        let config = self.server.config(0).set("server.config_url", "")?;
        Terminal::start(config.set("storage.dir", self.disk.path().join("state"))?)
    }

    fn start_and_register(&self) -> (Terminal, Events) {
        let (terminal, events) = self.start().unwrap();
        wait_until("it registers", || terminal.status().cellular.is_some());
        (terminal, events)
    }

    fn fill(&self, leaves_inodes: bool) {
        let file = |number: usize| self.disk.path().join(format!("filler-{number}"));
        assert!(fs::write(file(0), vec![0; 128 << 10]).is_err());
        assert!(leaves_inodes || (1..64).any(|number| fs::write(file(number), "").is_err()));
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        // Otherwise the folder could not be removed. The namespace ends with the test in any case.
        let _ = Command::new("umount").arg("--lazy").arg(self.disk.path()).status();
    }
}

#[track_caller]
fn expect_storage_error(events: &Events, words: &str) {
    let is_wanted = |event| matches!(event, Event::Error { part: Part::Storage, message, .. } if message.contains(words));
    while !is_wanted(events.next_timeout(TIMEOUT).unwrap()) {}
}

fn mount(arguments: &[&str], disk: &Path) {
    assert!(Command::new("mount").args(arguments).arg(disk).status().unwrap().success());
}

fn with_mounts<F: FnOnce()>(test: F) {
    let tried = Command::new(UNSHARE[0]).args(&UNSHARE[1..]).arg("true").output().unwrap();
    if tried.status.success() {
        return in_own_process(&UNSHARE, test);
    }
    let why = String::from_utf8_lossy(&tried.stderr);
    assert!(std::env::var_os("CI").is_none(), "no disk can be mounted here: {why}");
    // The test harness would hide `eprintln!`.
    let notice = format!("SKIPPED, since no disk can be mounted here: {why}\n");
    io::stderr().write_all(notice.as_bytes()).unwrap();
}
