//! Generates `include/epoc.h`, and checks the committed one.

use std::{env, fs, path::Path};

use cbindgen::{Builder, Config, DocumentationStyle, Language, Style};

/// The modules, each after those whose types it uses.
const SECTIONS: [&str; 18] = [
    "error",
    "last_error",
    "constants",
    "config",
    "directory",
    "position",
    "event",
    "status",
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

#[test]
fn the_committed_header_is_the_generated_one() {
    let sections: String = SECTIONS.map(section).concat();
    let header = [&read("src/preamble.h.in"), OPENING, &sections, CLOSING].concat();
    if env::var_os("EPOC_BLESS").is_some() {
        fs::write(here().join("include/epoc.h"), &header).unwrap();
    }
    assert!(
        header == read("include/epoc.h"),
        "epoc.h is stale: run EPOC_BLESS=1 cargo test -p epoc-c"
    );
}

/// The SDK's enums are non-exhaustive, so the compiler does not miss a variant that is added.
#[test]
fn every_variant_of_the_sdk_has_a_constant_of_its_name() {
    let header: String = SECTIONS.map(|name| read(&format!("src/{name}.rs"))).concat();
    let enums: [(_, &[_]); _] = [
        ("engine/src/event.rs", &["Event", "Floor", "Bearer", "SwitchReason", "Auth"]),
        ("engine/src/event.rs", &["RegistrationFailure", "Direction", "Part", "Network"]),
        ("engine/src/error.rs", &["CommandError"]),
        ("engine/src/settings.rs", &["BearerMode"]),
        ("engine/src/stored.rs", &["ControlState"]),
        ("audio/src/io/host.rs", &["AudioRequest"]),
        ("crypto/src/module.rs", &["Scope", "CryptoError"]),
        ("wire/src/call.rs", &["CallKind"]),
        ("wire/src/radio/mod.rs", &["RadioCommand", "RadioEvent", "RadioFeature"]),
    ];
    for (file, names) in enums {
        let source = read(&format!("../../core/{file}"));
        for name in names {
            let (_, body) = source.split_once(&format!("pub enum {name} {{")).expect(name);
            let lines = body
                .lines()
                .take_while(|&line| line != "}")
                .filter_map(|it| it.strip_prefix("    "));
            let variants: Vec<_> = lines.filter(|it| it.starts_with(char::is_uppercase)).collect();
            assert!(variants.len() > 1, "{name}");
            for variant in variants {
                let variant = variant.split(|it: char| !it.is_alphanumeric()).next().unwrap();
                let prefix = if name.ends_with("Error") { "Error" } else { name };
                let suffix =
                    variant.strip_prefix("Mobile").map_or(shout(variant), |it| format!("_{it}"));
                let constant = format!("EPOC{}{suffix}", shout(prefix));
                assert!(
                    header.contains(&format!("pub const {constant}:")),
                    "{constant} is missing"
                );
            }
        }
    }
}

/// One module at a time, so that the header has a section for each topic.
fn section(module: &str) -> String {
    let file = format!("src/{module}.rs");
    let source = read(&file);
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
        .with_src(here().join(file))
        .generate()
        .unwrap()
        .write(&mut text);
    let title = source.lines().next().unwrap().trim_start_matches("//! ");
    format!("\n// ==== {title}\n\n{}\n", arrange(&String::from_utf8(text).unwrap(), &source))
}

/// Puts the items back in the order and the paragraphs of their source.
fn arrange(text: &str, source: &str) -> String {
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
            let at = items.iter().position(|item| declared(item) == name).expect(name);
            let item = items.remove(at);
            arranged += &format!("{}{item}\n", std::mem::take(&mut gap));
        }
    }
    assert!(items.is_empty(), "{items:?}");
    arranged.trim().into()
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

/// `NoCall` as `_NO_CALL`.
fn shout(name: &str) -> String {
    let mark = |letter: char| if letter.is_uppercase() { "_" } else { "" };
    name.chars().map(|letter| format!("{}{}", mark(letter), letter.to_ascii_uppercase())).collect()
}

fn read(file: &str) -> String {
    fs::read_to_string(here().join(file)).unwrap_or_else(|error| panic!("{file}: {error}"))
}

fn here() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}
