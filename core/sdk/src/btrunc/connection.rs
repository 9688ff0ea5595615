//! A non-blocking TCP connection that can be upgraded to TLS.

use std::{
    io::{self, ErrorKind, Read, Write},
    net::{IpAddr, SocketAddr},
};

use mio::{Interest, Registry, Token, net::TcpStream};
use rustls::ClientConnection;

/// Room for several hundred reports. If the server leaves more unread, the connection fails.
const MAX_UNSENT_BYTES: usize = 256 << 10;

pub(super) struct Connection {
    socket: TcpStream,
    phase: Phase,
    tls: Option<ClientConnection>,
    /// What neither the socket nor TLS has taken yet.
    unsent: Vec<u8>,
}

#[derive(PartialEq, Eq)]
enum Phase {
    Connecting,
    Handshaking,
    Open,
}

pub(super) enum Progress {
    /// The connection is open, from this local address.
    Connected(IpAddr),
    Secured,
    /// This many bytes have been read.
    Received(usize),
    /// Nothing more will happen until the socket is ready again.
    Blocked,
}

impl Connection {
    pub(super) fn open(to: SocketAddr, registry: &Registry, token: Token) -> io::Result<Self> {
        let mut socket = TcpStream::connect(to)?;
        registry.register(&mut socket, token, Interest::READABLE | Interest::WRITABLE)?;
        Ok(Self { socket, phase: Phase::Connecting, tls: None, unsent: Vec::new() })
    }

    pub(super) fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.unsent.len() + bytes.len() > MAX_UNSENT_BYTES {
            return Err(io::Error::other("the server does not read what it is sent"));
        }
        self.unsent.extend_from_slice(bytes);
        Ok(())
    }

    pub(super) fn start_tls(&mut self, tls: ClientConnection) {
        (self.tls, self.phase) = (Some(tls), Phase::Handshaking);
    }

    /// Sends what it can, and reads until there is progress to report.
    pub(super) fn advance(&mut self, buffer: &mut [u8]) -> io::Result<Progress> {
        loop {
            let progress = match self.phase {
                Phase::Connecting => self.finish_connecting(),
                Phase::Handshaking | Phase::Open => self.write().and_then(|()| self.read(buffer)),
            };
            match progress {
                Ok(Some(progress)) => return Ok(progress),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    return Ok(Progress::Blocked);
                }
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
    }

    fn finish_connecting(&mut self) -> io::Result<Option<Progress>> {
        if let Some(error) = self.socket.take_error()? {
            return Err(error);
        }
        match self.socket.peer_addr() {
            Err(error) if error.kind() == ErrorKind::NotConnected => Ok(Some(Progress::Blocked)),
            peer => {
                peer?;
                self.phase = Phase::Open;
                Ok(Some(Progress::Connected(self.socket.local_addr()?.ip())))
            }
        }
    }

    /// A full send buffer is not an error, and reading continues.
    fn write(&mut self) -> io::Result<()> {
        loop {
            let written = match &mut self.tls {
                Some(tls) if tls.wants_write() => tls.write_tls(&mut self.socket).map(|_| 0),
                _ if self.unsent.is_empty() || self.phase != Phase::Open => return Ok(()),
                Some(tls) => tls.writer().write(&self.unsent),
                None => self.socket.write(&self.unsent),
            };
            match written {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                written => drop(self.unsent.drain(..written?)),
            }
        }
    }

    /// `None` if only TLS records were processed, with nothing to report.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<Option<Progress>> {
        let length = match &mut self.tls {
            None => self.socket.read(buffer)?,
            Some(tls) if self.phase == Phase::Handshaking && !tls.is_handshaking() => {
                self.phase = Phase::Open;
                return Ok(Some(Progress::Secured));
            }
            Some(tls) if !tls.wants_read() && self.phase == Phase::Open => {
                tls.reader().read(buffer)?
            }
            Some(tls) => match tls.read_tls(&mut self.socket)? {
                0 => 0,
                _ => return tls.process_new_packets().map(|_| None).map_err(explain),
            },
        };
        match length {
            0 => Err(io::Error::other("the server has closed the connection")),
            _ => Ok(Some(Progress::Received(length))),
        }
    }
}

fn explain(error: rustls::Error) -> io::Error {
    let advice = match error {
        rustls::Error::InvalidCertificate(_) => {
            "; check btrunc.ca_file, btrunc.domain and the clock"
        }
        _ => "",
    };
    // The names in a certificate are untrusted text.
    let error = format!("{:.300}", error.to_string()).replace(char::is_control, "\u{FFFD}");
    io::Error::other(format!("TLS has failed: {error}{advice}"))
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_server_that_does_not_read_blocks_nothing_and_fails_the_connection() {
        let (server, poll) = (TcpListener::bind("127.0.0.1:0").unwrap(), mio::Poll::new().unwrap());
        let address = server.local_addr().unwrap();
        let mut connection = Connection::open(address, poll.registry(), Token(0)).unwrap();
        let _accepted = server.accept().unwrap();
        let refusal = (0..10_000).find_map(|_| {
            connection.advance(&mut [0; 16]).unwrap();
            connection.send(&[b' '; 16 << 10]).err()
        });
        assert!(refusal.unwrap().to_string().contains("does not read"));
    }
}
