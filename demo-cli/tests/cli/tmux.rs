//! A real terminal emulator: a tmux server of our own, on a private socket.

use std::{
    fs,
    path::PathBuf,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use tempfile::TempDir;

/// This is long enough that only a hang reaches it, even on a slow machine.
const TIMEOUT: Duration = Duration::from_secs(60);
/// Runs its arguments, and keeps what a test asks about afterwards.
const WRAPPER: &str = r#"
echo before; stty -g >before
sh -c 'echo $$ >pid; exec "$@"' sh "$@"
code=$?; stty -g >after; echo "exit code $code"; exec cat
"#;

/// One program, on a screen of 80 by 24. Dropping it hangs up.
pub(crate) struct Tmux(TempDir);

impl Tmux {
    /// `command` is given to `env`, so it may begin with variables. There is no sound device.
    pub(crate) fn start(command: &[&str]) -> Self {
        let tmux = Self(TempDir::new().unwrap());
        let folder = tmux.0.path().to_str().unwrap();
        fs::write(tmux.file("alsa.conf"), "").unwrap();
        let session = ["new-session", "-d", "-x", "80", "-y", "24", "-c", folder];
        let shell = ["sh", "-c", WRAPPER, "sh", "env", "-u", "NO_COLOR"];
        let variables = ["LC_ALL=C", "ALSA_CONFIG_PATH=alsa.conf"];
        tmux.run(&[&session[..], &shell, &variables, command].concat());
        tmux
    }

    pub(crate) fn run(&self, args: &[&str]) -> String {
        let output = self.command().args(args).output().expect("run `scripts/setup test` for tmux");
        assert!(output.status.success(), "tmux {args:?}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    /// Keys by tmux's names for them.
    pub(crate) fn press(&self, keys: &[&str]) {
        self.run(&[&["send-keys"], keys].concat());
    }

    /// Sends these exact bytes, as if the terminal had sent them.
    pub(crate) fn send(&self, text: &str) {
        let hex: Vec<_> = text.bytes().map(|byte| format!("{byte:x}")).collect();
        self.press(&Vec::from_iter(["-H"].into_iter().chain(hex.iter().map(String::as_str))));
    }

    pub(crate) fn screen(&self) -> String {
        self.run(&["capture-pane", "-p"])
    }

    /// Waits for these words, and gives the screen that shows them.
    pub(crate) fn expect(&self, words: &str) -> String {
        self.wait(words, |screen| screen.contains(words))
    }

    pub(crate) fn wait(&self, what: &str, is_there: impl Fn(&str) -> bool) -> String {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            let screen = self.screen();
            if is_there(&screen) {
                return screen;
            }
            assert!(Instant::now() < deadline, "no {what:?} on:\n{screen}");
            thread::sleep(Duration::from_millis(50));
        }
    }

    pub(crate) fn pid(&self) -> String {
        fs::read_to_string(self.file("pid")).unwrap().trim().into()
    }

    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Waits for this exit code, and checks that the terminal is as it was. Gives all that it shows.
    pub(crate) fn assert_restored(&self, code: u8) -> String {
        self.expect(&format!("exit code {code}\n"));
        assert_eq!(self.run(&["display", "-p", "#{alternate_on} #{cursor_flag}"]), "0 1\n");
        assert_eq!(fs::read(self.file("before")).unwrap(), fs::read(self.file("after")).unwrap());
        let shown = self.run(&["capture-pane", "-p", "-J", "-S", "-"]);
        assert!(shown.starts_with("before") && !shown.contains('╭'), "{shown}");
        shown
    }

    fn command(&self) -> Command {
        let mut command = Command::new("tmux");
        command.args(["-u", "-f", "/dev/null", "-S"]).arg(self.file("socket")).env_remove("TMUX");
        command
    }
}

impl Drop for Tmux {
    fn drop(&mut self) {
        let _ = self.command().arg("kill-server").output();
    }
}
