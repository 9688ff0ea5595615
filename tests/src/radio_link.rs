//! Both ends of the radio link protocol, between a handset and its simulated module.

use std::time::Instant;

use epoc_sim::{ModuleId, Simulator};
use epoc_wire::radio::{
    RadioCapabilities, RadioEvent,
    link::{HostEnd, ModuleEnd, ModuleEvent},
};

use crate::Direction;

pub(crate) struct RadioLink {
    pub(crate) host: HostEnd,
    module: ModuleEnd,
    id: ModuleId,
    capabilities: RadioCapabilities,
    /// How often the host has started. Each start needs a new session number.
    starts: u16,
}

impl RadioLink {
    pub(crate) fn new(now: Instant, id: ModuleId, capabilities: RadioCapabilities) -> Self {
        let (host, module) = (HostEnd::new(now, 0), ModuleEnd::new(now, capabilities.clone()));
        Self { host, module, id, capabilities, starts: 0 }
    }

    pub(crate) fn restart_host(&mut self, now: Instant) {
        self.starts = self.starts.wrapping_add(1);
        self.host = HostEnd::new(now, u32::from(self.starts) << 16);
    }

    pub(crate) fn restart_module(&mut self, now: Instant, server: &mut Simulator) {
        server.detach_radio(now, self.id);
        self.module = ModuleEnd::new(now, self.capabilities.clone());
    }

    /// Sends one of the simulator's events to the host.
    pub(crate) fn send_event(&mut self, now: Instant, event: &RadioEvent) {
        // The link protocol sends `Ready` itself.
        if !matches!(event, RadioEvent::Ready(_)) {
            self.module.send(now, event).expect("the simulator's events fit the link");
        }
    }

    /// Carries bytes both ways, with no delay, and gives the simulator what reaches the module.
    pub(crate) fn carry(
        &mut self,
        now: Instant,
        server: &mut Simulator,
        is_cut: impl Fn(Direction) -> bool,
    ) {
        if self.poll_timeout().is_some_and(|due| due <= now) {
            self.host.handle_timeout(now);
            self.module.handle_timeout(now);
        }
        loop {
            if let Some(bytes) = self.host.poll_bytes() {
                if !is_cut(Direction::Up) {
                    self.module.handle_bytes(now, &bytes);
                }
            } else if let Some(bytes) = self.module.poll_bytes() {
                if !is_cut(Direction::Down) {
                    self.host.handle_bytes(now, &bytes);
                }
            } else {
                break;
            }
        }
        while let Some(event) = self.module.poll_event() {
            match event {
                ModuleEvent::HostConnected => server.attach_radio(now, self.id),
                ModuleEvent::HostLost => server.detach_radio(now, self.id),
                ModuleEvent::Command(command) => server.handle_radio(now, self.id, command),
            }
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.host.poll_timeout().into_iter().chain(self.module.poll_timeout()).min()
    }
}
