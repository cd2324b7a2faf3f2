//! Changes a manifest, and keeps its comments, its layout and its line ends.

use std::io::Write;
use std::path::{Path, PathBuf};

use forge_base::{GuardedFolder, Problem};
use forge_manifest::TargetKind;
use toml_edit::{Array, DocumentMut, InlineTable, Item, Value};

use super::Dependency;

const BYTE_ORDER_MARK: &str = "\u{feff}";

pub(crate) struct ManifestEdit {
    /// With symlinks resolved, so that a link stays one.
    path: PathBuf,
    original: String,
    document: DocumentMut,
}

impl ManifestEdit {
    pub(crate) fn open(path: &Path) -> Result<Self, Problem> {
        let cannot_read = |error| Problem::io("read", path, &error);
        let original =
            String::from_utf8(std::fs::read(path).map_err(cannot_read)?).map_err(|_| {
                Problem::new(format!(
                    "{} is not in UTF-8, so forge does not edit it",
                    path.display()
                ))
                .hint("save it as UTF-8")
            })?;
        let text = original
            .trim_start_matches(BYTE_ORDER_MARK)
            .replace("\r\n", "\n");
        let document = text.parse().map_err(|error| {
            Problem::new(format!("{} cannot be edited: {error}", path.display()))
        })?;
        Ok(Self {
            path: path.canonicalize().map_err(cannot_read)?,
            original,
            document,
        })
    }

    pub(crate) fn add_dependency(&mut self, dependency: &Dependency) {
        let entry: InlineTable = dependency.keys().into_iter().collect();
        if entry.is_empty() {
            return;
        }
        if !self.document.contains_key("dependencies") {
            // A comment at the end of the file is about what is above it.
            let mut table = toml_edit::Table::new();
            let ending = self
                .document
                .trailing()
                .as_str()
                .unwrap_or_default()
                .trim_end()
                .to_owned();
            if !ending.is_empty() {
                table.decor_mut().set_prefix(ending + "\n\n");
                self.document.set_trailing("");
            }
            self.document.insert("dependencies", table.into());
        }
        self.document["dependencies"][&dependency.name] = toml_edit::value(entry);
    }

    /// Adds `name` to the `deps` of a target that this manifest declares, unless it is there.
    pub(crate) fn add_use(&mut self, kind: TargetKind, target: &str, name: &str) {
        let deps = &mut self.document[kind.name()][target]["deps"];
        if let Item::Value(only @ Value::String(_)) = deps {
            let decor = std::mem::take(only.decor_mut());
            *only = Array::from_iter([only.clone()]).into();
            *only.decor_mut() = decor;
        }
        if let Some(list) = deps
            .or_insert(toml_edit::value(Array::new()))
            .as_array_mut()
            && !list.iter().any(|item| item.as_str() == Some(name))
        {
            append(list, name);
        }
    }

    pub(crate) fn save(&self) -> Result<(), Problem> {
        let mut text = self.document.to_string();
        if self.original.contains("\r\n") {
            text = text.replace('\n', "\r\n");
        }
        if self.original.starts_with(BYTE_ORDER_MARK) {
            text.insert_str(0, BYTE_ORDER_MARK);
        }
        self.write(&text)
    }

    /// Puts the file back as it was found.
    pub(crate) fn undo(&self) -> Result<(), Problem> {
        self.write(&self.original)
    }

    /// The file is replaced in one step, so that a full disk cannot leave half of it.
    fn write(&self, text: &str) -> Result<(), Problem> {
        if std::fs::read(&self.path).is_ok_and(|old| old == text.as_bytes()) {
            return Ok(());
        }
        let written = self.path.metadata().and_then(|old| {
            let mode = forge_host::fs::permissions(&old);
            GuardedFolder::around(&self.path).replace(&self.path, mode, |file| {
                file.write_all(text.as_bytes())?;
                forge_host::fs::set_mode(file, mode)
            })
        });
        written.map_err(|error| Problem::io("write", &self.path, &error))
    }
}

/// In a list with one item to a line, the new item gets a line too, after the comment on the last one.
fn append(list: &mut Array, name: &str) {
    let text = |raw: Option<&toml_edit::RawString>| {
        raw.and_then(|it| it.as_str())
            .unwrap_or_default()
            .to_owned()
    };
    let Some(last) = list.iter_mut().last() else {
        return list.push(name);
    };
    let (before, after) = (text(last.decor().prefix()), text(last.decor().suffix()));
    last.decor_mut().set_suffix("");
    let ending = after + &text(Some(list.trailing()));
    let mut item = Value::from(name);
    match (before.rsplit_once('\n'), ending.rsplit_once('\n')) {
        (Some((_, indent)), Some((comment, closing))) => {
            item.decor_mut().set_prefix(format!("{comment}\n{indent}"));
            list.set_trailing(format!("\n{closing}"));
        }
        _ => {
            item.decor_mut().set_prefix(" ");
            list.set_trailing(ending);
        }
    }
    list.push_formatted(item);
}
