//! The ports that the server listens on.

use std::{io, net::SocketAddr};

use mio::net::{TcpListener, UdpSocket};
use rustix::net::sockopt::set_socket_recv_buffer_size;

use super::ServerError;
use crate::Addresses;

/// How often to look for two free ports side by side.
const PAIR_ATTEMPTS: usize = 64;
/// Everyone's voice shares one socket, and Linux's default holds only 200 ms of 25 talkers.
const RECEIVE_BUFFER: usize = 4 << 20;

pub(super) struct Sockets {
    /// SIP, RTP, floor control and location, in the order in which they are read.
    pub(super) udp: [UdpSocket; 4],
    pub(super) https: TcpListener,
    pub(super) radio: TcpListener,
}

impl Sockets {
    pub(super) fn bind(base: SocketAddr) -> Result<Self, ServerError> {
        if base.ip().is_unspecified() {
            return Err(ServerError::Unspecified(base));
        }
        let sip = open(base, 0, UdpSocket::bind)?;
        let pair = || {
            let rtp = open(base, 2, UdpSocket::bind)?;
            Ok::<_, ServerError>((open(rtp.local_addr()?, 1, UdpSocket::bind)?, rtp))
        };
        let retries = if base.port() == 0 { PAIR_ATTEMPTS } else { 0 };
        let (floor, rtp) = (0..retries).find_map(|_| pair().ok()).map_or_else(pair, Ok)?;
        let udp = [sip, rtp, floor, open(base, 4, UdpSocket::bind)?];
        for socket in &udp {
            if let Err(error) = set_socket_recv_buffer_size(socket, RECEIVE_BUFFER) {
                tracing::debug!("a socket keeps its small buffer: {error}");
            }
        }
        Ok(Self {
            udp,
            https: open(base, 1, TcpListener::bind)?,
            radio: open(base, 2, TcpListener::bind)?,
        })
    }

    pub(super) fn addresses(&self) -> io::Result<Addresses> {
        let [sip, rtp, floor, location] = self.udp.each_ref().map(UdpSocket::local_addr);
        let config_url = Some(format!("https://{}", self.https.local_addr()?));
        Ok(Addresses { sip: sip?, rtp: rtp?, floor: floor?, location: location?, config_url })
    }
}

/// Binds the port `offset` after that of `address`, or any if that is 0.
fn open<T>(
    mut address: SocketAddr,
    offset: u16,
    bind: fn(SocketAddr) -> io::Result<T>,
) -> Result<T, ServerError> {
    if address.port() != 0 {
        address.set_port(address.port().saturating_add(offset));
    }
    bind(address).map_err(|error| ServerError::Bind { address, error })
}
