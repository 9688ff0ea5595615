//! The left column: the directory, the two networks and the position.

use epoc::Bearer;
use ratatui::{
    Frame,
    layout::{
        Constraint::{Fill, Length},
        Layout, Rect,
    },
    style::{Style, Stylize},
    text::{Line, Span},
};

use super::{padded, panel, row};
use crate::handset::{Language, language::say, model::Model};

/// Each bar of the radio's signal, and the level in dBm that it needs.
const BARS: [(&str, i16); 4] = [("▁", -115), ("▂", -105), ("▄", -95), ("▆", -85)];

pub(super) fn draw(frame: &mut Frame, area: Rect, model: &Model) {
    let [directory, networks, position] =
        Layout::vertical([Fill(1), Length(5), Length(4)]).areas(area);
    draw_directory(frame, directory, model);
    draw_networks(frame, networks, model);
    draw_position(frame, position, model);
}

pub(super) fn bearer_name(bearer: Bearer, language: Language) -> &'static str {
    match bearer {
        Bearer::Radio => language.pick("Radio", "窄带网"),
        _ => language.pick("Cellular", "公网"),
    }
}

fn draw_directory(frame: &mut Frame, area: Rect, model: &Model) {
    let language = model.language;
    let inside = panel(frame, area, language.pick("Groups", "通话组").into());
    // `None` is the heading between the groups and the contacts.
    let (groups, all) = (model.group_count, model.entries.len());
    let heading = (all > groups).then_some(None);
    let rows = (0..groups).map(Some).chain(heading).chain((groups..all).map(Some));
    let hidden = (model.cursor + 2).saturating_sub(inside.height.into());
    for (area, index) in inside.rows().zip(rows.skip(hidden)) {
        let Some(index) = index else {
            frame.render_widget(language.pick("Contacts", "联系人").dim(), area);
            continue;
        };
        let number = model.entries[index].number;
        let (name, digits) = (model.name(number), number.to_string());
        let digits = if name == digits { Span::default() } else { digits.into() };
        let name = match Some(number) == model.status.group {
            true => format!("● {name}").bold(),
            false => format!("  {name}").into(),
        };
        row(frame, area, name.into(), digits.into());
        if index == model.cursor {
            frame.buffer_mut().set_style(area, Style::new().reversed());
        }
    }
}

fn draw_networks(frame: &mut Frame, area: Rect, model: &Model) {
    let (status, language) = (&model.status, model.language);
    let inside = panel(frame, area, language.pick("Networks", "网络").into());
    let cuts = model.cuts.unwrap_or_default();
    let network = |bearer, is_registered: bool, is_cut: bool| {
        let state = match (status.bearer == Some(bearer), is_registered) {
            _ if is_cut => language.pick("cut", "已切断").red().bold(),
            (true, _) => language.pick("in use", "使用中").green().bold(),
            (false, true) => language.pick("standby", "备用").into(),
            (false, false) => language.pick("not registered", "未注册").dim(),
        };
        (bearer_name(bearer, language), Line::from(state))
    };
    let signal = status.radio_signal.map_or(language.pick("none", "无").dim().into(), |dbm| {
        let bars = BARS.map(|(bar, needs)| if dbm >= needs { bar.into() } else { "·".dim() });
        Line::from_iter(bars.into_iter().chain([format!(" {dbm} dBm").into()]))
    });
    let rows = [
        network(Bearer::Cellular, status.cellular.is_some(), cuts.cellular),
        network(Bearer::Radio, status.radio.is_some(), cuts.radio),
        (language.pick("Signal", "窄带信号"), signal),
    ];
    for (area, (label, mut line)) in inside.rows().zip(rows) {
        line.spans.insert(0, padded(label, 10).into());
        frame.render_widget(line, area);
    }
}

fn draw_position(frame: &mut Frame, area: Rect, model: &Model) {
    let language = model.language;
    let inside = panel(frame, area, language.pick("Position", "位置").into());
    let Some((fix, since)) = &model.fix else {
        return frame.render_widget(language.pick("No fix", "未定位").dim(), inside);
    };
    let angle = |degrees: f64, plus, minus| {
        format!("{:.5}°{}", degrees.abs(), if degrees < 0.0 { minus } else { plus })
    };
    let place = format!("{}  {}", angle(fix.lat, 'N', 'S'), angle(fix.lon, 'E', 'W'));
    let since = say!(language, "since {since}", "更新于 {since}");
    let accuracy = fix.accuracy.map(|metres| format!("±{metres:.0} m")).unwrap_or_default();
    let [first, second] = Layout::vertical([Length(1); 2]).areas(inside);
    frame.render_widget(place, first);
    row(frame, second, since.dim().into(), accuracy.dim().into());
}
