//! 9.2.3.1 to 9.2.3.3: the user configuration and the working group.

use epoc_engine::{CommandError, Engine};
use epoc_sim::{Action, Scenario, Served};
use epoc_tests::{Setup, World, group, ms, number, other_group, secs, user, with_each_loss};
use epoc_wire::{
    CallKind, Dialect,
    directory::{UserConfiguration, encode_server_url, group_checksum},
};
use serde_json::json;

/// The port is explicit, as it is in the simulator's URL.
const BASE: &str = "https://10.0.0.1:443";
const URL: &str = "https://10.0.0.1:443/userConfiguration/32820200/userConfiguration.xml";

/// One handset that holds the default scenario's directory.
pub(crate) fn start() -> World {
    World::registered(Scenario::default(), 1, [setup()])
}

pub(crate) fn setup() -> Setup {
    Setup::new(0).with(|settings| settings.config_url = Some(BASE.into()))
}

/// Has handset 0 fetch its configuration again, and receive it with this change.
pub(crate) fn reconfigure(world: &mut World, change: impl FnOnce(&mut UserConfiguration)) {
    let mut configuration = stored(world).clone();
    change(&mut configuration);
    update(world, [document(configuration.encode(Dialect::Epoc))]);
}

/// What handset 0 has on its disk.
pub(crate) fn stored(world: &World) -> &UserConfiguration {
    &world[0].disk.directory.as_ref().expect("a directory is stored").configuration
}

fn update(world: &mut World, answers: impl IntoIterator<Item = Served>) {
    world[0].fetch_responses.extend(answers);
    world.act(Action::InfoUpdate { user: user(0) });
    world.run(ms(200));
}

fn document(body: impl Into<Vec<u8>>) -> Served {
    Served { status: 200, etag: None, body: body.into() }
}

fn refusal(status: u16) -> Served {
    Served { status, etag: None, body: Vec::new() }
}

fn announce_url(world: &mut World, url: &str) {
    let answer =
        world.send_request("MESSAGE", &["Ptt-Extension: pttInfoUpd"], &encode_server_url(url));
    assert_eq!(answer.unwrap().status, 200);
    world.run(secs(1));
}

fn statuses(world: &World) -> Vec<u16> {
    world[0].fetches.iter().map(|(_, status)| *status).collect()
}

#[test]
fn clause_9_2_3_1_the_server_says_to_fetch() {
    with_each_loss(start, &["< MESSAGE pttInfoUpd", "> 200 pttInfoUpd"], |world| {
        reconfigure(world, |known| drop(known.groups.insert(number(32820902), "救援三队".into())));
        world.run(secs(3));
        assert_eq!(world[0].fetches, [(URL.into(), 200)]);
        assert_eq!(world.count(0, json!({"event": "groups"})), 1);
        assert_eq!(stored(world).groups[&number(32820902)], "救援三队");
    });
}

#[test]
fn clause_9_2_3_2_a_terminal_with_no_directory_fetches_one_and_keeps_it() {
    let mut world = World::new(Scenario::default(), 1, [setup()]);
    world.run(secs(1));
    let groups = json!({"event": "groups", "groups": [
        {"number": group(), "name": "Rescue"}, {"number": other_group(), "name": "Logistics"},
    ]});
    assert_eq!(world.count(0, groups.clone()), 1);
    assert_eq!(world[0].fetches, [(URL.into(), 200)]);
    assert_eq!(stored(&world).contacts[&user(1)], "Bravo");

    world.clear();
    world.restart(0);
    world.run(secs(1));
    assert_eq!(world[0].json().next(), Some(groups));
    assert_eq!(world[0].fetches, []);
    let checksum = group_checksum(&stored(&world).groups, Some(group())).to_string();
    let register = &world.requests("> REGISTER pttRegister")[0];
    assert_eq!(register.headers.extension().text("GrpUpCkm"), Some(&*checksum));
}

#[test]
fn a_checksum_that_differs_from_the_servers_triggers_a_fetch() {
    let mut world = start();
    reconfigure(&mut world, |known| drop(known.groups.remove(&other_group())));
    world.restart(0);
    world.run(secs(1));
    assert_eq!(statuses(&world), [200]);
    assert!(stored(&world).groups.contains_key(&other_group()));
}

#[test]
fn the_etag_avoids_a_download_after_a_restart_too() {
    let mut world = start();
    world.restart(0);
    world.run(secs(1));
    world.clear();
    update(&mut world, []);
    assert_eq!(statuses(&world), [304]);
    assert_eq!(world[0].events, []);
}

#[test]
fn a_failing_server_is_retried_with_back_off_until_it_answers() {
    let mut world = start();
    update(&mut world, [503; 6].map(refusal));
    world.run(secs(3600));
    assert_eq!(statuses(&world), [503, 503, 503, 503, 503, 503, 304]);
    let times = world[0].times_of(&json!({"event": "error", "part": "directory"}));
    assert!(times[1] - times[0] < secs(3) && times[5] - times[4] >= secs(16), "{times:?}");
}

#[test]
fn a_failed_fetch_is_reported_and_keeps_the_old_directory() {
    for answer in [
        refusal(404),
        document("<html><body>Top up your data plan</body></html>"),
        document("<userconfiguration><grouplist><entry><GDN>32820905</GDN></entry>"),
        document("<userconfiguration><MDN>32820201</MDN></userconfiguration>"),
    ] {
        let mut world = start();
        let before = world[0].disk.clone();
        update(&mut world, [answer]);
        world.run(secs(600));
        world.expect_error("directory", "was not updated");
        assert_eq!((world[0].events.len(), world[0].fetches.len()), (1, 1));
        assert_eq!(world[0].disk, before);
    }
}

#[test]
fn a_server_url_is_a_base_unless_it_ends_in_xml() {
    let mut world = World::registered(Scenario::default(), 1, [Setup::new(0)]);
    announce_url(&mut world, &format!("{BASE}/"));
    announce_url(&mut world, "https://10.0.0.1:8443/me.xml");
    assert_eq!(world[0].fetches, [(URL.into(), 200), ("https://10.0.0.1:8443/me.xml".into(), 404)]);
}

#[test]
fn a_server_url_that_is_foreign_or_not_https_is_not_followed() {
    for url in ["https://192.0.2.1", "http://10.0.0.1", "https://10.0.0.1@192.0.2.1/"] {
        let mut world = start();
        announce_url(&mut world, url);
        world.expect_error("directory", "is not followed");
        assert_eq!(world[0].fetches, [(URL.into(), 304)]);
    }
}

#[test]
fn a_notice_with_nowhere_to_fetch_from_names_the_setting() {
    let mut world = World::registered(Scenario::default(), 1, [Setup::new(0)]);
    announce_url(&mut world, "");
    world.expect_error("directory", "config_url");
}

#[test]
fn a_notice_during_a_fetch_is_not_lost() {
    let mut world = start();
    for _ in 0..3 {
        world.act(Action::InfoUpdate { user: user(0) });
        world.run(ms(10));
    }
    world.run(secs(1));
    assert_eq!(statuses(&world), [304, 304]);
}

#[test]
fn without_the_permission_only_an_emergency_call_is_tried() {
    let mut world = start();
    reconfigure(&mut world, |known| known.may_call = Some(false));
    world.clear();
    assert_eq!(world.command(0, Engine::press), Err(CommandError::NotPermitted));
    world.expect(0, json!({"event": "floor", "state": "denied"}));
    assert!(world.datagrams.is_empty() && !world[0].is_microphone_open());

    world.command(0, |engine, now| engine.call(now, None, CallKind::Emergency)).unwrap();
    world.run(secs(1));
    world.expect(0, json!({"event": "call_started", "kind": "emergency"}));
}

#[test]
fn clause_9_2_3_3_the_working_group_is_reported_and_stored() {
    with_each_loss(start, &["> MESSAGE pttWorkGrpUpd", "< 200"], |world| {
        world.command(0, |engine, now| engine.select_group(now, other_group())).unwrap();
        world.run(secs(3));
        let event = json!({"event": "working_group", "group": other_group()});
        assert_eq!((world.count(0, event.clone()), world.count_at_server(event)), (1, 1));
        assert_eq!(world[0].disk.working_group.unwrap().0, Some(other_group()));
    });
}

#[test]
fn a_group_selected_offline_goes_with_the_next_registration() {
    let mut world = start();
    world[0].is_link_down = true;
    world.command(0, |engine, now| engine.select_group(now, other_group())).unwrap();
    world.run(secs(1));
    world[0].is_link_down = false;
    world.restart(0);
    world.run(secs(1));
    let register = &world.requests("> REGISTER pttRegister")[0];
    assert_eq!(register.headers.extension().number("AttachGrp"), Some(other_group()));
}

#[test]
fn a_configuration_without_the_working_group_selects_another() {
    let mut world = start();
    reconfigure(&mut world, |known| drop(known.groups.remove(&group())));
    assert_eq!(world.status(0).group, Some(other_group()));
}

#[test]
fn either_dialect_is_understood_and_the_setting_chooses_what_is_sent() {
    let dialects = [(Dialect::Epoc, "pttKickOff"), (Dialect::Etoc, "pttRegister")];
    for (server, _) in dialects {
        for (terminal, deregistration) in dialects {
            let scenario = Scenario { dialect: server, ..Scenario::default() };
            let setup = Setup::new(0).with_directory().with(|settings| settings.dialect = terminal);
            let mut world = World::registered(scenario, 1, [setup]);
            assert_eq!(stored(&world), stored(&start()));

            world.act(Action::InfoUpdate { user: user(0) });
            world.act(Action::PullPosition { user: user(0) });
            world.act(Action::ClearLocationRule { user: user(0) });
            world.run(secs(1));
            assert_eq!(world.count_at_server(json!({"event": "outcome", "accepted": true})), 3);
            let has = |word: &str| {
                world
                    .datagrams
                    .iter()
                    .any(|datagram| String::from_utf8_lossy(&datagram.bytes).contains(word))
            };
            assert_eq!(has(" ggUpdate") && has(" cfgUpdate"), server == Dialect::Etoc);

            world.clear();
            world.command(0, Engine::close);
            world.run(secs(1));
            assert_eq!(world.call_flow(0)[0], format!("> REGISTER {deregistration}"));
            assert_eq!(world.count_at_server(json!({"event": "unregistered"})), 1);
        }
    }
}
