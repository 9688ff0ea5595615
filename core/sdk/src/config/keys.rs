//! Every setting, and where its value is stored. A new setting needs a line here and a row in the
//! manual.

use std::time::Duration;

use epoc_engine::settings::{BearerMode, Password};
use epoc_wire::{Dialect, floor::FloorProtocol};

use super::{
    Config,
    address::{self, Address},
    btrunc,
    security::{self, TRAFFIC_KEYS},
    value::{Advice, Entry, Value},
};
use crate::audio::{Input, Output};

type Setter = fn(&mut Config, &Value) -> Result<(), Advice>;

macro_rules! keys {
    (|$config:ident, $value:ident| $($key:literal => $assignment:expr,)*) => {
        const KEYS: &[(&str, Setter)] = &[$(($key, |$config, $value| { $assignment; Ok(()) }),)*];
    };
}

keys! { |c, v|
    "account.number" => c.settings.number = v.number()?,
    "account.password" => c.settings.password = Some(Password(v.password()?)),
    "account.imsi" => c.settings.imsi = v.digits()?,
    "account.imei" => c.settings.imei = v.digits()?,
    "account.group" => c.settings.group = v.unless_empty(Value::number)?,
    "account.functional_alias" => c.settings.functional_alias = v.unless_empty(alias)?,

    "server.address" => c.server = v.unless_empty(|v| Address::parse(&v.ascii()?, address::DEFAULT_PORT))?,
    "server.standby" => c.settings.standby = address::standby(v)?,
    "server.local_port" => c.local_port = v.integer(0..=u16::MAX)?,
    "server.config_url" => c.settings.config_url = v.unless_empty(address::config_url)?,
    "server.ca_file" => c.ca_file = v.unless_empty(|v| v.path(&c.folder))?,
    "server.dialect" => c.settings.dialect = v.choice(DIALECTS)?,
    "server.floor_protocol" => c.settings.floor_protocol = floor_protocol(v)?,

    "security.key" => c.security.key = Some(security::key(v)?),
    "security.key_file" => c.security.key = Some(security::key_file(v, &c.folder)?),
    "security.key_env" => c.security.key = Some(security::key_env(v)?),
    "security.require_mutual" => c.settings.require_mutual = v.switch()?,
    "security.allow_ambient_listening" => c.settings.allow_ambient_listening = v.switch()?,
    "security.encrypt" => c.security.encrypt = Some(security::encrypt(v)?),

    "audio.codecs" => c.audio.codecs = codecs(v)?,
    "audio.input" => c.audio.input = input(v, c)?,
    "audio.output" => c.audio.output = output(v, c)?,
    "audio.tones" => c.audio.tones = v.switch()?,
    "audio.processing" => c.audio.processing = v.switch()?,
    "audio.volume" => c.audio.volume = v.decimal(0.0..=4.0)? as f32,
    "audio.plugins" => c.audio.plugins = v.list(|v| v.path(&c.folder))?,
    "audio.packet_time_ms" => c.audio.packet_time = packet_time(v)?,
    "audio.host_activates" => c.audio.host_activates = v.switch()?,

    "radio.link" => c.link = v.unless_empty(link)?,
    "radio.mode" => c.settings.bearer_mode = v.choice(MODES)?,

    "location.fix_lifetime" => c.settings.fix_lifetime = v.seconds(1..=DAY)?,
    "location.share_when_talking" => c.settings.share_position = v.switch()?,

    "btrunc.address" => c.btrunc.address = v.unless_empty(btrunc::address)?,
    "btrunc.domain" => c.btrunc.domain = v.unless_empty(btrunc::domain)?,
    "btrunc.user" => c.btrunc.user = v.unless_empty(btrunc::user)?,
    "btrunc.password" => c.btrunc.password = Some(Password(v.password()?)),
    "btrunc.ca_file" => c.btrunc.ca_file = v.unless_empty(|v| v.path(&c.folder))?,
    "btrunc.require_tls" => c.btrunc.require_tls = v.switch()?,
    "btrunc.mechanisms" => c.btrunc.mechanisms = btrunc::mechanisms(v)?,
    "btrunc.report_to" => c.btrunc.report_to = v.unless_empty(btrunc::recipient)?,
    "btrunc.ping_seconds" => c.btrunc.ping_period = v.seconds(1..=3600)?,
    "btrunc.period_seconds" => c.btrunc.period = v.seconds(0..=DAY)?,
    "btrunc.distance_metres" => c.btrunc.distance = v.integer(0..=100_000)?,
    "btrunc.satellites" => c.btrunc.beidou = v.choice(&[("gps", false), ("beidou", true)])?,

    "storage.dir" => c.storage_dir = Some(v.path(&c.folder)?),

    "interop.register_expires_seconds" => c.settings.interop.register_expires = v.seconds(10..=7 * DAY)?,
    "interop.heartbeat_period_seconds" => c.settings.interop.heartbeat_period = v.seconds(1..=3600)?,
    "interop.decimal_seql" => c.settings.interop.decimal_seql = v.switch()?,
    "interop.little_endian_text" => c.settings.interop.little_endian_text = v.switch()?,
    "interop.amr_octet_aligned" => c.audio.amr_octet_aligned = v.switch()?,
    "interop.location_utc_offset_seconds" => c.settings.interop.location_utc_offset = v.integer(-43_200..=50_400)?,
    "interop.low_speed_mps" => c.settings.interop.low_speed = v.decimal(0.0..=300.0)?,
    "interop.high_speed_mps" => c.settings.interop.high_speed = v.decimal(0.0..=300.0)?,
    "interop.floor_queueing" => c.settings.interop.floor_queueing = v.switch()?,
    "interop.floor_priority" => c.settings.interop.floor_priority = v.integer(1..=3)?,
    "interop.floor_retry_ms" => c.settings.interop.floor_retry = Duration::from_millis(v.integer(50..=5000)?),
    "interop.talk_limit_seconds" => c.settings.interop.talk_limit = v.seconds(1..=3600)?,
}

const DAY: u64 = 86_400;
const DIALECTS: &[(&str, Dialect)] = &[("epoc", Dialect::Epoc), ("etoc", Dialect::Etoc)];
const MODES: &[(&str, BearerMode)] = &[
    ("prefer_cellular", BearerMode::PreferCellular),
    ("prefer_radio", BearerMode::PreferRadio),
    ("cellular_only", BearerMode::CellularOnly),
    ("radio_only", BearerMode::RadioOnly),
];

/// Every key, as `table.name`.
pub(super) fn all() -> impl Iterator<Item = &'static str> {
    KEYS.iter().map(|(key, _)| *key).chain([TRAFFIC_KEYS])
}

pub(super) fn setter(key: &str) -> Result<Setter, Advice> {
    KEYS.iter().find(|(known, _)| *known == key).map(|(_, set)| *set).ok_or_else(|| unknown(key))
}

/// The entries of a top-level table, or advice if it is not a known table.
pub(super) fn entries_of(table: &Entry) -> Result<&[Entry], Advice> {
    let tables = || all().map(|key| split(key).0);
    let known = tables().any(|name| name == table.name);
    match &table.value {
        Value::Table(entries) if known => Ok(entries),
        _ if known => {
            Err(format!("write it as [{}], with its settings on the lines below", table.name))
        }
        Value::Table(_) => Err(format!(
            "there is no such table; the nearest is [{}]",
            nearest(&table.name, tables())
        )),
        _ => Err(unknown(&table.name)),
    }
}

pub(super) fn nearest<'a>(wrong: &str, known: impl Iterator<Item = &'a str>) -> &'a str {
    let wrong = format!("{wrong:.80}").to_lowercase();
    let scored = known.map(|name| (strsim::jaro_winkler(&wrong, name), name));
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).map_or("", |(_, name)| name)
}

/// The advice for a setting that exists, but in another table.
pub(super) fn misplaced(table: &str, name: &str) -> Option<Advice> {
    let (home, _) = all().map(split).find(|&(home, known)| known == name && home != table)?;
    Some(format!("this setting belongs directly under [{home}], as {home}.{name}"))
}

fn unknown(key: &str) -> Advice {
    let (table, name) = split(key);
    if let Some(advice) = misplaced(table, name) {
        return advice;
    }
    let in_table = |known: &(&str, &str)| known.0 == table;
    let any_table = !all().map(split).any(|known| in_table(&known));
    let candidates = || all().map(split).filter(|known| any_table || in_table(known));
    let name = nearest(name, candidates().map(|(_, name)| name));
    let table = candidates().find(|(_, known)| *known == name).map_or("", |(table, _)| table);
    format!("there is no such setting; the nearest is {table}.{name}")
}

fn split(key: &str) -> (&str, &str) {
    key.split_once('.').unwrap_or(("", key))
}

fn floor_protocol(value: &Value) -> Result<FloorProtocol, Advice> {
    #[cfg(feature = "mcptt")]
    let mcptt = Some(FloorProtocol::Mcptt);
    #[cfg(not(feature = "mcptt"))]
    let mcptt = None;
    let chosen = value.choice(&[("tbcp", Some(FloorProtocol::Tbcp)), ("mcptt", mcptt)])?;
    chosen.ok_or_else(|| {
        "this build has no MCPTT: build with the cargo feature `mcptt`, or use tbcp".into()
    })
}

fn alias(value: &Value) -> Result<String, Advice> {
    let uri = value.text()?.trim().replace('：', ":").replace('＠', "@");
    let is_uri = uri.split_once(':').is_some_and(|(scheme, rest)| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic()) && !rest.is_empty()
    });
    match uri.len() {
        256.. => Err("shorten it to 255 bytes".into()),
        _ if is_uri && !uri.contains(char::is_whitespace) => Ok(uri),
        _ => Err("write it as a URI with no spaces, such as \"sip:chief@example.com\"".into()),
    }
}

/// Which names exist is known only once the plug-ins are loaded.
fn codecs(value: &Value) -> Result<Vec<String>, Advice> {
    let codecs = value.list(|name| Ok(name.ascii()?.to_lowercase()))?;
    if codecs.is_empty() {
        return Err("name at least one codec, such as [\"amr\"]".into());
    }
    Ok(codecs)
}

fn input(value: &Value, config: &Config) -> Result<Input, Advice> {
    match output(value, config)? {
        Output::Default => Ok(Input::Default),
        Output::None => Ok(Input::None),
        Output::Named(name) => Ok(Input::Named(name)),
        Output::Wav(path) => Ok(Input::Wav(path)),
        Output::Pcm(_) => Err("a microphone cannot be raw PCM: use \"wav:FILE\"".into()),
    }
}

fn output(value: &Value, config: &Config) -> Result<Output, Advice> {
    let text = value.path_text()?;
    let path = |file| Value::from_code(file).path(&config.folder);
    match (text.trim().to_lowercase().as_str(), split_scheme(&text)) {
        ("", _) => Err("use \"default\", \"none\", a device's name or \"wav:FILE\"".into()),
        ("default", _) => Ok(Output::Default),
        ("none", _) => Ok(Output::None),
        (_, Some((scheme, file))) if scheme == "wav" => path(file).map(Output::Wav),
        (_, Some((scheme, file))) if scheme == "pcm" => path(file).map(Output::Pcm),
        (name, _) if name.ends_with(".wav") => Err("put \"wav:\" before the file's name".into()),
        _ => Ok(Output::Named(text.trim().into())),
    }
}

/// Splits at the first colon, and gives the part before it in lower case.
fn split_scheme(text: &str) -> Option<(String, &str)> {
    let (scheme, rest) = text.split_once([':', '：'])?;
    Some((scheme.trim().to_lowercase(), rest.trim()))
}

fn packet_time(value: &Value) -> Result<Duration, Advice> {
    match value.integer(20..=80) {
        Ok(millis) if millis % 20 == 0 => Ok(Duration::from_millis(millis)),
        _ => Err("use 20, 40, 60 or 80".into()),
    }
}

fn link(value: &Value) -> Result<crate::radio::Link, Advice> {
    value.path_text()?.trim().replace('：', ":").parse().map_err(|error| format!("{error}"))
}
