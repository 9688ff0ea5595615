//! Checks a complete configuration, and converts it to the settings of each part of a terminal.

use std::path::PathBuf;

use epoc_crypto::SoftwareModule;
use epoc_engine::settings::{BearerMode, Settings};

use super::{Config, ConfigError};
use crate::{audio::AudioSettings, radio::Link};

/// A whole configuration, in the forms that the parts of a terminal take.
pub(crate) struct Resolved {
    /// These have no codec, crypto module or radio yet. If there is no server, the host is empty.
    pub(crate) settings: Settings,
    /// 0 lets the system choose.
    pub(crate) local_port: u16,
    pub(crate) audio: AudioSettings,
    pub(crate) link: Option<Link>,
    pub(crate) module: Option<SoftwareModule>,
    /// `None` keeps the state in memory.
    pub(crate) storage_dir: Option<PathBuf>,
    pub(crate) ca_file: Option<PathBuf>,
}

impl Config {
    /// Makes the checks that must wait until nothing more can be [`set`](Config::set).
    pub(crate) fn resolve(&self) -> Result<Resolved, ConfigError> {
        self.check_server()?;
        self.check_btrunc()?;
        let mut settings = self.settings.clone();
        settings.encrypt = self.security.encrypt();
        if let Some(server) = &self.server {
            (settings.host, settings.port) = (server.uri_host(), server.port);
            settings.is_port_given = server.is_port_given;
        }
        if settings.interop.low_speed >= settings.interop.high_speed {
            let advice = "make it less than interop.high_speed_mps";
            return Err(self.error("interop.low_speed_mps", advice));
        }
        let number = settings.number;
        let beside_file = || self.folder.join("epoc-state").join(number.as_str());
        Ok(Resolved {
            settings,
            local_port: self.local_port,
            audio: self.audio.clone(),
            link: self.link.clone(),
            module: self.security.module(number),
            storage_dir: self.storage_dir.clone().or_else(|| self.file.is_some().then(beside_file)),
            ca_file: self.ca_file.clone(),
        })
    }

    pub(super) fn check_server(&self) -> Result<(), ConfigError> {
        if self.server.is_some() || self.settings.bearer_mode == BearerMode::RadioOnly {
            return Ok(());
        }
        let advice =
            "it is missing: under [server], add a line such as address = \"192.0.2.1:5060\"";
        Err(self.error("server.address", advice))
    }

    /// Refuses a table that would be ignored, and a login that could never succeed.
    fn check_btrunc(&self) -> Result<(), ConfigError> {
        let is_used = self.lines.keys().any(|key| key.starts_with("btrunc."));
        if is_used && !self.lines.contains_key("btrunc.address") {
            let advice =
                "it is missing: under [btrunc], add a line such as address = \"192.0.2.1\"";
            return Err(self.error("btrunc.address", advice));
        }
        let has_password = self.btrunc.password.is_some() || self.settings.password.is_some();
        if self.btrunc.address.is_some() && !has_password {
            return Err(self.error("btrunc.password", "it is missing: set it, or account.password"));
        }
        Ok(())
    }

    /// The uplink's settings and its server, if there is to be one.
    #[cfg(feature = "xmpp")]
    pub(crate) fn btrunc(
        &self,
    ) -> Result<Option<(epoc_xmpp::Settings, crate::btrunc::Server)>, ConfigError> {
        use epoc_xmpp::{Mechanism, Parameters, Settings};

        let table = self.btrunc.clone();
        let password = table.password.or_else(|| self.settings.password.clone());
        let (Some(address), Some(password)) = (table.address, password) else { return Ok(None) };
        let domain = table.domain.unwrap_or_else(|| address.uri_host());
        let name = domain.trim_matches(['[', ']']).to_owned().try_into().map_err(|_| {
            self.error("btrunc.domain", "give the name that the server's certificate bears")
        })?;
        let ca_file = table.ca_file.as_deref().or(self.ca_file.as_deref());
        let roots = ca_file.map(crate::fetch::roots::from_file).transpose();
        let roots = roots.map_err(|advice| self.error("btrunc.ca_file", advice))?;
        let named = |name: &&str| Mechanism::ALL.into_iter().find(|known| known.name() == *name);
        let parameters = Parameters { period: table.period, distance: table.distance };
        let settings = Settings {
            user: table.user.unwrap_or_else(|| self.settings.number.to_string()),
            password,
            mechanisms: table.mechanisms.iter().filter_map(named).collect(),
            require_tls: table.require_tls,
            report_to: table.report_to.unwrap_or_else(|| format!("gislocator@broadcast.{domain}")),
            domain,
            ping_period: table.ping_period,
            parameters: (!table.period.is_zero()).then_some(parameters),
            beidou: table.beidou,
        };
        let super::address::Address { host, port, .. } = address;
        Ok(Some((settings, crate::btrunc::Server { host, port, name, roots })))
    }
}
