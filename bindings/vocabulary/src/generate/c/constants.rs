//! The integer constants of each enum.

use super::{BIT_SET, Generator, constant};
use crate::{
    files::{GENERATED, Result},
    generate::text::{block, doc},
    model::{Definition, Kind, Type, Variant},
    names::upper,
    released::Released,
    table::Table,
};

pub(crate) fn source(types: &[Definition], table: &Table, released: &Released) -> Result<String> {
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
}
