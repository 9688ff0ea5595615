//! What has happened, a line at a time: messages, calls and faults.

use std::{collections::VecDeque, env, fs, path::Path};

use epoc::{Auth, Bearer, CallKind, Content, ControlState, Delivery, Event, Floor, SwitchReason};
use jiff::{Timestamp, tz::TimeZone};

use super::{Language, chinese, language::say, model::Model};
use crate::{
    console::{escape_controls, part, word},
    run::words,
};

/// Past this many lines, the oldest is dropped.
const MAX_LINES: usize = 2000;

pub(super) struct Journal {
    pub(super) lines: VecDeque<Line>,
    /// How many rows the reader has gone back from the newest.
    pub(super) scroll: usize,
    written: u64,
    zone: TimeZone,
}

pub(super) struct Line {
    pub(super) time: String,
    pub(super) line_style: LineStyle,
    /// The text, with control characters escaped.
    pub(super) text: String,
    /// The delivery state, if the line is an outgoing message.
    pub(super) mark: Option<&'static str>,
    id: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum LineStyle {
    Plain,
    Good,
    Bad,
    Message,
}

impl Journal {
    pub(super) fn new() -> Self {
        let zone = local_zone().unwrap_or(TimeZone::UTC);
        Self { lines: VecDeque::new(), scroll: 0, written: 0, zone }
    }

    /// Returns the line's id. A fault that repeats takes one line, with its latest time.
    pub(super) fn add(&mut self, line_style: LineStyle, text: &str) -> u64 {
        let (time, text) = (self.time_of_day(), escape_controls(text));
        self.lines.pop_back_if(|last| {
            line_style == LineStyle::Bad && last.line_style == line_style && last.text == text
        });
        if self.lines.len() == MAX_LINES {
            self.lines.pop_front();
        }
        self.written += 1;
        self.lines.push_back(Line { time, line_style, text, mark: None, id: self.written });
        self.written
    }

    pub(super) fn mark(&mut self, id: u64, mark: &'static str) {
        if let Some(line) = self.lines.iter_mut().rfind(|line| line.id == id) {
            line.mark = Some(mark);
        }
    }

    pub(super) fn time_of_day(&self) -> String {
        self.zone.to_datetime(Timestamp::now()).strftime("%H:%M:%S").to_string()
    }
}

/// `None` for an event that the rest of the screen shows well enough.
pub(super) fn describe(event: &Event, model: &Model) -> Option<(LineStyle, String)> {
    let line_style = match event {
        Event::Message { .. } => LineStyle::Message,
        Event::CallStarted { kind: CallKind::Emergency | CallKind::Ambient, .. } => LineStyle::Bad,
        Event::Bearer { bearer: Some(_), .. }
        | Event::Control { state: ControlState::Active, .. } => LineStyle::Good,
        Event::Bearer { .. }
        | Event::Control { .. }
        | Event::RegistrationFailed { .. }
        | Event::Unregistered { .. }
        | Event::CallFailed { .. }
        | Event::Floor(Floor::Denied { .. } | Floor::Revoked { .. })
        | Event::Spoken { delivery: Delivery::Incomplete, .. }
        | Event::MessageFailed { .. }
        | Event::Error { .. } => LineStyle::Bad,
        Event::Registered { .. }
        | Event::WorkingGroup { .. }
        | Event::CallStarted { .. }
        | Event::CallEnded { .. }
        | Event::Heard(_)
        | Event::MessageSent { .. } => LineStyle::Plain,
        Event::Talkers { talkers, .. } if !talkers.is_empty() => LineStyle::Plain,
        _ => return None,
    };
    let plain_text = || model.language.pick(words::event(event), chinese::event(event));
    Some((line_style, handset_text(event, model).or_else(plain_text)?))
}

/// What sort of call it is, to begin a sentence or a title.
pub(super) fn call_kind(kind: CallKind, language: Language) -> String {
    let (english, chinese) = match kind {
        CallKind::Normal => ("Group call", "组呼"),
        CallKind::Emergency => ("EMERGENCY call", "紧急呼叫"),
        CallKind::Preemptive => ("Pre-emptive call", "预占优先呼叫"),
        CallKind::Broadcast => ("Broadcast", "广播呼叫"),
        CallKind::Ambient => ("Ambient listening", "环境侦听"),
        other => return word(other),
    };
    language.pick(english, chinese).into()
}

/// The texts that differ from `--plain`, because the handset shows names and has less room.
fn handset_text(event: &Event, model: &Model) -> Option<String> {
    let language = model.language;
    let why = |cause: &Option<_>| {
        language.pick(part(": ", cause), part("：", &cause.map(chinese::cause)))
    };
    let code = |status: &Option<u16>| status.map(|it| say!(language, " ({it})", "（{it}）"));
    Some(match event {
        Event::Registered { bearer, auth, .. } if language == Language::English => {
            let proof = if *auth == Auth::None { "no proof".into() } else { word(auth) };
            format!("Registered on {bearer} ({proof}).")
        }
        Event::Bearer { bearer: Some(Bearer::Radio), reason: SwitchReason::NoAnswer, .. } => {
            say!(language, "No answer on cellular: now on radio.", "公网无应答，已改用窄带网。")
        }
        Event::Floor(Floor::Denied { reason: None, .. }) => {
            say!(language, "No floor: nobody heard you.", "未获得话权，刚才的话没有发出。")
        }
        Event::Spoken { .. } => {
            say!(
                language,
                "Not all of it got through: a sends it again.",
                "刚才的话未完整送达，按 a 重发。"
            )
        }
        Event::WorkingGroup { group: Some(group), .. } => {
            let group = model.name(*group);
            say!(language, "The working group is {group}.", "当前组：{group}。")
        }
        Event::CallStarted { group, kind, caller, name, .. } => {
            let (kind, group) = (call_kind(*kind, language), model.name(*group));
            let caller = caller.map(|caller| model.person(Some(caller), name));
            let from = part(language.pick(", from ", "，主叫："), &caller);
            say!(language, "{kind}: {group}{from}.", "{kind}：{group}{from}。")
        }
        Event::CallFailed { group, status, cause, .. } => {
            let (group, status, why) = (model.name(*group), part("", &code(status)), why(cause));
            say!(
                language,
                "The call to {group} failed{status}{why}.",
                "呼叫{group}失败{status}{why}。"
            )
        }
        Event::CallEnded { group, cause, .. } => {
            let (group, why) = (model.name(*group), why(cause));
            say!(language, "The call on {group} has ended{why}.", "{group}的呼叫已结束{why}。")
        }
        Event::Talkers { talkers, .. } => {
            let who = |it: &epoc::Talker| model.person(it.number, &it.name) + &part(" ", &it.alias);
            let all = talkers.iter().map(who).collect::<Vec<_>>().join(language.pick(", ", "、"));
            say!(language, "Talking: {all}.", "正在讲话：{all}。")
        }
        Event::Heard(burst) => {
            let talker = model.person(burst.number, &None);
            let seconds = f64::from(burst.duration_ms) / 1000.0;
            let missed = match burst.lost + burst.late {
                0 => String::new(),
                count => {
                    say!(language, "; {count} packets lost or late", "，丢失或迟到 {count} 个包")
                }
            };
            say!(
                language,
                "{talker} spoke for {seconds:.1} s{missed}.",
                "{talker}讲话 {seconds:.1} 秒{missed}。"
            )
        }
        Event::Message { from, group, content, meaning, .. } => {
            let to = part(" → ", &group.map(|group| model.name(group)));
            let text = match content {
                Content::Text(text) => text.clone(),
                Content::Status(code) => {
                    say!(language, "status {code}", "状态 {code}")
                        + &part(language.pick(", ", "，"), meaning)
                }
                other => word(other),
            };
            let from = model.name(*from);
            say!(language, "{from}{to}: {text}", "{from}{to}：{text}")
        }
        Event::MessageSent { to, .. } => {
            let to = model.name(*to);
            say!(
                language,
                "An earlier message to {to} has been sent.",
                "此前发给{to}的消息已发送。"
            )
        }
        Event::MessageFailed { to, status, .. } => {
            let (to, status) = (model.name(*to), part("", &code(status)));
            say!(
                language,
                "The message to {to} failed{status}.",
                "发给{to}的消息发送失败{status}。"
            )
        }
        _ => return None,
    })
}

/// The SDK builds jiff without its time zone database, and one zone is all that we need.
fn local_zone() -> Option<TimeZone> {
    let name = env::var("TZ").unwrap_or_else(|_| "/etc/localtime".into());
    let file = Path::new("/usr/share/zoneinfo").join(name.trim_start_matches(':'));
    let from_file = || TimeZone::tzif(&name, &fs::read(&file).ok()?).ok();
    file.is_file().then(from_file).flatten().or_else(|| TimeZone::posix(&name).ok())
}
