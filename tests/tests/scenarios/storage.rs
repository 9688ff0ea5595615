//! A disk that is full, slow or hung.

use epoc_engine::{Engine, stored::WorkingGroup};
use epoc_sim::Action;
use epoc_tests::{Setup, World, ms, other_group, secs, user};
use serde_json::json;

use crate::{
    directory::reconfigure,
    message::{nearby, send, set_online, shown},
};

fn start() -> World {
    let setups = [Setup::new(0).with_crypto_module().with_directory(), Setup::new(1)];
    World::registered(nearby(), 1, setups)
}

/// Handset 0's events about its own messages, such as `queued 1`.
fn progress(world: &World) -> Vec<String> {
    let words = |event: serde_json::Value| {
        Some(format!("{} {}", event["event"].as_str()?.strip_prefix("message_")?, event["id"]))
    };
    world[0].json().filter_map(words).collect()
}

fn select_other_group(world: &mut World) {
    world.command(0, |engine, now| engine.select_group(now, other_group())).unwrap();
}

#[test]
fn every_failed_write_is_reported_once_and_stored_when_there_is_room() {
    let mut world = start();
    let before = world[0].disk.clone();
    world[0].disk_is_full = true;
    reconfigure(&mut world, |known| drop(known.statuses.insert(77, "New".into())));
    world.act(Action::Challenge { user: user(0) });
    select_other_group(&mut world);
    world.run(secs(1));
    set_online(&mut world, false);
    send(&mut world, user(1), "stairwell 2").unwrap();
    world.run(secs(600));
    for loss in ["working group", "new directory", "replay counters", "new messages"] {
        world.expect_error("storage", loss);
    }
    assert_eq!(world.count(0, json!({"part": "storage"})), 4);
    assert_eq!((&world[0].disk, progress(&world)), (&before, vec![]));

    world[0].disk_is_full = false;
    world.run(secs(31));
    let disk = &world[0].disk;
    assert_eq!(disk.working_group, Some(WorkingGroup(Some(other_group()))));
    assert!(disk.directory.as_ref().unwrap().configuration.statuses.contains_key(&77));
    assert_ne!(disk.module_memory, before.module_memory);
    assert_eq!((disk.outbox.messages.len(), progress(&world)), (1, vec!["queued 1".into()]));
}

#[test]
fn closing_tries_a_failed_write_once_more_and_waits_for_it() {
    for has_room in [true, false] {
        let mut world = start();
        set_online(&mut world, false);
        world[0].disk_is_full = true;
        send(&mut world, user(1), "kept").unwrap();
        world.run(secs(100));
        world[0].disk_is_full = !has_room;
        world.command(0, Engine::close);
        assert!(!world.command(0, |engine, _| engine.is_closed()));
        world.run(ms(5));
        assert!(world.command(0, |engine, _| engine.is_closed()));
        let stored = usize::from(has_room);
        assert_eq!((world[0].disk.outbox.messages.len(), progress(&world).len()), (stored, stored));
    }
}

#[test]
fn a_message_does_not_wait_for_a_slow_disk_but_its_events_do() {
    let mut world = start();
    world[0].setup.disk_delay = ms(300);
    send(&mut world, user(1), "one").unwrap();
    send(&mut world, user(1), "two").unwrap();
    world.run(ms(290));
    assert_eq!((shown(&world, 1).len(), progress(&world).len()), (2, 0));
    assert_eq!(world.status(0).outbox, 2);
    world.run(secs(1));
    assert_eq!(progress(&world), ["queued 1", "sent 1", "queued 2", "sent 2"]);
}

#[test]
fn a_message_that_cannot_be_stored_goes_and_has_its_result_but_is_never_called_queued() {
    for (is_full, disk_delay, words) in [(true, ms(2), "full"), (false, secs(60), "not answered")] {
        let mut world = start();
        (world[0].disk_is_full, world[0].setup.disk_delay) = (is_full, disk_delay);
        send(&mut world, user(1), "help").unwrap();
        world.run(secs(3));
        assert_eq!(
            (shown(&world, 1), progress(&world)),
            (vec!["help".into()], vec!["sent 1".into()])
        );
        world.run(secs(10));
        world.expect_error("storage", words);

        world[0].disk_is_full = false;
        world.run(secs(200));
        assert_eq!(progress(&world), ["sent 1"]);
        assert!(world[0].disk.outbox.messages.is_empty());
    }
}

#[test]
fn a_retry_does_not_bring_back_what_a_kill_has_erased() {
    let mut world = start();
    world.filter(|datagram| !datagram.label().starts_with("> MESSAGE"));
    world[0].disk_is_full = true;
    send(&mut world, user(1), "secret").unwrap();
    world.act(Action::Kill { user: user(0) });
    world.run(secs(5));
    world[0].disk_is_full = false;
    world.run(secs(31));
    assert!(world[0].disk.directory.is_none() && world[0].disk.outbox.messages.is_empty());
    assert_eq!(progress(&world), ["failed 1"]);
    assert_eq!(world.command(0, |engine, _| engine.poll_timeout()), None);
}
