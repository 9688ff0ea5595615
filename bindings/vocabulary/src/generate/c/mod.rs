//! The constants and the structs that C is shown, as Rust source. `header` turns them into C.
//!
//! C has no enum with fields. Such an enum becomes a constant, and its variants' fields go side by
//! side into the struct that holds it. Variants share a field that has the same name.

pub(super) mod constants;
pub(super) mod records;
mod slot;

use crate::{
    model::{Definition, Field, Type, Variant},
    names::{snake, upper},
    released::Released,
    table::{Table, Target},
};

/// The choice whose constants are bits, so that a list of them fits in one integer.
const BIT_SET: &str = "RadioFeature";
/// Fields of `epoc_event` that hold another kind of constant in each event.
const UNTYPED: [&str; 2] = ["reason", "state"];
struct Generator<'a> {
    types: &'a [Definition],
    table: &'a Table,
    released: &'a Released,
}

impl Generator<'_> {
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

    fn type_name(&self, rust: &str) -> String {
        self.table.name(rust, Target::C).map_or(format!("epoc_{}", snake(rust)), Into::into)
    }
}

fn constant(it: &Definition, variant: &Variant) -> String {
    format!("EPOC_{}_{}", upper(&it.name), variant.word.to_uppercase())
}
