//! Draws the model. The layout is made for 80×24, and a narrower screen loses the left column.
//!
//! Only the terminal's 16 standard colours are used, and no information is given by colour alone.

mod call;
mod journal;
mod prompt;
mod side;
#[cfg(test)]
mod tests;

use ratatui::{
    Frame,
    layout::{
        Constraint::{Fill, Length},
        Layout, Rect,
    },
    style::{Style, Stylize},
    text::{Line, Span},
    widgets::{Block, BorderType, Padding},
};

use super::model::Model;

const SIDE_WIDTH: u16 = 29;
/// The narrowest screen that has the left column.
const WIDE: u16 = 72;

/// Changes the model only to keep the journal's scrolling within bounds.
pub(super) fn draw(frame: &mut Frame, model: &mut Model) {
    let [header, body, footer] =
        Layout::vertical([Length(1), Fill(1), Length(2)]).areas(frame.area());
    let side_width = if body.width >= WIDE { SIDE_WIDTH } else { 0 };
    let [side, main] = Layout::horizontal([Length(side_width), Fill(1)]).areas(body);
    let [call, journal] = Layout::vertical([Length(call::HEIGHT), Fill(1)]).areas(main);

    draw_header(frame, header, model);
    side::draw(frame, side, model);
    call::draw(frame, call, model);
    if !prompt::draw_list(frame, journal, model) {
        journal::draw(frame, journal, model);
    }
    prompt::draw_footer(frame, footer, model);
}

fn draw_header(frame: &mut Frame, area: Rect, model: &Model) {
    let (status, language) = (&model.status, model.language);
    let number = status.number.to_string();
    let name = Some(model.person(Some(status.number), &status.name)).filter(|name| *name != number);
    let us = Line::from_iter([
        " epoc ".bold().reversed(),
        name.map_or(Span::default(), |name| format!(" {name}").bold()),
        format!(" {number}").into(),
    ]);
    let outbox = match status.outbox {
        0 => String::new(),
        count => format!("{} {count}   ", language.pick("Outbox", "待发消息")),
    };
    let bearer = match status.bearer {
        Some(bearer) => side::bearer_name(bearer, language).green(),
        None => language.pick("No service", "无服务").red(),
    };
    row(frame, area, us, Line::from_iter([outbox.yellow(), bearer.bold(), " ".into()]));
}

/// Draws a frame with a title, and gives the room inside it.
fn panel(frame: &mut Frame, area: Rect, title: Line) -> Rect {
    let title = Line::from_iter([" ".into()].into_iter().chain(title.spans).chain([" ".into()]));
    let block = Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(Style::new().dim())
        .title(title.not_dim())
        .padding(Padding::horizontal(1));
    frame.render_widget(&block, area);
    block.inner(area)
}

/// Draws one row with text at each end. The left text is truncated if both do not fit.
fn row(frame: &mut Frame, area: Rect, left: Line, right: Line) {
    let width = u16::try_from(right.width()).unwrap_or(u16::MAX);
    let [start, end] = Layout::horizontal([Fill(1), Length(width)]).spacing(1).areas(area);
    let is_cut = left.width() > usize::from(start.width);
    let [start, mark] = Layout::horizontal([Fill(1), Length(is_cut.into())]).areas(start);
    frame.render_widget(left, start);
    frame.render_widget("…", mark);
    frame.render_widget(right, end);
}

/// How many columns the text takes. A Chinese character takes two.
fn width(text: &str) -> usize {
    Span::raw(text).width()
}

/// The text, and spaces up to that many columns.
fn padded(text: &str, columns: usize) -> String {
    format!("{text}{}", " ".repeat(columns.saturating_sub(width(text))))
}

/// Breaks text into rows: after a space, or beside a Chinese character unless punctuation follows.
fn wrap(text: &str, columns: usize) -> Vec<&str> {
    let mut rows = Vec::new();
    let (mut start, mut used, mut last_break, mut may_break) = (0, 0, 0, false);
    for (at, c) in text.char_indices() {
        let size = width(c.encode_utf8(&mut [0; 4]));
        if (may_break || size > 1) && !"，。：；！？、）".contains(c) {
            last_break = at;
        }
        while used + size > columns && at > start && c != ' ' {
            let cut = if last_break > start { last_break } else { at };
            rows.push(text[start..cut].trim_end());
            (start, used) = (cut, width(&text[cut..at]));
        }
        (used, may_break) = (used + size, c == ' ' || size > 1);
    }
    rows.push(&text[start..]);
    rows
}
