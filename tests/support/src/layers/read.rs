//! Reads what each module of a library defines, imports and mentions.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::{
    Attribute, Item, Meta, UseTree,
    parse::{ParseStream, Parser},
    visit::{self, Visit},
};

/// The segments of a path. A module's starts below the crate, so the root's is empty.
pub(super) type Name = Vec<String>;
pub(super) type Modules = BTreeMap<Name, Module>;

#[derive(Default)]
pub(super) struct Module {
    /// From the source folder on.
    pub(super) file: PathBuf,
    pub(super) defined: BTreeSet<String>,
    /// A name has several paths under different `cfg`s, or in different namespaces.
    pub(super) imports: BTreeMap<String, Vec<Name>>,
    pub(super) globs: Vec<Name>,
    /// Every path in its code, as written.
    pub(super) mentions: BTreeSet<Name>,
}

pub(super) fn library(src_folder: &Path) -> Modules {
    let mut reader = Reader { src_folder, modules: Modules::new(), current: Name::new() };
    reader.read_file("lib.rs".into());
    reader.modules
}

struct Reader<'a> {
    src_folder: &'a Path,
    modules: Modules,
    current: Name,
}

impl Reader<'_> {
    fn module(&mut self) -> &mut Module {
        self.modules.entry(self.current.clone()).or_default()
    }

    fn read_file(&mut self, file: PathBuf) {
        let path = self.src_folder.join(&file);
        let text = fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path:?}: {error}"));
        let parsed = syn::parse_file(&text).unwrap_or_else(|error| panic!("{path:?}: {error}"));
        self.module().file = file;
        self.read_items(&parsed.items);
    }

    fn read_items(&mut self, items: &[Item]) {
        for item in items.iter().filter(|item| !is_for_tests(item)) {
            self.module().defined.extend(name_of(item));
            visit::visit_item(self, item);
        }
    }

    fn import(&mut self, mut path: Name, tree: &UseTree) {
        let (ident, name) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.import(path, &step.tree);
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.import(path.clone(), tree));
            }
            UseTree::Glob(_) => {
                self.module().mentions.insert(path.clone());
                return self.module().globs.push(path);
            }
            UseTree::Name(leaf) => (&leaf.ident, None),
            UseTree::Rename(leaf) => (&leaf.ident, Some(leaf.rename.to_string())),
        };
        if ident != "self" {
            path.push(ident.to_string());
        }
        let Some(name) = name.or_else(|| path.last().cloned()) else { return };
        self.module().mentions.insert(path.clone());
        self.module().imports.entry(name).or_default().push(path);
    }

    /// Finds paths among tokens that have no syntax tree: those of macros and attributes.
    fn scan(&mut self, tokens: TokenStream) {
        let (mut path, mut colons) = (Name::new(), 0);
        for token in tokens {
            match token {
                TokenTree::Punct(mark) if mark.as_char() == ':' => colons += 1,
                token => {
                    if std::mem::take(&mut colons) != 2 || !matches!(token, TokenTree::Ident(_)) {
                        self.module().mentions.insert(std::mem::take(&mut path));
                    }
                    match token {
                        TokenTree::Ident(ident) => path.push(ident.to_string()),
                        TokenTree::Group(group) => self.scan(group.stream()),
                        _ => {}
                    }
                }
            }
        }
        self.module().mentions.insert(path);
    }
}

macro_rules! unless_for_tests {
    ($($visit:ident: $node:ident,)+) => {$(
        fn $visit(&mut self, node: &syn::$node) {
            if !is_for_tests(node) {
                visit::$visit(self, node);
            }
        }
    )+};
}

impl Visit<'_> for Reader<'_> {
    unless_for_tests! {
        visit_arm: Arm,
        visit_field: Field,
        visit_field_value: FieldValue,
        visit_impl_item: ImplItem,
        visit_stmt: Stmt,
        visit_trait_item: TraitItem,
        visit_variant: Variant,
    }

    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        let parent_file = self.module().file.clone();
        self.current.push(item.ident.to_string());
        if let Some((_, items)) = &item.content {
            self.module().file = parent_file;
            self.read_items(items);
        } else {
            let stem: PathBuf = self.current.iter().collect();
            let file = stem.with_extension("rs");
            let is_flat = self.src_folder.join(&file).is_file();
            self.read_file(if is_flat { file } else { stem.join("mod.rs") });
        }
        self.current.pop();
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        if item.leading_colon.is_none() {
            self.import(Name::new(), &item.tree);
        }
    }

    fn visit_item_macro(&mut self, item: &syn::ItemMacro) {
        let is_exported = item.attrs.iter().any(|attr| attr.path().is_ident("macro_export"));
        if let Some(name) = item.ident.as_ref().filter(|_| is_exported) {
            let path = [&self.current[..], &[name.to_string()]].concat();
            let root = self.modules.entry(Name::new()).or_default();
            root.imports.entry(name.to_string()).or_default().push(path);
        }
        self.visit_macro(&item.mac);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.leading_colon.is_none() {
            let name = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
            self.module().mentions.insert(name);
        }
        visit::visit_path(self, path);
    }

    fn visit_token_stream(&mut self, tokens: &TokenStream) {
        self.scan(tokens.clone());
    }

    /// `pub(in path)` uses nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

fn name_of(item: &Item) -> Option<String> {
    let ident = match item {
        Item::Const(item) => &item.ident,
        Item::Enum(item) => &item.ident,
        Item::Fn(item) => &item.sig.ident,
        Item::Macro(item) => item.ident.as_ref()?,
        Item::Static(item) => &item.ident,
        Item::Struct(item) => &item.ident,
        Item::Trait(item) => &item.ident,
        Item::Type(item) => &item.ident,
        Item::Union(item) => &item.ident,
        _ => return None,
    };
    Some(ident.to_string())
}

/// Whether it is under `cfg(test)` or `cfg(all(test, ..))`.
fn is_for_tests(node: &impl ToTokens) -> bool {
    let leading = |input: ParseStream| {
        let attributes = Attribute::parse_outer(input)?;
        input.parse::<TokenStream>().map(|_| attributes)
    };
    leading.parse2(node.to_token_stream()).unwrap_or_default().iter().any(|attribute| {
        let Meta::List(list) = &attribute.meta else { return false };
        let condition = list.tokens.to_string().replace(' ', "");
        list.path.is_ident("cfg") && (condition == "test" || condition.starts_with("all(test,"))
    })
}
