//! What the fuzz targets share. Each target takes a family of parsers, and its first byte picks one.

mod input;
mod world;

use std::{env, fs, path::Path};

pub use input::Input;
pub use world::{Datagram, GROUP, World, number};

/// Writes a target's seeds into the folder that `FUZZ_SEEDS` names, before libFuzzer reads it.
pub fn write_seeds(seeds: fn() -> Vec<Vec<u8>>) {
    let Some(folder) = env::var_os("FUZZ_SEEDS") else { return };
    for (index, seed) in seeds().iter().enumerate() {
        fs::write(Path::new(&folder).join(format!("seed-{index}")), seed).unwrap();
    }
}

/// A seed for the parser that `choice` picks.
pub fn seed(choice: u8, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&[choice], bytes.as_ref()].concat()
}

/// The bytes of each `hex` field in a file of test vectors.
pub fn vectors(json: &str) -> impl Iterator<Item = Vec<u8>> {
    json.split("\"hex\":").skip(1).filter_map(|rest| hex::decode(rest.split('"').nth(1)?).ok())
}
