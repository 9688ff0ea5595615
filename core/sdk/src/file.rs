//! Reads a whole file, with a limit on its size.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

/// Reads at most `limit` bytes, so that the wrong file, or an endless one, is refused quickly.
pub(crate) fn read(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limit {
        let why = format!("it is larger than the limit of {} KiB", limit >> 10);
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, why));
    }
    Ok(bytes)
}
