//! Swift's public types, which wrap UniFFI's so that they can grow without breaking an app.

use super::{
    text::{block, doc, indent},
    uniffi::scalar,
};
use crate::{
    files::{GENERATED, Result},
    model::{Definition, Field, Form, Kind, Type, Variant},
    names::camel,
    table::{self, Table, Target},
};

/// Words that need backticks as a name in Swift, and that Rust allows.
const KEYWORDS: [&str; 10] = [
    "case", "class", "default", "import", "internal", "operator", "private", "protocol", "public",
    "repeat",
];

struct Generator<'a> {
    table: &'a Table,
    payloads: Vec<Payload<'a>>,
}

/// The struct that holds the fields of a case. Several cases may share one.
struct Payload<'a> {
    /// Such as `Event.Registered`, or `TalkTime` outside any enum.
    name: String,
    cases: Vec<&'a Variant>,
}

pub(super) fn source(types: &[Definition], table: &Table) -> Result<String> {
    let generator = Generator::new(types, table);
    let mut items =
        vec![format!("// {GENERATED}\n// swift-format-ignore-file\n\ninternal import EpocCore\n")];
    for it in types {
        items.push(match &it.kind {
            Kind::Choice(variants) => generator.choice(it, variants),
            Kind::Union(variants) => generator.union(it, variants)?,
            Kind::Record(fields) => generator.record(it, fields),
        });
    }
    let outside = generator.payloads.iter().filter(|it| !it.name.contains('.'));
    items.extend(outside.map(|it| generator.payload(it, &it.name)));
    Ok(items.join("\n"))
}

impl<'a> Generator<'a> {
    fn new(types: &'a [Definition], table: &'a Table) -> Self {
        let mut payloads: Vec<Payload<'_>> = Vec::new();
        for it in types {
            let Kind::Union(variants) = &it.kind else { continue };
            for case in
                variants.iter().filter(|it| it.form == Form::Struct && !it.fields.is_empty())
            {
                let name = table.name(&format!("{}::{}", it.name, case.name), Target::Swift);
                let name = name.map_or(format!("{}.{}", it.name, case.name), Into::into);
                match payloads.iter_mut().find(|payload| payload.name == name) {
                    Some(shared) => shared.cases.push(case),
                    None => payloads.push(Payload { name, cases: vec![case] }),
                }
            }
        }
        Self { table, payloads }
    }

    fn choice(&self, it: &Definition, variants: &[Variant]) -> String {
        let mut body = String::from(
            "public let rawValue: String\npublic init(rawValue: String) { self.rawValue = rawValue }\n\n",
        );
        for Variant { name, word, doc: text, .. } in variants {
            let other_name = self.table.name(&format!("{}::{name}", it.name), Target::Swift);
            let name = other_name.map_or(identifier(name), Into::into);
            body += &format!("{}public static let {name} = Self(rawValue: {word:?})\n", doc(text));
        }
        block(&format!("{}public struct {}: Word", doc(&it.doc), self.type_name(&it.name)), &body)
    }

    fn record(&self, it: &Definition, fields: &[Field]) -> String {
        let name = self.type_name(&it.name);
        // SwiftUI lists need this. The `id` is in an extension.
        let more = if name == "Entry" { ", Identifiable" } else { "" };
        let head = format!("{}public struct {name}: Hashable, Sendable{more}", doc(&it.doc));
        let value = |field: &Field| self.value(field, &format!("core.{}", identifier(&field.name)));
        let body = call("self.init", fields.iter().map(|field| (field, value(field))));
        block(&head, &self.properties(fields)) + "\n" + &self.initialiser(it, &body)
    }

    fn union(&self, it: &Definition, variants: &[Variant]) -> Result<String> {
        let inside = format!("{}.", it.name);
        let (mut cases, mut arms) = (String::new(), String::new());
        for variant in variants {
            let name = identifier(&variant.name);
            cases += &doc(&variant.doc);
            if variant.fields.is_empty() {
                cases += &format!("case {name}\n");
                arms += &format!("case .{name}:\n    self = .{name}\n");
                continue;
            }
            let (ty, value) = self.associated_value(variant)?;
            cases += &format!("case {name}({})\n", ty.trim_start_matches(&inside));
            let bindings: Vec<_> =
                variant.fields.iter().map(|it| format!("let {}", identifier(&it.name))).collect();
            arms += &format!("case .{name}({}):\n", bindings.join(", "));
            arms += &indent(&format!("self = .{name}({value})"));
        }
        cases += "/// Never sent. An app cannot name it, so each `switch` needs a `default`.\n";
        cases += "@_spi(Reserved) case reserved\n";
        for payload in &self.payloads {
            if let Some(name) = payload.name.strip_prefix(&inside) {
                cases += &format!("\n{}", self.payload(payload, name));
            }
        }
        let note = "Later releases may add cases and fields, so a `switch` needs a `default`.";
        let text = doc(&format!("{}\n{note}", it.doc));
        let head = format!("{text}public enum {}: Hashable, Sendable", self.type_name(&it.name));
        let body = format!("switch core {{\n{arms}case .other:\n    self = .reserved\n}}");
        Ok(block(&head, &cases) + "\n" + &self.initialiser(it, &body))
    }

    /// The type that a case holds, and the expression that makes it from the bound fields.
    fn associated_value(&self, case: &Variant) -> Result<(String, String)> {
        let bound = |field: &Field| self.value(field, &identifier(&field.name));
        let holds_case = |it: &&Payload<'_>| it.cases.iter().any(|&it| std::ptr::eq(it, case));
        let Some(payload) = self.payloads.iter().find(holds_case) else {
            let field = &case.fields[0];
            return Ok((self.swift_type(&field.ty, &field.name), bound(field)));
        };
        let (fields, mut values) = (payload.fields(), Vec::new());
        for field in &fields {
            let value = match case.fields.iter().find(|it| it.name == field.name) {
                Some(own) => bound(own),
                None if matches!(field.ty, Type::Optional(_)) => "nil".into(),
                None => {
                    let (field, case, shared) = (&field.name, &case.name, &payload.name);
                    return Err(format!(
                        "Make `{field}` an Option, or give it to {case} too: in Swift they share \
                         {shared} (see {}).",
                        table::PATH
                    ));
                }
            };
            values.push((field, value));
        }
        Ok((payload.name.clone(), call(&payload.name, values.into_iter())))
    }

    fn payload(&self, payload: &Payload<'_>, name: &str) -> String {
        let cases: Vec<_> =
            payload.cases.iter().map(|it| format!("`{}`", camel(&it.name))).collect();
        let text = doc(&format!("The fields of {}.", cases.join(", ")));
        let head = format!("{text}public struct {name}: Hashable, Sendable");
        block(&head, &self.properties(&payload.fields()))
    }

    fn properties(&self, fields: &[Field]) -> String {
        let property = |Field { name, doc: text, ty, .. }: &Field| {
            format!("{}public let {}: {}\n", doc(text), identifier(name), self.swift_type(ty, name))
        };
        fields.iter().map(property).collect()
    }

    /// It is in an extension, so that a struct keeps its memberwise initialiser.
    fn initialiser(&self, it: &Definition, body: &str) -> String {
        let initialiser = block(&format!("init(_ core: EpocCore.{})", it.name), body);
        block(&format!("extension {}", self.type_name(&it.name)), &initialiser)
    }

    fn value(&self, field: &Field, source: &str) -> String {
        self.convert(&field.ty, &field.name, source)
    }

    /// The expression that turns UniFFI's value into the public one.
    fn convert(&self, ty: &Type, field: &str, source: &str) -> String {
        match ty {
            Type::Scalar(rust) if scalar(rust, field) == "i32" => format!("Int({source})"),
            Type::Scalar(_) | Type::Text | Type::Number => source.into(),
            Type::Choice(name) => format!("{}(rawValue: {source})", self.type_name(name)),
            Type::Union(name) | Type::Record(name) => format!("{}({source})", self.type_name(name)),
            Type::Optional(inner) | Type::List(inner) => match self.convert(inner, field, "$0") {
                same if same == "$0" => source.into(),
                each => format!("{source}.map {{ {each} }}"),
            },
        }
    }

    fn swift_type(&self, ty: &Type, field: &str) -> String {
        match ty {
            Type::Scalar(rust) => match scalar(rust, field) {
                "bool" => "Bool",
                "f32" => "Float",
                "f64" => "Double",
                "i64" => "Int64",
                _ => "Int",
            }
            .into(),
            Type::Text | Type::Number => "String".into(),
            Type::Choice(name) | Type::Union(name) | Type::Record(name) => self.type_name(name),
            Type::Optional(inner) => format!("{}?", self.swift_type(inner, field)),
            Type::List(inner) => format!("[{}]", self.swift_type(inner, field)),
        }
    }

    fn type_name(&self, rust: &str) -> String {
        self.table.name(rust, Target::Swift).unwrap_or(rust).into()
    }
}

impl Payload<'_> {
    /// The fields of all its cases. Where their comments differ, a field has each of them.
    fn fields(&self) -> Vec<Field> {
        let mut fields: Vec<Field> = Vec::new();
        for field in self.cases.iter().flat_map(|case| &case.fields) {
            match fields.iter_mut().find(|it| it.name == field.name) {
                Some(known) if known.doc.contains(&field.doc) => {}
                Some(known) => known.doc += &format!("\n{}", field.doc),
                None => fields.push(field.clone()),
            }
        }
        fields
    }
}

fn call<'a>(function: &str, arguments: impl Iterator<Item = (&'a Field, String)>) -> String {
    let lines: Vec<_> =
        arguments.map(|(it, value)| format!("{}: {value}", camel(&it.name))).collect();
    format!("{function}(\n{})", indent(&lines.join(",\n")))
}

fn identifier(rust: &str) -> String {
    let name = camel(rust);
    if KEYWORDS.contains(&name.as_str()) { format!("`{name}`") } else { name }
}
