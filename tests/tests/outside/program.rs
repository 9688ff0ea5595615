//! Starting an outside program, reading what it prints, and ending it.

use std::{
    fs::{self, File},
    net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket},
    path::{Path, PathBuf},
    process::{self, Child, Command, Stdio},
    sync::atomic::{AtomicU32, Ordering},
    thread,
    time::{Duration, Instant},
};

use tempfile::TempDir;

/// The timeout of every wait. Only a test that has already failed reaches it.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(30);
/// How long a program may take to obey SIGTERM.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);
const OUTPUT: &str = "output.log";

/// A running program in a folder of its own. A failing test prints its logs.
pub(crate) struct Program {
    name: String,
    child: Child,
    folder: TempDir,
}

impl Program {
    /// Runs `line`, which is split at spaces, in a new folder that holds these files.
    pub(crate) fn start(line: &str, files: &[(&str, &str)]) -> Self {
        let folder = TempDir::new().unwrap();
        files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
        Self::start_in(folder, &mut command(line))
    }

    pub(crate) fn start_in(folder: TempDir, command: &mut Command) -> Self {
        let name = command.get_program().to_string_lossy().into_owned();
        let output = File::create(folder.path().join(OUTPUT)).unwrap();
        command.current_dir(&folder).stdin(Stdio::null());
        let child = command.stdout(output.try_clone().unwrap()).stderr(output).spawn();
        Self { child: child.unwrap_or_else(|error| missing(&name, &error)), name, folder }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    /// Waits until it has printed `text`.
    pub(crate) fn expect_output(&mut self, text: &str) {
        self.expect_output_times(text, 1);
    }

    pub(crate) fn expect_output_times(&mut self, text: &str, times: usize) {
        self.expect_in_file(OUTPUT, text, times);
    }

    /// Waits until `file` holds `text` this many times.
    pub(crate) fn expect_in_file(&mut self, file: &str, text: &str, times: usize) {
        wait_for(&format!("{} to write {text:?}", self.name), || {
            let was_running = self.is_running();
            let found = read(&self.path(file)).matches(text).count() >= times;
            assert!(found || was_running, "{} ended before it wrote {text:?}", self.name);
            found.then_some(())
        });
    }

    pub(crate) fn is_running(&mut self) -> bool {
        matches!(self.child.try_wait(), Ok(None))
    }

    pub(crate) fn expect_success(mut self) {
        let status = wait_for(&format!("{} to end", self.name), || self.child.try_wait().unwrap());
        assert!(status.success(), "{} failed: {status}", self.name);
    }

    /// Sends SIGTERM before SIGKILL, so that the program can end its children and finish its files.
    pub(crate) fn stop(&mut self) {
        if self.is_running() {
            let _ = Command::new("sh").arg("-c").arg(format!("kill {}", self.id())).status();
            poll(SHUTDOWN_TIMEOUT, || self.child.try_wait().ok().flatten());
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.stop();
        if thread::panicking() {
            let files = fs::read_dir(&self.folder).into_iter().flatten().flatten();
            for log in files.filter(|file| file.path().extension() == Some("log".as_ref())) {
                eprintln!("--- {}: {:?}\n{}", self.name, log.file_name(), read(&log.path()));
            }
        }
    }
}

/// The command for `line`, which is split at spaces. Debian keeps `sbin` off a user's path.
pub(crate) fn command(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    let path = std::env::var("PATH").unwrap_or_default();
    command.args(words).env("PATH", format!("{path}:/usr/sbin:/sbin"));
    command
}

/// The command for a shell script in a new network namespace, which has only loopback.
pub(crate) fn in_own_network(script: &str) -> Command {
    let mut unshare = command("unshare --map-root-user --net sh -c");
    unshare.arg(format!("ip link set lo up && exec {script}"));
    unshare
}

/// What a command prints; it must succeed.
pub(crate) fn output_of(command: &mut Command) -> String {
    let name = command.get_program().to_string_lossy().into_owned();
    let output = command.output().unwrap_or_else(|error| missing(&name, &error));
    let [out, errors] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{command:?} failed:\n{out}{errors}");
    out.into_owned()
}

/// A free loopback port, with the next nine kept for the same use.
///
/// It is below the ephemeral range, so no other socket takes it before its program starts.
pub(crate) fn free_address() -> SocketAddr {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    wait_for("a free port", || {
        let block = (process::id() % 2000 * 397 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 2000;
        let first = 10_000 + 10 * block as u16;
        let at = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        let is_free = |at| UdpSocket::bind(at).is_ok() && TcpListener::bind(at).is_ok();
        (first..first + 10).map(at).all(is_free).then_some(at(first))
    })
}

/// Reads the kernel's table, since a trial `bind` could take the port from its owner.
pub(crate) fn wait_until_bound(address: SocketAddr) {
    let entry = format!(":{:04X} 00000000:0000 ", address.port());
    let is_bound = || read(Path::new("/proc/net/udp")).contains(&entry).then_some(());
    wait_for(&format!("{address} to be bound"), is_bound);
}

pub(crate) fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    poll(TIMEOUT, probe).unwrap_or_else(|| panic!("timed out waiting for {what}"))
}

fn poll<T>(timeout: Duration, mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + timeout;
    loop {
        match probe() {
            None if Instant::now() < deadline => thread::sleep(Duration::from_millis(20)),
            found => return found,
        }
    }
}

fn read(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

fn missing(name: &str, error: &std::io::Error) -> ! {
    panic!("cannot start {name}: {error}; `scripts/setup test` installs it")
}
