//! The files that let a terminal join the simulator, and the tracks.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use epoc::Number;
use epoc_sim::{Server, User};
use tempfile::NamedTempFile;

use crate::{demo::Recording, failure::Failure};

/// A configuration that does not begin with this line was edited by the user, and is kept.
const GENERATED_HEADER: &str =
    "# `epoc sim` rewrites this file at each start. Remove this line to keep your changes.";
const CA: &str = "ca.pem";
const SENTENCE: &str = "sentence.wav";

#[derive(Clone)]
pub(super) struct Folder(PathBuf);

impl Folder {
    pub(super) fn create(path: &Path) -> Result<Self, Failure> {
        fs::create_dir_all(path).map_err(|error| Failure::unwritable(path, &error))?;
        Ok(Self(path.into()))
    }

    /// Writes what the terminals need, and gives the path of each user's configuration.
    pub(super) fn write_configurations(&self, server: &Server) -> Result<Vec<PathBuf>, Failure> {
        self.write(CA, server.ca_pem())?;
        let sentence = self.0.join(SENTENCE);
        if !sentence.exists() {
            epoc_audio::io::write_wav(&sentence, &Recording::built_in().pcm)
                .map_err(|error| Failure::unwritable(&sentence, &error))?;
        }
        let configure = |user: &User| {
            let name = format!("{}.toml", user.number);
            let path = self.0.join(&name);
            match fs::read(&path) {
                Ok(old) if !epoc_wire::text::decode(&old).starts_with(GENERATED_HEADER) => {
                    tracing::warn!(
                        "{} is yours, so it keeps the addresses that it had",
                        path.display()
                    );
                }
                _ => self.write(&name, &configuration(server, user.number)?)?,
            }
            Ok(path)
        };
        server.scenario().users.iter().map(configure).collect()
    }

    pub(super) fn write_tracks(&self, server: &Server) -> Result<(), Failure> {
        self.write("tracks.geojson", &server.geojson())
    }

    /// Replaces the file atomically. Only the owner can read it.
    fn write(&self, name: &str, text: &str) -> Result<(), Failure> {
        let path = self.0.join(name);
        let replace = || -> io::Result<()> {
            let mut file = NamedTempFile::new_in(&self.0)?;
            file.write_all(text.as_bytes())?;
            file.persist(&path)?;
            Ok(())
        };
        replace().map_err(|error| Failure::unwritable(&path, &error))
    }
}

fn configuration(server: &Server, user: Number) -> Result<String, Failure> {
    let network = server.terminal_config(user, CA)?;
    Ok(format!(
        "{GENERATED_HEADER}\n\n{network}\n[audio]\n# For the sound card, make both \"default\".\n\
         input = \"wav:{SENTENCE}\"\noutput = \"wav:heard-{user}.wav\"\n"
    ))
}
