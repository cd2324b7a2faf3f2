//! Parses a crate into its tree of modules, with what each module names and defines. Code that is
//! compiled only for tests is left out.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use syn::visit::{self, Visit};
use syn::{Attribute, Expr, Item, Lit, UseTree};

/// A path as written, such as `["super", "text", "manifest"]`.
pub(super) type ItemPath = Vec<String>;

/// Gives the text of a file, if it exists.
pub(super) type ReadFile<'a> = &'a dyn Fn(&Path) -> Option<String>;

#[derive(Default)]
pub(super) struct Module {
    pub file: PathBuf,
    pub children: BTreeMap<String, Module>,
    /// Each name that a `use` brings into the module, with the path that it stands for.
    pub imports: BTreeMap<String, ItemPath>,
    /// Every path of two or more segments that the module imports or writes.
    pub paths: Vec<ItemPath>,
    /// The number of fields of each struct.
    pub field_counts: BTreeMap<String, usize>,
    /// The string literals, as written and with their quotes. A macro's arguments count as one.
    pub literals: Vec<String>,
}

impl Module {
    /// Loads the crate whose root is `file`.
    pub(super) fn load(file: &Path, read: ReadFile<'_>) -> Result<Self> {
        Self::from_file(file, file.parent().unwrap_or(file), read)
    }

    /// This module and all that are below it.
    pub(super) fn with_descendants(&self) -> Vec<&Self> {
        let mut all = vec![self];
        for child in self.children.values() {
            all.extend(child.with_descendants());
        }
        all
    }

    /// `folder` is where the files of the module's children are.
    fn from_file(file: &Path, folder: &Path, read: ReadFile<'_>) -> Result<Self> {
        let text = read(file).with_context(|| format!("cannot read {}", file.display()))?;
        let syntax =
            syn::parse_file(&text).with_context(|| format!("cannot parse {}", file.display()))?;
        Self::from_items(&syntax.items, file, folder, read)
    }

    fn from_items(items: &[Item], file: &Path, folder: &Path, read: ReadFile<'_>) -> Result<Self> {
        let mut module = Self {
            file: file.to_owned(),
            ..Self::default()
        };
        for item in items {
            let Item::Mod(child) = item else {
                module.visit_item(item);
                continue;
            };
            if is_only_for_tests(&child.attrs) {
                continue;
            }
            let name = child.ident.to_string();
            let below = folder.join(&name);
            let beside = match path_attribute(&child.attrs) {
                Some(path) => file.with_file_name(path),
                None => below.with_extension("rs"),
            };
            let child = match &child.content {
                Some((_, items)) => Self::from_items(items, file, &below, read)?,
                None if read(&beside).is_some() => Self::from_file(&beside, &below, read)?,
                None => Self::from_file(&below.join("mod.rs"), &below, read)?,
            };
            module.children.insert(name, child);
        }
        Ok(module)
    }

    fn add_imports(&mut self, tree: &UseTree, mut path: ItemPath) {
        let (original, alias) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.add_imports(&step.tree, path);
            }
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.add_imports(tree, path.clone());
                }
                return;
            }
            UseTree::Glob(_) => return self.paths.push(path),
            UseTree::Name(name) => (&name.ident, None),
            UseTree::Rename(rename) => (&rename.ident, Some(rename.rename.to_string())),
        };
        if original != "self" {
            path.push(original.to_string());
        }
        if let Some(name) = alias.or_else(|| path.last().cloned()) {
            self.imports.insert(name, path.clone());
        }
        self.paths.push(path);
    }

    /// Loads a crate from file names and texts. The first file is its root.
    #[cfg(test)]
    pub(super) fn from_texts(files: &[(&str, &str)]) -> Self {
        let read = |path: &Path| {
            let (_, text) = files.iter().find(|(name, _)| path == Path::new(name))?;
            Some((*text).to_owned())
        };
        Self::load(Path::new(files[0].0), &read).unwrap()
    }
}

/// The file that a `#[path = "..."]` attribute names.
fn path_attribute(attributes: &[Attribute]) -> Option<String> {
    let attribute = attributes
        .iter()
        .find(|attribute| attribute.path().is_ident("path"))?;
    if let Expr::Lit(value) = &attribute.meta.require_name_value().ok()?.value
        && let Lit::Str(path) = &value.lit
    {
        return Some(path.value());
    }
    None
}

fn is_only_for_tests(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| {
        let list = attribute.meta.require_list();
        list.is_ok_and(|list| list.path.is_ident("cfg") && list.tokens.to_string() == "test")
    })
}

impl Visit<'_> for Module {
    /// Doc comments are attributes, and what they mention is not used.
    fn visit_attribute(&mut self, _: &Attribute) {}

    /// `pub(in path)` names a module without using it.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        if !is_only_for_tests(&item.attrs) {
            self.add_imports(&item.tree, Vec::new());
        }
    }

    fn visit_item_fn(&mut self, item: &syn::ItemFn) {
        if !is_only_for_tests(&item.attrs) {
            visit::visit_item_fn(self, item);
        }
    }

    fn visit_item_struct(&mut self, item: &syn::ItemStruct) {
        self.field_counts
            .insert(item.ident.to_string(), item.fields.len());
        visit::visit_item_struct(self, item);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            let segments = path.segments.iter().map(|it| it.ident.to_string());
            self.paths.push(segments.collect());
        }
        visit::visit_path(self, path);
    }

    fn visit_lit_str(&mut self, literal: &syn::LitStr) {
        self.literals.push(literal.token().to_string());
    }

    fn visit_lit_byte_str(&mut self, literal: &syn::LitByteStr) {
        self.literals.push(literal.token().to_string());
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.literals.push(call.tokens.to_string());
        visit::visit_macro(self, call);
    }
}
