//! All that the screen shows.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use epoc::{
    Bearer, CommandError, Directory, Entry, Event, Floor, Levels, Number, Position, Status,
    Terminal,
};

use super::{
    Language, chinese,
    journal::{self, Journal, LineStyle},
    language::say,
    talk_key::KeyAction,
};
use crate::console::escape_controls;

/// The lowest level that a meter shows: 60 dB under full scale.
pub(super) const SILENCE: f32 = 0.001;
/// How often the meters move while there is sound.
const FRAME: Duration = Duration::from_millis(100);
/// How long the meters keep updating after a sound, because no event marks the end of a tone or a
/// replay.
const METER_HOLD: Duration = Duration::from_secs(2);
/// How long the banner says that we are not heard.
const ALERT: Duration = Duration::from_secs(3);
/// Several times what a message holds, so that a long paste can be seen and cut down.
const MAX_DRAFT: usize = 2000;

pub(super) struct Model {
    pub(super) language: Language,
    pub(super) status: Status,
    pub(super) levels: Levels,
    /// The groups, and after `group_count` of them the contacts.
    pub(super) entries: Vec<Entry>,
    pub(super) group_count: usize,
    pub(super) cursor: usize,
    pub(super) statuses: Vec<(u16, String)>,
    pub(super) journal: Journal,
    pub(super) prompt: Prompt,
    /// The last position, and the time of day at which it changed.
    pub(super) fix: Option<(Position, String)>,
    pub(super) next_action: KeyAction,
    pub(super) is_queued: bool,
    /// The talk time of the latest grant, in seconds.
    pub(super) talk_time: u64,
    /// Why we are not heard, and until when that is shown.
    pub(super) alert: Option<(String, Instant)>,
    /// Set if the networks are simulated.
    pub(super) cuts: Option<Cuts>,
    directory: Directory,
    directory_is_stale: bool,
    /// The journal's line for each of our messages that has no result yet. The outbox bounds it.
    outgoing: HashMap<u64, u64>,
    meters_active_until: Option<Instant>,
    next_frame: Option<Instant>,
}

/// What the next key answers.
#[derive(Debug, Default, PartialEq)]
pub(super) enum Prompt {
    #[default]
    None,
    Help,
    Emergency,
    HangUp,
    Text {
        to: Number,
        draft: String,
    },
    Status {
        to: Number,
        index: usize,
    },
}

/// Which simulated networks the user has cut.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Cuts {
    pub(super) cellular: bool,
    pub(super) radio: bool,
}

impl Model {
    pub(super) fn new(language: Language, status: Status, directory: Directory) -> Self {
        let mut model = Self {
            language,
            status,
            levels: Levels::default(),
            entries: Vec::new(),
            group_count: 0,
            cursor: 0,
            statuses: Vec::new(),
            journal: Journal::new(),
            prompt: Prompt::None,
            fix: None,
            next_action: KeyAction::Press,
            is_queued: false,
            talk_time: 0,
            alert: None,
            cuts: None,
            directory: Directory::default(),
            directory_is_stale: false,
            outgoing: HashMap::new(),
            meters_active_until: None,
            next_frame: None,
        };
        model.set_directory(directory);
        model
    }

    pub(super) fn handle_event(&mut self, event: &Event, now: Instant) {
        let line = journal::describe(event, self);
        match event {
            Event::Groups { .. } | Event::DirectoryUpdated { .. } | Event::WorkingGroup { .. } => {
                self.directory_is_stale = true;
            }
            Event::Floor(floor) => {
                self.expect_sound(now);
                match floor {
                    Floor::Queued { .. } => self.is_queued = true,
                    Floor::Granted { seconds, .. } => {
                        (self.talk_time, self.is_queued, self.alert) = (*seconds, false, None);
                    }
                    Floor::Denied { .. } | Floor::Revoked { .. } => {
                        self.is_queued = false;
                        self.alert = line.as_ref().map(|(_, text)| (text.clone(), now + ALERT));
                    }
                    _ => {}
                }
            }
            Event::MessageSent { id, .. } | Event::MessageFailed { id, .. } => {
                let is_sent = matches!(event, Event::MessageSent { .. });
                if let Some(ours) = self.outgoing.remove(id) {
                    let (sent, failed) =
                        self.language.pick(("sent", "failed"), ("已发送", "发送失败"));
                    self.journal.mark(ours, if is_sent { sent } else { failed });
                    if is_sent {
                        return;
                    }
                }
            }
            _ => {}
        }
        if let Some((line_style, text)) = line {
            self.journal.add(line_style, &text);
        }
    }

    /// Reads the terminal as it is now.
    pub(super) fn refresh(&mut self, terminal: &Terminal, now: Instant) {
        (self.status, self.levels) = (terminal.status(), terminal.levels());
        if std::mem::take(&mut self.directory_is_stale) {
            self.set_directory(terminal.directory());
        }
        self.alert.take_if(|(_, until)| *until <= now);
        let someone_talks = self.status.call.as_ref().is_some_and(|call| call.floor != Floor::Idle);
        if someone_talks || self.status.microphone_open || self.levels.speaker > SILENCE {
            self.expect_sound(now);
        }
        self.meters_active_until.take_if(|until| *until <= now);
        self.next_frame = self.meters_active_until.map(|_| now + FRAME);
    }

    /// The next time at which the screen changes without input. `None` while it is idle.
    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.next_frame.or(self.alert.as_ref().map(|(_, until)| *until))
    }

    pub(super) fn expect_sound(&mut self, now: Instant) {
        self.meters_active_until = Some(now + METER_HOLD);
    }

    pub(super) fn set_fix(&mut self, position: Position) {
        self.fix = Some((position, self.journal.time_of_day()));
    }

    /// Adds to the message that is being written, if one is.
    pub(super) fn type_in(&mut self, text: &str) {
        let Prompt::Text { draft, .. } = &mut self.prompt else { return };
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        if draft.chars().count() + text.chars().count() <= MAX_DRAFT {
            return draft.push_str(&text);
        }
        let refusal = say!(
            self.language,
            "The draft would have more than {MAX_DRAFT} characters: send it in parts.",
            "草稿将超过 {MAX_DRAFT} 个字符，请分条发送。"
        );
        self.journal.add(LineStyle::Bad, &refusal);
    }

    /// Cuts a simulated network or restores it, and says whether it is cut now.
    pub(super) fn toggle_network(&mut self, bearer: Bearer) -> Option<bool> {
        let cuts = self.cuts.as_mut()?;
        let is_cut = if bearer == Bearer::Radio { &mut cuts.radio } else { &mut cuts.cellular };
        *is_cut = !*is_cut;
        let (is_cut, network) = (*is_cut, chinese::bearer(bearer));
        self.add_note(&match is_cut {
            true => say!(self.language, "You have cut the {bearer} network.", "已切断{network}。"),
            false => {
                say!(self.language, "You have restored the {bearer} network.", "已恢复{network}。")
            }
        });
        Some(is_cut)
    }

    pub(super) fn add_note(&mut self, text: &str) {
        self.journal.add(LineStyle::Plain, text);
    }

    pub(super) fn add_outgoing(&mut self, id: u64, to: Number, text: &str) {
        let to = self.name(to);
        let line = say!(self.language, "To {to}: {text}", "发给{to}：{text}");
        let line = self.journal.add(LineStyle::Message, &line);
        self.journal.mark(line, self.language.pick("in the outbox", "待发送"));
        self.outgoing.insert(id, line);
    }

    pub(super) fn show_refusal(&mut self, error: &CommandError) {
        let english = match error {
            CommandError::NoService => "There is no service: wait for a network.".into(),
            _ => format!("Refused: {error}."),
        };
        let text = chinese::refusal(error).filter(|_| self.language == Language::Chinese);
        self.journal.add(LineStyle::Bad, &text.unwrap_or(english));
    }

    /// The group or contact under the cursor.
    pub(super) fn chosen(&self) -> Option<Number> {
        self.entries.get(self.cursor).map(|entry| entry.number)
    }

    /// The directory's name for a number, or its digits. Control characters are escaped.
    pub(super) fn name(&self, number: Number) -> String {
        let name = self.directory.name_of(number).filter(|name| !name.trim().is_empty());
        name.map_or_else(|| number.to_string(), escape_controls)
    }

    /// As [`name`](Self::name), but a name that the network sent is preferred.
    pub(super) fn person(&self, number: Option<Number>, name: &Option<String>) -> String {
        let given = name.as_deref().filter(|name| !name.trim().is_empty()).map(escape_controls);
        let listed = || number.map(|number| self.name(number));
        given.or_else(listed).unwrap_or_else(|| self.language.pick("Someone", "有人").into())
    }

    /// Replaces the directory. The cursor stays on its entry, and the working group is listed even
    /// if the directory lacks it.
    fn set_directory(&mut self, directory: Directory) {
        let followed = self.chosen().or(self.status.group);
        self.entries = directory.groups();
        if let Some(group) = self.status.group.filter(|&it| directory.name_of(it).is_none()) {
            self.entries.insert(0, Entry::new(group, ""));
        }
        self.group_count = self.entries.len();
        self.entries.extend(directory.contacts());
        self.cursor = self.entries.iter().position(|it| Some(it.number) == followed).unwrap_or(0);
        (self.statuses, self.directory) = (directory.statuses(), directory);
    }
}
