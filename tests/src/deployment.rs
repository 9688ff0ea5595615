//! What a network may have besides its one server: a standby server, and a proxy in front of the first.

use std::{
    net::{IpAddr, Ipv4Addr},
    time::Instant,
};

use epoc_sim::{Addresses, Datagram, Link, Scenario, Simulator};
use epoc_wire::sip::{Message, Method, Request};

use crate::world::SERVER;

/// The address of the standby server.
pub const STANDBY: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 2));

type Proxy = Box<dyn FnMut(&Request) -> Option<u16>>;

/// By default there is neither, and the main server is up.
#[derive(Default)]
pub struct Deployment {
    /// A second simulator, which shares nothing with the first.
    pub standby: Option<Simulator>,
    /// The main server neither receives nor sends a datagram. Its proxy still does.
    pub is_main_down: bool,
    proxy: Option<Proxy>,
}

impl Deployment {
    /// A deployment with a standby server at [`STANDBY`].
    pub fn with_standby(scenario: Scenario) -> Self {
        let standby = Simulator::new(scenario, Addresses::at(STANDBY), 2, Instant::now());
        Self { standby: Some(standby.expect("a test's scenario is valid")), ..Self::default() }
    }

    /// The proxy answers a request itself if `status` gives a status for it.
    pub fn set_proxy(&mut self, status: impl FnMut(&Request) -> Option<u16> + 'static) {
        self.proxy = Some(Box::new(status));
    }

    /// Returns false if the datagram is to be delivered as usual.
    pub(crate) fn intercept(
        &mut self,
        now: Instant,
        link: &mut Link<Datagram>,
        datagram: &Datagram,
    ) -> bool {
        let Datagram { from, to, ref bytes } = *datagram;
        if let Some(standby) = self.standby.as_mut().filter(|_| to.ip() == STANDBY) {
            standby.handle_datagram(now, to, from, bytes);
            return true;
        }
        if let Some(proxy) = self.proxy.as_mut().filter(|_| to.ip() == SERVER)
            && let Ok(Message::Request(request)) = Message::parse(bytes)
            && request.method != Method::Ack
            && let Some(status) = proxy(&request)
        {
            let bytes = request.response(status).with_to_tag("proxy").to_bytes();
            link.send(now, Datagram { from: to, to: from, bytes });
            return true;
        }
        self.is_main_down && to.ip() == SERVER
    }

    /// The next datagram from either server.
    pub(crate) fn poll_transmit(&mut self, now: Instant, main: &mut Simulator) -> Option<Datagram> {
        std::iter::from_fn(|| main.poll_transmit()).find(|_| !self.is_main_down).or_else(|| {
            let standby = self.standby.as_mut()?;
            if standby.poll_timeout().is_some_and(|due| due <= now) {
                standby.handle_timeout(now);
            }
            standby.poll_transmit()
        })
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.standby.as_ref()?.poll_timeout()
    }
}
