//! Reads the `[[security.traffic_keys]]` tables of a file, and checks that each key has one source.

use epoc_crypto::Key;

use super::{
    Config, ConfigError, keys,
    security::{Slot, TRAFFIC_KEY_FIELDS, TRAFFIC_KEYS, key, key_env, key_file},
    value::{Advice, Entry, Value},
};

impl Config {
    pub(super) fn read_traffic_keys(&mut self, entry: &Entry) -> Result<(), ConfigError> {
        let malformed = self.error_at(
            Some(entry.line),
            Some(TRAFFIC_KEYS),
            format!("start each traffic key with a line [[{TRAFFIC_KEYS}]]"),
        );
        let Value::List(tables) = &entry.value else { return Err(malformed) };
        for table in tables {
            let Value::Table(fields) = table else { return Err(malformed) };
            let line = fields.first().map(|field| field.line);
            let (slot, key) = self.traffic_key(fields, line)?;
            if self.security.traffic_keys.insert(slot, key).is_some() {
                let advice =
                    format!("{} has two keys with id {}: give each its own", slot.0, slot.1);
                return Err(self.error_at(line, Some(TRAFFIC_KEYS), advice));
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
        let fault = |line, name: &str, advice: Advice| {
            self.error_at(line, Some(&format!("{TRAFFIC_KEYS}.{name}")), advice)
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
                _ => Err(keys::misplaced("", name).unwrap_or_else(|| {
                    let nearest = keys::nearest(name, TRAFFIC_KEY_FIELDS.into_iter());
                    format!("there is no such setting; the nearest is {nearest}")
                })),
            }
            .map_err(|advice| fault(Some(*line), name, advice))?;
        }
        let missing = |name| fault(line, name, "it is missing: add it to this traffic key".into());
        let slot = (number.ok_or_else(|| missing("number"))?, id.ok_or_else(|| missing("id"))?);
        Ok((slot, secret.ok_or_else(|| missing("key"))?))
    }
}
