//! What the keys do just now: the footer, the help and the list of statuses.

use ratatui::{
    Frame,
    layout::{Constraint::Length, Layout, Rect},
    style::Stylize,
    text::Line,
    widgets::Paragraph,
};

use super::{padded, panel, row, width};
use crate::{
    console::escape_controls,
    handset::{
        Language,
        language::say,
        model::{Model, Prompt},
    },
};

/// A key, and what it does in English and in Chinese.
type Key = (&'static str, &'static str, &'static str);

const USUAL: &[Key] = &[
    ("↑↓ Enter", "group", "选组"),
    ("m", "message", "消息"),
    ("r", "replay", "回放"),
    ("e", "emergency", "紧急呼叫"),
    ("l", "leave", "退出呼叫"),
    ("?", "help", "帮助"),
    ("q", "quit", "关机"),
];
const SENDING: &[Key] = &[("Enter", "send", "发送"), ("Esc", "cancel", "取消")];
const HELP: &[Key] = &[
    ("Space", "hold to talk, or tap on and off", "按住讲话；或按一下开始，再按结束"),
    ("Esc", "close the microphone; cancel", "关闭麦克风；取消"),
    ("↑↓ Enter", "choose the working group", "选择当前组"),
    ("m, s", "send a text, a status", "发送文字消息、状态消息"),
    ("r, a", "replay a burst, send yours again", "回放上一段语音、重发自己的语音"),
    ("e e", "emergency call", "紧急呼叫"),
    ("l, h h", "leave the call, end it for all", "退出呼叫、结束全组的呼叫"),
    ("g", "register again", "重新注册"),
    ("PgUp PgDn", "scroll the messages", "翻看记录"),
    ("q", "quit", "关机（退出程序）"),
];

/// Returns false if the prompt has no list, which leaves the room to the journal.
pub(super) fn draw_list(frame: &mut Frame, area: Rect, model: &Model) -> bool {
    let language = model.language;
    let (title, lines, cursor): (_, Vec<_>, _) = match model.prompt {
        Prompt::Help => {
            let line = |&(key, english, chinese): &Key| {
                Line::from_iter([padded(key, 11).bold(), language.pick(english, chinese).into()])
            };
            (language.pick("Keys", "按键").into(), HELP.iter().map(line).collect(), 0)
        }
        Prompt::Status { to, index } => {
            let line = |(at, (code, text)): (usize, &(u16, String))| {
                let line = Line::from(format!("{code:>5}  {}", escape_controls(text)));
                if at == index { line.reversed() } else { line }
            };
            let mut lines: Vec<_> = model.statuses.iter().enumerate().map(line).collect();
            if lines.is_empty() {
                lines.push(
                    language
                        .pick("The server has given no statuses.", "服务器未下发状态消息。")
                        .into(),
                );
            }
            let to = model.name(to);
            (say!(language, "Status to {to}", "发给{to}的状态消息"), lines, index)
        }
        _ => return false,
    };
    let inside = panel(frame, area, Line::from(title));
    let hidden = (cursor + 1).saturating_sub(inside.height.into());
    frame.render_widget(Paragraph::new(Vec::from_iter(lines.into_iter().skip(hidden))), inside);
    true
}

pub(super) fn draw_footer(frame: &mut Frame, area: Rect, model: &Model) {
    let [upper, lower] = Layout::vertical([Length(1); 2]).areas(area);
    let language = model.language;
    let question = |english, chinese| {
        Line::from(language.pick::<&str>(english, chinese).red().bold().reversed())
    };
    let (above, below): (_, &[Key]) = match &model.prompt {
        Prompt::Text { to, draft } => {
            let to = model.name(*to);
            let count = format!("{} ", draft.encode_utf16().count());
            draw_draft(
                frame,
                upper,
                &say!(language, " To {to:.16}: ", " 发给{to:.16}："),
                &escape_controls(draft),
            );
            return row(frame, lower, keys(SENDING, language), count.dim().into());
        }
        Prompt::Status { .. } => (keys(&[("↑↓", "choose", "选择")], language), SENDING),
        Prompt::Emergency => (
            question(" Make an emergency call to the working group? ", " 向当前组发起紧急呼叫？ "),
            &[("e", "yes", "确认"), ("Esc", "no", "取消")],
        ),
        Prompt::HangUp => (
            question(" End the call for everyone? ", " 结束全组的呼叫？ "),
            &[("h", "yes", "确认"), ("Esc", "no", "取消")],
        ),
        Prompt::Help => (Line::default(), &[("Esc", "back", "返回")]),
        Prompt::None => (switches(model), USUAL),
    };
    frame.render_widget(above, upper);
    frame.render_widget(keys(below, language), lower);
}

fn switches(model: &Model) -> Line<'static> {
    let Some(cuts) = model.cuts else { return Line::default() };
    let cellular = match cuts.cellular {
        true => ("1", "restore cellular", "恢复公网"),
        false => ("1", "cut cellular", "切断公网"),
    };
    let radio = match cuts.radio {
        true => ("2", "restore radio", "恢复窄带网"),
        false => ("2", "cut radio", "切断窄带网"),
    };
    let mut line = keys(&[cellular, radio], model.language);
    line.spans.insert(0, model.language.pick(" Simulated networks:", " 模拟网络：").yellow());
    line
}

/// Shows the end of the draft, and puts the cursor there for an input method to follow.
fn draw_draft(frame: &mut Frame, area: Rect, label: &str, draft: &str) {
    let mut room = usize::from(area.width).saturating_sub(width(label) + 1);
    let fits = |&(_, c): &(usize, char)| {
        room.checked_sub(width(c.encode_utf8(&mut [0; 4]))).inspect(|&left| room = left).is_some()
    };
    let start =
        draft.char_indices().rev().take_while(fits).last().map_or(draft.len(), |(at, _)| at);
    let line = Line::from_iter([label.cyan().bold(), draft[start..].into()]);
    let end = u16::try_from(line.width()).unwrap_or(u16::MAX).min(area.width);
    frame.render_widget(line, area);
    frame.set_cursor_position((area.x + end, area.y));
}

fn keys(keys: &[Key], language: Language) -> Line<'static> {
    let spans = |&(key, english, chinese): &Key| {
        [format!(" {key} ").bold(), format!("{} ", language.pick(english, chinese)).dim()]
    };
    keys.iter().flat_map(spans).collect()
}
