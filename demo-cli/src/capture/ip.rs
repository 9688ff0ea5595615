//! Extracts datagrams from link-layer frames, and reassembles IP fragments.

use std::{
    collections::VecDeque,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use etherparse::{
    EtherType, IpFragOffset, IpNumber, Ipv6ExtensionSlice, LaxNetSlice, LaxSlicedPacket, TcpSlice,
    defrag::IpDefragBuf,
};

use super::file::Frame;

/// The most datagrams in reassembly. Each takes at most 64 KiB.
const MAX_REASSEMBLIES: usize = 256;
/// The same reassembly timeout as Linux has.
const REASSEMBLY_TIMEOUT: Duration = Duration::from_secs(30);
const UDP_HEADER: usize = 8;
const ICMP_HEADER: usize = 8;

/// A UDP datagram, a TCP segment or an ICMP error, with its two addresses.
pub(crate) struct Packet {
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
    pub(crate) content: Content,
}

pub(crate) enum Content {
    /// The payload, and the number of bytes that the capture cut from its end.
    Udp(Vec<u8>, usize),
    Tcp(Vec<u8>),
    /// An ICMP error from this host, about a datagram that went the other way.
    Undelivered(IpAddr, &'static str),
}

pub(crate) struct UnknownLink;

#[derive(Default)]
pub(crate) struct Unpacker {
    /// The oldest first.
    reassemblies: VecDeque<Reassembly>,
    abandoned: u64,
}

struct Reassembly {
    key: ([IpAddr; 2], u32),
    since: Duration,
    buffer: IpDefragBuf,
}

/// Where a fragment belongs.
struct Fragment {
    id: u32,
    offset: IpFragOffset,
    has_more: bool,
}

impl Unpacker {
    /// `None` for a fragment that completes nothing, and for all other traffic.
    pub(crate) fn unpack(&mut self, frame: &Frame<'_>) -> Result<Option<Packet>, UnknownLink> {
        Ok(slice(frame)?.and_then(|sliced| self.unpack_ip(frame.time, &sliced.net?)))
    }

    /// How many datagrams still lack a fragment.
    pub(crate) fn incomplete(&self) -> u64 {
        self.abandoned + self.reassemblies.len() as u64
    }

    fn unpack_ip(&mut self, time: Duration, ip: &LaxNetSlice<'_>) -> Option<Packet> {
        let (hosts, fragment) = addressing(ip)?;
        let body = ip.ip_payload_ref()?;
        let Some(fragment) = fragment else {
            return transport(hosts, body.ip_number, body.payload);
        };

        let is_stale = |it: &mut Reassembly| time.saturating_sub(it.since) > REASSEMBLY_TIMEOUT;
        while self.reassemblies.pop_front_if(is_stale).is_some() {
            self.abandoned += 1;
        }
        let key = (hosts, fragment.id);
        let index = self.reassemblies.iter().position(|it| it.key == key).unwrap_or_else(|| {
            if self.reassemblies.len() == MAX_REASSEMBLIES {
                self.reassemblies.pop_front();
                self.abandoned += 1;
            }
            let buffer = IpDefragBuf::new(body.ip_number, Vec::new(), Vec::new());
            self.reassemblies.push_back(Reassembly { key, since: time, buffer });
            self.reassemblies.len() - 1
        });
        let buffer = &mut self.reassemblies[index].buffer;
        if body.incomplete
            || buffer.add(fragment.offset, fragment.has_more, body.payload).is_err()
            || !buffer.is_complete()
        {
            return None;
        }
        let whole = self.reassemblies.remove(index)?.buffer;
        transport(hosts, whole.ip_number(), whole.data())
    }
}

/// The numbers are tcpdump's `LINKTYPE_` values.
fn slice<'a>(frame: &Frame<'a>) -> Result<Option<LaxSlicedPacket<'a>>, UnknownLink> {
    let bytes = frame.bytes;
    let ip_after = |header: usize| LaxSlicedPacket::from_ip(bytes.get(header..)?).ok();
    let typed = |type_at: usize, header: usize| {
        let (kind, body) = (be16(bytes, type_at)?, bytes.get(header..)?);
        match kind {
            // PPPoE, and PPP's own two bytes.
            0x8864 => ip_after(header + 8),
            _ => Some(LaxSlicedPacket::from_ether_type(EtherType(kind), body)),
        }
    };
    Ok(match frame.link_type {
        // BSD loopback.
        0 | 108 => ip_after(4),
        1 => typed(12, 14),
        // PPP, with or without its address and control bytes.
        9 => ip_after(if bytes.starts_with(&[0xFF, 0x03]) { 4 } else { 2 }),
        12 | 14 | 101 | 228 | 229 => ip_after(0),
        // Linux "cooked", versions 1 and 2.
        113 => typed(14, 16),
        276 => typed(0, 20),
        _ => return Err(UnknownLink),
    })
}

/// The source and destination addresses, and the fragment header if there is one.
fn addressing(ip: &LaxNetSlice<'_>) -> Option<([IpAddr; 2], Option<Fragment>)> {
    match ip {
        LaxNetSlice::Ipv4(ip) => {
            let header = ip.header();
            let fragment = header.is_fragmenting_payload().then(|| Fragment {
                id: header.identification().into(),
                offset: header.fragments_offset(),
                has_more: header.more_fragments(),
            });
            Some(([header.source_addr().into(), header.destination_addr().into()], fragment))
        }
        LaxNetSlice::Ipv6(ip) => {
            let fragment = ip.extensions().clone().into_iter().find_map(|extension| {
                let Ipv6ExtensionSlice::Fragment(header) = extension else { return None };
                // etherparse 0.19 takes these two fields from the wrong bits (RFC 8200, 4.5).
                let bits = be16(header.slice(), 2)?;
                let offset = IpFragOffset::try_new(bits >> 3).ok()?;
                Some(Fragment { id: header.identification(), offset, has_more: bits & 1 == 1 })
            });
            Some((
                [ip.header().source_addr().into(), ip.header().destination_addr().into()],
                fragment,
            ))
        }
        _ => None,
    }
}

fn transport(hosts: [IpAddr; 2], protocol: IpNumber, body: &[u8]) -> Option<Packet> {
    let content = match protocol {
        IpNumber::UDP => {
            let payload = body.get(UDP_HEADER..)?;
            let stated = usize::from(be16(body, 4)?).checked_sub(UDP_HEADER);
            let length = stated.unwrap_or(payload.len());
            let kept = payload.get(..length).unwrap_or(payload);
            Content::Udp(kept.to_vec(), length - kept.len())
        }
        IpNumber::TCP => Content::Tcp(TcpSlice::from_slice(body).ok()?.payload().to_vec()),
        IpNumber::ICMP | IpNumber::IPV6_ICMP => return undelivered(hosts[0], protocol, body),
        _ => return None,
    };
    let [from, to] = ends(hosts, body)?;
    Some(Packet { from, to, content })
}

fn undelivered(reporter: IpAddr, protocol: IpNumber, icmp: &[u8]) -> Option<Packet> {
    let why = match (protocol == IpNumber::ICMP, icmp.first_chunk()?) {
        (true, [3, 3]) | (false, [1, 4]) => "nothing listens on that port",
        (true, [3, 4]) | (false, [2, _]) => "it is too big for the path",
        (true, [3, 9 | 10 | 13]) | (false, [1, 1 | 5 | 6]) => "a firewall forbids it",
        (true, [3, _]) | (false, [1, _]) => "there is no way to that host",
        (true, [11, 1]) | (false, [3, 1]) => "some of its fragments were lost",
        _ => return None,
    };
    let quoted = LaxSlicedPacket::from_ip(icmp.get(ICMP_HEADER..)?).ok()?.net?;
    let body = quoted.ip_payload_ref().filter(|body| body.ip_number == IpNumber::UDP)?;
    let [to, from] = ends(addressing(&quoted)?.0, body.payload)?;
    Some(Packet { from, to, content: Content::Undelivered(reporter, why) })
}

/// UDP and TCP both begin with their two ports.
fn ends([from, to]: [IpAddr; 2], header: &[u8]) -> Option<[SocketAddr; 2]> {
    Some([SocketAddr::new(from, be16(header, 0)?), SocketAddr::new(to, be16(header, 2)?)])
}

fn be16(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}
