//! The envelope around every record:
//!
//! ```text
//! epoc-state <SHA-256 of all that follows this line, in hex>
//! <version> <account number> <record name>
//! <JSON>
//! ```
//!
//! Every future version must keep the first line and the version's place. That is how a reader tells
//! a newer record, which it must leave alone, from a flipped bit in the version.

use epoc_wire::Number;
use ring::digest::{SHA256, digest};
use serde::{Serialize, de::DeserializeOwned};

use super::{StorageError, VERSION};

pub(super) fn seal(account: Number, name: &str, body: &impl Serialize) -> Vec<u8> {
    let mut content = format!("{VERSION} {account} {name}\n").into_bytes();
    serde_json::to_writer(&mut content, body).expect("records hold only text, integers and lists");
    content.push(b'\n');
    with_checksum(&content)
}

/// The body, or `None` if the record is damaged. An intact record that is not ours is an error.
pub(super) fn open<T: DeserializeOwned>(
    account: Number,
    name: &str,
    bytes: &[u8],
) -> Result<Option<T>, StorageError> {
    let Some((header, body)) = checked(bytes) else { return Ok(None) };
    let mut fields = header.split(' ');
    match fields.next().map(str::parse) {
        Some(Ok(VERSION)) => {}
        Some(Ok(found)) if found > VERSION => return Err(StorageError::NewerVersion { found }),
        _ => return Ok(None),
    }
    match fields.next().map(str::parse::<Number>) {
        Some(Ok(found)) if found != account => {
            Err(StorageError::OtherAccount { expected: account, found })
        }
        Some(Ok(_)) if fields.eq([name]) => Ok(serde_json::from_slice(body).ok()),
        _ => Ok(None),
    }
}

pub(super) fn with_checksum(content: &[u8]) -> Vec<u8> {
    [checksum_line(content).as_bytes(), b"\n", content].concat()
}

/// The header and the body, if the checksum holds.
fn checked(bytes: &[u8]) -> Option<(&str, &[u8])> {
    let (first_line, content) = split_line(bytes)?;
    split_line(content).filter(|_| first_line == checksum_line(content))
}

fn split_line(bytes: &[u8]) -> Option<(&str, &[u8])> {
    let end = bytes.iter().position(|&byte| byte == b'\n')?;
    Some((str::from_utf8(&bytes[..end]).ok()?, &bytes[end + 1..]))
}

fn checksum_line(content: &[u8]) -> String {
    format!("epoc-state {}", hex::encode(digest(&SHA256, content)))
}
