//! The call: who talks, the meters and the talk time.

use epoc::{CallKind, ControlState, Floor};
use ratatui::{
    Frame,
    layout::{Constraint::Length, Layout, Rect},
    style::{Color, Style, Stylize},
    text::{Line, Span},
    widgets::Paragraph,
};

use super::{padded, panel, wrap};
use crate::handset::{
    journal::call_kind,
    language::say,
    model::{Model, Prompt, SILENCE},
    talk_key::KeyAction,
};

pub(super) const HEIGHT: u16 = 9;
/// The countdown turns red with this many seconds left.
const LAST_SECONDS: u64 = 5;

pub(super) fn draw(frame: &mut Frame, area: Rect, model: &Model) {
    let inside = panel(frame, area, title(model));
    let [sign, hint, microphone, speaker, time] =
        Layout::vertical([3, 1, 1, 1, 1].map(Length)).areas(inside);
    let (language, levels) = (model.language, model.levels);

    let (text, colour) = banner(model);
    let rows = wrap(&text, sign.width.into());
    let above = (rows.len() == 1).then_some("");
    let style = colour.map_or(Style::new(), |colour| Style::new().fg(colour).reversed());
    let rows: Vec<_> = above.into_iter().chain(rows).map(Line::from).collect();
    frame.render_widget(Paragraph::new(rows).centered().style(style.bold()), sign);
    frame.render_widget(Line::from(advice(model)).centered(), hint);

    for (area, label, level, colour) in [
        (microphone, language.pick("Mic", "麦克风"), levels.microphone, Color::Green),
        (speaker, language.pick("Speaker", "扬声器"), levels.speaker, Color::Cyan),
    ] {
        let share = 1.0 - level.max(SILENCE).log10() / SILENCE.log10();
        let reading =
            (level > SILENCE).then(|| format!("{} dB", (20.0 * level.log10()).round() as i32));
        bar(frame, area, label, share, colour, reading);
    }
    let left = match floor(model) {
        Some(Floor::Granted { seconds, .. }) => Some(*seconds),
        _ => None,
    };
    let share = left.unwrap_or(0) as f32 / model.talk_time.max(1) as f32;
    let colour = if left <= Some(LAST_SECONDS) { Color::Red } else { Color::Yellow };
    let reading = left.map(|left| say!(language, "{left} s", "{left} 秒"));
    bar(frame, time, language.pick("Time left", "剩余时长"), share, colour, reading);
}

/// The panel's title, which names the group that a press would talk to.
fn title(model: &Model) -> Line<'static> {
    let language = model.language;
    let Some(call) = &model.status.call else {
        let none = || language.pick("No working group", "没有当前组").into();
        return model.status.group.map_or_else(none, |group| model.name(group)).bold().into();
    };
    let kind = Span::from(call_kind(call.kind, language));
    Line::from_iter([
        if call.kind == CallKind::Emergency { kind.red().bold().reversed() } else { kind },
        if call.encrypted { language.pick(", encrypted", "（加密）") } else { "" }.into(),
        language.pick(": ", "：").into(),
        model.name(call.group).bold(),
    ])
}

/// The most important state, for the banner. An open microphone comes first.
fn banner(model: &Model) -> (String, Option<Color>) {
    let (status, language) = (&model.status, model.language);
    let is_ambient = status.call.as_ref().is_some_and(|call| call.kind == CallKind::Ambient);
    let (colour, english, chinese) = match (floor(model), &model.alert) {
        _ if is_ambient && status.microphone_open => {
            (Color::Red, "A DISPATCHER IS LISTENING", "调度员正在侦听")
        }
        (Some(Floor::Granted { .. }), _) if status.microphone_open => {
            (Color::Green, "YOU ARE TALKING", "正在讲话")
        }
        _ if model.is_queued => (Color::Yellow, "Waiting in the queue", "正在排队等待话权"),
        _ if status.microphone_open => (Color::Yellow, "Asking for the floor", "正在申请话权"),
        (_, Some((alert, _))) => return (alert.clone(), Some(Color::Red)),
        _ if status.control == ControlState::Killed => (Color::Red, "KILLED", "已被遥毙"),
        _ if status.control == ControlState::Stunned => (Color::Red, "STUNNED", "已被遥晕"),
        (Some(Floor::Taken { number, name, .. }), _) => {
            let several = status.call.iter().flat_map(|call| &call.talkers);
            let several: Vec<_> = several.map(|it| model.person(it.number, &it.name)).collect();
            if several.len() > 1 {
                let talkers = several.join(language.pick(", ", "、"));
                let text = say!(language, "{talkers} are talking", "{talkers} 正在讲话");
                return (text, Some(Color::Cyan));
            }
            let talker = model.person(*number, name);
            return (say!(language, "{talker} is talking", "{talker} 正在讲话"), Some(Color::Cyan));
        }
        (Some(Floor::Granted { .. }), _) => {
            (Color::Yellow, "Sending your last words", "正在发送剩余语音")
        }
        _ if status.bearer.is_none() => (Color::Red, "No service", "无服务"),
        (Some(_), _) => return (language.pick("Nobody is talking", "话权空闲").into(), None),
        _ if status.call.is_some() => (Color::Yellow, "Calling", "正在呼叫"),
        _ => return (language.pick("Ready", "待机").into(), None),
    };
    (language.pick(english, chinese).into(), Some(colour))
}

fn advice(model: &Model) -> Span<'static> {
    let pick = |english, chinese| model.language.pick::<&str>(english, chinese);
    match model.next_action {
        KeyAction::PressAgain => pick("Press Space again to stop", "再按一次空格键结束").bold(),
        KeyAction::Release => pick("Let go of Space to stop", "松开空格键结束").bold(),
        _ if matches!(model.prompt, Prompt::Text { .. }) => {
            pick("To talk, press Esc and then Space", "如需讲话，请先按 Esc，再按空格键").dim()
        }
        KeyAction::Press => pick("Press Space to talk", "按空格键讲话").dim(),
        KeyAction::Hold => pick("Hold Space to talk", "按住空格键讲话").dim(),
    }
}

/// `None` until a call is up.
fn floor(model: &Model) -> Option<&Floor> {
    model.status.call.as_ref().filter(|call| call.started).map(|call| &call.floor)
}

fn bar(
    frame: &mut Frame,
    area: Rect,
    label: &str,
    share: f32,
    colour: Color,
    reading: Option<String>,
) {
    const LABEL: usize = 10;
    const READING: usize = 7;
    let length = usize::from(area.width).saturating_sub(LABEL + READING);
    let filled = ((share * length as f32).ceil() as usize).min(length);
    let line = Line::from_iter([
        padded(label, LABEL).into(),
        "■".repeat(filled).fg(colour),
        "·".repeat(length - filled).dim(),
    ]);
    frame.render_widget(line, area);
    frame.render_widget(Line::from(reading.unwrap_or_default()).right_aligned(), area);
}
