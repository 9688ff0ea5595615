//! The simulator on real sockets, all on loopback.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream, UdpSocket},
    sync::Arc,
    time::{Duration, Instant},
};

use epoc_sim::{Action, ActionError, Bearer, Event, Scenario, Server, ServerError, User};
use epoc_wire::{
    directory::UserConfiguration,
    radio::{RadioCommand, RadioEvent, link::HostEnd},
};
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned,
    pki_types::{CertificateDer, pem::PemObject},
};

use crate::{
    phone::Phone,
    rig::{MS, group, no_auth, user},
};

/// Only a failing test waits this long.
const TIMEOUT: Duration = Duration::from_secs(20);

fn start(scenario: Scenario) -> Server {
    Server::start(scenario, ([127, 0, 0, 1], 0).into()).unwrap()
}

/// The whole response to a request that trusts `ca_pem`.
fn https(server: &Server, ca_pem: &str, request: &str) -> std::io::Result<String> {
    let url = server.addresses().config_url.as_deref().unwrap();
    let address: SocketAddr = url.strip_prefix("https://").unwrap().parse().unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(ca_pem.as_bytes()).unwrap()).unwrap();
    #[allow(deprecated, reason = "ring is the only provider that is built")]
    let config = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    let tls = ClientConnection::new(Arc::new(config), address.ip().into()).unwrap();
    let mut stream = StreamOwned::new(tls, TcpStream::connect(address)?);
    stream.sock.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(request.as_bytes())?;
    let mut response = String::new();
    stream.read_to_string(&mut response).map(|_| response)
}

#[test]
fn https_serves_a_large_configuration_under_its_own_authority() {
    let users = (0..5000).map(|index| User::lab(user(10_000 + index), "应急"));
    let server = start(Scenario { users: users.collect(), ..no_auth() });
    let send = |request: &str| https(&server, server.ca_pem(), request).unwrap();
    let get = "GET /userConfiguration/32830200/userConfiguration.xml HTTP/1.1\r\n";
    let response = send(&format!("{get}\r\n"));
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert_eq!(UserConfiguration::decode(body.as_bytes()).unwrap().contacts.len(), 5000);
    let etag = head.lines().find_map(|line| line.strip_prefix("ETag: ")).unwrap();
    for (request, status) in [
        (&*format!("{get}if-none-match: {etag}\r\n\r\n"), "304"),
        ("GET /userConfiguration/1/userConfiguration.xml HTTP/1.1\r\n\r\n", "404"),
        ("PUT / HTTP/1.1\r\n\r\n", "405"),
        ("\0\r\n\r\n", "400"),
    ] {
        assert_eq!(&send(request)[9..12], status);
    }
    assert!(https(&server, start(no_auth()).ca_pem(), get).is_err());
}

#[test]
fn sip_is_answered_after_the_scenario_s_delay_each_way() {
    let mut scenario = no_auth();
    scenario.network.delay = 30 * MS;
    let server = start(scenario);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    let mut phone = Phone::new(0);
    phone.register();
    let sent = Instant::now();
    socket.send_to(&phone.outbox[0].bytes, server.addresses().sip).unwrap();
    let mut answer = [0; 2048];
    socket.recv(&mut answer).unwrap();
    assert!(answer.starts_with(b"SIP/2.0 200 OK") && sent.elapsed() >= 60 * MS);
    let events = server.events();
    assert!(matches!(events.try_recv(), Ok(Event::Registered { bearer: Bearer::Cellular, .. })));
    assert_eq!(server.act(Action::Release { group: group(0) }), Err(ActionError::NoCall(group(0))));
    drop(server);
    assert!(events.recv().is_err());
}

#[test]
fn a_tcp_connection_is_a_radio_module() {
    let server = start(no_auth());
    let events = server.events();
    let mut stream = TcpStream::connect(server.radio_address()).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    let mut host = HostEnd::new(Instant::now(), 7);
    let mut packets = 0;
    while packets < 5 {
        match host.poll_event() {
            Some(RadioEvent::Ready(_)) => {
                let register = RadioCommand::Register { number: user(0), group: Some(group(0)) };
                host.send(Instant::now(), &register).unwrap();
            }
            Some(RadioEvent::Registered { .. }) => {
                server.act(Action::Talk { group: group(0), pcm: Vec::new(), ms: 100 }).unwrap();
            }
            Some(event) => packets += usize::from(matches!(event, RadioEvent::Voice { .. })),
            None => {
                std::iter::from_fn(|| host.poll_bytes())
                    .for_each(|it| stream.write_all(&it).unwrap());
                let mut bytes = [0; 4096];
                let length = stream.read(&mut bytes).unwrap();
                assert_ne!(length, 0);
                host.handle_bytes(Instant::now(), &bytes[..length]);
            }
        }
    }
    drop(stream);
    while !matches!(events.recv_timeout(TIMEOUT).unwrap(), Event::Unregistered { .. }) {}
    assert!(!server.inspect(|sim| sim.is_registered(user(0), Bearer::Radio)));
}

#[test]
fn a_terminal_s_configuration_keeps_odd_text_as_text() {
    let mut scenario = no_auth();
    let password = "a\"b\\\n[x]";
    scenario.users[0].password = Some(epoc_sim::Secret(password.into()));
    let server = start(scenario);
    let config: toml::Table = server.terminal_config(user(0), "ca.pem").unwrap().parse().unwrap();
    assert_eq!(config["account"]["password"].as_str(), Some(password));
    assert_eq!(config["radio"]["link"].as_str(), Some(&*format!("tcp:{}", server.radio_address())));
}

#[test]
fn an_address_in_use_is_named() {
    let server = start(no_auth());
    let taken = server.addresses().sip;
    let error = Server::start(no_auth(), taken).unwrap_err();
    assert!(matches!(error, ServerError::Bind { address, .. } if address == taken));
}
