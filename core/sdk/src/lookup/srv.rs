//! One DNS question for SRV records, over UDP (RFC 1035, RFC 2782).
//!
//! The system's lookup gives addresses only, and a resolver library is too large for a handset.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    time::{Duration, Instant},
};

const HEADER: usize = 12;
/// The type SRV and the class IN.
const SRV_IN: [u8; 4] = [0, 33, 0, 1];
const MAX_RECORDS: usize = 16;
/// The longest name. It also ends a loop of compression pointers.
const MAX_NAME: usize = 255;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Record {
    pub(super) priority: u16,
    pub(super) weight: u16,
    pub(super) port: u16,
    pub(super) target: String,
}

/// The records of `name`, or `None` if this name server has failed to say in time.
pub(super) fn query(name_server: SocketAddr, name: &str, wait: Duration) -> Option<Vec<Record>> {
    let query = encode(crate::random::random().ok()?, name)?;
    let any: IpAddr = if name_server.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect(name_server).ok()?;
    let (start, mut buffer) = (Instant::now(), [0; 4096]);
    for deadline in [start + wait / 2, start + wait] {
        socket.send(&query).ok()?;
        while let Some(left) = deadline.checked_duration_since(Instant::now())
            && socket.set_read_timeout(Some(left)).is_ok()
            && let Ok(length) = socket.recv(&mut buffer)
        {
            if is_response_to(&query, &buffer[..length]) {
                return decode(&buffer[..length], query.len());
            }
        }
    }
    None
}

/// By priority, and within one priority in a random order that favours the heavier records.
pub(super) fn order(mut records: Vec<Record>, draw: impl Fn(&Record) -> u64) -> Vec<Record> {
    // The smallest of these exponential variables is each record's in proportion to its weight.
    let key = |record: &Record| {
        let uniform = (draw(record) as f64 + 1.0) / (u64::MAX as f64 + 1.0);
        -uniform.ln() / f64::from(record.weight).max(0.01)
    };
    records.sort_by(|a, b| a.priority.cmp(&b.priority).then(key(a).total_cmp(&key(b))));
    records
}

pub(super) fn encode(id: [u8; 2], name: &str) -> Option<Vec<u8>> {
    // Recursion is desired, and there is one question.
    let mut query = [&id[..], &[1, 0, 0, 1, 0, 0, 0, 0, 0, 0]].concat();
    for label in name.trim_end_matches('.').split('.') {
        query.push(u8::try_from(label.len()).ok().filter(|length| (1..64).contains(length))?);
        query.extend(label.bytes());
    }
    query.push(0);
    (query.len() <= HEADER + MAX_NAME).then(|| [&query[..], &SRV_IN].concat())
}

/// Reads the answers, which start at `at`. Those before a truncated or malformed one are kept.
pub(super) fn decode(message: &[u8], mut at: usize) -> Option<Vec<Record>> {
    const NO_ERROR: u8 = 0;
    const NO_SUCH_NAME: u8 = 3;
    if !matches!(message.get(3)? & 0x0F, NO_ERROR | NO_SUCH_NAME) {
        return None;
    }
    let answers = (0..word(message, 6)?).map_while(|_| {
        let (_, fields) = read_name(message, at)?;
        let data = fields + 10;
        at = data + usize::from(word(message, fields + 8)?);
        Some((message.get(fields..fields + 4)? == SRV_IN).then(|| read_record(message, data)))
    });
    Some(answers.flatten().flatten().take(MAX_RECORDS).collect())
}

fn is_response_to(query: &[u8], message: &[u8]) -> bool {
    message.len() >= query.len()
        && message[..2] == query[..2]
        && message[2] & 0x80 != 0
        && message[4..6] == query[4..6]
        && message[HEADER..query.len()].eq_ignore_ascii_case(&query[HEADER..])
}

/// `None` also for the target `.`, which says that there is no such service.
fn read_record(message: &[u8], at: usize) -> Option<Record> {
    let (target, _) = read_name(message, at + 6).filter(|(target, _)| !target.is_empty())?;
    let [priority, weight, port] = [0, 2, 4].map(|offset| word(message, at + offset));
    Some(Record { priority: priority?, weight: weight?, port: port.filter(|&it| it != 0)?, target })
}

/// Returns the name, and the offset after it.
fn read_name(message: &[u8], mut at: usize) -> Option<(String, usize)> {
    let (mut labels, mut end) = (Vec::new(), None);
    for _ in 0..MAX_NAME {
        match usize::from(*message.get(at)?) {
            0 => {
                let name = labels.join(".");
                return (name.len() <= MAX_NAME).then_some((name, end.unwrap_or(at + 1)));
            }
            length @ ..64 => {
                labels.push(str::from_utf8(message.get(at + 1..=at + length)?).ok()?);
                at += 1 + length;
            }
            0xC0.. => {
                end.get_or_insert(at + 2);
                at = usize::from(word(message, at)? & 0x3FFF);
            }
            _ => return None,
        }
    }
    None
}

fn word(message: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*message.get(at..)?.first_chunk()?))
}
