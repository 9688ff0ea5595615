//! 9.2.9 and 9.2.10.

use epoc::{
    CommandError, ControlState,
    crypto::{AuthenticationVector, ControlOrder},
};

use super::{DISPATCHER, Flow, KEY, Rig, challenge, confirmed, proof, vector};
use crate::handset::{PEER, expect_event};

fn authenticated() -> (Rig, AuthenticationVector) {
    let vector = vector(KEY, 1);
    (Rig::online([confirmed(&vector, vector.confirmation())], &[("security.key", KEY)]), vector)
}

/// Table 25.
fn system_challenge(vector: &AuthenticationVector) -> Flow {
    Flow::server_request("NOTIFY", DISPATCHER)
        .with_extension(&format!("pttSysAuth;{}", challenge(vector)))
}

fn order(event: &str, token: &[u8]) -> Flow {
    Flow::server_request("PUBLISH", DISPATCHER)
        .with("Event", event)
        .with("Expires", "3600")
        .with("Authorization", &format!("token={}", hex::encode(token)))
}

#[test]
fn answers_only_a_genuine_and_fresh_system_challenge() {
    let (rig, used) = authenticated();
    let (fresh, forged) = (vector(KEY, 2), vector(&KEY.replace('0', "f"), 3));
    for (vector, status, parameter) in
        [(&fresh, 200, &*proof(&fresh)), (&used, 432, "Cause=[0-9]+"), (&forged, 403, "Cause=6")]
    {
        rig.play(
            &system_challenge(vector).answered(status).has_extension("pttSysAuth", &[parameter]),
        );
    }
}

#[test]
fn is_stunned_and_revived() {
    let (mut rig, vector) = authenticated();
    rig.play(&order("stun", vector.token(ControlOrder::Stun)).answered(200));
    expect_event!(rig.handset, "control", state = "stunned");
    assert_eq!(rig.handset.press(), Err(CommandError::Stunned));
    let status = Flow::server_request("MESSAGE", PEER)
        .with_extension("pttMessage;MessageType=0;e2ee=0")
        .with_body("application/status", "1");
    rig.play(&status.clone().answered(403));

    rig.play(&order("revive", vector.token(ControlOrder::Revive)).answered(200));
    expect_event!(rig.handset, "control", state = "active");
    rig.play(&status.answered(200));
}

#[test]
fn is_killed() {
    let (mut rig, vector) = authenticated();
    rig.play(&order("kill", vector.token(ControlOrder::Kill)).answered(200));
    expect_event!(rig.handset, "control", state = "killed");
}

#[test]
fn an_order_with_the_wrong_token_changes_nothing() {
    let (rig, vector) = authenticated();
    for event in ["stun", "kill"] {
        rig.play(&order(event, vector.token(ControlOrder::Revive)).answered(403));
    }
    assert_eq!(rig.handset.status().control, ControlState::Active);
}
