//! The struct of each record and of `Event`, with the function that fills it.

use super::{Generator, constant, slot::Slot};
use crate::{
    files::{GENERATED, Result},
    generate::text::{block, doc},
    model::{Definition, Field, Form, Kind, Type, flatten, pattern},
    names::snake,
    released::Released,
    table::{self, Table},
};

/// A call's status is never queued, denied or revoked. A burst's `number` is in `epoc_event`.
const LEFT_OUT: [(&str, &str); 3] =
    [("CallStatus", "position"), ("CallStatus", "reason"), ("BurstStatistics", "number")];

pub(crate) fn source(types: &[Definition], table: &Table, released: &Released) -> Result<String> {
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
}

fn kept(owner: &Definition, fields: &[Field]) -> Vec<Field> {
    fields.iter().filter(|it| !LEFT_OUT.contains(&(&owner.name, &it.name))).cloned().collect()
}
