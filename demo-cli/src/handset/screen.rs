//! Puts the user's terminal in full-screen mode, draws on it, and restores it at exit.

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
    inputs::{ExitGuard, Sender},
    lock,
    log::BufferedStderr,
    model::{Model, Prompt},
    view,
};
use crate::console;

/// How long the exit waits for a terminal that accepts no output.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(1200);
/// How long to keep reading keys at exit. Until the terminal has reset its modes, it may report the
/// release of the quit key.
const KEY_DRAIN_TIME: Duration = Duration::from_millis(200);

/// Dropping it restores the terminal, so a panic does too.
pub(super) struct Screen {
    wake: Option<SyncSender<()>>,
    needs_reset: Arc<AtomicBool>,
    closed: Receiver<()>,
    // These are dropped in this order, so that the log is printed after raw mode has ended.
    _raw: RawMode,
    _log: Option<BufferedStderr>,
}

struct RawMode;

/// The modes that escape sequences turn on.
struct Modes {
    reports_releases: bool,
}

impl Screen {
    pub(super) fn open(model: &Arc<Mutex<Model>>, inputs: Sender) -> io::Result<Self> {
        let (log, raw) = (BufferedStderr::begin()?, RawMode::enter()?);
        let ((wake, wakes), (on_close, closed)) = (mpsc::sync_channel(1), mpsc::channel());
        let needs_reset = Arc::<AtomicBool>::default();
        let (model, thread_needs_reset) = (Arc::clone(model), Arc::clone(&needs_reset));
        console::spawn("screen", move || {
            let _exit_guard = ExitGuard(inputs, "the screen can no longer be drawn");
            let _on_close = on_close;
            while paint(&model, &wakes, &thread_needs_reset).is_ok_and(|is_wanted| is_wanted) {}
        })?;
        Ok(Self { wake: Some(wake), needs_reset, closed, _raw: raw, _log: log })
    }

    /// Never waits.
    pub(super) fn redraw(&self) {
        let _ = self.wake.as_ref().map(|wake| wake.try_send(()));
    }

    /// Makes the next redraw set every mode and every cell again.
    pub(super) fn request_reset(&self) {
        self.needs_reset.store(true, Relaxed);
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        self.wake = None;
        let _ = self.closed.recv_timeout(CLOSE_TIMEOUT);
        // The keyboard thread consumes late key reports meanwhile, so that the shell does not show
        // them.
        thread::sleep(KEY_DRAIN_TIME);
    }
}

/// Draws at each wake-up. Returns true if the screen must be set up again.
fn paint(model: &Mutex<Model>, wakes: &Receiver<()>, needs_reset: &AtomicBool) -> io::Result<bool> {
    let has_colour = env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let mut modes = Modes::enter()?;
    let mut screen = Terminal::new(CrosstermBackend::new(BufWriter::new(io::stdout())))?;
    loop {
        let is_writing = matches!(lock(model).prompt, Prompt::Text { .. });
        modes.report_releases(!is_writing)?;
        // The model is unlocked before anything is written.
        screen.draw(|frame| {
            view::draw(frame, &mut lock(model));
            for cell in frame.buffer_mut().content.iter_mut().filter(|_| !has_colour) {
                cell.set_fg(Color::Reset).set_bg(Color::Reset);
            }
        })?;
        if wakes.recv().is_err() {
            return Ok(false);
        } else if needs_reset.swap(false, Relaxed) {
            // A shell resets the tty modes while the process is stopped, and crossterm does not
            // notice.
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
        // Bracketed paste keeps pasted text from being read as commands.
        execute!(
            io::stdout(),
            EnterAlternateScreen,
            Clear(ClearType::All),
            EnableFocusChange,
            EnableBracketedPaste
        )?;
        Ok(modes)
    }

    /// Switches kitty's keyboard protocol, which other terminals ignore. It is off while a text is
    /// typed, because it interferes with input methods.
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
            let silent_server = UdpSocket::bind("127.0.0.1:0").unwrap();
            let config = epoc::Config::new("1", &silent_server.local_addr().unwrap().to_string());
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
