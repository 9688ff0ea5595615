//! Keeps the bindings in step with the public API of the `epoc` crate. See `docs/bindings.md`.
//!
//! Running it writes the generated files, then lists what must still be written by hand. Its tests
//! fail if a generated file is stale, or if that list is not empty.

mod api;
mod check;
mod files;
mod generate;
mod model;
mod names;
mod released;
mod table;

use std::process::ExitCode;

use self::{api::Api, files::Result, table::Table};

fn main() -> ExitCode {
    match update() {
        Ok(problems) if problems.is_empty() => return ExitCode::SUCCESS,
        Ok(problems) => eprintln!("{}", problems.join("\n")),
        Err(error) => eprintln!("{error}"),
    }
    ExitCode::FAILURE
}

fn update() -> Result<Vec<String>> {
    let (api, table) = (Api::read()?, Table::read()?);
    for (path, text) in generate::sources(&api, &table)? {
        files::update(path, &text)?;
    }
    // The header is made from the C binding's sources, so it comes after them.
    files::update(generate::header::PATH, &generate::header::text()?)?;
    check::problems(&api, &table)
}

#[cfg(test)]
mod tests;
