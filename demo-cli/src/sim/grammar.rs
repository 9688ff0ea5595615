//! The simulator's actions, as commands.

use crate::console::{Field, Grammar, Verb};

const GROUP: Field = Field::number("group");
const USER: Field = Field::number("user");
const TO: Field = Field::number("to");
const UP: Field = Field::value("up");

pub(super) const GRAMMAR: Grammar = Grammar(&[
    Verb("call", &[GROUP, Field::value("kind").optional()], "call a group, and listen to it"),
    Verb(
        "talk",
        &[GROUP, Field::value("ms").optional(), Field::value("pcm").optional()],
        "take the floor from anyone, and sound a tone or, in JSON, these samples",
    ),
    Verb("release", &[GROUP], "end a group's call or, given a user, ambient listening"),
    Verb("force_release", &[GROUP], "end a group's call by force"),
    Verb("remove", &[GROUP, USER], "put a member out of a call"),
    Verb(
        "cancel_requests",
        &[GROUP, USER.optional()],
        "take one floor request, or all, out of the queue",
    ),
    Verb("text", &[TO, Field::text("text")], "send a text"),
    Verb("status", &[TO, Field::value("code")], "send a status code"),
    Verb(
        "regroup",
        &[
            USER,
            Field::list("add", true),
            Field::list("remove", false),
            Field::list("rename", true),
            Field::value("replace").optional(),
        ],
        "change a user's groups; with replace=true, add is the whole list",
    ),
    Verb("info_update", &[USER], "make a terminal fetch its configuration"),
    Verb("pull_position", &[USER], "ask for one position"),
    Verb(
        "location_rule",
        &[
            USER,
            Field::value("period"),
            Field::value("duration").optional(),
            Field::value("low_speed").optional(),
            Field::value("high_speed").optional(),
        ],
        "set how often a terminal reports, in seconds",
    ),
    Verb("clear_location_rule", &[USER], "clear that rule"),
    Verb("ambient_listen", &[USER], "open a terminal's microphone"),
    Verb("challenge", &[USER], "make a terminal prove itself again"),
    Verb("stun", &[USER], "silence a terminal"),
    Verb("revive", &[USER], "undo a stun"),
    Verb("kill", &[USER], "silence a terminal for good"),
    Verb(
        "kick_off",
        &[USER, Field::value("cause").optional()],
        "de-register a terminal; cause 26 asks it to register again",
    ),
    Verb("authentication_centre", &[UP], "cut it off (false) or bring it back (true)"),
    Verb("restart", &[], "restart the server, which forgets every registration and call"),
    Verb(
        "coverage",
        &[USER, Field::value("bearer"), UP, Field::value("signal").optional()],
        "cut (false) or restore (true) a user's cellular or radio",
    ),
]);

#[cfg(test)]
mod tests {
    use epoc_sim::{Action, NamedGroup};
    use serde_json::json;

    use super::*;
    use crate::console::Request;

    #[test]
    fn the_verbs_are_exactly_the_simulators_actions() {
        let refusal =
            serde_json::from_value::<Action>(json!({"cmd": "?"})).unwrap_err().to_string();
        let mut actions: Vec<_> = refusal.split('`').skip(3).step_by(2).collect();
        let mut verbs: Vec<_> = GRAMMAR.0.iter().map(|verb| verb.0).collect();
        actions.sort_unstable();
        verbs.sort_unstable();
        assert_eq!(verbs, actions);
    }

    #[test]
    fn a_regrouping_can_be_said_in_words() {
        let number = |digits: &str| digits.parse().unwrap();
        let action = Action::Regroup {
            user: number("1"),
            replace: false,
            add: vec![NamedGroup { number: number("902"), name: "医疗".into() }],
            remove: vec![number("900"), number("901")],
            rename: Vec::new(),
        };
        let read = GRAMMAR.read("regroup 1 remove=900,901 add=902:医疗", false);
        assert_eq!(read, Ok(Request::Command(action)));
    }
}
