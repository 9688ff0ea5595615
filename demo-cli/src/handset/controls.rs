//! What each key does.

use std::{mem, ops::ControlFlow, time::Instant};

use epoc::{Bearer, CallKind, CommandError, Number, Terminal};
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyEventKind, KeyModifiers};

use super::{
    model::{Model, Prompt},
    talk_key::TalkKey,
};

/// Rows of the journal that one key scrolls by.
const PAGE: usize = 8;

/// Restores (`true`) or cuts a simulated network.
pub(crate) type Switches = Box<dyn Fn(Bearer, bool)>;

/// Maps keys to commands. Dropping it releases the talk key.
pub(super) struct Controls<'a> {
    terminal: &'a Terminal,
    switches: Option<Switches>,
    key: TalkKey,
    /// Whether the last key command sent to the terminal was a press.
    pressed: bool,
}

impl<'a> Controls<'a> {
    pub(super) fn new(terminal: &'a Terminal, switches: Option<Switches>) -> Self {
        Self { terminal, switches, key: TalkKey::default(), pressed: false }
    }

    /// Breaks if the user wants to quit.
    pub(super) fn handle_key(
        &mut self,
        model: &mut Model,
        key: KeyEvent,
        now: Instant,
    ) -> ControlFlow<()> {
        let is_writing = matches!(model.prompt, Prompt::Text { .. });
        let has_modifier = key.modifiers.intersects(!KeyModifiers::SHIFT);
        let code = if is_writing { key.code } else { normalise_key(key.code) };
        let outcome = match (code, key.kind) {
            (KeyCode::Char(' '), KeyEventKind::Release) => {
                self.key.handle_release();
                Ok(())
            }
            (_, KeyEventKind::Release) | (KeyCode::Modifier(_), _) => Ok(()),
            _ if has_modifier => Ok(()),
            (KeyCode::Esc, _) => {
                model.prompt = Prompt::None;
                self.release_key();
                Ok(())
            }
            _ if is_writing => self.edit_draft(model, code),
            (KeyCode::Char(' '), KeyEventKind::Repeat) => {
                self.key.handle_repeat();
                Ok(())
            }
            (KeyCode::Char(' '), _) => {
                model.prompt = Prompt::None;
                self.key.handle_timeout(now);
                self.key.handle_press(now);
                Ok(())
            }
            (KeyCode::Char('q'), _) => return ControlFlow::Break(()),
            _ => self.answer(model, code, now),
        };
        if let Err(error) = outcome.and(self.sync_key()) {
            model.show_refusal(&error);
        }
        ControlFlow::Continue(())
    }

    /// Closes the microphone without waiting for the key.
    pub(super) fn release_key(&mut self) {
        self.key.abandon();
        let _ = self.sync_key();
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.key.poll_timeout()
    }

    /// Updates the talk key and the model from the terminal's status.
    pub(super) fn refresh(&mut self, model: &mut Model, now: Instant) {
        self.key.handle_timeout(now);
        if !self.terminal.status().microphone_open && !model.is_queued {
            self.key.end_burst();
        }
        let _ = self.sync_key();
        model.next_action = self.key.next_action();
        model.is_queued &= self.key.is_down();
        model.refresh(self.terminal, now);
    }

    fn sync_key(&mut self) -> Result<(), CommandError> {
        match (mem::replace(&mut self.pressed, self.key.is_down()), self.key.is_down()) {
            (false, true) => self.terminal.press(),
            (true, false) => self.terminal.release(),
            _ => Ok(()),
        }
    }

    fn edit_draft(&self, model: &mut Model, code: KeyCode) -> Result<(), CommandError> {
        let Prompt::Text { to, draft } = &mut model.prompt else { return Ok(()) };
        match code {
            KeyCode::Char(c) => model.type_in(c.encode_utf8(&mut [0; 4])),
            KeyCode::Backspace => _ = draft.pop(),
            KeyCode::Enter => {
                // If the terminal refuses the text, the draft stays open for editing.
                let (to, draft) = (*to, draft.clone());
                model.add_outgoing(self.terminal.send_text(to, &draft)?, to, &draft);
                model.prompt = Prompt::None;
            }
            _ => {}
        }
        Ok(())
    }

    /// A key that does not answer the prompt closes it.
    fn answer(
        &mut self,
        model: &mut Model,
        code: KeyCode,
        now: Instant,
    ) -> Result<(), CommandError> {
        match (mem::take(&mut model.prompt), code) {
            (Prompt::None, _) => return self.command(model, code, now),
            (Prompt::Emergency, KeyCode::Char('e')) => {
                return self.terminal.call(None, CallKind::Emergency);
            }
            (Prompt::HangUp, KeyCode::Char('h')) => return self.terminal.hang_up(),
            (Prompt::Status { to, index }, KeyCode::Enter) => {
                if let Some((code, text)) = model.statuses.get(index).cloned() {
                    model.add_outgoing(self.terminal.send_status(to, code)?, to, &text);
                }
            }
            (Prompt::Status { to, index }, KeyCode::Up | KeyCode::Down) => {
                model.prompt =
                    Prompt::Status { to, index: step(index, code, model.statuses.len()) };
            }
            _ => {}
        }
        Ok(())
    }

    fn command(
        &mut self,
        model: &mut Model,
        code: KeyCode,
        now: Instant,
    ) -> Result<(), CommandError> {
        let chosen = model.chosen().ok_or(CommandError::NoGroup);
        match code {
            KeyCode::Up | KeyCode::Down => {
                model.cursor = step(model.cursor, code, model.entries.len())
            }
            KeyCode::Enter if model.cursor < model.group_count => self.select(model, chosen?)?,
            KeyCode::Enter | KeyCode::Char('m') => {
                model.prompt = Prompt::Text { to: chosen?, draft: String::new() };
                // Release the talk key, because the space bar now types a space.
                self.release_key();
            }
            KeyCode::Char('s') => model.prompt = Prompt::Status { to: chosen?, index: 0 },
            KeyCode::Char('e') => model.prompt = Prompt::Emergency,
            KeyCode::Char('h') => model.prompt = Prompt::HangUp,
            KeyCode::Char('?') | KeyCode::F(1) => model.prompt = Prompt::Help,
            KeyCode::Char('l') => self.terminal.leave()?,
            KeyCode::Char('a') => self.terminal.send_again()?,
            KeyCode::Char('g') => self.terminal.register()?,
            KeyCode::Char('r') => {
                self.terminal.replay(0)?;
                model.expect_sound(now);
            }
            KeyCode::Char('1') => self.toggle_network(model, Bearer::Cellular),
            KeyCode::Char('2') => self.toggle_network(model, Bearer::Radio),
            KeyCode::PageUp => model.journal.scroll += PAGE,
            KeyCode::PageDown => model.journal.scroll = model.journal.scroll.saturating_sub(PAGE),
            _ => {}
        }
        Ok(())
    }

    /// Selects the working group, and leaves a call on another group so that the next burst does
    /// not go there.
    fn select(&self, model: &Model, group: Number) -> Result<(), CommandError> {
        self.terminal.select_group(group)?;
        match &model.status.call {
            Some(call) if call.group != group => self.terminal.leave(),
            _ => Ok(()),
        }
    }

    fn toggle_network(&self, model: &mut Model, bearer: Bearer) {
        if let (Some(switches), Some(is_cut)) = (&self.switches, model.toggle_network(bearer)) {
            switches(bearer, !is_cut);
        }
    }
}

impl Drop for Controls<'_> {
    fn drop(&mut self) {
        self.release_key();
    }
}

/// The same key with Caps Lock off, and with a Chinese input method's full-width forms undone.
fn normalise_key(code: KeyCode) -> KeyCode {
    const FULL_WIDTH_OFFSET: u32 = '！' as u32 - '!' as u32;
    let KeyCode::Char(c) = code else { return code };
    let narrow = match c {
        '\u{3000}' => ' ',
        '！'..='～' => char::from_u32(u32::from(c) - FULL_WIDTH_OFFSET).unwrap_or(c),
        _ => c,
    };
    KeyCode::Char(narrow.to_ascii_lowercase())
}

/// Moves up or down a list of `count` items, and wraps around at the ends.
fn step(index: usize, arrow: KeyCode, count: usize) -> usize {
    let next = if arrow == KeyCode::Up { (index + count).saturating_sub(1) } else { index + 1 };
    next.checked_rem(count).unwrap_or(0)
}
