//! The keys of the software crypto module, and whose traffic is encrypted.

use std::{collections::BTreeMap, env, path::Path};

use epoc_crypto::{Key, SoftwareModule};
use epoc_engine::settings::Encrypt;
use epoc_wire::Number;
use zeroize::Zeroizing;

use super::value::{Advice, Value};

pub(super) const TRAFFIC_KEYS: &str = "security.traffic_keys";
pub(super) const TRAFFIC_KEY_FIELDS: [&str; 5] = ["number", "id", "key", "key_file", "key_env"];
const MAX_KEY_FILE_BYTES: usize = 4 << 10;

/// Whose key it is, and its id.
pub(super) type Slot = (Number, u16);

#[derive(Clone, Default)]
pub(super) struct Security {
    pub(super) key: Option<Key>,
    pub(super) encrypt: Option<Encrypt>,
    pub(super) traffic_keys: BTreeMap<Slot, Key>,
}

impl Security {
    /// By default, all traffic to a number that has a traffic key is encrypted.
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

    /// Sets a key that code names as `security.traffic_keys.NUMBER.ID`. `rest` is the part after
    /// `traffic_keys`.
    pub(super) fn set_traffic_key(&mut self, rest: &str, value: &Value) -> Result<(), Advice> {
        let slot = rest.strip_prefix('.').and_then(|rest| rest.split_once('.'));
        let slot = slot.and_then(|(number, id)| Some((number.parse().ok()?, id.parse().ok()?)));
        let slot = slot.ok_or_else(|| format!("name the key as {TRAFFIC_KEYS}.NUMBER.ID"))?;
        self.traffic_keys.insert(slot, key(value)?);
        Ok(())
    }
}

pub(super) fn key(value: &Value) -> Result<Key, Advice> {
    Key::from_hex(&Zeroizing::new(value.ascii()?)).map_err(|error| error.to_string())
}

// The errors of the next two functions do not quote the value, which may be the key itself.

pub(super) fn key_file(value: &Value, folder: &Path) -> Result<Key, Advice> {
    let bytes = crate::file::read(&value.path(folder)?, MAX_KEY_FILE_BYTES).map_err(|error| {
        format!("cannot read the file: {error}; name one that holds the key in hex, relative to {folder:?}")
    })?;
    let text = Zeroizing::new(epoc_wire::text::decode(&Zeroizing::new(bytes)).into_owned());
    Key::from_hex(&text).map_err(|error| format!("in that file, {error}"))
}

pub(super) fn key_env(value: &Value) -> Result<Key, Advice> {
    let text = env::var(value.ascii()?.trim_start_matches('$'))
        .map_err(|_| "that environment variable is not set: set it to the key, in hex")?;
    Key::from_hex(&Zeroizing::new(text)).map_err(|error| format!("in that variable, {error}"))
}

pub(super) fn encrypt(value: &Value) -> Result<Encrypt, Advice> {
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
