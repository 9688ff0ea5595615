//! Writes each language's form of the data types.

mod c;
pub(crate) mod header;
mod kotlin;
mod swift;
mod text;
mod uniffi;

use crate::{
    api::{Api, Export},
    files::Result,
    model::Definition,
    released::Released,
    table::{self, Table, Target},
};

/// The path and the text of each generated source file.
pub(crate) fn sources(api: &Api, table: &Table) -> Result<Vec<(&'static str, String)>> {
    let released = Released::read()?;
    let types = |target| {
        let define = |export: &Export| {
            Definition::new(export, api).map_err(|why| {
                let (name, path) = (&export.name, table::PATH);
                format!(
                    "Cannot generate {name}: {why}. Or write it by hand, and list it in {path}."
                )
            })
        };
        let generated = api.0.iter().filter(|export| table.is_generated(export, target));
        generated.map(define).collect::<Result<Vec<_>>>()
    };
    let (for_uniffi, for_c) = (types(Target::UniFFI)?, types(Target::C)?);
    Ok(vec![
        ("bindings/uniffi/src/generated.rs", uniffi::source(&for_uniffi, &released)?),
        (kotlin::CONFIG, kotlin::config(&for_uniffi)?),
        ("android/epoc/src/main/kotlin/epoc/OpenEnums.kt", kotlin::open_enums(&for_uniffi)),
        ("ios/Sources/Epoc/Generated.swift", swift::source(&types(Target::Swift)?, table)?),
        ("bindings/c/src/constants.rs", c::constants::source(&for_c, table, &released)?),
        ("bindings/c/src/records.rs", c::records::source(&for_c, table, &released)?),
    ])
}
