//! NAT latching: identifies the senders on the voice and floor ports, and where to send to them.
//!
//! Packets go to the address in a terminal's SDP until a packet from the terminal shows its real
//! address. A packet from a new address is attributed to a terminal only if no other terminal could
//! have sent it.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    net::{IpAddr, SocketAddr},
};

use epoc_wire::Number;

/// How many unidentified sources are remembered, in case a later packet identifies them.
const MAX_UNIDENTIFIED: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Port {
    Voice,
    Floor,
}

/// The fields of a packet that can identify its sender.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct PacketSource {
    pub(super) port: Port,
    pub(super) from: SocketAddr,
    pub(super) ssrc: u32,
    /// The number in an RTCP CNAME.
    pub(super) name: Option<Number>,
}

#[derive(Debug, Default)]
pub(super) struct Routes {
    /// The route of each terminal that is in a call or invited to one.
    open: HashMap<Number, Route>,
    /// The ports that are not latched yet, by signalling IP address and by the port in the SDP.
    unlatched: BTreeSet<(Port, IpAddr, u16, Number)>,
    /// These are kept after a call, so that a late packet is not attributed to another terminal
    /// behind the same NAT.
    addresses: LatestMap<(Port, SocketAddr), (Port, Number)>,
    ssrcs: LatestMap<u32, Number>,
    /// The SSRCs whose senders gave their number in a CNAME. This overrides any guess.
    named: LatestMap<u32, Number>,
    unidentified: VecDeque<PacketSource>,
}

#[derive(Debug)]
struct Route {
    signalling: IpAddr,
    /// The addresses in the terminal's SDP, indexed by `Port`. `None` until the SDP has arrived.
    declared: Option<[SocketAddr; 2]>,
    latched: [Option<SocketAddr>; 2],
}

/// A map in which each value has only its latest key.
#[derive(Debug)]
struct LatestMap<K, V> {
    values: HashMap<K, V>,
    keys: HashMap<V, K>,
}

impl Routes {
    /// Expects a terminal's packets, from the voice and floor addresses in its SDP if that has come.
    pub(super) fn open(
        &mut self,
        user: Number,
        signalling: IpAddr,
        declared: Option<[SocketAddr; 2]>,
    ) {
        // They came before anyone was expected, so they are left from an earlier call.
        if self.unlatched.is_empty() {
            self.unidentified.clear();
        }
        let is_same = |old: &Route| {
            old.signalling == signalling && (old.declared.is_none() || old.declared == declared)
        };
        let latched = self.close(user).filter(is_same).map_or([None; 2], |old| old.latched);
        let route = Route { signalling, declared, latched };
        self.unlatched.extend(route.unlatched(user));
        self.open.insert(user, route);
    }

    pub(super) fn forget(&mut self, user: Number) {
        self.close(user);
        if self.unlatched.is_empty() {
            self.unidentified.clear();
        }
    }

    pub(super) fn destination(&self, user: Number, port: Port) -> Option<SocketAddr> {
        let route = self.open.get(&user)?;
        route.latched[port as usize].or(route.declared.map(|declared| declared[port as usize]))
    }

    pub(super) fn is_latched(&self, user: Number) -> bool {
        self.open.get(&user).is_some_and(|route| route.latched != [None; 2])
    }

    /// Whether the terminal is behind a NAT and its voice address is not latched yet.
    pub(super) fn awaits_latching(&self, user: Number) -> bool {
        self.open.get(&user).is_some_and(|route| {
            route.latched[Port::Voice as usize].is_none()
                && route.declared.is_some_and(|[voice, _]| voice.ip() != route.signalling)
        })
    }

    /// The user who sent the packet, if there is only one candidate.
    pub(super) fn identify(&self, source: &PacketSource) -> Option<Number> {
        let PacketSource { port, from, ssrc, name } = *source;
        let known = self.addresses.values.get(&(port, from)).map(|&(_, user)| user);
        let route = |user: &Number| self.open.get(user);
        let sole = |ports: (u16, u16)| {
            let first = (port, from.ip(), ports.0, lowest_number());
            let is_within = |it: &&(Port, IpAddr, u16, Number)| {
                (it.0, it.1) == (port, from.ip()) && it.2 <= ports.1
            };
            let mut candidates = self.unlatched.range(first..).take_while(is_within);
            candidates.next().filter(|_| candidates.next().is_none()).map(|it| it.3)
        };
        let declares = |user: &Number| route(user).is_some_and(|it| it.declares(source));
        let is_latched =
            |user: &Number| route(user).is_some_and(|it| it.latched[port as usize] == Some(from));
        known
            .filter(|user| is_latched(user) && declares(user))
            .or(name
                .or_else(|| self.named.values.get(&ssrc).copied())
                .filter(|user| route(user).is_some_and(|it| it.signalling == from.ip())))
            .or(known.filter(is_latched))
            .or_else(|| sole((from.port(), from.port())).filter(declares))
            .or_else(|| self.ssrcs.values.get(&ssrc).copied())
            .or(known)
            // Many NATs preserve the source port when they can.
            .or_else(|| sole((from.port(), from.port())))
            .or_else(|| sole((0, u16::MAX)))
    }

    /// Latches the packet's source for this user. Returns true if the destination has changed.
    pub(super) fn latch(&mut self, user: Number, source: &PacketSource) -> bool {
        let PacketSource { port, from, ssrc, name } = *source;
        let has_moved = self.destination(user, port) != Some(from);
        let Some(route) = self.open.get_mut(&user) else { return false };
        // A late packet from the terminal's previous call must not replace the address in its SDP.
        let declared = route.declared.map(|declared| declared[port as usize]);
        if has_moved
            && declared.is_some_and(|it| it.ip() == from.ip())
            && route.latched[port as usize] == declared
            && self.ssrcs.values.get(&ssrc) != Some(&user)
        {
            return false;
        }
        if route.latched[port as usize] != Some(from) {
            route
                .unlatched(user)
                .filter(|it| it.0 == port)
                .for_each(|it| _ = self.unlatched.remove(&it));
            route.latched[port as usize] = Some(from);
            self.unlatch_other(user, source);
            self.addresses.insert((port, from), (port, user));
        }
        self.ssrcs.insert(ssrc, user);
        if name == Some(user) {
            self.named.insert(ssrc, user);
        }
        has_moved
    }

    /// With no port left to latch, the packet is of a call that is over, and must not latch the next.
    pub(super) fn record_unidentified(&mut self, source: PacketSource) {
        if !self.unlatched.is_empty() && !self.unidentified.contains(&source) {
            if self.unidentified.len() == MAX_UNIDENTIFIED {
                self.unidentified.pop_front();
            }
            self.unidentified.push_back(source);
        }
    }

    /// Removes and returns an unidentified source that can now be identified.
    pub(super) fn pop_identified(&mut self) -> Option<(Number, PacketSource)> {
        if self.unlatched.is_empty() {
            self.unidentified.clear();
        }
        let identified = |(index, source)| Some((index, self.identify(source)?));
        let (index, user) = self.unidentified.iter().enumerate().find_map(identified)?;
        Some((user, self.unidentified.remove(index)?))
    }

    /// Unlatches the address from any other user to whom it was attributed.
    fn unlatch_other(&mut self, owner: Number, &PacketSource { port, from, .. }: &PacketSource) {
        if let Some(&(_, other)) = self.addresses.values.get(&(port, from))
            && let Some(route) = self.open.get_mut(&other).filter(|_| other != owner)
        {
            route.latched[port as usize].take_if(|latched| *latched == from);
            self.unlatched.extend(route.unlatched(other));
        }
    }

    fn close(&mut self, user: Number) -> Option<Route> {
        let route = self.open.remove(&user)?;
        route.unlatched(user).for_each(|entry| _ = self.unlatched.remove(&entry));
        Some(route)
    }
}

impl Route {
    fn declares(&self, source: &PacketSource) -> bool {
        self.declared.is_some_and(|declared| declared[source.port as usize] == source.from)
    }

    fn unlatched(&self, user: Number) -> impl Iterator<Item = (Port, IpAddr, u16, Number)> {
        let ports = [Port::Voice, Port::Floor]
            .into_iter()
            .filter(|&it| self.latched[it as usize].is_none());
        ports.map(move |port| {
            let declared = self.declared.map_or(0, |declared| declared[port as usize].port());
            (port, self.signalling, declared, user)
        })
    }
}

impl<K: Copy + Eq + std::hash::Hash, V: Copy + Eq + std::hash::Hash> LatestMap<K, V> {
    fn insert(&mut self, key: K, value: V) {
        let old = self.keys.insert(value, key);
        if let Some(old) = old.filter(|old| *old != key && self.values.get(old) == Some(&value)) {
            self.values.remove(&old);
        }
        self.values.insert(key, value);
    }
}

impl<K, V> Default for LatestMap<K, V> {
    fn default() -> Self {
        Self { values: HashMap::new(), keys: HashMap::new() }
    }
}

fn lowest_number() -> Number {
    "0".parse().expect("a digit is a number")
}
