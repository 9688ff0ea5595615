use syn::{Item, parse_quote};

use crate::{
    api::Api,
    check::{self, is_found},
    files,
    generate::{self, header},
    table::{Gap, Table, Target},
};

#[test]
fn the_generated_files_are_current() {
    let (api, table) = read();
    let mut generated = generate::sources(&api, &table).unwrap_or_else(|why| panic!("{why}"));
    generated.push((header::PATH, header::text().unwrap()));
    generated.retain(|(path, text)| files::read(path).as_ref() != Ok(text));
    let stale: Vec<_> = generated.iter().map(|(path, _)| *path).collect();
    assert!(stale.is_empty(), "Run `cargo run -p epoc-vocabulary`. Stale:\n{}", stale.join("\n"));
}

#[test]
fn every_language_has_the_whole_api_except_for_the_known_gaps() {
    let (api, table) = read();
    let problems = check::problems(&api, &table).unwrap();
    assert!(problems.is_empty(), "\n{}", problems.join("\n"));
}

#[test]
fn a_new_member_of_a_hand_written_type_is_missed_in_each_language() {
    let (mut api, table) = read();
    add_variant(&mut api, "RadioCommand", parse_quote!(Added));
    let problems = check::problems(&api, &table).unwrap();
    let lacking: Vec<_> =
        problems.iter().filter_map(|it| it.split_once(": ")).map(|it| it.0).collect();
    let expected =
        ["UniFFI", "Kotlin", "Swift", "C"].map(|it| format!("{it} lacks RadioCommand::Added"));
    assert_eq!(lacking, expected);
}

#[test]
fn a_field_that_json_skips_is_missed() {
    let (mut api, table) = read();
    add_variant(
        &mut api,
        "Event",
        parse_quote!(Added {
            #[serde(skip)]
            secret: bool
        }),
    );
    let problems = check::problems(&api, &table).unwrap();
    assert!(
        matches!(&problems[..], [only] if only.starts_with("JSON lacks Event:")),
        "{problems:?}"
    );
}

#[test]
fn a_stale_entry_of_the_table_is_a_problem() {
    let (api, mut table) = read();
    let items = vec!["Terminal::press".into()];
    table.gaps.push(Gap { why: "old".into(), targets: vec![Target::C], items });
    table.by_hand.insert("Terminal::added".into(), Default::default());
    let problems = check::problems(&api, &table).unwrap();
    assert_eq!(problems.len(), 2, "{problems:?}");
    assert!(problems[0].contains("remove Terminal::added"));
    assert!(problems[1].contains("remove Terminal::press for C"));
}

#[test]
fn new_things_leave_what_is_released_as_it_is() {
    let (mut api, table) = read();
    let before = generate::sources(&api, &table).unwrap();
    add_variant(&mut api, "Event", parse_quote!(Added { added_at: u64 }));
    add_variant(&mut api, "RadioFeature", parse_quote!(Added));
    add_field(&mut api, "Status", usize::MAX, parse_quote!(pub added: Auth));
    let after = generate::sources(&api, &table).unwrap();

    for ((path, before), (_, after)) in before.iter().zip(&after) {
        let mut lines = after.lines();
        // The other lines that change are code inside functions.
        for line in before.lines().filter(|line| line.trim().starts_with("pub")) {
            assert!(lines.any(|it| it == line), "{path} has lost or moved: {line}");
        }
    }
    let all: String = after.into_iter().map(|(_, text)| text).collect();
    for wanted in [
        "    added_at: u64,\n}\n\nimpl epoc_event {",
        "    added: epoc_auth,\n}\n\nimpl epoc_status {",
        "#[uniffi(default = \"none\")]\n    pub added: Auth,",
        "still work.\n#[derive(Debug, Clone, uniffi::Record)]\n#[uniffi(name = \"Status\")]",
        "@JvmField val ADDED = RadioFeature(\"added\")",
        "case added(Added)",
    ] {
        assert!(all.contains(wanted), "{wanted}");
    }
}

#[test]
fn a_change_that_would_break_a_release_is_refused() {
    type Change = fn(&mut Api);
    let cases: [(Change, _); 4] = [
        (|api| add_field(api, "Status", 0, parse_quote!(pub added: bool)), "Move `added` last"),
        (
            |api| add_field(api, "Status", usize::MAX, parse_quote!(pub added: Talker)),
            "Make `added` an Option",
        ),
        (
            |api| add_field(api, "Status", usize::MAX, parse_quote!(pub added: Instant)),
            "it is a Instant",
        ),
        (|api| add_variant(api, "Event", parse_quote!(Added { position: Position })), "[names.C]"),
    ];
    for (change, advice) in cases {
        let (mut api, table) = read();
        change(&mut api);
        let error = generate::sources(&api, &table).err().unwrap_or_default();
        assert!(error.contains(advice), "{advice}: {error}");
    }
}

#[test]
fn a_pattern_matches_whole_names_inside_its_scope() {
    let code = "class A { fun call() { go() } fun leave() }\nclass AB { fun press() }";
    for (pattern, expected) in [
        ("class A > fun leave", true),
        ("class A > val call | fun call", true),
        ("fun press", true),
        ("class A > fun press", false),
        ("class A > fun cal", false),
        ("class C > fun call", false),
    ] {
        assert_eq!(is_found(pattern, code), expected, "{pattern}");
    }
}

fn read() -> (Api, Table) {
    (Api::read().unwrap(), Table::read().unwrap())
}

fn item<'a>(api: &'a mut Api, name: &str) -> &'a mut Item {
    api.0.iter_mut().find(|it| it.name == name).and_then(|it| it.item.as_mut()).unwrap()
}

/// Puts it first, where it would shift every number that went by position.
fn add_variant(api: &mut Api, name: &str, variant: syn::Variant) {
    let Item::Enum(item) = item(api, name) else { panic!("{name} is not an enum") };
    item.variants.insert(0, variant);
}

fn add_field(api: &mut Api, name: &str, at: usize, field: syn::Field) {
    let Item::Struct(syn::ItemStruct { fields: syn::Fields::Named(fields), .. }) = item(api, name)
    else {
        panic!("{name} is not a struct")
    };
    fields.named.insert(at.min(fields.named.len()), field);
}
