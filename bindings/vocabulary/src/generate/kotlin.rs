//! Kotlin's open enums. UniFFI's generator makes Kotlin's other types.

use super::text::{block, comment};
use crate::{
    files::{self, GENERATED, Result},
    model::{Definition, Kind, Variant},
    names::upper,
};

pub(super) const CONFIG: &str = "bindings/uniffi/bindgen/config.toml";

pub(super) fn open_enums(types: &[Definition]) -> String {
    let mut items = vec![format!("// {GENERATED}\n\npackage epoc\n")];
    for (it, variants) in choices(types) {
        let constant = |Variant { name, word, doc, .. }: &Variant| {
            format!("{}@JvmField val {} = {}({word:?})\n", kdoc(doc), upper(name), it.name)
        };
        let constants = variants.iter().map(constant).collect::<Vec<_>>().join("\n");
        let head = format!("{}class {}(word: String) : Word(word)", kdoc(&it.doc), it.name);
        items.push(block(&head, &block("companion object", &constants)));
    }
    items.join("\n")
}

/// The settings of UniFFI's generator. Their last table tells it to use the open enums.
pub(super) fn config(types: &[Definition]) -> Result<String> {
    let table = "[crates.epoc_uniffi.bindings.kotlin.custom_types]\n";
    let old = files::read(CONFIG)?;
    let (by_hand, _) = old.split_once(table).ok_or(format!("{CONFIG} must end with {table}"))?;
    let line = |(it, _): (&Definition, _)| {
        format!("{0} = {{ lift = \"{0}({{}})\", lower = \"{{}}.word\" }}\n", it.name)
    };
    Ok(format!("{by_hand}{table}# {GENERATED}\n{}", choices(types).map(line).collect::<String>()))
}

fn choices(types: &[Definition]) -> impl Iterator<Item = (&Definition, &[Variant])> {
    types.iter().filter_map(|it| match &it.kind {
        Kind::Choice(variants) => Some((it, &variants[..])),
        _ => None,
    })
}

fn kdoc(text: &str) -> String {
    match comment(" *", text) {
        lines if lines.lines().count() > 1 => format!("/**\n{lines} */\n"),
        _ => format!("/** {text} */\n"),
    }
}
