//! Which fields of a C struct hold a Rust field.

use super::{BIT_SET, Generator, UNTYPED};
use crate::{
    files::Result,
    generate::text::doc,
    model::{Field, Type},
    names::snake,
    table::Target,
};

/// One field of a C struct.
pub(super) struct Slot {
    pub(super) name: String,
    /// Its type, as Rust writes it.
    pub(super) ty: String,
    /// The Rust expression that fills it.
    pub(super) value: String,
    /// What C sees if there is no value.
    pub(super) absent: &'static str,
    pub(super) doc: String,
}

impl Generator<'_> {
    /// The C fields that hold one Rust field of `item`.
    pub(super) fn slots(&self, item: &str, field: &Field) -> Result<Vec<Slot>> {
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
}

impl Slot {
    pub(super) fn new(name: &str, ty: &str, value: &str) -> Self {
        Self {
            name: name.into(),
            ty: ty.into(),
            value: value.into(),
            absent: "",
            doc: String::new(),
        }
    }

    /// Says what C sees if there is no value.
    fn or(self, absent: &'static str) -> Self {
        Self { absent, ..self }
    }

    /// Adds it to the fields of a struct, unless that has a field of this name already.
    pub(super) fn add_to(mut self, all: &mut Vec<Self>) -> Result<()> {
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

    pub(super) fn declaration(&self) -> String {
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

/// `talkers` gives `talker`, and `emergencies` gives `emergency`.
fn singular(name: &str) -> String {
    name.strip_suffix("ies").map_or(name.trim_end_matches('s').into(), |stem| format!("{stem}y"))
}
