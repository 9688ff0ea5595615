//! Starts processes, talks to them, and ends them whatever happens.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    net::UdpSocket,
    path::{Path, PathBuf},
    process::{Child, Command, Output, Stdio},
    sync::mpsc::{self, Receiver},
    thread,
    time::{Duration, Instant},
};

use serde_json::{Value, json};
use tempfile::{NamedTempFile, TempDir};

pub(crate) const ALPHA: &str = "32820200";
pub(crate) const BRAVO: &str = "32820201";
pub(crate) const GROUP: &str = "32820900";
/// This is long enough that only a hang reaches it, even on a slow machine.
const TIMEOUT: Duration = Duration::from_secs(60);

/// A running `epoc`.
pub(crate) struct Process {
    child: Child,
    lines: Receiver<String>,
    /// Every line so far, and whether a test has taken it.
    seen: Vec<(String, bool)>,
    log: NamedTempFile,
}

/// `epoc sim --json`, and the folder that it writes to.
pub(crate) struct Network {
    pub(crate) sim: Process,
    pub(crate) folder: TempDir,
}

/// A server that never answers.
pub(crate) struct SilentServer(UdpSocket);

pub(crate) fn epoc(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_epoc"));
    command.args(args).stdin(Stdio::piped()).stdout(Stdio::piped());
    command
}

/// `epoc run --json`.
pub(crate) fn terminal(config: &Path) -> Command {
    epoc(&["run", "--json", "--config", config.to_str().unwrap()])
}

/// Runs a command that must refuse its input, and gives the reason.
pub(crate) fn refusal(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let reason = String::from_utf8(stderr).unwrap();
    assert_eq!(
        (status.code(), String::from_utf8(stdout).unwrap()),
        (Some(2), "".into()),
        "{reason}"
    );
    reason
}

/// Waits until `probe` has an answer.
pub(crate) fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + TIMEOUT;
    loop {
        if let Some(answer) = probe() {
            return answer;
        }
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let mut child = command.stderr(File::create(log.path()).unwrap()).spawn().unwrap();
        let (sender, lines) = mpsc::channel();
        if let Some(stdout) = child.stdout.take() {
            let mut read = BufReader::new(stdout).lines().map_while(Result::ok);
            thread::spawn(move || read.try_for_each(|line| sender.send(line)));
        }
        Self { child, lines, seen: Vec::new(), log }
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) {
        self.child.stdin.as_ref().unwrap().write_all(bytes).unwrap();
    }

    pub(crate) fn send(&mut self, command: Value) {
        self.write(format!("{command}\n").as_bytes());
    }

    pub(crate) fn close_input(&mut self) {
        self.child.stdin = None;
    }

    /// Takes the first event that has these fields.
    pub(crate) fn expect(&mut self, fields: Value) -> Value {
        let line = self.take(&fields.to_string(), |line| has(line, &fields));
        serde_json::from_str(&line).unwrap()
    }

    /// Takes the first line that holds these words.
    pub(crate) fn expect_words(&mut self, words: &str) -> String {
        self.take(words, |line| line.contains(words))
    }

    /// Whether an event with these fields has been read so far.
    pub(crate) fn has_seen(&self, fields: Value) -> bool {
        self.seen.iter().any(|(line, _)| has(line, &fields))
    }

    pub(crate) fn state(&mut self) -> Value {
        self.send(json!({"cmd": "state"}));
        self.expect(json!({"event": "state"}))
    }

    pub(crate) fn signal(&self, name: &str) {
        let script = format!("kill -s {name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    }

    /// SIGKILL.
    pub(crate) fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    pub(crate) fn assert_exits_cleanly(&mut self) {
        let status = eventually("the process to end", || self.child.try_wait().unwrap());
        assert!(status.success() && !self.log().contains("panicked"), "{status}: {}", self.log());
    }

    /// Quits, and gives all that was written to standard output and standard error.
    pub(crate) fn quit(&mut self) -> String {
        self.send(json!({"cmd": "quit"}));
        self.assert_exits_cleanly();
        self.seen.extend(self.lines.iter().map(|line| (line, false)));
        self.transcript()
    }

    fn take(&mut self, what: &str, wanted: impl Fn(&str) -> bool) -> String {
        let deadline = Instant::now() + TIMEOUT;
        for index in 0.. {
            if index == self.seen.len() {
                match self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                    Ok(line) => self.seen.push((line, false)),
                    Err(_) => break,
                }
            }
            if let (line, taken @ false) = &mut self.seen[index]
                && wanted(line)
            {
                *taken = true;
                return line.clone();
            }
        }
        panic!("no {what} in:\n{}", self.transcript());
    }

    fn transcript(&self) -> String {
        self.seen.iter().map(|(line, _)| format!("{line}\n")).chain([self.log()]).collect()
    }

    fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

impl Network {
    pub(crate) fn start() -> Self {
        Self::with("", |command| command)
    }

    pub(crate) fn with(scenario: &str, adjust: impl Fn(&mut Command) -> &mut Command) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("scenario.toml"), scenario).unwrap();
        let sim = Self::simulator(folder.path(), adjust);
        Self { sim, folder }
    }

    /// Starts the simulator anew, in the same folder.
    pub(crate) fn restart(&mut self) {
        self.sim.quit();
        self.sim = Self::simulator(self.folder.path(), |command| command);
    }

    pub(crate) fn config(&self, number: &str) -> PathBuf {
        self.folder.path().join(format!("{number}.toml"))
    }

    /// A terminal that is in service on cellular.
    pub(crate) fn join(&mut self, number: &str) -> Process {
        self.admit(number, &mut terminal(&self.config(number)))
    }

    pub(crate) fn admit(&mut self, number: &str, command: &mut Command) -> Process {
        let mut terminal = Process::start(command);
        terminal.expect(json!({"event": "bearer", "bearer": "cellular"}));
        self.sim.expect(json!({"event": "registered", "user": number, "bearer": "cellular"}));
        terminal
    }

    fn simulator(folder: &Path, adjust: impl Fn(&mut Command) -> &mut Command) -> Process {
        let mut command = epoc(&["sim", "--json", "--listen", "127.0.0.1:0", "--out", "."]);
        command.args(["--scenario", "scenario.toml"]).current_dir(folder);
        let mut sim = Process::start(adjust(&mut command));
        sim.expect(json!({"event": "listening"}));
        sim
    }
}

impl SilentServer {
    pub(crate) fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        Self(socket)
    }

    /// Writes a configuration that points here, and shares its state with any other in `folder`.
    pub(crate) fn config(&self, folder: &Path, number: &str) -> PathBuf {
        let (path, address) = (folder.join("offline.toml"), self.0.local_addr().unwrap());
        let audio = "[audio]\ninput = \"none\"\noutput = \"none\"";
        let text =
            format!("[account]\nnumber = {number}\n[server]\naddress = \"{address}\"\n{audio}");
        fs::write(&path, text).unwrap();
        path
    }

    /// Waits until a terminal is up, which its first REGISTER shows.
    pub(crate) fn await_terminal(&self) {
        self.0.recv(&mut [0; 2048]).unwrap();
    }
}

fn has(line: &str, fields: &Value) -> bool {
    let event: Value = serde_json::from_str(line).unwrap_or_else(|_| panic!("not JSON: {line}"));
    fields.as_object().unwrap().iter().all(|(name, value)| event[name] == *value)
}
