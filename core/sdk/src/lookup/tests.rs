use std::{net::UdpSocket, thread};

use super::{srv::Record, *};

const NAME: &str = "_sip._udp.ptt.example";

/// The response to `query`. Each record's target is one label, and a pointer to `ptt.example`.
fn response(query: &[u8], records: &[(u16, u16, &str)]) -> Vec<u8> {
    let mut message = query.to_vec();
    (message[2], message[7]) = (0x81, records.len() as u8);
    for (priority, port, label) in records {
        message.extend([0xC0, 12, 0, 33, 0, 1, 0, 0, 0, 60, 0, 9 + label.len() as u8]);
        message.extend([priority.to_be_bytes(), [0, 1], port.to_be_bytes()].concat());
        message.extend([&[label.len() as u8], label.as_bytes(), &[0xC0, 22]].concat());
    }
    message
}

/// A name server on loopback that takes one query, and sends these responses to it.
fn name_server(respond: impl FnOnce(&[u8]) -> Vec<Vec<u8>> + Send + 'static) -> SocketAddr {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap();
    thread::spawn(move || {
        let mut query = [0; 512];
        let (length, from) = socket.recv_from(&mut query).unwrap();
        respond(&query[..length]).iter().for_each(|it| _ = socket.send_to(it, from).unwrap());
    });
    address
}

fn found(port: Option<u16>, name_servers: &[SocketAddr]) -> Vec<String> {
    let addresses_of = |host: &str, port| {
        let hosts = ["ptt.example", "a.ptt.example", "b.ptt.example"];
        let index = hosts.iter().position(|&it| it == host).ok_or("unknown")?;
        Ok(vec![SocketAddr::from(([192, 0, 2, index as u8], port))])
    };
    let found = find(&Server { host: "ptt.example".into(), port }, name_servers, addresses_of);
    found.unwrap().iter().map(ToString::to_string).collect()
}

#[test]
fn srv_records_give_the_addresses_and_ports_in_order_of_priority() {
    let broken = name_server(|query| vec![[&query[..2], &[0x81, 2], &query[4..]].concat()]);
    let working = name_server(|query| {
        assert_eq!(&query[12..], b"\x04_sip\x04_udp\x03ptt\x07example\0\0\x21\0\x01");
        let mut stray = response(query, &[(0, 9, "a")]);
        stray[0] ^= 1;
        vec![stray, response(query, &[(20, 5070, "a"), (5, 5090, "gone"), (10, 5080, "b")])]
    });
    assert_eq!(found(None, &[broken, working]), ["192.0.2.2:5080", "192.0.2.1:5070"]);
}

#[test]
fn with_a_port_or_with_no_srv_record_the_names_own_address_counts() {
    let with_record = name_server(|query| vec![response(query, &[(1, 5070, "a")])]);
    assert_eq!(found(Some(5062), &[with_record]), ["192.0.2.0:5062"]);
    for name_servers in [
        vec![],
        vec![name_server(|query| vec![response(query, &[])])],
        vec![name_server(|_| Vec::new())],
    ] {
        assert_eq!(found(None, &name_servers), ["192.0.2.0:5060"]);
    }
}

#[test]
fn records_of_one_priority_come_first_in_proportion_to_their_weights() {
    let record = |weight| Record { priority: 1, weight, port: 1, target: String::new() };
    let mut rng = fastrand::Rng::with_seed(1);
    let is_heavier_first = |_: &u32| {
        let draws = [(); 4].map(|()| rng.u64(..));
        let draw = |it: &Record| draws[usize::from(it.weight)];
        srv::order(vec![record(0), record(1), record(3)], draw)[0].weight == 3
    };
    assert!((700..800).contains(&(0..1000).filter(is_heavier_first).count()));
}

#[test]
fn a_damaged_response_gives_only_whole_records() {
    let query = srv::encode([1, 2], NAME).unwrap();
    let whole = response(&query, &[(1, 5070, "a"), (2, 5080, "b")]);
    let count = |message: &[u8]| srv::decode(message, query.len()).map_or(0, |it| it.len());
    assert_eq!((count(&whole), count(&whole[..whole.len() - 1])), (2, 1));

    let mut looped = whole.clone();
    *looped.last_mut().unwrap() = (whole.len() - 2) as u8;
    assert_eq!(count(&looped), 1);
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let mut damaged = whole.clone();
        (0..3).for_each(|_| damaged[rng.usize(..whole.len())] = rng.u8(..));
        assert!(count(&damaged[..rng.usize(..=whole.len())]) <= 2);
    }
}

#[test]
fn the_name_servers_are_read_from_resolv_conf() {
    let text = "# nameserver 192.0.2.9\nsearch x\nnameserver 192.0.2.1 # near\nnameserver\nnameserver\t::1\n";
    assert_eq!(name_servers(text), ["192.0.2.1:53".parse().unwrap(), "[::1]:53".parse().unwrap()]);
}
