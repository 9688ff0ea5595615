//! One radio module, speaking the link protocol on a TCP connection.

use std::{
    collections::VecDeque,
    io::{self, Read, Write},
    time::Instant,
};

use epoc_wire::radio::{
    RadioCapabilities, RadioEvent,
    link::{ModuleEnd, ModuleEvent},
};
use mio::net::TcpStream;

use super::runner::{Next, unless_blocked};
use crate::{ModuleId, Simulator};

/// The connection is closed if a terminal leaves more than this many bytes unread.
const MAX_UNWRITTEN: usize = 256 << 10;

pub(super) struct Modem {
    stream: TcpStream,
    end: ModuleEnd,
    unwritten: VecDeque<u8>,
}

impl Modem {
    pub(super) fn new(now: Instant, stream: TcpStream, capabilities: RadioCapabilities) -> Self {
        Self { stream, end: ModuleEnd::new(now, capabilities), unwritten: VecDeque::new() }
    }

    /// Queues an event, which leaves when the connection is next served.
    pub(super) fn send(&mut self, now: Instant, event: &RadioEvent) {
        // The link layer sends `Ready` itself.
        if !matches!(event, RadioEvent::Ready(_))
            && let Err(error) = self.end.send(now, event)
        {
            tracing::warn!("a radio event was dropped: {error}");
        }
    }

    pub(super) fn serve(
        &mut self,
        simulator: &mut Simulator,
        now: Instant,
        id: ModuleId,
        buffer: &mut [u8],
    ) -> io::Result<Next> {
        let received = unless_blocked(self.stream.read(buffer))?;
        match received {
            Some(0) => return Ok(Next::Close),
            Some(length) => self.end.handle_bytes(now, &buffer[..length]),
            None => {}
        }
        self.end.handle_timeout(now);
        while let Some(event) = self.end.poll_event() {
            match event {
                ModuleEvent::HostConnected => simulator.attach_radio(now, id),
                ModuleEvent::HostLost => simulator.detach_radio(now, id),
                ModuleEvent::Command(command) => simulator.handle_radio(now, id, command),
            }
        }
        self.unwritten.extend(std::iter::from_fn(|| self.end.poll_bytes()).flatten());
        while !self.unwritten.is_empty()
            && let Some(length @ 1..) =
                unless_blocked(self.stream.write(self.unwritten.as_slices().0))?
        {
            self.unwritten.drain(..length);
        }
        Ok(match received {
            _ if self.unwritten.len() > MAX_UNWRITTEN => Next::Close,
            // One read at a time, so that no connection keeps the others waiting.
            Some(_) => Next::Wait(Some(now)),
            None => Next::Wait(self.end.poll_timeout()),
        })
    }
}
