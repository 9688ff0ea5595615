//! The types that UniFFI carries to Kotlin and Swift, and their conversion from the SDK's.

use super::text::{block, doc, indent};
use crate::{
    files::{GENERATED, Result},
    model::{Definition, Field, Form, Kind, Type, Variant, flatten, pattern},
    released::Released,
};

/// `scripts/generate-bindings` gives `@JvmOverloads` to a Kotlin class whose comment says this.
const KEEPS_CONSTRUCTORS: &str = "The constructors of earlier releases still work.";

struct Generator<'a> {
    types: &'a [Definition],
    released: &'a Released,
}

pub(super) fn source(types: &[Definition], released: &Released) -> Result<String> {
    let generator = Generator { types, released };
    let mut items = vec![format!(
        "//! The SDK's data types, as UniFFI carries them.\n// {GENERATED}\n\n\
         use epoc::Number;\n\nuse crate::convert::{{ToHost, open_enum}};\n"
    )];
    for it in types {
        items.push(match &it.kind {
            Kind::Choice(variants) => choice(it, variants),
            Kind::Union(variants) => generator.union(it, variants)?,
            Kind::Record(fields) => generator.record(it, fields)?,
        });
    }
    Ok(items.join("\n"))
}

/// The type that a scalar field has in Kotlin and Swift. Integers are signed, as Java needs.
pub(super) fn scalar<'a>(rust: &'a str, field: &str) -> &'a str {
    match rust {
        "bool" | "f32" | "f64" => rust,
        // `seconds` was released with 32 bits.
        "u64" | "i64" if field != "seconds" => "i64",
        _ => "i32",
    }
}

fn choice(it: &Definition, variants: &[Variant]) -> String {
    let words: String =
        variants.iter().map(|it| format!("{}: {:?},\n", it.name, it.word)).collect();
    format!("use {};\nopen_enum!({} {{\n{}}});\n", it.path, it.name, indent(&words))
}

impl Generator<'_> {
    fn record(&self, it: &Definition, fields: &[Field]) -> Result<String> {
        let (note, declarations) = self.fields(&it.name, fields, "pub ")?;
        let conversion = format!(
            "let {} = self;\n{}",
            pattern(&it.path, &Form::Struct, fields),
            construction(&format!("{}Mirror", it.name), fields)
        );
        Ok(mirror(it, note, ("Record", "struct"), &declarations, &conversion))
    }

    fn union(&self, it: &Definition, variants: &[Variant]) -> Result<String> {
        let (mut declarations, mut arms) = (String::new(), String::new());
        for Variant { name, doc: text, fields, form, .. } in variants {
            let (note, body) = self.fields(&format!("{}${name}", it.name), fields, "")?;
            declarations += &doc(&format!("{text}\n{note}"));
            let source = pattern(&format!("{}::{name}", it.path), form, fields);
            let target = format!("{}Mirror::{name}", it.name);
            if fields.is_empty() {
                declarations += &format!("{name},\n");
                arms += &format!("{source} => {target},\n");
            } else {
                declarations += &format!("{},\n", block(name, &body).trim_end());
                arms += &block(&format!("{source} =>"), &construction(&target, fields));
            }
        }
        declarations +=
            "/// Never delivered. Apps cannot name it, so they must have a default case.\nOther,\n";
        arms += &format!("_ => {}Mirror::Other,\n", it.name);
        let note = "Later releases may add cases.";
        Ok(mirror(it, note, ("Enum", "enum"), &declarations, &block("match self", &arms)))
    }

    /// Declares the fields of a Kotlin class, and gives a note for its comment. A field that came
    /// after the class was first released gets a default, so that the old constructor remains.
    fn fields(&self, class: &str, fields: &[Field], public: &str) -> Result<(&str, String)> {
        let required = match self.released.kotlin_parameters(class) {
            Some(count) => count,
            None if fields.is_empty() || !self.released.has_kotlin_class(class) => fields.len(),
            None => {
                return Err(format!("Kotlin's {class} is an object, which cannot gain a field."));
            }
        };
        let is_new = |field: &Field| !self.released.has_kotlin_field(class, &field.name);
        if let Some([new, _]) = fields.windows(2).find(|it| is_new(&it[0]) && !is_new(&it[1])) {
            return Err(format!(
                "Move `{}` last, to keep the constructor of Kotlin's {class}.",
                new.name
            ));
        }
        let mut text = String::new();
        for (index, field) in fields.iter().enumerate() {
            text += &doc(&field.doc);
            if index >= required {
                text += &format!("#[uniffi({})]\n", self.default(class, field)?);
            }
            text +=
                &format!("{public}{}: {},\n", field.name, self.rust_type(&field.ty, &field.name));
        }
        Ok((if fields.len() > required { KEEPS_CONSTRUCTORS } else { "" }, text))
    }

    fn default(&self, class: &str, field: &Field) -> Result<String> {
        match &field.ty {
            Type::Choice(name) | Type::Union(name) | Type::Record(name) => {
                match self.types.iter().find(|it| it.name == *name).map(|it| &it.kind) {
                    Some(Kind::Choice(variants)) => Ok(format!("default = {:?}", variants[0].word)),
                    _ => Err(format!(
                        "Make `{}` an Option: the old constructor of Kotlin's {class} needs a default.",
                        field.name
                    )),
                }
            }
            _ => Ok("default".into()),
        }
    }

    fn rust_type(&self, ty: &Type, field: &str) -> String {
        let is_generated = |name: &String| self.types.iter().any(|it| it.name == *name);
        match ty {
            Type::Scalar(rust) => scalar(rust, field).into(),
            Type::Text => "String".into(),
            Type::Number => "Number".into(),
            Type::Optional(inner) => format!("Option<{}>", self.rust_type(inner, field)),
            Type::List(inner) => format!("Vec<{}>", self.rust_type(inner, field)),
            Type::Choice(name) if is_generated(name) => name.clone(),
            Type::Union(name) | Type::Record(name) if is_generated(name) => format!("{name}Mirror"),
            Type::Choice(name) | Type::Union(name) | Type::Record(name) => format!("crate::{name}"),
        }
    }
}

fn construction(target: &str, fields: &[Field]) -> String {
    let values: String =
        fields.iter().map(|it| format!("{0}: {0}.to_host(),\n", it.name)).collect();
    flatten(fields) + &block(target, &values)
}

/// A type whose name ends in `Mirror` in Rust, and is the SDK's own in Kotlin and Swift.
fn mirror(
    it: &Definition,
    note: &str,
    (derive, keyword): (&str, &str),
    declarations: &str,
    conversion: &str,
) -> String {
    let Definition { name, path, .. } = it;
    let method = block(&format!("fn to_host(&self) -> {name}Mirror"), conversion);
    format!(
        "{}#[derive(Debug, Clone, uniffi::{derive})]\n#[uniffi(name = {name:?})]\n{}\n{}",
        doc(&format!("{}\n{note}", it.doc)),
        block(&format!("pub {keyword} {name}Mirror"), declarations),
        block(&format!("impl ToHost<{name}Mirror> for {path}"), &method),
    )
}
