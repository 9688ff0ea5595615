//! Finding the addresses of a server that has a name. Every function blocks.

mod srv;
#[cfg(test)]
mod tests;

use std::{
    hash::{BuildHasher, RandomState},
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    sync::LazyLock,
    time::{Duration, Instant},
};

use epoc_engine::settings::Server;

/// The most addresses of one server that are tried.
const MAX_ADDRESSES: usize = 16;
/// The most name servers that are asked, as in the C library.
const MAX_NAME_SERVERS: usize = 3;
const MAX_RESOLV_CONF_BYTES: usize = 64 << 10;
/// How long to wait for SRV records if the name has an address of its own, and if it has none.
const SHORT_SRV_WAIT: Duration = Duration::from_secs(1);
const LONG_SRV_WAIT: Duration = Duration::from_secs(7);

/// Draws the order among SRV records of one priority. It is fixed for the process, so that a
/// terminal does not move each time that it looks the name up.
static DRAW: LazyLock<RandomState> = LazyLock::new(RandomState::new);

/// The addresses of a SIP server, best first (RFC 3263, 4.2).
pub(crate) fn server_addresses(server: &Server) -> Result<Vec<SocketAddr>, String> {
    // Android and iOS show an app no such file, so they have no name server to ask for SRV records.
    let file = crate::file::read("/etc/resolv.conf".as_ref(), MAX_RESOLV_CONF_BYTES);
    let name_servers = name_servers(&String::from_utf8_lossy(&file.unwrap_or_default()));
    find(server, &name_servers, host_addresses)
}

/// One address of a host. `choice` picks among them.
pub(crate) fn look_up(host: &str, port: u16, choice: usize) -> Result<SocketAddr, String> {
    host_addresses(host, port).map(|addresses| addresses[choice % addresses.len()])
}

fn find(
    server: &Server,
    name_servers: &[SocketAddr],
    addresses_of: impl Fn(&str, u16) -> Result<Vec<SocketAddr>, String>,
) -> Result<Vec<SocketAddr>, String> {
    let began = Instant::now();
    let own = addresses_of(&server.host, server.port_or_default());
    // A name such as `localhost` is in no domain.
    if server.port.is_some() || !server.host.trim_end_matches('.').contains('.') {
        return own;
    }
    // Some name servers ignore the question, which must not cost much. The first lookup shows a slow path.
    let wait = if own.is_ok() { SHORT_SRV_WAIT + began.elapsed() } else { LONG_SRV_WAIT };
    let name = format!("_sip._udp.{}", server.host);
    let ask = |&name_server| srv::query(name_server, &name, wait.min(LONG_SRV_WAIT));
    let records = name_servers.iter().find_map(ask).unwrap_or_default();
    let mut found = Vec::new();
    for record in srv::order(records, |record| DRAW.hash_one(record)) {
        for address in addresses_of(&record.target, record.port).unwrap_or_default() {
            if !found.contains(&address) && found.len() < MAX_ADDRESSES {
                found.push(address);
            }
        }
    }
    if found.is_empty() { own } else { Ok(found) }
}

/// At least one. IPv4 comes first: `localhost` and many field networks have an IPv6 address that
/// nobody listens on.
fn host_addresses(host: &str, port: u16) -> Result<Vec<SocketAddr>, String> {
    let found = (host, port).to_socket_addrs();
    let mut addresses: Vec<_> =
        found.map_err(|error| format!("cannot look up {host}: {error}"))?.collect();
    addresses.sort();
    addresses.dedup();
    addresses.truncate(MAX_ADDRESSES);
    if addresses.is_empty() { Err(format!("{host} has no address")) } else { Ok(addresses) }
}

fn name_servers(resolv_conf: &str) -> Vec<SocketAddr> {
    let address = |line: &str| {
        let mut words = line.split_whitespace();
        let ip: IpAddr =
            words.next().filter(|&it| it == "nameserver").and(words.next())?.parse().ok()?;
        Some(SocketAddr::new(ip, 53))
    };
    resolv_conf.lines().filter_map(address).take(MAX_NAME_SERVERS).collect()
}
