//! Copies of the terminal's datagrams, for a capture. The terminal never waits for their reader.

use std::{fmt, net::SocketAddr, sync::mpsc::SyncSender, time::SystemTime};

use epoc_engine::io::Socket;

/// A UDP datagram that the terminal sent or received: see [`Builder::tap`](crate::Builder::tap).
#[derive(Clone)]
#[non_exhaustive]
pub struct Datagram {
    /// When it was sent, or read from its socket.
    pub time: SystemTime,
    /// Its source.
    pub from: SocketAddr,
    /// Its destination.
    pub to: SocketAddr,
    /// Whether the terminal sent it.
    pub sent: bool,
    /// Whether it used one of the terminal's RTP ports.
    pub rtp: bool,
    /// Its payload.
    pub bytes: Vec<u8>,
    /// How many datagrams just before it found the queue full, and were left out.
    pub missed: u64,
}

pub(crate) struct Tap {
    queue: SyncSender<Datagram>,
    missed: u64,
}

impl Tap {
    pub(crate) fn new(queue: SyncSender<Datagram>) -> Self {
        Self { queue, missed: 0 }
    }

    pub(crate) fn copy(&mut self, socket: Socket, sent: bool, ends: [SocketAddr; 2], bytes: &[u8]) {
        let ([from, to], missed) = (ends, self.missed);
        let (time, rtp) = (SystemTime::now(), matches!(socket, Socket::Rtp(_)));
        let datagram = Datagram { time, from, to, sent, rtp, bytes: bytes.to_vec(), missed };
        self.missed = if self.queue.try_send(datagram).is_ok() { 0 } else { missed + 1 };
    }
}

/// Omits the payload, which may hold credentials, speech or messages.
impl fmt::Debug for Datagram {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes from {} to {}", self.bytes.len(), self.from, self.to)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_reader_blocks_nothing_and_learns_how_many_it_missed() {
        let (queue, datagrams) = std::sync::mpsc::sync_channel(1);
        let (mut tap, ends) = (Tap::new(queue), ["127.0.0.1:5060".parse().unwrap(); 2]);
        let mut next_after = |bytes: &[u8]| {
            bytes.iter().for_each(|&byte| tap.copy(Socket::Sip, true, ends, &[byte]));
            datagrams.recv().map(|datagram| (datagram.bytes[0], datagram.missed)).unwrap()
        };
        assert_eq!([&[1, 2, 3][..], &[4], &[5]].map(&mut next_after), [(1, 0), (4, 2), (5, 0)]);
    }
}
