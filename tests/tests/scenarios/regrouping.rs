//! 9.2.3.4: dynamic regrouping.

use epoc_engine::{CommandError, Engine, event::Event};
use epoc_sim::{Action, NamedGroup, Scenario};
use epoc_tests::{Setup, World, group, ms, number, other_group, secs, user, with_each_loss};
use epoc_wire::directory::{Entry, GroupChange, MAX_GROUPS, RegroupPage, RegroupResult};
use serde_json::json;

use crate::{
    directory::{reconfigure, setup, start, stored},
    message::nearby,
};

const PAGE: [&str; 2] = ["< MESSAGE pttGrpInfoUpd", "> 200 pttGrpInfoUpd"];
const REPLACE: &str = "Ptt-Extension: pttGrpInfoUpd;UpdType=0";
const AMEND: &str = "Ptt-Extension: pttGrpInfoUpd;UpdType=1";

fn regroup(replace: bool, add: impl Iterator<Item = u64>) -> Action {
    let add =
        add.map(|digits| NamedGroup { number: number(digits), name: "增援".into() }).collect();
    Action::Regroup { user: user(0), replace, add, remove: Vec::new(), rename: Vec::new() }
}

fn add(digits: u64) -> GroupChange {
    GroupChange::Add(Entry::new(number(digits), "new"))
}

/// Sends one page, and returns whether each of its changes succeeded.
fn push(world: &mut World, kind: &str, page: (usize, usize), changes: &[GroupChange]) -> Vec<bool> {
    let body = RegroupPage::new(page.0, page.1, changes.to_vec()).encode();
    let answer = world.send_request("MESSAGE", &[kind], &body).unwrap();
    world.run(ms(10));
    let results = RegroupResult::decode_list(&answer.body).unwrap();
    results.iter().map(|result| result.succeeded).collect()
}

/// Each group list that the app was given, as the last three digits of each number.
fn lists(world: &World) -> Vec<Vec<u16>> {
    let tail = |entry: &Entry| entry.number.as_str()[5..].parse().unwrap();
    let list = |(_, event): &(_, Event)| match event {
        Event::Groups { groups, .. } => Some(groups.iter().map(tail).collect()),
        _ => None,
    };
    world[0].events.iter().filter_map(list).collect()
}

#[test]
fn clause_9_2_3_4_a_group_is_added() {
    with_each_loss(start, &PAGE, |world| {
        world.act(regroup(false, 32820902..=32820902));
        world.run(secs(3));
        assert_eq!(lists(world), [[900, 901, 902]]);
        assert_eq!(stored(world).groups[&number(32820902)], "增援");
        assert_eq!(world.count_at_server(json!({"event": "regroup_failed"})), 0);
    });
}

#[test]
fn clause_9_2_3_4_the_list_is_replaced_in_one_step() {
    with_each_loss(start, &PAGE.repeat(3), |world| {
        world.act(regroup(true, (32820900..=32820900).chain(32820910..32820924)));
        world.run(secs(3));
        assert_eq!(lists(world), [Vec::from_iter([900].into_iter().chain(910..924))]);
        assert_eq!(stored(world).groups.len(), 15);
    });
}

#[test]
fn clause_9_2_3_4_each_change_has_its_own_result() {
    let mut world = start();
    let rename = |digits| GroupChange::Rename(Entry::new(number(digits), "renamed"));
    let remove = |digits| GroupChange::Remove(number(digits));
    let possible = [add(32820902), rename(32820900), remove(32820901)];
    let impossible = [add(32820900), rename(32820977), remove(32820978)];
    let results = push(&mut world, AMEND, (1, 1), &[possible, impossible].concat());
    assert_eq!(results, [true, true, true, false, false, false]);
    assert_eq!(lists(&world), [[900, 902]]);
    assert_eq!(stored(&world).groups[&group()], "renamed");
}

#[test]
fn a_regrouping_that_changes_nothing_leaves_no_trace() {
    for mut world in [start(), World::registered(Scenario::default(), 1, [Setup::new(0)])] {
        let before = world[0].disk.clone();
        let unknown = GroupChange::Remove(number(32820977));
        assert_eq!(push(&mut world, AMEND, (1, 1), &[unknown]), [false]);
        assert_eq!(world[0].events, []);
        assert_eq!(world[0].disk, before);
    }
}

#[test]
fn pages_may_come_out_of_order_and_twice() {
    let mut world = start();
    for (page, digits) in [(3, 32820903), (1, 32820900), (3, 32820903), (2, 32820902)] {
        assert_eq!(world[0].events, []);
        assert_eq!(push(&mut world, REPLACE, (page, 3), &[add(digits)]), [true]);
    }
    assert_eq!(lists(&world), [[900, 902, 903]]);
}

#[test]
fn a_page_that_never_comes_leaves_the_groups_as_they_were() {
    let mut world = start();
    push(&mut world, REPLACE, (1, 2), &[add(32820905)]);
    world.run(secs(60));
    world.expect_error("directory", "only 1 of");
    push(&mut world, REPLACE, (2, 2), &[add(32820906)]);
    assert!(lists(&world).is_empty() && stored(&world).groups.contains_key(&group()));
}

#[test]
fn a_new_push_is_not_mixed_with_an_incomplete_one() {
    let mut world = start();
    for (page, digits) in
        [(1, 32820905), (2, 32820906), (1, 32820900), (3, 32820908), (2, 32820907)]
    {
        push(&mut world, REPLACE, (page, 3), &[add(digits)]);
    }
    assert_eq!(lists(&world), [[900, 907, 908]]);
}

#[test]
fn additions_hold_although_their_last_page_never_comes() {
    let mut world = start();
    push(&mut world, AMEND, (1, 2), &[add(32820905)]);
    world.run(secs(1));
    assert_eq!(lists(&world), [[900, 901, 905]]);
    assert_eq!(stored(&world).groups.len(), 3);
}

#[test]
fn the_working_group_follows_when_it_is_the_one_removed() {
    let mut world = start();
    push(&mut world, AMEND, (1, 1), &[GroupChange::Remove(group())]);
    assert_eq!(world.count_at_server(json!({"event": "working_group", "group": other_group()})), 1);

    push(&mut world, REPLACE, (1, 1), &[]);
    assert_eq!(world.command(0, Engine::press), Err(CommandError::NoGroup));
    assert_eq!(world[0].disk.working_group.unwrap().0, None);

    push(&mut world, AMEND, (1, 1), &[add(32820901)]);
    assert_eq!(world.status(0).group, Some(other_group()));
}

#[test]
fn a_page_that_cannot_be_read_is_refused_and_changes_nothing() {
    let mut world = start();
    let beyond = "<GrpInfoList><currentpage>3</currentpage><totalpage>2</totalpage></GrpInfoList>";
    for body in ["", "<GrpInfoList><GrpInfo><GDN>32820905</GDN>", beyond] {
        assert_eq!(world.send_request("MESSAGE", &[REPLACE], body.as_bytes()).unwrap().status, 400);
    }
    assert_eq!(world.count(0, json!({"event": "error", "part": "directory"})), 3);
    assert!(lists(&world).is_empty());
}

#[test]
fn a_document_that_a_regrouping_has_overtaken_is_fetched_again() {
    let mut world = start();
    let old =
        world.server.serve_configuration("/userConfiguration/32820200/userConfiguration.xml", None);
    world[0].fetch_responses.push_back(old);
    world.act(Action::InfoUpdate { user: user(0) });
    world.run(ms(10));
    world.act(regroup(false, 32820902..=32820902));
    world.run(secs(1));
    assert_eq!(lists(&world), [[900, 901, 902]]);
    assert_eq!(world[0].fetches.len(), 2);
}

/// Listing or storing the groups once for each page would take quadratic time.
#[test]
fn ten_thousand_groups_are_not_listed_once_for_each_page() {
    for (replace, total) in [(true, 10_000), (false, 10_002)] {
        let mut world = World::registered(nearby(), 1, [setup()]);
        world.act(regroup(replace, 40_000_000..40_010_000));
        world.run(secs(5));
        assert_eq!(stored(&world).groups.len(), total);
        assert_eq!(lists(&world).len(), 1);
        assert_eq!(world.count_at_server(json!({"cmd": "regroup", "accepted": true})), 1);
    }
}

#[test]
fn a_group_past_the_limit_is_refused() {
    let mut world = start();
    let many = (40_000_000..).take(MAX_GROUPS - 3).map(|digits| (number(digits), String::new()));
    reconfigure(&mut world, |known| known.groups.extend(many));
    assert_eq!(push(&mut world, AMEND, (1, 1), &[add(32820902), add(32820903)]), [true, false]);
}
