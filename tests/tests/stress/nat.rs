//! A terminal behind the kernel's own NAT, in network namespaces that reach nothing else.

use std::{
    fs::File,
    io::{self, Write},
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    os::fd::AsFd,
    process::Command,
    thread,
    time::Duration,
};

use epoc::Event;
use epoc_sim::Scenario;
use rustix::thread::move_into_link_name_space;

use crate::{
    melody::assert_heard,
    process::{TIMEOUT, in_own_process},
    test_server::{Station, TestServer, scenario},
};

/// Creates a network namespace in which any user has root's rights.
const UNSHARE: [&str; 4] = ["unshare", "--map-root-user", "--net", "--mount"];
const SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
/// One and a half times the NAT's mapping timeout.
const IDLE: Duration = Duration::from_secs(15);

/// The test's own namespace is the handset's.
const NETWORK: &str = "
    mount -t tmpfs none /run
    ip netns add nat
    ip netns add server
    ip link add cell type veth peer name inside netns nat
    ip -n nat link add outside type veth peer name wire netns server
    ip address add 10.0.0.2/24 dev cell
    ip -n nat address add 10.0.0.1/24 dev inside
    ip -n nat address add 192.0.2.10/24 dev outside
    ip -n server address add 192.0.2.1/24 dev wire
    ip link set cell up
    ip -n nat link set inside up
    ip -n nat link set outside up
    ip -n server link set wire up
    ip route add default via 10.0.0.1
    nsenter --net=/run/netns/nat sh -ec '
        nft add table nat
        nft add chain nat out { type nat hook postrouting priority srcnat \\; }
        nft add rule nat out oifname outside masquerade fully-random
        cd /proc/sys/net
        echo 1 > ipv4/ip_forward
        echo 10 > netfilter/nf_conntrack_udp_timeout
        echo 10 > netfilter/nf_conntrack_udp_timeout_stream
    '
";
/// Masquerading drops every mapping of an address that is removed.
const NEW_ADDRESS: &str = "
    ip -n nat address flush dev outside
    ip -n nat address add 192.0.2.20/24 dev outside
";

#[test]
fn the_nat_forgets_a_silent_socket() {
    behind_nat(|| {
        let outer = at_the_server(|| UdpSocket::bind((SERVER, 0)).unwrap());
        let inner = UdpSocket::bind("10.0.0.2:0").unwrap();
        inner.send_to(b"hello", outer.local_addr().unwrap()).unwrap();
        outer.set_read_timeout(Some(TIMEOUT)).unwrap();
        let (_, mapped) = outer.recv_from(&mut [0; 8]).unwrap();
        assert_eq!(mapped.ip(), Ipv4Addr::new(192, 0, 2, 10));
        let gets_through = |wait| {
            outer.send_to(b"again", mapped).unwrap();
            inner.set_read_timeout(Some(wait)).unwrap();
            inner.recv(&mut [0; 8]).is_ok()
        };
        assert!(gets_through(TIMEOUT));
        thread::sleep(IDLE);
        assert!(!gets_through(Duration::from_secs(1)));
    });
}

#[test]
fn a_listener_hears_a_call_after_a_long_idle() {
    behind_nat(|| {
        let (test_server, station) = start();
        thread::sleep(IDLE);
        assert_undisturbed(&station);
        assert_heard(&test_server.talk_to(&station).0, 100);
    });
}

#[test]
fn a_listener_hears_the_next_burst_after_a_long_silence_in_the_call() {
    behind_nat(|| {
        let (test_server, station) = start();
        test_server.call(&station);
        thread::sleep(IDLE);
        assert_undisturbed(&station);
        assert_heard(&test_server.talk_to(&station).0, 100);
    });
}

#[test]
fn a_new_public_address_is_noticed_while_idle() {
    behind_nat(|| {
        let (test_server, station) = start();
        change_address(&station);
        assert_heard(&test_server.talk_to(&station).0, 100);
    });
}

#[test]
fn a_call_survives_a_new_public_address() {
    behind_nat(|| {
        let (test_server, station) = start();
        assert_heard(&test_server.talk_to(&station).0, 100);
        change_address(&station);
        // Wait for the call to move to the new address.
        thread::sleep(Duration::from_secs(2));
        assert_undisturbed(&station);
        assert_heard(&test_server.talk_to(&station).0, 100);
        assert_heard(&test_server.listen_to(&station), 100);
    });
}

#[test]
fn a_call_survives_a_new_local_address_that_the_host_does_not_report() {
    behind_nat(|| {
        let (test_server, station) = start();
        test_server.call(&station);
        // The old address goes last, so that there is a route at every moment.
        let script = "
            echo 1 > /proc/sys/net/ipv4/conf/cell/promote_secondaries
            ip address add 10.0.0.3/24 dev cell
            ip address delete 10.0.0.2/24 dev cell
        ";
        assert!(Command::new("sh").args(["-ec", script]).status().unwrap().success());
        assert_heard(&test_server.listen_to(&station), 100);
    });
}

fn behind_nat<F: FnOnce()>(test: F) {
    // Containers often forbid namespaces, and some kernels have no NAT.
    let probe = "nft add table nat && test -w /proc/sys/net/netfilter/nf_conntrack_udp_timeout";
    let mut command = Command::new(UNSHARE[0]);
    let tried = command.args(&UNSHARE[1..]).args(["sh", "-c", &with_path(probe)]).output().unwrap();
    if !tried.status.success() {
        let why = String::from_utf8_lossy(&tried.stderr);
        assert!(std::env::var_os("CI").is_none(), "no NAT can be made here: {why}");
        // Write to stderr directly, since the test harness would hide `eprintln!`.
        let notice = format!("SKIPPED, since no NAT can be made here: {why}\n");
        return io::stderr().write_all(notice.as_bytes()).unwrap();
    }
    let script = with_path(&format!("{NETWORK}\nexec \"$0\" \"$@\""));
    in_own_process(&[&UNSHARE[..], &["sh", "-ec", &script]].concat(), test);
}

/// An ordinary user's path may lack the network tools.
fn with_path(script: &str) -> String {
    format!("export PATH=\"$PATH:/usr/sbin:/sbin\"\n{script}")
}

fn start() -> (TestServer, Station) {
    let scenario = Scenario { heartbeat: Duration::from_secs(4), ..scenario(1, 1) };
    let test_server =
        at_the_server(|| TestServer::start(scenario, SocketAddr::new(SERVER.into(), 5060)));
    let station = Station::start(test_server.config(0).set("audio.codecs", "pcma").unwrap());
    (test_server, station)
}

/// A socket stays in the namespace of the thread that made it.
fn at_the_server<T: Send>(make: impl FnOnce() -> T + Send) -> T {
    let there = || {
        move_into_link_name_space(File::open("/run/netns/server").unwrap().as_fd(), None).unwrap();
        make()
    };
    thread::scope(|scope| scope.spawn(there).join().unwrap())
}

/// Changes the NAT's public address, which the terminal is not told, and waits until it registers again.
fn change_address(station: &Station) {
    assert!(Command::new("sh").args(["-ec", NEW_ADDRESS]).status().unwrap().success());
    station.expect("a new registration", |event| {
        assert!(!matches!(event, Event::CallEnded { .. }), "{event:?}");
        matches!(event, Event::Registered { .. })
    });
}

/// A mapping that had expired would have made the terminal register again.
fn assert_undisturbed(station: &Station) {
    while let Ok(event) = station.events.next_timeout(Duration::ZERO) {
        assert!(!matches!(event, Event::Registered { .. } | Event::CallEnded { .. }), "{event:?}");
    }
}
