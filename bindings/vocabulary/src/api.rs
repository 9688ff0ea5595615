//! Finds everything that the `epoc` crate exports, by parsing the sources.

use std::collections::BTreeMap;

use syn::{Attribute, Fields, ImplItem, Item, Meta, TraitItem, UseTree, Visibility};

use crate::files::{self, Result};

const SDK: &str = "core/sdk/src";

/// The exports of `epoc`, in the order of its `lib.rs`.
pub(crate) struct Api(pub(crate) Vec<Export>);

/// A public type, trait or function.
pub(crate) struct Export {
    pub(crate) name: String,
    /// Such as `epoc::radio::RadioFeature`.
    pub(crate) path: String,
    /// `None` if a macro defines it.
    pub(crate) item: Option<Item>,
    methods: Vec<String>,
}

/// The top-level items of each file that has been parsed.
#[derive(Default)]
struct Crates(BTreeMap<String, Vec<Item>>);

impl Api {
    pub(crate) fn read() -> Result<Self> {
        let mut api = Self(Vec::new());
        api.add_module("epoc", &parse(&format!("{SDK}/lib.rs"))?, &mut Crates::default())?;
        // Rust gets this from Cargo. Every other language needs a function for it.
        let (name, path, methods) = ("version".into(), String::new(), Vec::new());
        api.0.push(Export { name, path, item: None, methods });
        Ok(api)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Export> {
        self.0.iter().find(|export| export.name == name)
    }

    fn add_module(&mut self, module: &str, items: &[Item], crates: &mut Crates) -> Result<()> {
        for item in items {
            match item {
                Item::Use(item) if is_public(&item.vis, &item.attrs) => {
                    for (source, name) in imports(&item.tree, &[])? {
                        self.0.push(crates.export(module, &source, name)?);
                    }
                }
                Item::Mod(item) if is_public(&item.vis, &item.attrs) => {
                    let name = &item.ident;
                    let items = match &item.content {
                        Some((_, items)) => items.clone(),
                        None => parse(&format!("{SDK}/{name}/mod.rs"))
                            .or_else(|_| parse(&format!("{SDK}/{name}.rs")))?,
                    };
                    self.add_module(&format!("{module}::{name}"), &items, crates)?;
                }
                _ => {
                    if let Some(name) = public_name(item) {
                        let source = ["self".to_owned(), name.clone()];
                        self.0.push(crates.export(module, &source, name)?);
                    }
                }
            }
        }
        Ok(())
    }
}

impl Export {
    /// Whether it is an enum, or a struct with public fields. Only those can be generated.
    pub(crate) fn is_data(&self) -> bool {
        match &self.item {
            Some(Item::Struct(item)) => !public_fields(&item.fields).is_empty(),
            item => matches!(item, Some(Item::Enum(_))),
        }
    }

    /// What a binding must have: the variants, or else the public fields, or else the methods.
    pub(crate) fn members(&self) -> Vec<String> {
        match &self.item {
            Some(Item::Enum(item)) => {
                let shown = item.variants.iter().filter(|it| !is_hidden(&it.attrs));
                shown.map(|it| it.ident.to_string()).collect()
            }
            Some(Item::Struct(item)) if self.is_data() => public_fields(&item.fields),
            Some(Item::Trait(item)) => {
                let name = |item: &TraitItem| match item {
                    TraitItem::Fn(method) if !is_hidden(&method.attrs) => {
                        Some(method.sig.ident.to_string())
                    }
                    _ => None,
                };
                item.items.iter().filter_map(name).collect()
            }
            Some(Item::Struct(_)) => self.methods.clone(),
            _ => Vec::new(),
        }
    }

    /// The named fields of one of its variants.
    pub(crate) fn fields_of(&self, variant: &str) -> Vec<String> {
        let Some(Item::Enum(item)) = &self.item else { return Vec::new() };
        let fields =
            item.variants.iter().filter(|it| it.ident == variant).flat_map(|it| &it.fields);
        fields.filter_map(|field| Some(field.ident.as_ref()?.to_string())).collect()
    }

    /// Whether serde writes all of it: it derives `Serialize`, and skips no variant or field.
    pub(crate) fn is_serialised_whole(&self) -> bool {
        let (attributes, members): (_, Vec<_>) = match &self.item {
            Some(Item::Struct(item)) => {
                (&item.attrs, item.fields.iter().map(|it| &it.attrs).collect())
            }
            Some(Item::Enum(item)) => {
                let fields = item.variants.iter().flat_map(|it| &it.fields).map(|it| &it.attrs);
                (&item.attrs, item.variants.iter().map(|it| &it.attrs).chain(fields).collect())
            }
            _ => return false,
        };
        let is_skipped = |member: &Vec<Attribute>| {
            ["skip", "skip_serializing"].iter().any(|key| option(member, "serde", key).is_some())
        };
        option(attributes, "derive", "Serialize").is_some() && !members.into_iter().any(is_skipped)
    }
}

impl Crates {
    /// Finds the item that a path such as `epoc_engine::event::Event` names.
    fn export(&mut self, module: &str, source: &[String], name: String) -> Result<Export> {
        let [first, modules @ .., wanted] = source else {
            return Err(format!("{module} exports the whole crate {name}: export its items"));
        };
        let folder = first.strip_prefix("epoc_").map_or(SDK.into(), |it| format!("core/{it}/src"));
        let items = self.items(&folder, wanted)?;
        let is_wanted = |item: &Item| public_name(item).as_ref() == Some(wanted);
        let mut found: Vec<_> = items.iter().filter(|(_, item)| is_wanted(item)).collect();
        if found.len() > 1 {
            found.retain(|(file, _)| file.starts_with(&format!("{folder}/{}", modules.join("/"))));
            if found.len() != 1 {
                return Err(format!("{folder} has several public items called {wanted}"));
            }
        }
        Ok(Export {
            path: format!("{module}::{name}"),
            name,
            item: found.first().map(|&&(_, item)| item.clone()),
            methods: items.iter().flat_map(|(_, item)| public_methods(item, wanted)).collect(),
        })
    }

    /// The items of those files that may define `name` or its methods. Parsing every file is slow.
    fn items(&mut self, folder: &str, name: &str) -> Result<Vec<(&String, &Item)>> {
        let declarations =
            ["struct", "enum", "trait", "fn", "impl"].map(|it| format!("{it} {name}"));
        for file in files::under(folder, ".rs")? {
            let text = files::read(&file)?;
            if !self.0.contains_key(&file) && declarations.iter().any(|it| text.contains(it)) {
                self.0.insert(file.clone(), parse(&file)?);
            }
        }
        let files = self.0.iter().filter(|(file, _)| file.starts_with(folder));
        Ok(files.flat_map(|(file, items)| items.iter().map(move |item| (file, item))).collect())
    }
}

/// The value of `key` in `#[list(key = "value")]`. It is empty for `#[list(key)]`.
pub(crate) fn option(attributes: &[Attribute], list: &str, key: &str) -> Option<String> {
    let lists = attributes.iter().filter_map(|attribute| match &attribute.meta {
        Meta::List(meta) if meta.path.is_ident(list) => Some(meta.tokens.to_string()),
        _ => None,
    });
    lists.collect::<Vec<_>>().iter().flat_map(|list| list.split(',')).find_map(|entry| {
        let (path, value) = entry.split_once('=').unwrap_or((entry, ""));
        let name = path.rsplit(':').next()?.trim();
        (name == key).then(|| value.trim().trim_matches('"').to_owned())
    })
}

pub(crate) fn is_public(visibility: &Visibility, attributes: &[Attribute]) -> bool {
    matches!(visibility, Visibility::Public(_)) && !is_hidden(attributes)
}

fn is_hidden(attributes: &[Attribute]) -> bool {
    option(attributes, "doc", "hidden").is_some()
}

fn parse(file: &str) -> Result<Vec<Item>> {
    Ok(syn::parse_file(&files::read(file)?).map_err(|error| format!("{file}: {error}"))?.items)
}

/// Each path that a `use` imports, with the name that it gets.
fn imports(tree: &UseTree, prefix: &[String]) -> Result<Vec<(Vec<String>, String)>> {
    let with = |segment: &syn::Ident| [prefix, &[segment.to_string()]].concat();
    match tree {
        UseTree::Path(path) => imports(&path.tree, &with(&path.ident)),
        UseTree::Name(it) => Ok(vec![(with(&it.ident), it.ident.to_string())]),
        UseTree::Rename(it) => Ok(vec![(with(&it.ident), it.rename.to_string())]),
        UseTree::Group(group) => {
            let each = group.items.iter().map(|tree| imports(tree, prefix));
            Ok(each.collect::<Result<Vec<_>>>()?.concat())
        }
        UseTree::Glob(_) => Err(format!("epoc exports {}::*: name each item", prefix.join("::"))),
    }
}

fn public_name(item: &Item) -> Option<String> {
    let (visibility, attributes, name) = match item {
        Item::Enum(item) => (&item.vis, &item.attrs, &item.ident),
        Item::Fn(item) => (&item.vis, &item.attrs, &item.sig.ident),
        Item::Struct(item) => (&item.vis, &item.attrs, &item.ident),
        Item::Trait(item) => (&item.vis, &item.attrs, &item.ident),
        _ => return None,
    };
    is_public(visibility, attributes).then(|| name.to_string())
}

fn public_fields(fields: &Fields) -> Vec<String> {
    let public = fields.iter().filter(|field| is_public(&field.vis, &field.attrs));
    public.filter_map(|field| Some(field.ident.as_ref()?.to_string())).collect()
}

fn public_methods(item: &Item, owner: &str) -> Vec<String> {
    let Item::Impl(block) = item else { return Vec::new() };
    let syn::Type::Path(its_type) = &*block.self_ty else { return Vec::new() };
    let is_owner = its_type.path.segments.last().is_some_and(|last| last.ident == owner);
    let name = |item: &ImplItem| match item {
        ImplItem::Fn(method) if is_owner && is_public(&method.vis, &method.attrs) => {
            Some(method.sig.ident.to_string())
        }
        _ => None,
    };
    block.items.iter().filter_map(name).collect()
}
