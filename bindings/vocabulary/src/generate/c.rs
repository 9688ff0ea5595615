//! The constants and the structs that C is shown, as Rust source. `header` turns them into C.
//!
//! C has no enum with fields. Such an enum becomes a constant, and its variants' fields go side by
//! side into the struct that holds it. Variants share a field that has the same name.

use super::text::{block, doc};
use crate::{
    files::{GENERATED, Result},
    model::{Definition, Field, Form, Kind, Type, Variant, flatten, pattern},
    names::{snake, upper},
    released::Released,
    table::{self, Table, Target},
};

/// The choice whose constants are bits, so that a list of them fits in one integer.
const BIT_SET: &str = "RadioFeature";
/// Fields of `epoc_event` that hold another kind of constant in each event.
const UNTYPED: [&str; 2] = ["reason", "state"];
/// A call's status is never queued, denied or revoked. A burst's `number` is in `epoc_event`.
const LEFT_OUT: [(&str, &str); 3] =
    [("CallStatus", "position"), ("CallStatus", "reason"), ("BurstStatistics", "number")];

struct Generator<'a> {
    types: &'a [Definition],
    table: &'a Table,
    released: &'a Released,
}

/// One field of a C struct.
struct Slot {
    name: String,
    /// Its type, as Rust writes it.
    ty: String,
    /// The Rust expression that fills it.
    value: String,
    /// What C sees if there is no value.
    absent: &'static str,
    doc: String,
}

pub(super) fn constants(
    types: &[Definition],
    table: &Table,
    released: &Released,
) -> Result<String> {
    let generator = Generator { types, table, released };
    let mut items = vec![format!(
        "//! Constants\n// {GENERATED}\n\nuse crate::coded::Coded;\n\n\
         /// In an integer field: there is no value.\npub const EPOC_ABSENT: i32 = -1;\n"
    )];
    for it in types {
        if let Kind::Choice(variants) | Kind::Union(variants) = &it.kind {
            items.push(generator.constants(it, variants)?);
        }
    }
    Ok(items.join("\n"))
}

pub(super) fn records(types: &[Definition], table: &Table, released: &Released) -> Result<String> {
    let generator = Generator { types, table, released };
    let mut structs = Vec::new();
    for it in types {
        generator.add_struct(it, &mut structs)?;
    }
    let head = format!(
        "//! Events and the status\n// {GENERATED}\n\nuse crate::{{arena::{{Arena, size}}, \
         coded::Coded, constants::*, position::epoc_position, text::Text}};\n"
    );
    Ok(structs.into_iter().fold(head, |text, (_, item)| text + "\n" + &item))
}

impl Generator<'_> {
    fn constants(&self, it: &Definition, variants: &[Variant]) -> Result<String> {
        let (ty, prefix) = (self.type_name(&it.name), upper(&it.name));
        let how = match &it.kind {
            Kind::Union(_) => {
                "Each constant lists the fields that it sets. A ? marks one that may be absent."
            }
            _ if it.name == BIT_SET => "These constants are bits.",
            _ => "",
        };
        let mut text = doc(&format!("{}\nThe values are EPOC_{prefix}_*. {how}", it.doc));
        text += &format!("pub type {ty} = i32;\n");
        if it.name == "Bearer" {
            text += "/// No bearer is in service.\npub const EPOC_BEARER_NONE: epoc_bearer = 0;\n";
        }
        let mut codes = String::new();
        for (number, variant) in self.numbered(it, variants) {
            let (name, mut comment) = (constant(it, variant), variant.doc.clone());
            for field in &variant.fields {
                let slots = self.slots(&format!("{}::{}", it.name, variant.name), field)?;
                let is_optional = matches!(field.ty, Type::Optional(_));
                let mark = if is_optional { "?" } else { "" };
                let names: Vec<_> =
                    slots.iter().map(|slot| format!("{}{mark}", slot.name)).collect();
                comment += &format!("\n- {}: {} {}", names.join(", "), field.doc, self.hint(field));
            }
            text += &format!("{}pub const {name}: {ty} = {number};\n", doc(&comment));
            codes += &format!("    (Self::{}, {name}),\n", variant.name);
        }
        if let Kind::Choice(_) = it.kind {
            let codes = format!("const CODES: &[(Self, i32)] = &[\n{codes}];");
            text += &format!("\n{}", block(&format!("impl Coded for {}", it.path), &codes));
        }
        Ok(text)
    }

    /// A released constant keeps its number. A new one gets the next free number, or bit.
    fn numbered<'a>(&self, it: &Definition, variants: &'a [Variant]) -> Vec<(i32, &'a Variant)> {
        let released = |variant| self.released.c_number(&constant(it, variant));
        let mut last = variants.iter().filter_map(released).max().unwrap_or(0);
        let mut next = || {
            last = if it.name == BIT_SET { (last * 2).max(1) } else { last + 1 };
            last
        };
        let mut numbered: Vec<_> =
            variants.iter().map(|it| (released(it).unwrap_or_else(&mut next), it)).collect();
        numbered.sort_by_key(|(number, _)| *number);
        numbered
    }

    /// Says where to look for the meaning of a field whose C type does not show it.
    fn hint(&self, field: &Field) -> String {
        match &field.ty {
            Type::Union(name) => format!("An EPOC_{}_*, which lists more fields.", upper(name)),
            Type::Choice(name) if UNTYPED.contains(&&*field.name) => {
                format!("An EPOC_{}_*.", upper(name))
            }
            Type::Optional(inner) if **inner == Type::Record("Cause".into()) => {
                "A code of annex C.".into()
            }
            Type::Record(name) => format!("An epoc_{}.", snake(name)),
            _ => String::new(),
        }
    }

    /// Adds the struct of a record or of `Event`, after the structs that it points to.
    fn add_struct(&self, it: &Definition, structs: &mut Vec<(String, String)>) -> Result<()> {
        let name = format!("epoc_{}", snake(&it.name));
        if structs.iter().any(|(done, _)| *done == name) {
            return Ok(());
        }
        let mut slots = vec![Slot::new("size", "u32", "size::<Self>()")];
        let (mut comment, mut code) = (it.doc.clone(), String::new());
        match &it.kind {
            Kind::Record(fields) => {
                let fields = kept(it, fields);
                code += &format!("let {} = it;\n", pattern(&it.path, &Form::Struct, &fields));
                code += &self.assignments(it, &it.name, &fields, &mut slots)?;
            }
            Kind::Union(_) if it.name == "Event" => {
                comment += "\nThe constant of its `type` says which fields it sets. They have the names \
                            of the keys in `json`. Any other field is 0 or NULL, or EPOC_ABSENT where it says so.";
                let json = "arena.text(&*serde_json::to_string(it).unwrap_or_default())";
                slots.push(Slot::new("type", &self.type_name("Event"), ""));
                slots.push(Slot::new("json", "Text", json));
                slots[2].doc = "The line that `epoc run --json` prints for it.".into();
                let matching = self.matching(it, "Event", "it", &mut slots)?;
                code += &format!("view.json = {json};\nview.r#type = {matching};\n");
            }
            _ => return Ok(()),
        }
        for other in self.types.iter().filter(|other| other.name != it.name) {
            if slots
                .iter()
                .any(|it| it.ty.ends_with(&format!("*const epoc_{}", snake(&other.name))))
            {
                self.add_struct(other, structs)?;
            }
        }
        // A released field keeps its place, and new fields follow.
        slots.sort_by_key(|it| self.released.c_field_index(&name, &it.name).unwrap_or(usize::MAX));
        let declaration = block(
            &format!("pub struct {name}"),
            &slots.iter().map(Slot::declaration).collect::<String>(),
        );
        let absent = slots.iter().filter(|slot| slot.absent == "EPOC_ABSENT");
        let absent: String = absent.map(|slot| format!("{}: EPOC_ABSENT,\n", slot.name)).collect();
        let start = block(
            "let mut view = Self",
            &format!("size: size::<Self>(),\n{absent}..Self::default()"),
        );
        let arena = if code.contains("arena") { "arena" } else { "_" };
        let head = format!("pub(crate) fn new(it: &{}, {arena}: &mut Arena) -> Self", it.path);
        let new = block(&head, &format!("{};\n{code}view", start.trim_end()));
        let methods = block(&format!("impl {name}"), &new);
        structs.push((
            name,
            format!("{}#[derive(Default)]\n#[repr(C)]\n{declaration}\n{methods}", doc(&comment)),
        ));
        Ok(())
    }

    /// Adds the slots of these fields to the struct of `owner`, and gives the code that fills them.
    fn assignments(
        &self,
        owner: &Definition,
        item: &str,
        fields: &[Field],
        all: &mut Vec<Slot>,
    ) -> Result<String> {
        let mut code = flatten(fields);
        for field in fields {
            let mut slots = self.slots(item, field)?;
            if let (Kind::Record(_), Some(first)) = (&owner.kind, slots.first_mut()) {
                first.doc = format!("{} {}", field.doc, self.hint(field));
            }
            for slot in slots {
                let (name, mut value) = (slot.name.clone(), slot.value.clone());
                slot.add_to(all).map_err(|why| {
                    let (field, path) = (&field.name, table::PATH);
                    format!(
                        "{why}. Give \"{item}.{field}\" another name under [names.C] in {path}."
                    )
                })?;
                if let Type::Union(union) = &field.ty {
                    value = self.matching(owner, union, &field.name, all)?;
                }
                code += &format!("view.{name} = {value};\n");
            }
        }
        Ok(code)
    }

    /// A `match` that fills the fields of a union's variant, and gives its constant.
    fn matching(
        &self,
        owner: &Definition,
        union: &str,
        source: &str,
        all: &mut Vec<Slot>,
    ) -> Result<String> {
        let found = self.types.iter().find(|it| it.name == union);
        let Some(it @ Definition { kind: Kind::Union(variants), .. }) = found else {
            return Err(format!("{} holds a {union}, which is not generated for C.", owner.name));
        };
        let mut arms = String::new();
        for variant in variants {
            let fields = kept(owner, &variant.fields);
            let head = pattern(&format!("{}::{}", it.path, variant.name), &variant.form, &fields);
            let code =
                self.assignments(owner, &format!("{union}::{}", variant.name), &fields, all)?;
            arms += &match constant(it, variant) {
                name if code.is_empty() => format!("{head} => {name},\n"),
                name => block(&format!("{head} =>"), &(code + &name)),
            };
        }
        Ok(block(&format!("match {source}"), &(arms + "_ => 0,")).trim_end().into())
    }

    /// The C fields that hold one Rust field of `item`.
    fn slots(&self, item: &str, field: &Field) -> Result<Vec<Slot>> {
        let it = &field.name;
        let name = self.table.name(&format!("{item}.{it}"), Target::C).unwrap_or(it);
        let one = |ty: &str, value: String| Slot::new(name, ty, &value);
        let count = format!("{}_count", singular(name));
        let count = Slot::new(&count, "usize", &format!("{it}.len()"));
        let (is_optional, is_list, ty) = match &field.ty {
            Type::Optional(inner) => (true, false, &**inner),
            Type::List(inner) => (false, true, &**inner),
            ty => (false, false, ty),
        };
        Ok(match ty {
            Type::Text | Type::Number if is_list => {
                let texts = format!("{it}.iter().map(|it| arena.text(it.as_str()).0).collect()");
                let value = format!("{{ let texts = {texts}; arena.array(texts) }}");
                vec![one("*const *const std::ffi::c_char", value), count]
            }
            Type::Text if is_optional => {
                vec![one("Text", format!("arena.text({it}.as_deref())")).or("NULL")]
            }
            Type::Text => vec![one("Text", format!("arena.text({it}.as_str())"))],
            Type::Number => vec![one("Text", format!("arena.number(*{it})")).or(if is_optional {
                "NULL"
            } else {
                ""
            })],
            Type::Scalar(rust) if !is_list => scalar(name, it, rust, is_optional),
            Type::Choice(choice) if !is_list || choice == BIT_SET => {
                let ty = self.type_name(choice);
                vec![match (is_optional, is_list) {
                    (true, _) => one(&ty, format!("{it}.map_or(0, Coded::code)")).or("0"),
                    (_, true) => {
                        one(&ty, format!("{it}.iter().fold(0, |bits, it| bits | it.code())"))
                    }
                    _ => one(&ty, format!("{it}.code()")),
                }]
            }
            Type::Union(union) if !is_list && !is_optional => {
                vec![one(&self.type_name(union), String::new())]
            }
            Type::Record(record) if record == "Cause" && is_optional => {
                let value = format!("{it}.map_or(EPOC_ABSENT, |it| it.code().into())");
                vec![one("i32", value).or("EPOC_ABSENT")]
            }
            Type::Record(record) if record != "Cause" => {
                let ty = format!("epoc_{}", snake(record));
                let pointer = |source: &str| {
                    one(&format!("*const {ty}"), format!("arena.view({source}, {ty}::new)"))
                };
                let mut slots = match (is_optional, is_list) {
                    (true, _) => vec![pointer(&format!("{it}.as_ref()")).or("NULL")],
                    (_, true) => vec![
                        one(
                            &format!("*const *const {ty}"),
                            format!("arena.views({it}, {ty}::new)"),
                        ),
                        count,
                    ],
                    _ => vec![pointer(&format!("Some({it})"))],
                };
                if item == "Event::Heard" && record == "BurstStatistics" {
                    slots.push(Slot::new("number", "Text", &format!("arena.number({it}.number)")));
                }
                slots
            }
            _ => {
                return Err(format!(
                    "C has no form for the type of {item}.{it}: add one in {}.",
                    file!()
                ));
            }
        })
    }

    fn type_name(&self, rust: &str) -> String {
        self.table.name(rust, Target::C).map_or(format!("epoc_{}", snake(rust)), Into::into)
    }
}

impl Slot {
    fn new(name: &str, ty: &str, value: &str) -> Self {
        Self {
            name: name.into(),
            ty: ty.into(),
            value: value.into(),
            absent: "",
            doc: String::new(),
        }
    }

    fn or(self, absent: &'static str) -> Self {
        Self { absent, ..self }
    }

    fn add_to(mut self, all: &mut Vec<Self>) -> Result<()> {
        let is_constant = self.ty.starts_with("epoc_");
        match all.iter_mut().find(|it| it.name == self.name) {
            None => all.push(self),
            Some(shared) => {
                if is_constant && UNTYPED.contains(&&*self.name) {
                    (self.ty, shared.ty) = ("i32".into(), "i32".into());
                }
                if shared.ty != self.ty {
                    return Err(format!("C's field `{}` cannot have two types", self.name));
                }
                shared.absent =
                    if self.absent == "EPOC_ABSENT" { self.absent } else { shared.absent };
            }
        }
        Ok(())
    }

    fn declaration(&self) -> String {
        let absent = match self.absent {
            "EPOC_ABSENT" => "EPOC_ABSENT if there is none.".into(),
            absent if absent.is_empty() || self.doc.is_empty() => String::new(),
            absent => format!("{absent} if there is none."),
        };
        let name = if self.name == "type" { "r#type" } else { &self.name };
        format!("{}{name}: {},\n", doc(&format!("{} {absent}", self.doc)), self.ty)
    }
}

/// Integers under 32 bits are widened. One that cannot be negative is -1 when it is absent, and
/// any other optional scalar gets a flag.
fn scalar(name: &str, it: &str, rust: &str, is_optional: bool) -> Vec<Slot> {
    let is_short = ["u8", "u16", "i16"].contains(&rust);
    let one = |value: String| match is_short {
        true => Slot::new(name, "i32", &format!("i32::from({value})")),
        false => Slot::new(name, rust, &value),
    };
    if !is_optional {
        vec![one(format!("*{it}"))]
    } else if is_short && rust.starts_with('u') {
        vec![
            Slot::new(name, "i32", &format!("{it}.map_or(EPOC_ABSENT, i32::from)"))
                .or("EPOC_ABSENT"),
        ]
    } else {
        let flag = Slot::new(&format!("has_{name}"), "bool", &format!("{it}.is_some()"));
        vec![flag, one(format!("{it}.unwrap_or_default()"))]
    }
}

fn constant(it: &Definition, variant: &Variant) -> String {
    format!("EPOC_{}_{}", upper(&it.name), variant.word.to_uppercase())
}

fn kept(owner: &Definition, fields: &[Field]) -> Vec<Field> {
    fields.iter().filter(|it| !LEFT_OUT.contains(&(&owner.name, &it.name))).cloned().collect()
}

/// `talkers` gives `talker`, and `emergencies` gives `emergency`.
fn singular(name: &str) -> String {
    name.strip_suffix("ies").map_or(name.trim_end_matches('s').into(), |stem| format!("{stem}y"))
}
