//! The keys of the software crypto module, and whose traffic is encrypted.

use std::{collections::BTreeMap, env, path::Path};

use epoc_crypto::{Key, SoftwareModule};
use epoc_engine::settings::Encrypt;
use epoc_wire::Number;
use zeroize::Zeroizing;

use super::{
    Config, ConfigError, keys,
    syntax::Entry,
    value::{Cure, Value},
};

pub(super) const TRAFFIC_KEYS: &str = "security.traffic_keys";
pub(super) const TRAFFIC_KEY_FIELDS: [&str; 5] = ["number", "id", "key", "key_file", "key_env"];
const MAX_KEY_FILE_BYTES: usize = 4 << 10;

/// Whose key it is, and its id.
type Slot = (Number, u16);

#[derive(Clone, Default)]
pub(super) struct Security {
    pub(super) key: Option<Key>,
    pub(super) encrypt: Option<Encrypt>,
    traffic_keys: BTreeMap<Slot, Key>,
}

impl Security {
    /// Unless the integrator says otherwise, whoever has a key is never sent anything in clear.
    pub(super) fn encrypt(&self) -> Encrypt {
        let keyed = || Encrypt::Only(self.traffic_keys.keys().map(|&(number, _)| number).collect());
        self.encrypt.clone().unwrap_or_else(keyed)
    }

    pub(super) fn module(&self, own: Number) -> Option<SoftwareModule> {
        let mut module = SoftwareModule::new(own);
        if let Some(key) = &self.key {
            module = module.with_authentication_key(key.clone());
        }
        for (&(number, id), key) in &self.traffic_keys {
            module = module.with_traffic_key(number, id, key.clone());
        }
        (self.key.is_some() || !self.traffic_keys.is_empty()).then_some(module)
    }

    /// For code, which names a key as `security.traffic_keys.NUMBER.ID`; `rest` is all after `keys`.
    pub(super) fn set_traffic_key(&mut self, rest: &str, value: &Value) -> Result<(), Cure> {
        let slot = rest.strip_prefix('.').and_then(|rest| rest.split_once('.'));
        let slot = slot.and_then(|(number, id)| Some((number.parse().ok()?, id.parse().ok()?)));
        let slot = slot.ok_or_else(|| format!("name the key as {TRAFFIC_KEYS}.NUMBER.ID"))?;
        self.traffic_keys.insert(slot, key(value)?);
        Ok(())
    }
}

impl Config {
    pub(super) fn read_traffic_keys(&mut self, entry: &Entry) -> Result<(), ConfigError> {
        let misshapen = self.error_at(
            Some(entry.line),
            Some(TRAFFIC_KEYS),
            format!("start each traffic key with a line [[{TRAFFIC_KEYS}]]"),
        );
        let Value::List(tables) = &entry.value else { return Err(misshapen) };
        for table in tables {
            let Value::Table(fields) = table else { return Err(misshapen) };
            let line = fields.first().map(|field| field.line);
            let (slot, key) = self.traffic_key(fields, line)?;
            if self.security.traffic_keys.insert(slot, key).is_some() {
                let cure = format!("{} has two keys with id {}: give each its own", slot.0, slot.1);
                return Err(self.error_at(line, Some(TRAFFIC_KEYS), cure));
            }
        }
        Ok(())
    }

    pub(super) fn check_one_key_source(
        &self,
        table: &str,
        entries: &[Entry],
    ) -> Result<(), ConfigError> {
        let is_source = |entry: &&Entry| matches!(&*entry.name, "key" | "key_file" | "key_env");
        entries.iter().filter(is_source).nth(1).map_or(Ok(()), |second| {
            let key = format!("{table}.{}", second.name);
            Err(self.error_at(
                Some(second.line),
                Some(&key),
                "keep only one of key, key_file and key_env",
            ))
        })
    }

    fn traffic_key(
        &self,
        fields: &[Entry],
        line: Option<usize>,
    ) -> Result<(Slot, Key), ConfigError> {
        let fault = |line, name: &str, cure: Cure| {
            self.error_at(line, Some(&format!("{TRAFFIC_KEYS}.{name}")), cure)
        };
        self.check_one_key_source(TRAFFIC_KEYS, fields)?;
        let (mut number, mut id, mut secret) = (None, None, None);
        for Entry { name, line, value } in fields {
            match name.as_str() {
                "number" => value.number().map(|read| number = Some(read)),
                "id" => value.integer(0..=u16::MAX).map(|read| id = Some(read)),
                "key" => key(value).map(|read| secret = Some(read)),
                "key_file" => key_file(value, &self.folder).map(|read| secret = Some(read)),
                "key_env" => key_env(value).map(|read| secret = Some(read)),
                _ => Err(keys::elsewhere("", name).unwrap_or_else(|| {
                    let nearest = keys::nearest(name, TRAFFIC_KEY_FIELDS.into_iter());
                    format!("there is no such setting; the nearest is {nearest}")
                })),
            }
            .map_err(|cure| fault(Some(*line), name, cure))?;
        }
        let missing = |name| fault(line, name, "it is missing: add it to this traffic key".into());
        let slot = (number.ok_or_else(|| missing("number"))?, id.ok_or_else(|| missing("id"))?);
        Ok((slot, secret.ok_or_else(|| missing("key"))?))
    }
}

pub(super) fn key(value: &Value) -> Result<Key, Cure> {
    Key::from_hex(&Zeroizing::new(value.ascii()?)).map_err(|error| error.to_string())
}

// Neither of the next two repeats the name that it was given, which may be the key itself.

pub(super) fn key_file(value: &Value, folder: &Path) -> Result<Key, Cure> {
    let bytes = crate::file::read(&value.path(folder)?, MAX_KEY_FILE_BYTES).map_err(|error| {
        format!("cannot read the file: {error}; name one that holds the key in hex, relative to {folder:?}")
    })?;
    let text = Zeroizing::new(epoc_wire::text::decode(&Zeroizing::new(bytes)).into_owned());
    Key::from_hex(&text).map_err(|error| format!("in that file, {error}"))
}

pub(super) fn key_env(value: &Value) -> Result<Key, Cure> {
    let text = env::var(value.ascii()?.trim_start_matches('$'))
        .map_err(|_| "that environment variable is not set: set it to the key, in hex")?;
    Key::from_hex(&Zeroizing::new(text)).map_err(|error| format!("in that variable, {error}"))
}

pub(super) fn encrypt(value: &Value) -> Result<Encrypt, Cure> {
    match (value.switch(), value.list(Value::number)) {
        (Ok(true), _) => Ok(Encrypt::All),
        (Ok(false), _) => Ok(Encrypt::Only([].into())),
        // `encrypt = 1` is far more likely a switch than a number, and must not mean "in clear".
        (_, Ok(numbers))
            if matches!(value, Value::List(_)) || numbers.iter().any(|n| n.as_str().len() > 1) =>
        {
            Ok(Encrypt::Only(numbers.into_iter().collect()))
        }
        _ => Err("use true, false, or a list of numbers such as [\"32820900\"]".into()),
    }
}
