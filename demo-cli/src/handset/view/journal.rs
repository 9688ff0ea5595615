//! The journal, with its newest line at the bottom.

use std::iter;

use ratatui::{
    Frame,
    layout::Rect,
    style::{Style, Stylize},
    text::{Line, Span},
    widgets::Paragraph,
};

use super::{padded, panel, wrap};
use crate::handset::{
    journal::{self, LineStyle},
    model::Model,
};

/// The time of day, and a space.
const MARGIN: usize = 9;

pub(super) fn draw(frame: &mut Frame, area: Rect, model: &mut Model) {
    let (height, columns) = (area.height.saturating_sub(2).into(), area.width.saturating_sub(4));
    let journal = &mut model.journal;
    let newest_first =
        journal.lines.iter().rev().flat_map(|line| rows(line, columns).into_iter().rev());
    let mut rows: Vec<_> = newest_first.take(journal.scroll + height).collect();
    journal.scroll = rows.len().saturating_sub(height);
    rows.reverse();

    let title = match journal.scroll {
        0 => model.language.pick("Messages and calls", "消息与呼叫").into(),
        _ => model
            .language
            .pick("Earlier: PgDn for the newest", "较早的记录：按 PgDn 看最新")
            .yellow(),
    };
    let inside = panel(frame, area, title.into());
    frame.render_widget(Paragraph::new(rows), inside);
}

fn rows(line: &journal::Line, columns: u16) -> Vec<Line<'static>> {
    let style = match line.line_style {
        LineStyle::Plain => Style::new(),
        LineStyle::Good => Style::new().green(),
        LineStyle::Bad => Style::new().red(),
        LineStyle::Message => Style::new().cyan().bold(),
    };
    let columns = usize::from(columns);
    let margins = iter::once(line.time.as_str()).chain(iter::repeat(""));
    let row = |(text, margin): (&str, &str)| {
        Line::from_iter([padded(margin, MARGIN).dim(), Span::styled(text.to_owned(), style)])
    };
    let texts = wrap(&line.text, columns.saturating_sub(MARGIN));
    let mut rows: Vec<_> = texts.into_iter().zip(margins).map(row).collect();
    if let Some(mark) = line.mark.map(|mark| format!(" [{mark}]").dim()) {
        match rows.last_mut().filter(|last| last.width() + mark.width() <= columns) {
            Some(last) => last.push_span(mark),
            None => rows.push(Line::from(mark).right_aligned()),
        }
    }
    rows
}
