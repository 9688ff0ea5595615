//! Sending position reports to the location server (9.2.8.4).

use std::net::{IpAddr, SocketAddr};

use epoc_wire::location::Report;

use crate::{
    context::Context,
    event::Part,
    io::{Socket, Task, Ticket},
};

#[derive(Default)]
pub(super) struct LocationClient {
    /// The name that was last looked up, and its address.
    resolved: Option<(String, SocketAddr)>,
    /// The lookup under way, and the latest report that waits for it.
    resolving: Option<(Ticket, String, Report)>,
    has_reported_error: bool,
}

impl LocationClient {
    /// Returns false if the user configuration names no location server.
    pub(super) fn send(&mut self, cx: &mut Context, report: Report) -> bool {
        let Some((host, port)) = cx.configuration().and_then(|known| known.location_server.clone())
        else {
            return false;
        };
        let known = self.resolved.as_ref().filter(|(name, _)| *name == host).map(|(_, to)| to.ip());
        match (host.trim_matches(['[', ']']).parse::<IpAddr>().ok().or(known), &mut self.resolving)
        {
            (Some(ip), _) => transmit(cx, SocketAddr::new(ip, port), &report),
            (None, Some((_, _, waiting))) => *waiting = report,
            (None, None) => {
                let ticket = cx.start(Task::Resolve { host: host.clone(), port });
                self.resolving = Some((ticket, host, report));
            }
        }
        true
    }

    pub(super) fn handle_resolved(
        &mut self,
        cx: &mut Context,
        ticket: Ticket,
        address: Result<SocketAddr, String>,
    ) {
        let Some((_, host, report)) = self.resolving.take_if(|(ours, ..)| *ours == ticket) else {
            return;
        };
        match address {
            Ok(address) => {
                transmit(cx, address, &report);
                (self.resolved, self.has_reported_error) = (Some((host, address)), false);
            }
            Err(_) if self.has_reported_error => {}
            Err(why) => {
                self.has_reported_error = true;
                cx.report(Part::Location, format!("positions are not being reported: {why}"));
            }
        }
    }

    /// On another network the name may stand for another address.
    pub(super) fn forget_address(&mut self) {
        self.resolved = None;
    }
}

fn transmit(cx: &mut Context, to: SocketAddr, report: &Report) {
    let bytes = report.encode(cx.settings.number, cx.settings.interop.location_utc_offset);
    cx.transmit(Socket::Location, to, bytes);
}
