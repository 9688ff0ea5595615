//! Takes over the user's terminal, draws on it, and gives it back as it was.

use std::{
    env,
    io::{self, BufWriter},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::{self, Receiver, SyncSender},
    },
    thread,
    time::Duration,
};

use ratatui::{
    Terminal,
    backend::CrosstermBackend,
    crossterm::{
        cursor::Show,
        event::{
            DisableBracketedPaste, DisableFocusChange, EnableBracketedPaste, EnableFocusChange,
            KeyboardEnhancementFlags as Flags, PopKeyboardEnhancementFlags,
            PushKeyboardEnhancementFlags,
        },
        execute,
        terminal::{self, Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen},
    },
    style::Color,
};

use super::{
    inputs::{Farewell, Sender},
    lock,
    log::HeldLog,
    model::{Model, Prompt},
    view,
};
use crate::console;

/// How long leaving waits for a terminal that takes no output.
const PATIENCE: Duration = Duration::from_millis(1200);
/// Until the terminal has read that our modes are off, it may report the release of the key that quit.
const LAST_KEYS: Duration = Duration::from_millis(200);

/// Dropping it restores the terminal, so a panic does too.
pub(super) struct Screen {
    wake: Option<SyncSender<()>>,
    afresh: Arc<AtomicBool>,
    left: Receiver<()>,
    // Dropped in this order, so that the log is printed on a sane terminal.
    _raw: RawMode,
    _log: Option<HeldLog>,
}

struct RawMode;

/// The modes that escape sequences turn on.
struct Modes {
    reports_releases: bool,
}

impl Screen {
    pub(super) fn open(model: &Arc<Mutex<Model>>, inputs: Sender) -> io::Result<Self> {
        let (log, raw) = (HeldLog::begin()?, RawMode::enter()?);
        let ((wake, wakes), (leaving, left)) = (mpsc::sync_channel(1), mpsc::channel());
        let afresh = Arc::<AtomicBool>::default();
        let (model, theirs) = (Arc::clone(model), Arc::clone(&afresh));
        console::spawn("screen", move || {
            let _farewell = Farewell(inputs, "the screen can no longer be drawn");
            let _leaving = leaving;
            while paint(&model, &wakes, &theirs).is_ok_and(|is_wanted| is_wanted) {}
        })?;
        Ok(Self { wake: Some(wake), afresh, left, _raw: raw, _log: log })
    }

    /// Never waits.
    pub(super) fn redraw(&self) {
        let _ = self.wake.as_ref().map(|wake| wake.try_send(()));
    }

    /// Makes the next redraw set every mode and every cell again.
    pub(super) fn start_afresh(&self) {
        self.afresh.store(true, Relaxed);
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        self.wake = None;
        let _ = self.left.recv_timeout(PATIENCE);
        // Our reader takes those reports meanwhile, or the shell would show them.
        thread::sleep(LAST_KEYS);
    }
}

/// Draws at each wake. Returns whether it is to begin again.
fn paint(model: &Mutex<Model>, wakes: &Receiver<()>, afresh: &AtomicBool) -> io::Result<bool> {
    let has_colour = env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let mut modes = Modes::enter()?;
    let mut screen = Terminal::new(CrosstermBackend::new(BufWriter::new(io::stdout())))?;
    loop {
        let is_writing = matches!(lock(model).prompt, Prompt::Text { .. });
        modes.report_releases(!is_writing)?;
        // The model is free again before anything is written.
        screen.draw(|frame| {
            view::draw(frame, &mut lock(model));
            for cell in frame.buffer_mut().content.iter_mut().filter(|_| !has_colour) {
                cell.set_fg(Color::Reset).set_bg(Color::Reset);
            }
        })?;
        if wakes.recv().is_err() {
            return Ok(false);
        } else if afresh.swap(false, Relaxed) {
            // A shell resets the line while we are stopped, and crossterm does not know.
            terminal::disable_raw_mode().and_then(|()| terminal::enable_raw_mode())?;
            return Ok(true);
        }
    }
}

impl RawMode {
    fn enter() -> io::Result<Self> {
        terminal::enable_raw_mode().map(|()| Self)
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        let _ = terminal::disable_raw_mode();
    }
}

impl Modes {
    fn enter() -> io::Result<Self> {
        let modes = Self { reports_releases: false };
        // Bracketed, a paste cannot pass for keys.
        execute!(
            io::stdout(),
            EnterAlternateScreen,
            Clear(ClearType::All),
            EnableFocusChange,
            EnableBracketedPaste
        )?;
        Ok(modes)
    }

    /// Kitty's keyboard protocol, which other terminals ignore. It would get in an input method's way.
    fn report_releases(&mut self, wanted: bool) -> io::Result<()> {
        let flags = Flags::DISAMBIGUATE_ESCAPE_CODES
            | Flags::REPORT_EVENT_TYPES
            | Flags::REPORT_ALTERNATE_KEYS
            | Flags::REPORT_ALL_KEYS_AS_ESCAPE_CODES;
        match (std::mem::replace(&mut self.reports_releases, wanted), wanted) {
            (false, true) => execute!(io::stdout(), PushKeyboardEnhancementFlags(flags)),
            (true, false) => execute!(io::stdout(), PopKeyboardEnhancementFlags),
            _ => Ok(()),
        }
    }
}

impl Drop for Modes {
    fn drop(&mut self) {
        let _ = self.report_releases(false);
        let _ = execute!(
            io::stdout(),
            DisableBracketedPaste,
            DisableFocusChange,
            LeaveAlternateScreen,
            Show
        );
    }
}

#[cfg(test)]
#[path = "../../tests/cli/tmux.rs"]
#[allow(dead_code, reason = "the whole-command tests use the rest")]
mod tmux;

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::{tmux::Tmux, *};
    use crate::handset::{Language, inputs};

    /// Runs itself again in tmux, and panics there with the screen up.
    #[test]
    fn a_panic_restores_the_screen_and_can_be_read() {
        if env::var_os("EPOC_TEST_PANIC").is_some() {
            let silence = UdpSocket::bind("127.0.0.1:0").unwrap();
            let config = epoc::Config::new("1", &silence.local_addr().unwrap().to_string());
            let (terminal, events) = epoc::Terminal::start(config.unwrap()).unwrap();
            let model = Model::new(Language::English, terminal.status(), terminal.directory());
            let (sender, _inputs) = inputs::channel(events).unwrap();
            let _screen = Screen::open(&Arc::new(Mutex::new(model)), sender).unwrap();
            ratatui::crossterm::event::read().unwrap();
            panic!("on purpose");
        }
        let (program, test) = (env::current_exe().unwrap(), thread::current());
        let (program, test) = (program.to_str().unwrap(), test.name().unwrap());
        let tmux = Tmux::start(&["EPOC_TEST_PANIC=1", program, "--exact", "--nocapture", test]);
        tmux.expect("Press Space to talk");
        tmux.press(&["x"]);
        assert!(tmux.assert_restored(101).contains("on purpose"));
    }
}
