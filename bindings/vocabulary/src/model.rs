//! The data types of the API, in the form that the generators need.

use syn::{Attribute, Expr, Fields, GenericArgument, Item, Lit, Meta, PathArguments};

use crate::{
    api::{Api, Export, is_public, option},
    files::Result,
    names::snake,
};

/// A type that is generated for at least one language.
pub(crate) struct Definition {
    pub(crate) name: String,
    /// Its path in Rust.
    pub(crate) path: String,
    pub(crate) doc: String,
    pub(crate) kind: Kind,
}

pub(crate) enum Kind {
    /// An enum with no fields, such as `Bearer`.
    Choice(Vec<Variant>),
    /// An enum with fields, such as `Event`.
    Union(Vec<Variant>),
    /// A struct, such as `Status`.
    Record(Vec<Field>),
}

pub(crate) struct Variant {
    pub(crate) name: String,
    /// Its name in JSON.
    pub(crate) word: String,
    pub(crate) doc: String,
    pub(crate) fields: Vec<Field>,
    pub(crate) form: Form,
}

/// How a variant is written in Rust: `Idle`, `Heard(…)` or `Taken { … }`.
#[derive(PartialEq)]
pub(crate) enum Form {
    Unit,
    Tuple,
    Struct,
}

#[derive(Clone)]
pub(crate) struct Field {
    pub(crate) name: String,
    pub(crate) doc: String,
    pub(crate) ty: Type,
    /// Set if it comes from a `#[serde(flatten)]` enum: that field's name, and the variant's path.
    pub(crate) flattened: Option<(String, String)>,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Type {
    /// `bool`, an integer or a float, by its name in Rust.
    Scalar(String),
    Text,
    /// A subscriber's or a group's number, which other languages hold as text.
    Number,
    Choice(String),
    Union(String),
    Record(String),
    Optional(Box<Type>),
    List(Box<Type>),
}

const SCALARS: [&str; 11] =
    ["bool", "u8", "u16", "u32", "u64", "usize", "i16", "i32", "i64", "f32", "f64"];

impl Definition {
    pub(crate) fn new(export: &Export, api: &Api) -> Result<Self> {
        let (attributes, kind) = match &export.item {
            Some(Item::Struct(item)) => {
                let public = item.fields.iter().filter(|it| is_public(&it.vis, &it.attrs));
                (&item.attrs, Kind::Record(fields(public, api)?))
            }
            Some(Item::Enum(item)) if is_choice(item) => {
                (&item.attrs, Kind::Choice(variants(item, api)?))
            }
            Some(Item::Enum(item)) => (&item.attrs, Kind::Union(variants(item, api)?)),
            _ => return Err("it is neither a struct nor an enum".into()),
        };
        Ok(Self {
            name: export.name.clone(),
            path: export.path.clone(),
            doc: doc(attributes),
            kind,
        })
    }
}

/// A Rust pattern for this struct or variant, which binds these fields.
pub(crate) fn pattern(path: &str, form: &Form, fields: &[Field]) -> String {
    let binding = |it: &Field| it.flattened.as_ref().map_or(&it.name, |(field, _)| field).clone();
    let mut names: Vec<_> = fields.iter().map(binding).collect();
    names.dedup();
    match form {
        Form::Unit => path.into(),
        Form::Tuple => format!("{path}({})", names.concat()),
        Form::Struct => format!("{path} {{ {} }}", [names, vec!["..".into()]].concat().join(", ")),
    }
}

/// The Rust statements that follow a [`pattern`], and bind the flattened fields.
pub(crate) fn flatten(fields: &[Field]) -> String {
    let statement = |field: &Field| {
        let (name, (source, variant)) = (&field.name, field.flattened.as_ref()?);
        Some(format!(
            "let {name} = &if let {variant}(it) = {source} {{ Some(it.to_owned()) }} else {{ None }};\n"
        ))
    };
    fields.iter().filter_map(statement).collect()
}

fn is_choice(item: &syn::ItemEnum) -> bool {
    item.variants.iter().all(|variant| variant.fields == Fields::Unit)
}

fn variants(item: &syn::ItemEnum, api: &Api) -> Result<Vec<Variant>> {
    let variant = |variant: &syn::Variant| {
        let name = variant.ident.to_string();
        let (form, fields) = match &variant.fields {
            Fields::Unit
                if !variant.attrs.iter().any(|it| it.path().is_ident("non_exhaustive")) =>
            {
                (Form::Unit, Vec::new())
            }
            Fields::Unnamed(_) => (Form::Tuple, vec![payload(variant, api)?]),
            named => (Form::Struct, fields(named.iter(), api)?),
        };
        Ok(Variant { name, word: word(item, variant)?, doc: doc(&variant.attrs), fields, form })
    };
    item.variants.iter().map(variant).collect()
}

/// The name that serde gives a variant.
fn word(item: &syn::ItemEnum, variant: &syn::Variant) -> Result<String> {
    let name = variant.ident.to_string();
    if let Some(word) = option(&variant.attrs, "serde", "rename") {
        return Ok(word);
    }
    let is_serialised = option(&item.attrs, "derive", "Serialize").is_some();
    let is_plain = |it: char| it.is_ascii_alphabetic();
    match option(&item.attrs, "serde", "rename_all").as_deref() {
        Some("lowercase") => Ok(name.to_lowercase()),
        Some("snake_case") if name.chars().all(is_plain) => Ok(snake(&name)),
        None if !is_serialised => Ok(snake(&name)),
        _ => Err(format!("give {name} a name in lower case, with #[serde(rename = \"…\")]")),
    }
}

/// The one field of a tuple variant. A union is named by its JSON tag, and a record by the last
/// word of its type: `Floor(state)` and `Heard(statistics)`.
fn payload(variant: &syn::Variant, api: &Api) -> Result<Field> {
    let ty = only_type(variant, api)?;
    let name = match &ty {
        Type::Union(name) => option(&enum_called(name, api)?.attrs, "serde", "tag"),
        Type::Record(name) => snake(name).rsplit('_').next().map(Into::into),
        _ => None,
    };
    let name = name.ok_or_else(|| format!("give the field of {} a name", variant.ident))?;
    Ok(Field { name, doc: String::new(), ty, flattened: None })
}

fn only_type(variant: &syn::Variant, api: &Api) -> Result<Type> {
    match variant.fields.iter().collect::<Vec<_>>()[..] {
        [field] => type_of(&field.ty, api),
        _ => Err(format!("{} must have exactly one field, or named fields", variant.ident)),
    }
}

fn fields<'a>(given: impl Iterator<Item = &'a syn::Field>, api: &Api) -> Result<Vec<Field>> {
    let mut fields = Vec::new();
    for field in given {
        let name = field.ident.as_ref().map(ToString::to_string).unwrap_or_default();
        let ty = type_of(&field.ty, api).map_err(|why| format!("the field `{name}`: {why}"))?;
        let (Type::Union(union), Some(_)) = (&ty, option(&field.attrs, "serde", "flatten")) else {
            fields.push(Field { name, doc: doc(&field.attrs), ty, flattened: None });
            continue;
        };
        // As in JSON, each variant becomes a field that may be absent.
        let (item, path) = (enum_called(union, api)?, api.get(union).map_or("", |it| &it.path));
        for variant in &item.variants {
            fields.push(Field {
                name: word(item, variant)?,
                doc: doc(&variant.attrs),
                ty: Type::Optional(only_type(variant, api)?.into()),
                flattened: Some((name.clone(), format!("{path}::{}", variant.ident))),
            });
        }
    }
    Ok(fields)
}

fn enum_called<'a>(name: &str, api: &'a Api) -> Result<&'a syn::ItemEnum> {
    match api.get(name).and_then(|export| export.item.as_ref()) {
        Some(Item::Enum(item)) => Ok(item),
        _ => Err(format!("{name} is not an enum")),
    }
}

fn type_of(ty: &syn::Type, api: &Api) -> Result<Type> {
    let unsupported =
        "use a scalar, a String, a type that epoc exports, or an Option or Vec of one";
    let syn::Type::Path(ty) = ty else { return Err(unsupported.into()) };
    let last = ty.path.segments.last().ok_or(unsupported)?;
    let inner = || match &last.arguments {
        PathArguments::AngleBracketed(arguments) => match arguments.args.first() {
            Some(GenericArgument::Type(inner)) => type_of(inner, api).map(Box::new),
            _ => Err(unsupported.into()),
        },
        _ => Err(unsupported.into()),
    };
    let name = last.ident.to_string();
    Ok(match name.as_str() {
        "Option" => Type::Optional(inner()?),
        "Vec" => Type::List(inner()?),
        "String" => Type::Text,
        "Number" => Type::Number,
        scalar if SCALARS.contains(&scalar) => Type::Scalar(name),
        _ => match &api.get(&name).ok_or(format!("it is a {name}: {unsupported}"))?.item {
            Some(Item::Enum(item)) if is_choice(item) => Type::Choice(name),
            Some(Item::Enum(_)) => Type::Union(name),
            _ => Type::Record(name),
        },
    })
}

/// The doc comment as one paragraph, with rustdoc's links reduced to their text.
fn doc(attributes: &[Attribute]) -> String {
    let line = |attribute: &Attribute| match &attribute.meta {
        Meta::NameValue(meta) if meta.path.is_ident("doc") => match &meta.value {
            Expr::Lit(syn::ExprLit { lit: Lit::Str(text), .. }) => Some(text.value()),
            _ => None,
        },
        _ => None,
    };
    let mut text = attributes.iter().filter_map(line).collect::<Vec<_>>().join(" ");
    while let Some(start) = text.find("`](")
        && let Some(length) = text[start..].find(')')
    {
        text.replace_range(start + 1..=start + length, "");
    }
    text.replace("[`", "`").replace("`]", "`").split_whitespace().collect::<Vec<_>>().join(" ")
}
