//! The configured servers and their addresses, and which of them the registration is trying.

use std::{
    net::{IpAddr, SocketAddr},
    time::Instant,
};

use crate::{
    context::Context,
    io::{Task, Ticket},
    settings::Server,
};

pub(super) struct Servers {
    /// Best first, and never empty.
    entries: Vec<Entry>,
    cursor: Cursor,
}

/// A place in the list. The default is its start.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Cursor {
    entry: usize,
    /// `None` stands for the entry's first address.
    address: Option<SocketAddr>,
}

/// What follows the cursor.
#[derive(PartialEq, Eq)]
pub(super) enum Next {
    /// Another address of the same server.
    Address,
    /// Another server, which must be looked up.
    Server,
    /// Nothing, so the cursor is at the start again.
    End,
}

struct Entry {
    server: Server,
    /// From the last lookup that succeeded: a name server that is down must not keep us from them.
    addresses: Vec<Address>,
    lookup: Option<Ticket>,
    lookup_error: Option<String>,
}

#[derive(Clone, Copy)]
struct Address {
    socket: SocketAddr,
    /// It has refused us, or has sent `Retry-After`.
    blocked_until: Option<Instant>,
}

impl Servers {
    pub(super) fn new(cx: &Context) -> Self {
        let entry = |server: Server| {
            let addresses = Vec::from_iter(literal(&server).map(Address::new));
            Entry { server, addresses, lookup: None, lookup_error: None }
        };
        Self { entries: cx.settings.servers().map(entry).collect(), cursor: Cursor::default() }
    }

    pub(super) fn cursor(&self) -> Cursor {
        self.cursor
    }

    pub(super) fn go_to(&mut self, cursor: Cursor) {
        self.cursor = cursor;
    }

    pub(super) fn current(&self) -> &Server {
        &self.entry().server
    }

    /// Whether there is more than one address to try.
    pub(super) fn has_standby(&self) -> bool {
        self.entries.len() > 1 || self.entry().addresses.len() > 1
    }

    /// Whether the cursor is at an address of `server.address`.
    pub(super) fn is_at_main_server(&self) -> bool {
        self.cursor.entry == 0
    }

    /// Whether the cursor is at the first address of `server.address` in its version of IP.
    pub(super) fn is_at_best(&self) -> bool {
        let is_ipv4 = self.cursor.address.map(|ours| ours.is_ipv4());
        let mut earlier = self.entry().addresses.iter().take(self.address_index());
        self.is_at_main_server() && earlier.all(|it| Some(it.socket.is_ipv4()) != is_ipv4)
    }

    pub(super) fn is_before(&self, other: Cursor) -> bool {
        self.cursor != other && self.cursor.entry <= other.entry
    }

    /// Looks the current server up, unless that is under way. Returns false if it needs no lookup.
    pub(super) fn look_up(&mut self, cx: &mut Context) -> bool {
        let Entry { server, lookup, .. } = &mut self.entries[self.cursor.entry];
        if lookup.is_none() && literal(server).is_none() {
            *lookup = Some(cx.start(Task::LookUp(server.clone())));
        }
        lookup.is_some()
    }

    /// Whether there is something to try if the current lookup takes too long.
    pub(super) fn can_skip_lookup(&self) -> bool {
        self.entries.len() > 1 || !self.entry().addresses.is_empty()
    }

    /// Returns true if it is the current server's result.
    pub(super) fn handle_found(
        &mut self,
        ticket: Ticket,
        found: Result<Vec<SocketAddr>, String>,
    ) -> bool {
        let Some(index) = self.entries.iter().position(|it| it.lookup == Some(ticket)) else {
            return false;
        };
        let entry = &mut self.entries[index];
        (entry.lookup, entry.lookup_error) = (None, found.as_ref().err().cloned());
        if let Ok(found) = found {
            let known = |socket| entry.addresses.iter().find(|it| it.socket == socket).copied();
            let merge = |socket| known(socket).unwrap_or(Address::new(socket));
            entry.addresses = found.into_iter().map(merge).collect();
        }
        index == self.cursor.entry
    }

    /// Why the current server has no address, if it has none.
    pub(super) fn lookup_failure(&self) -> Option<String> {
        let Entry { server, addresses, lookup_error, .. } = self.entry();
        let is_slow = || format!("cannot look up {}: the name server is silent", server.host);
        addresses.is_empty().then(|| lookup_error.clone().unwrap_or_else(is_slow))
    }

    /// Moves on to the current server's next address that is not blocked. If every address of every
    /// server is blocked, the caller has a reason not to wait, and none counts as blocked.
    pub(super) fn pick(&mut self, now: Instant) -> Option<SocketAddr> {
        let ignores_blocks = self.unblocked_at(now) > now;
        let rest = &self.entry().addresses[self.address_index()..];
        let picked =
            rest.iter().find(|it| ignores_blocks || it.blocked_until <= Some(now)).copied();
        self.cursor.address = picked.or(rest.last().copied()).map(|it| it.socket);
        picked.map(|it| it.socket)
    }

    pub(super) fn advance(&mut self) -> Next {
        let Cursor { entry, .. } = self.cursor;
        let following = self.entry().addresses.get(self.address_index() + 1);
        let (cursor, next) = match following.map(|it| it.socket) {
            address @ Some(_) => (Cursor { entry, address }, Next::Address),
            None if entry + 1 == self.entries.len() => (Cursor::default(), Next::End),
            None => (Cursor { entry: entry + 1, address: None }, Next::Server),
        };
        self.cursor = cursor;
        next
    }

    /// The current address is not to be tried before `until`.
    pub(super) fn block(&mut self, until: Instant) {
        let index = self.address_index();
        if let Some(address) = self.entries[self.cursor.entry].addresses.get_mut(index) {
            address.blocked_until = Some(until);
        }
    }

    pub(super) fn unblock_all(&mut self) {
        let addresses = self.entries.iter_mut().flat_map(|entry| &mut entry.addresses);
        addresses.for_each(|address| address.blocked_until = None);
    }

    /// The first time from `earliest` on at which there is something to try.
    pub(super) fn unblocked_at(&self, earliest: Instant) -> Instant {
        let first = |entry: &Entry| entry.addresses.iter().map(|it| it.blocked_until).min()?;
        self.entries.iter().map(first).min().flatten().map_or(earliest, |at| at.max(earliest))
    }

    fn entry(&self) -> &Entry {
        &self.entries[self.cursor.entry]
    }

    /// If a lookup has removed the cursor's address, the first takes its place.
    fn address_index(&self) -> usize {
        let mut addresses = self.entry().addresses.iter();
        addresses.position(|it| Some(it.socket) == self.cursor.address).unwrap_or(0)
    }
}

impl Address {
    fn new(socket: SocketAddr) -> Self {
        Self { socket, blocked_until: None }
    }
}

fn literal(server: &Server) -> Option<SocketAddr> {
    let ip: IpAddr = server.host.trim_matches(['[', ']']).parse().ok()?;
    Some(SocketAddr::new(ip, server.port_or_default()))
}
