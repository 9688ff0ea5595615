//! The commands of `epoc run`, in JSON or in words.

use epoc::{
    BearerMode, CallKind, Cell, CommandError, Entry, Network, Number, Position, Status, Terminal,
};
use serde::{Deserialize, Deserializer, Serialize, de::Error};

use super::words;
use crate::console::{Field, Grammar, Printer, Verb};

pub(super) const GRAMMAR: Grammar = Grammar(&[
    Verb("press", &[], "press the talk key; with no call, this calls the working group"),
    Verb("release", &[], "let go of the talk key"),
    Verb("send_again", &[], "send your last burst again"),
    Verb(
        "call",
        &[Field::number("group").optional(), Field::value("kind").optional()],
        "call without talking: normal, emergency, preemptive or broadcast",
    ),
    Verb("hangup", &[], "end the call for everyone"),
    Verb("leave", &[], "leave the call"),
    Verb("select_group", &[Field::number("group")], "change the working group"),
    Verb("text", &[Field::number("to"), Field::text("text")], "send a text"),
    Verb("status", &[Field::number("to"), Field::value("code")], "send a status code"),
    Verb(
        "location",
        &[
            Field::value("lat"),
            Field::value("lon"),
            Field::value("altitude").optional(),
            Field::value("speed").optional(),
            Field::value("heading").optional(),
            Field::value("accuracy").optional(),
        ],
        "give a fix",
    ),
    Verb(
        "cell",
        &[Field::number("plmn").optional(), Field::value("eci").optional()],
        "name the serving cell, for B-TrunC; with neither field, there is none",
    ),
    Verb("network", &[Field::value("kind")], "the network is now none, 2g, 3g, 4g, 5g or wifi"),
    Verb(
        "bearer_mode",
        &[Field::value("mode")],
        "prefer_cellular, prefer_radio, cellular_only or radio_only",
    ),
    Verb("register", &[], "register again now"),
    Verb("volume", &[Field::value("level")], "set the loudspeaker's gain, 0 to 4"),
    Verb("replay", &[Field::value("back").optional()], "play a burst again; 0 is the last"),
    Verb("state", &[], "show the bearer, the call and the floor"),
    Verb("directory", &[], "show the groups, contacts and status codes"),
]);

#[derive(Debug, PartialEq, Deserialize)]
#[serde(tag = "cmd", rename_all = "snake_case")]
pub(super) enum Command {
    Press,
    Release,
    SendAgain,
    Call {
        group: Option<Number>,
        #[serde(default)]
        kind: CallKind,
    },
    Hangup,
    Leave,
    SelectGroup {
        group: Number,
    },
    Text {
        to: Number,
        text: String,
    },
    Status {
        to: Number,
        code: u16,
    },
    Location(Position),
    Cell(#[serde(deserialize_with = "cell")] Option<Cell>),
    Network {
        kind: Network,
    },
    BearerMode {
        mode: BearerMode,
    },
    Register,
    Volume {
        level: f32,
    },
    Replay {
        #[serde(default)]
        back: usize,
    },
    State,
    Directory,
}

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
enum Snapshot<'a> {
    State(&'a Status),
    Directory { groups: &'a [Entry], contacts: &'a [Entry], statuses: Vec<StatusText<'a>> },
}

#[derive(Serialize)]
struct StatusText<'a> {
    code: u16,
    text: &'a str,
}

impl Command {
    pub(super) fn obey(self, terminal: &Terminal, printer: &Printer) -> Result<(), CommandError> {
        match self {
            Self::Press => terminal.press()?,
            Self::Release => terminal.release()?,
            Self::SendAgain => terminal.send_again()?,
            Self::Call { group, kind } => terminal.call(group, kind)?,
            Self::Hangup => terminal.hang_up()?,
            Self::Leave => terminal.leave()?,
            Self::SelectGroup { group } => terminal.select_group(group)?,
            // The `message_queued` event gives the id.
            Self::Text { to, text } => _ = terminal.send_text(to, &text)?,
            Self::Status { to, code } => _ = terminal.send_status(to, code)?,
            Self::Location(position) => terminal.set_position(position)?,
            Self::Cell(cell) => terminal.set_cell(cell)?,
            Self::Network { kind } => terminal.set_network(kind)?,
            Self::BearerMode { mode } => terminal.set_bearer_mode(mode)?,
            Self::Register => terminal.register()?,
            Self::Volume { level } => terminal.set_volume(level)?,
            Self::Replay { back } => terminal.replay(back)?,
            Self::State => {
                let status = terminal.status();
                printer.snapshot(&Snapshot::State(&status), || words::state(&status));
            }
            Self::Directory => print_directory(terminal, printer),
        }
        Ok(())
    }
}

fn cell<'de, D: Deserializer<'de>>(fields: D) -> Result<Option<Cell>, D::Error> {
    #[derive(Deserialize)]
    struct Fields {
        plmn: Option<Number>,
        eci: Option<u32>,
    }
    match Fields::deserialize(fields)? {
        Fields { plmn: Some(plmn), eci: Some(eci) } => {
            Cell::new(plmn.as_str(), eci).map(Some).map_err(Error::custom)
        }
        Fields { plmn: None, eci: None } => Ok(None),
        _ => Err(Error::custom("give both plmn and eci, or neither")),
    }
}

fn print_directory(terminal: &Terminal, printer: &Printer) {
    let directory = terminal.directory();
    let (groups, contacts, texts) =
        (&directory.groups(), &directory.contacts(), directory.statuses());
    let statuses = texts.iter().map(|(code, text)| StatusText { code: *code, text }).collect();
    printer.snapshot(&Snapshot::Directory { groups, contacts, statuses }, || {
        words::directory(groups, contacts, &texts)
    });
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::console::Request;

    fn read(line: &str) -> Result<Request<Command>, String> {
        GRAMMAR.read(line, false)
    }

    #[test]
    fn words_and_json_say_the_same() {
        let to = "32820201".parse().unwrap();
        let text = |text: &str| Command::Text { to, text: text.into() };
        let mut fix = Position::new(-39.9, 116.0);
        fix.speed = Some(1.5);
        for (words, json, command) in [
            ("PRESS", r#"{"cmd": "press"}"#, Command::Press),
            (
                "call emergency",
                r#"{"cmd": "call", "group": null, "kind": "emergency"}"#,
                Command::Call { group: None, kind: CallKind::Emergency },
            ),
            (
                "text 32820201\u{3000}x=1  收到",
                r#"{"cmd": "text", "to": "32820201", "text": "x=1  收到"}"#,
                text("x=1  收到"),
            ),
            ("text 32820201 120", r#"{"cmd": "text", "to": 32820201, "text": 120}"#, text("120")),
            (
                "status 32820201 03",
                r#"{"code": "3", "to": 32820201, "cmd": "status"}"#,
                Command::Status { to, code: 3 },
            ),
            (
                "location -39.9 116 speed=1.5",
                r#"{"cmd": "location", "lat": "-39.9", "lon": 116, "speed": 1.5}"#,
                Command::Location(fix),
            ),
            (
                "network 4G",
                r#"{"cmd": "network", "kind": "4g"}"#,
                Command::Network { kind: Network::Mobile4G },
            ),
            (
                "cell 46000 257",
                r#"{"cmd": "cell", "plmn": 46000, "eci": "257"}"#,
                Command::Cell(Cell::new("46000", 257).ok()),
            ),
            ("cell", r#"{"cmd": "cell", "plmn": null}"#, Command::Cell(None)),
            ("replay", r#"{"cmd": "replay", "back": 0.0}"#, Command::Replay { back: 0 }),
        ] {
            assert_eq!(read(words), GRAMMAR.read(json, true), "{words}");
            assert_eq!(read(words), Ok(Request::Command(command)));
        }
    }

    #[test]
    fn a_bad_command_says_what_to_do() {
        for (line, cure) in [
            ("pres", "use one of press, release"),
            ("press now", "\"now\" is one word too many; write press"),
            ("text 32820201", "\"text\" is missing; write text TO TEXT"),
            ("text bob hello", "use 1 to 20 digits"),
            ("status 1 65536", "65536"),
            ("volume nan", "write volume LEVEL"),
            ("call 1 group=2", "\"group\" is given twice"),
            ("cell 46000", "both plmn and eci"),
            ("cell 460 1", "5 or 6 digits"),
            ("network 6g", "`wifi`"),
            (r#"{"cmd": "call", "grup": 1}"#, r#"no field "grup"; write {"cmd": "call"[, "group""#),
            (r#"{"cmd": "quit", "now": true}"#, "no field \"now\""),
            (r#"{"command": "press"}"#, "\"cmd\" must name the command"),
            (r#"{"cmd": "press""#, "not JSON"),
            (&r#"{"a":"#.repeat(100_000), "not JSON"),
        ] {
            let error = read(line).unwrap_err();
            assert!(error.contains(cure), "{line:.40}: {error}");
        }
        assert!(GRAMMAR.read::<Command>("press", true).unwrap_err().contains("not JSON"));
    }

    /// A command that has no verb could not be given. serde lists the commands when it refuses one.
    #[test]
    fn the_verbs_are_exactly_the_commands() {
        let refusal = serde_json::from_str::<Command>(r#"{"cmd": "?"}"#).unwrap_err().to_string();
        let (_, list) = refusal.split_once("expected one of").unwrap();
        let commands: BTreeSet<_> = list.split('`').skip(1).step_by(2).collect();
        assert_eq!(commands, GRAMMAR.0.iter().map(|verb| verb.0).collect());
    }
}
