//! Runs each test in a process of its own, and measures that process's resources.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    any::type_name,
    collections::HashSet,
    env, fmt, fs,
    net::SocketAddr,
    path::Path,
    process::{Command, Stdio},
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

/// The timeout of every wait. It is long enough for a busy machine.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(60);
pub(crate) const KIB: usize = 1024;

/// Runs the calling test again in a process of its own, under the command `wrapper`, and there runs `test`.
pub(crate) fn in_own_process<F: FnOnce()>(wrapper: &[&str], test: F) {
    const MARK: &str = "EPOC_STRESS_ALONE";
    if env::var_os(MARK).is_some() {
        return test();
    }
    let (_crate, name) =
        type_name::<F>().trim_end_matches("::{{closure}}").split_once("::").unwrap();
    let output = Command::new("env")
        .args(wrapper)
        .arg(env::current_exe().unwrap())
        .args([name, "--exact", "--include-ignored", "--nocapture"])
        .env(MARK, "1")
        .stdin(Stdio::null())
        .output()
        .unwrap();
    eprint!("{}", String::from_utf8_lossy(&output.stderr));
    assert!(String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed"), "{}", output.status);
}

#[track_caller]
pub(crate) fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < TIMEOUT, "timed out waiting until {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

pub(crate) struct BoundSocket {
    pub(crate) address: SocketAddr,
    /// Datagrams that the kernel dropped because the receive buffer was full.
    pub(crate) overflowed: u64,
}

/// The IPv4 UDP sockets of this process, and of no other.
pub(crate) fn udp_sockets() -> Vec<BoundSocket> {
    let links = fs::read_dir("/proc/self/fd").unwrap().flatten().map(|it| fs::read_link(it.path()));
    let ours: HashSet<_> = links.flatten().collect();
    let bound = |line: &str| {
        let fields: Vec<_> = line.split_whitespace().collect();
        let (ip, port) = fields[1].split_once(':')?;
        let ip = u32::from_str_radix(ip, 16).ok()?.to_ne_bytes();
        let address = (ip, u16::from_str_radix(port, 16).ok()?).into();
        let is_ours = ours.contains(Path::new(&format!("socket:[{}]", fields[9])));
        is_ours.then_some(BoundSocket { address, overflowed: fields[12].parse().ok()? })
    };
    fs::read_to_string("/proc/net/udp").unwrap().lines().filter_map(bound).collect()
}

#[derive(Clone, Copy)]
pub(crate) struct Usage {
    /// Bytes allocated and not freed. Unlike resident memory, it is exact.
    pub(crate) heap: usize,
    pub(crate) resident: usize,
    pub(crate) descriptors: usize,
    pub(crate) threads: usize,
}

impl Usage {
    pub(crate) fn now() -> Self {
        let heap = HEAP.load(Relaxed);
        let count = |folder| fs::read_dir(folder).unwrap().count();
        let status = fs::read_to_string("/proc/self/status").unwrap();
        let resident = status.split("VmRSS:").nth(1).unwrap().split_whitespace().next().unwrap();
        Self {
            heap,
            resident: resident.parse::<usize>().unwrap() * KIB,
            descriptors: count("/proc/self/fd"),
            threads: count("/proc/self/task"),
        }
    }

    /// Asserts that usage returns to this level in time, allowing `slack` more bytes of heap.
    #[track_caller]
    pub(crate) fn assert_returns_to_level(self, slack: usize) -> Self {
        let start = Instant::now();
        loop {
            let now = Self::now();
            let is_flat = now.descriptors <= self.descriptors && now.threads <= self.threads;
            if is_flat && now.heap <= self.heap + slack {
                return now;
            }
            assert!(start.elapsed() < TIMEOUT, "it had {self}, and now has {now}");
            thread::sleep(Duration::from_millis(100));
        }
    }
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { heap, resident, descriptors, threads } = self;
        write!(f, "heap {} KiB, resident {} KiB, ", heap / KIB, resident / KIB)?;
        write!(f, "{descriptors} descriptors, {threads} threads")
    }
}

static HEAP: AtomicUsize = AtomicUsize::new(0);

#[global_allocator]
static ALLOCATOR: Counting = Counting;

struct Counting;

#[allow(unsafe_code, reason = "an allocator cannot be written without it")]
// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HEAP.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        HEAP.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the block came from `System`, with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}
