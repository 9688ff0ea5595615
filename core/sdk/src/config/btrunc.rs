//! The `[btrunc]` table. A build without the `xmpp` feature reads it too, and refuses its `address`.

use std::{path::PathBuf, time::Duration};

use epoc_engine::settings::Password;

use super::{
    address::Address,
    value::{Advice, Value},
};

const DEFAULT_PORT: u16 = 5222;
/// In the order in which they are preferred by default.
const MECHANISMS: [&str; 4] = ["DIGEST-MD5", "SCRAM-SHA-256", "SCRAM-SHA-1", "PLAIN"];
/// RFC 7622 allows no more in a part of an address.
const MAX_NAME_BYTES: usize = 1023;

#[derive(Debug, Clone)]
#[cfg_attr(not(feature = "xmpp"), allow(dead_code, reason = "nothing can use the settings"))]
pub(super) struct BtruncTable {
    pub(super) address: Option<Address>,
    pub(super) domain: Option<String>,
    pub(super) user: Option<String>,
    pub(super) password: Option<Password>,
    pub(super) ca_file: Option<PathBuf>,
    pub(super) require_tls: bool,
    pub(super) mechanisms: Vec<&'static str>,
    pub(super) report_to: Option<String>,
    pub(super) ping_period: Duration,
    pub(super) period: Duration,
    pub(super) distance: u32,
    pub(super) beidou: bool,
}

impl Default for BtruncTable {
    fn default() -> Self {
        Self {
            address: None,
            domain: None,
            user: None,
            password: None,
            ca_file: None,
            require_tls: true,
            mechanisms: MECHANISMS.into(),
            report_to: None,
            ping_period: Duration::from_secs(60),
            period: Duration::ZERO,
            distance: 0,
            beidou: false,
        }
    }
}

pub(super) fn address(value: &Value) -> Result<Address, Advice> {
    if !cfg!(feature = "xmpp") {
        return Err("this build has no B-TrunC: build epoc with its `xmpp` feature, \
                    or take this setting out"
            .into());
    }
    Address::parse(&value.ascii()?, DEFAULT_PORT)
}

pub(super) fn domain(value: &Value) -> Result<String, Advice> {
    match Address::parse(&value.ascii()?, 0) {
        Ok(address) if address.port == 0 => Ok(address.uri_host()),
        _ => Err("use a host name or an IP address, with no port".into()),
    }
}

pub(super) fn user(value: &Value) -> Result<String, Advice> {
    let user = value.text()?.trim().to_owned();
    let is_barred = |c: char| c.is_whitespace() || "\"&'/:<>@".contains(c);
    if user.len() > MAX_NAME_BYTES || user.contains(is_barred) {
        return Err(
            "give the name alone, such as \"32820200\", with no space or any of \"&'/:<>@".into()
        );
    }
    Ok(user)
}

pub(super) fn recipient(value: &Value) -> Result<String, Advice> {
    let text = value.ascii()?.to_lowercase();
    let parts = text.split_once('@').filter(|(name, _)| !name.is_empty());
    parts
        .and_then(|(name, host)| {
            let (name, host) = (Value::from_code(name), Value::from_code(host));
            Some(format!("{}@{}", user(&name).ok()?, domain(&host).ok()?))
        })
        .ok_or_else(|| "use an XMPP address, such as \"gislocator@broadcast.192.0.2.1\"".into())
}

pub(super) fn mechanisms(value: &Value) -> Result<Vec<&'static str>, Advice> {
    let chosen = value.list(|name| name.choice(&MECHANISMS.map(|name| (name, name))))?;
    if chosen.is_empty() {
        return Err("name at least one, such as [\"SCRAM-SHA-1\"]".into());
    }
    Ok(chosen)
}

#[cfg(test)]
mod tests {
    use crate::{Config, ConfigError};

    fn read(table: &str) -> Result<Config, ConfigError> {
        let head =
            "account = { number = 32820200, password = 'sip' }\nserver.address = '127.0.0.1'";
        let config = Config::parse(&format!("{head}\n[btrunc]\n{table}"))?;
        config.resolve().map(|_| config)
    }

    #[test]
    #[cfg(not(feature = "xmpp"))]
    fn a_build_without_the_feature_says_so() {
        let error = read("address = '127.0.0.1'").unwrap_err().to_string();
        assert!(error.starts_with("line 4: btrunc.address: this build has no B-TrunC"), "{error}");
        assert!(read("address = ''\nping_seconds = 5").is_ok());
    }

    #[test]
    #[cfg(feature = "xmpp")]
    fn an_address_is_enough() {
        let (settings, server) =
            read("address = 'GIS.example'").unwrap().btrunc().unwrap().unwrap();
        assert_eq!((&*server.host, server.port), ("gis.example", 5222));
        assert_eq!((&*settings.user, &*settings.password.0), ("32820200", "sip"));
        assert_eq!(settings.report_to, "gislocator@broadcast.gis.example");
        assert_eq!(
            (settings.mechanisms, settings.parameters),
            (epoc_xmpp::Mechanism::ALL.into(), None)
        );

        let config = read("address = '[::1]:5'\ndomain = 'gis.example'\npassword = 007").unwrap();
        let (settings, server) = config.btrunc().unwrap().unwrap();
        assert_eq!((&*server.host, &*server.name.to_str()), ("::1", "gis.example"));
        assert_eq!(settings.password.0, "007");

        let bare = Config::new("1", "127.0.0.1").unwrap().set("btrunc.address", "127.0.0.1");
        assert_eq!(bare.unwrap().resolve().err().unwrap().key(), Some("btrunc.password"));
    }

    #[test]
    fn an_error_names_its_key() {
        for (table, key) in [
            ("user = '1'", "btrunc.address"),
            ("user = '1@gis.example'", "btrunc.user"),
            ("domain = 'gis.example:5222'", "btrunc.domain"),
            ("report_to = 'gislocator'", "btrunc.report_to"),
            ("mechanisms = ['CRAM-MD5']", "btrunc.mechanisms"),
            ("mechanisms = []", "btrunc.mechanisms"),
        ] {
            assert_eq!(read(table).unwrap_err().key(), Some(key), "{table}");
        }
    }
}
