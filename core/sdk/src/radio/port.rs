//! A serial port or a TCP connection that never blocks.

use std::{
    io::{self, Read, Write},
    net::{TcpStream, ToSocketAddrs},
    os::fd::AsRawFd,
    time::Duration,
};

use super::Link;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) trait Port: Read + Write + AsRawFd {}

impl<T: Read + Write + AsRawFd> Port for T {}

pub(super) fn open(link: &Link) -> io::Result<Box<dyn Port>> {
    match link {
        Link::Serial { path, baud } => open_serial(path, *baud),
        Link::Tcp { host, port } => connect(host, *port),
    }
}

/// The outcome of a read or a write; `None` if the port is not ready for it.
pub(super) fn attempt(
    mut transfer: impl FnMut() -> io::Result<usize>,
) -> io::Result<Option<usize>> {
    use io::ErrorKind::*;
    loop {
        match transfer() {
            Ok(0) => return Err(io::Error::new(UnexpectedEof, "the other end has closed")),
            Ok(count) => return Ok(Some(count)),
            Err(error) if error.kind() == Interrupted => {}
            // A serial port reports "not ready" as a time-out. If a socket has really timed out,
            // the next attempt fails.
            Err(error) if matches!(error.kind(), WouldBlock | TimedOut) => return Ok(None),
            Err(error) => return Err(error),
        }
    }
}

fn connect(host: &str, port: u16) -> io::Result<Box<dyn Port>> {
    let mut failure = io::Error::other("the host has no address");
    for address in (host, port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, CONNECT_TIMEOUT) {
            Ok(stream) => {
                stream.set_nodelay(true)?;
                stream.set_nonblocking(true)?;
                return Ok(Box::new(stream));
            }
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

#[cfg(feature = "serial")]
fn open_serial(path: &str, baud: u32) -> io::Result<Box<dyn Port>> {
    let port = serialport::new(path, baud).timeout(Duration::ZERO).open_native()?;
    #[allow(unsafe_code, reason = "serialport offers only a raw descriptor")]
    // SAFETY: `port` owns the descriptor, and keeps it open for longer than this borrow.
    let descriptor = unsafe { std::os::fd::BorrowedFd::borrow_raw(port.as_raw_fd()) };
    rustix::io::ioctl_fionbio(descriptor, true)?;
    Ok(Box::new(port))
}

#[cfg(not(feature = "serial"))]
fn open_serial(_: &str, _: u32) -> io::Result<Box<dyn Port>> {
    Err(io::ErrorKind::Unsupported.into())
}
