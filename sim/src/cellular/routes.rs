//! Tells whose packets arrive on the voice and floor ports, and where to send theirs.
//!
//! A terminal's packets go to the address in its SDP until one of its own shows where it really is.
//! A packet from a new address is put down to a terminal only if no other could have sent it.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    net::{IpAddr, SocketAddr},
};

use epoc_wire::Number;

/// How many unexplained senders are remembered, in case a later packet explains them.
const MAX_STRAYS: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Port {
    Voice,
    Floor,
}

/// What a packet tells of its sender.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Sighting {
    pub(super) port: Port,
    pub(super) from: SocketAddr,
    pub(super) ssrc: u32,
    /// The number in an RTCP CNAME.
    pub(super) name: Option<Number>,
}

#[derive(Debug, Default)]
pub(super) struct Routes {
    /// For each terminal that is in a call or invited to one.
    open: HashMap<Number, Route>,
    /// Those not heard yet, by the IP address of their signalling and the port in their SDP.
    awaited: BTreeSet<(Port, IpAddr, u16, Number)>,
    /// These outlive a call, so that a late packet is not taken for a neighbour's.
    addresses: Latest<(Port, SocketAddr), (Port, Number)>,
    ssrcs: Latest<u32, Number>,
    /// The SSRCs whose senders have given their numbers, which overrules any guess.
    named: Latest<u32, Number>,
    strays: VecDeque<Sighting>,
}

#[derive(Debug)]
struct Route {
    signalling: IpAddr,
    /// By port; `None` until the terminal has sent its SDP.
    declared: Option<[SocketAddr; 2]>,
    heard: [Option<SocketAddr>; 2],
}

/// A map in which each value has only its latest key.
#[derive(Debug)]
struct Latest<K, V> {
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
        let is_same = |old: &Route| {
            old.signalling == signalling && (old.declared.is_none() || old.declared == declared)
        };
        let heard = self.close(user).filter(is_same).map_or([None; 2], |old| old.heard);
        let route = Route { signalling, declared, heard };
        self.awaited.extend(route.awaited(user));
        self.open.insert(user, route);
    }

    pub(super) fn forget(&mut self, user: Number) {
        self.close(user);
    }

    pub(super) fn destination(&self, user: Number, port: Port) -> Option<SocketAddr> {
        let route = self.open.get(&user)?;
        route.heard[port as usize].or(route.declared.map(|declared| declared[port as usize]))
    }

    pub(super) fn is_heard(&self, user: Number) -> bool {
        self.open.get(&user).is_some_and(|route| route.heard != [None; 2])
    }

    /// Whether it is behind a NAT that its voice port has not opened yet.
    pub(super) fn is_hidden(&self, user: Number) -> bool {
        self.open.get(&user).is_some_and(|route| {
            route.heard[Port::Voice as usize].is_none()
                && route.declared.is_some_and(|[voice, _]| voice.ip() != route.signalling)
        })
    }

    /// Whose packet this is, if that is beyond doubt.
    pub(super) fn identify(&self, sighting: &Sighting) -> Option<Number> {
        let Sighting { port, from, ssrc, name } = *sighting;
        let known = self.addresses.values.get(&(port, from)).map(|&(_, user)| user);
        let route = |user: &Number| self.open.get(user);
        let sole = |ports: (u16, u16)| {
            let first = (port, from.ip(), ports.0, lowest_number());
            let is_within = |it: &&(Port, IpAddr, u16, Number)| {
                (it.0, it.1) == (port, from.ip()) && it.2 <= ports.1
            };
            let mut candidates = self.awaited.range(first..).take_while(is_within);
            candidates.next().filter(|_| candidates.next().is_none()).map(|it| it.3)
        };
        let declares = |user: &Number| route(user).is_some_and(|it| it.declares(sighting));
        let is_heard =
            |user: &Number| route(user).is_some_and(|it| it.heard[port as usize] == Some(from));
        known
            .filter(|user| is_heard(user) && declares(user))
            .or(name
                .or_else(|| self.named.values.get(&ssrc).copied())
                .filter(|user| route(user).is_some_and(|it| it.signalling == from.ip())))
            .or(known.filter(is_heard))
            .or_else(|| sole((from.port(), from.port())).filter(declares))
            .or_else(|| self.ssrcs.values.get(&ssrc).copied())
            .or(known)
            // Many a NAT keeps the port if it can.
            .or_else(|| sole((from.port(), from.port())))
            .or_else(|| sole((0, u16::MAX)))
    }

    /// The packet is this user's. True if his packets now go somewhere else.
    pub(super) fn latch(&mut self, user: Number, sighting: &Sighting) -> bool {
        let Sighting { port, from, ssrc, name } = *sighting;
        let has_moved = self.destination(user, port) != Some(from);
        let Some(route) = self.open.get_mut(&user) else { return false };
        // A straggler from the terminal's last call must not draw its packets from where it asked for them.
        let declared = route.declared.map(|declared| declared[port as usize]);
        if has_moved
            && declared.is_some_and(|it| it.ip() == from.ip())
            && route.heard[port as usize] == declared
            && self.ssrcs.values.get(&ssrc) != Some(&user)
        {
            return false;
        }
        if route.heard[port as usize] != Some(from) {
            route
                .awaited(user)
                .filter(|it| it.0 == port)
                .for_each(|it| _ = self.awaited.remove(&it));
            route.heard[port as usize] = Some(from);
            self.disown(user, sighting);
            self.addresses.insert((port, from), (port, user));
        }
        self.ssrcs.insert(ssrc, user);
        if name == Some(user) {
            self.named.insert(ssrc, user);
        }
        has_moved
    }

    pub(super) fn note_stray(&mut self, sighting: Sighting) {
        if !self.strays.contains(&sighting) {
            if self.strays.len() == MAX_STRAYS {
                self.strays.pop_front();
            }
            self.strays.push_back(sighting);
        }
    }

    /// A sender who could not be told apart then, but can now.
    pub(super) fn explain_stray(&mut self) -> Option<(Number, Sighting)> {
        if self.awaited.is_empty() {
            self.strays.clear();
        }
        let explained = |(place, stray)| Some((place, self.identify(stray)?));
        let (place, user) = self.strays.iter().enumerate().find_map(explained)?;
        Some((user, self.strays.remove(place)?))
    }

    /// Whoever else this address was put down to is awaited again.
    fn disown(&mut self, owner: Number, &Sighting { port, from, .. }: &Sighting) {
        if let Some(&(_, other)) = self.addresses.values.get(&(port, from))
            && let Some(route) = self.open.get_mut(&other).filter(|_| other != owner)
        {
            route.heard[port as usize].take_if(|heard| *heard == from);
            self.awaited.extend(route.awaited(other));
        }
    }

    fn close(&mut self, user: Number) -> Option<Route> {
        let route = self.open.remove(&user)?;
        route.awaited(user).for_each(|entry| _ = self.awaited.remove(&entry));
        Some(route)
    }
}

impl Route {
    fn declares(&self, sighting: &Sighting) -> bool {
        self.declared.is_some_and(|declared| declared[sighting.port as usize] == sighting.from)
    }

    fn awaited(&self, user: Number) -> impl Iterator<Item = (Port, IpAddr, u16, Number)> {
        let unheard =
            [Port::Voice, Port::Floor].into_iter().filter(|&it| self.heard[it as usize].is_none());
        unheard.map(move |port| {
            let declared = self.declared.map_or(0, |declared| declared[port as usize].port());
            (port, self.signalling, declared, user)
        })
    }
}

impl<K: Copy + Eq + std::hash::Hash, V: Copy + Eq + std::hash::Hash> Latest<K, V> {
    fn insert(&mut self, key: K, value: V) {
        let old = self.keys.insert(value, key);
        if let Some(old) = old.filter(|old| *old != key && self.values.get(old) == Some(&value)) {
            self.values.remove(&old);
        }
        self.values.insert(key, value);
    }
}

impl<K, V> Default for Latest<K, V> {
    fn default() -> Self {
        Self { values: HashMap::new(), keys: HashMap::new() }
    }
}

fn lowest_number() -> Number {
    "0".parse().expect("a digit is a number")
}
