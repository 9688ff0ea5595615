//! Makes `epoc.h` from the sources of the C binding, with cbindgen.

use cbindgen::{Builder, Config, DocumentationStyle, Language, Style};

use crate::files::{self, Result};

pub(crate) const PATH: &str = "bindings/c/include/epoc.h";

/// The C binding's public modules. Each comes after those whose types it uses.
const SECTIONS: [&str; 18] = [
    "error",
    "last_error",
    "constants",
    "cause",
    "config",
    "position",
    "records",
    "directory",
    "bytes",
    "crypto",
    "storage",
    "audio",
    "radio_command",
    "radio_event",
    "radio",
    "terminal",
    "commands",
    "log",
];

const OPENING: &str = r#"#ifndef EPOC_H
#define EPOC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "epoc_vocoder.h"

#ifdef __cplusplus
extern "C" {
#endif
"#;
const CLOSING: &str = "\n#ifdef __cplusplus\n}\n#endif\n\n#endif\n";

pub(crate) fn text() -> Result<String> {
    let modules = files::read("bindings/c/src/lib.rs")?;
    let mut modules =
        modules.lines().filter_map(|line| line.strip_prefix("pub mod ")?.strip_suffix(';'));
    if let Some(module) = modules.find(|module| !SECTIONS.contains(module)) {
        return Err(format!("Add the C binding's module `{module}` to SECTIONS in {}.", file!()));
    }
    let sections = SECTIONS.into_iter().map(section).collect::<Result<String>>()?;
    Ok([&files::read("bindings/c/src/preamble.h.in")?, OPENING, &sections, CLOSING].concat())
}

/// cbindgen is given one module at a time, so that the header has a section for each topic.
fn section(module: &str) -> Result<String> {
    let file = format!("bindings/c/src/{module}.rs");
    let source = files::read(&file)?;
    let mut config = Config {
        language: Language::C,
        no_includes: true,
        style: Style::Both,
        usize_is_size_t: true,
        documentation_style: DocumentationStyle::C99,
        line_length: 110,
        ..Config::default()
    };
    config.export.include = source.lines().filter_map(exported).map(Into::into).collect();
    config.export.exclude = vec!["epoc_vocoder".into()];
    for (rust, c) in [("Text", "const char *"), ("Context", "void *")] {
        config.export.rename.insert(rust.into(), c.into());
    }
    let mut text = Vec::new();
    Builder::new()
        .with_config(config)
        .with_src(files::absolute(&file))
        .generate()
        .map_err(|error| format!("{file}: {error}"))?
        .write(&mut text);
    let title = source.lines().next().unwrap_or_default().trim_start_matches("//! ");
    let items = arrange(&String::from_utf8_lossy(&text), &source)
        .map_err(|why| format!("{file}: {why}"))?;
    Ok(format!("\n// ==== {title}\n\n{items}\n"))
}

/// cbindgen sorts items by kind. This restores the order and the blank lines of the source.
fn arrange(text: &str, source: &str) -> Result<String> {
    let text = text.replace("char * ", "char *").replace("void * ", "void *");
    let text = text.replace("typedef struct ", "typedef\0").replace("struct epoc_", "epoc_");
    let text = text.replace("typedef\0", "typedef struct ");
    let mut items: Vec<_> = text.trim().split("\n\n").collect();
    let mut arranged = String::new();
    let mut gap = "";
    for line in source.lines() {
        if line.is_empty() {
            gap = "\n";
        } else if let Some(name) = exported(line) {
            let at = items
                .iter()
                .position(|item| declared(item) == name)
                .ok_or(format!("cbindgen left out {name}"))?;
            let item = items.remove(at);
            arranged += &format!("{}{item}\n", std::mem::take(&mut gap));
        }
    }
    match items.first() {
        Some(item) => Err(format!("the name of this item must start with epoc_ or EPOC_:\n{item}")),
        None => Ok(arranged.trim().into()),
    }
}

/// The name that a line of Rust gives to C.
fn exported(line: &str) -> Option<&str> {
    let is_c = |word: &&str| word.starts_with("epoc_") || word.starts_with("EPOC_");
    words(line.strip_prefix("pub ")?).find(is_c)
}

/// The name that an item of C declares.
fn declared(item: &str) -> &str {
    let code = item.lines().find(|line| !line.starts_with("//")).unwrap_or_default();
    let head = match code.split_once("(*") {
        Some((_, pointer)) => pointer.split(')').next(),
        None if code.starts_with("#define") => code.split(' ').nth(1),
        None => code.split('(').next(),
    };
    words(head.unwrap_or_default()).last().unwrap_or_default()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|it: char| !it.is_alphanumeric() && it != '_').filter(|word| !word.is_empty())
}
