//! Checks that the code which is written by hand has every member of the Rust API.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    api::{Api, Export},
    files::{self, GENERATED, Result},
    names::{camel, pascal, snake},
    table::{self, Table, Target},
};

/// In place of a pattern: UniFFI's generator makes the item, if the UniFFI crate has it.
const FROM_UNIFFI: &str = "from UniFFI";

/// What each target lacks, with what to write for it.
type Missing = BTreeMap<(Target, String), String>;

/// One line for each thing that is missing and is not a known gap, and for each stale entry.
pub(crate) fn problems(api: &Api, table: &Table) -> Result<Vec<String>> {
    let mut missing = Missing::new();
    for target in Target::all() {
        let code = hand_written(target)?;
        for export in &api.0 {
            let lacks = match table.pattern(&export.name, target) {
                Some(pattern) => missing_members(export, pattern, target, table, &code, &missing),
                None => missing_without_pattern(export, target, table, &missing),
            };
            missing.extend(lacks.into_iter().map(|(item, cure)| ((target, item), cure)));
        }
    }
    let mut problems = stale_entries(api, table);
    let mut known = BTreeSet::new();
    for gap in &table.gaps {
        for key in gap.targets.iter().flat_map(|&it| gap.items.iter().map(move |item| (it, item))) {
            let (target, item) = key;
            if !missing.contains_key(&(target, item.clone())) || !known.insert(key) {
                let (path, why) = (table::PATH, &gap.why);
                problems.push(format!("{path}: remove {item} for {target:?} from the gap {why:?}"));
            }
        }
    }
    let unknown = missing.iter().filter(|((target, item), _)| !known.contains(&(*target, item)));
    problems
        .extend(unknown.map(|((target, item), cure)| format!("{target:?} lacks {item}: {cure}")));
    Ok(problems)
}

fn missing_members(
    export: &Export,
    pattern: &str,
    target: Target,
    table: &Table,
    code: &str,
    so_far: &Missing,
) -> Vec<(String, String)> {
    let (name, members) = (&export.name, export.members());
    let has = |item: &String, pattern: &str| match pattern {
        FROM_UNIFFI => {
            [item, name].iter().all(|&it| !so_far.contains_key(&(Target::UniFFI, it.clone())))
        }
        _ => is_found(pattern, code),
    };
    let mut missing = Vec::new();
    for member in &members {
        let item = format!("{name}::{member}");
        let pattern = fill(table.pattern(&item, target).unwrap_or(pattern), member);
        if !has(&item, &pattern) {
            missing.push((item, advice(&pattern, target)));
        } else if matches!(target, Target::UniFFI | Target::C) && !name.ends_with("Error") {
            // Kotlin's fields come from UniFFI, and Swift's compiler checks them. An error is only a text.
            for field in export.fields_of(member) {
                let pattern = format!("{item} > {field}");
                if !is_found(&pattern, code) {
                    missing.push((format!("{item}.{field}"), advice(&pattern, target)));
                }
            }
        }
    }
    let lacks_all = match members.first() {
        Some(_) => members.iter().all(|it| missing.iter().any(|m| m.0 == format!("{name}::{it}"))),
        None => !has(name, &fill(pattern, name)),
    };
    if lacks_all {
        let example = fill(pattern, members.first().unwrap_or(name));
        return vec![(name.clone(), advice(&example, target))];
    }
    missing
}

fn missing_without_pattern(
    export: &Export,
    target: Target,
    table: &Table,
    so_far: &Missing,
) -> Vec<(String, String)> {
    let name = &export.name;
    match target {
        _ if !table.is_generated(export, target) => {
            let cure =
                format!("write it, and add a pattern to [by_hand.{name}] in {}", table::PATH);
            vec![(name.clone(), cure)]
        }
        Target::JSON if !export.is_serialised_whole() => {
            vec![(name.clone(), "derive Serialize for it, and skip no field or variant".into())]
        }
        // UniFFI generates Kotlin's data types from its own.
        Target::Kotlin => so_far
            .keys()
            .filter(|(it, item)| *it == Target::UniFFI && item.split("::").next() == Some(name))
            .map(|(_, item)| (item.clone(), advice(FROM_UNIFFI, target)))
            .collect(),
        _ => Vec::new(),
    }
}

/// Entries of `by_hand` and `names` for things that Rust does not have.
fn stale_entries(api: &Api, table: &Table) -> Vec<String> {
    let exists = |item: &str| {
        let (owner, field) =
            item.split_once('.').map_or((item, None), |(a, b)| (a, Some(b.into())));
        let (name, member) = owner.split_once("::").map_or((owner, None), |(a, b)| (a, Some(b)));
        api.get(name).is_some_and(|export| match (member, field) {
            (Some(variant), Some(field)) => export.fields_of(variant).contains(&field),
            (Some(member), None) => export.members().contains(&member.into()),
            (None, field) => field.is_none_or(|field| export.members().contains(&field)),
        })
    };
    let keys = table.by_hand.keys().chain(table.names.values().flat_map(BTreeMap::keys));
    let stale = keys.filter(|item| !exists(item));
    stale.map(|item| format!("{}: remove {item}, which Rust does not have", table::PATH)).collect()
}

/// Where a target's code is, and how the names of its files end.
fn folders(target: Target) -> (&'static [&'static str], &'static str) {
    match target {
        Target::UniFFI => (&["bindings/uniffi/src"], ".rs"),
        Target::Kotlin => (&["android/epoc/src/main/kotlin/epoc"], ".kt"),
        Target::Swift => (&["ios/Sources/Epoc"], ".swift"),
        // A vocoder in C goes through the plug-in loader.
        Target::C => (&["bindings/c/src", "core/audio/src/plugin"], ".rs"),
        Target::JSON => (&["demo-cli/src/run"], ".rs"),
    }
}

/// A target's code, without comments, tests and generated files.
fn hand_written(target: Target) -> Result<String> {
    let (folders, ending) = folders(target);
    let files = folders.iter().map(|folder| files::under(folder, ending));
    let mut code = String::new();
    for file in files.collect::<Result<Vec<_>>>()?.concat() {
        let text = files::read(&file)?;
        if !text.contains(GENERATED) {
            let is_comment =
                |line: &str| ["//", "/*", "* ", "*/"].iter().any(|it| line.starts_with(it));
            let lines = text.lines().map(str::trim).take_while(|&line| line != "mod tests {");
            code.extend(lines.filter(|line| !is_comment(line)).flat_map(|line| [line, "\n"]));
        }
    }
    Ok(code)
}

fn fill(pattern: &str, name: &str) -> String {
    pattern
        .replace("{snake}", &snake(name))
        .replace("{camel}", &camel(name))
        .replace("{Pascal}", &pascal(name))
}

fn advice(pattern: &str, target: Target) -> String {
    if pattern == FROM_UNIFFI {
        return "add it to UniFFI".into();
    }
    let folder = folders(target).0[0];
    let (scope, wanted) = pattern.split_once(" > ").unwrap_or(("", pattern));
    let scope = if scope.is_empty() { String::new() } else { format!(" inside `{scope}`") };
    format!("write `{}`{scope}, in {folder}", wanted.replace(" | ", "` or `"))
}

/// Whether `code` has one of the alternatives in `scope > first | second`.
pub(crate) fn is_found(pattern: &str, code: &str) -> bool {
    let (scopes, wanted) = match pattern.split_once(" > ") {
        Some((scope, wanted)) => {
            (starts(scope, code).map(|at| block(&code[at..])).collect(), wanted)
        }
        None => (vec![code], pattern),
    };
    scopes.iter().any(|scope| wanted.split(" | ").any(|text| starts(text, scope).next().is_some()))
}

/// Where `text` stands in `code`, unless it is only a part of a longer name there.
fn starts<'a>(text: &'a str, code: &'a str) -> impl Iterator<Item = usize> {
    let is_name = |letter: char| letter.is_alphanumeric() || letter == '_';
    code.match_indices(text).map(|(at, _)| at).filter(move |&at| {
        let continues_left = text.starts_with(is_name) && code[..at].ends_with(is_name);
        let continues_right =
            text.ends_with(is_name) && code[at + text.len()..].starts_with(is_name);
        !continues_left && !continues_right
    })
}

/// `code` up to the brace that closes its first opening brace.
fn block(code: &str) -> &str {
    let mut depth = 0;
    let end = code.find(|letter| {
        depth += i32::from(letter == '{') - i32::from(letter == '}');
        letter == '}' && depth <= 0
    });
    &code[..end.unwrap_or(code.len())]
}
