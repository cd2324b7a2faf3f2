//! Gives advice for code that Qt's moc or uic should have written.

use std::path::Path;

use forge_base::{FilePath, Problem};
use forge_depscan::QtScan;
use forge_toolchain::Language;

use super::Adviser;

impl Adviser<'_> {
    /// Advice for a missing `NAME.moc`, `moc_NAME.cpp` or `ui_NAME.h`.
    pub(super) fn for_qt_header(&self, user: usize, header: &Path) -> Option<Problem> {
        let (me, name) = (&self.targets[user], header.file_name()?.to_str()?);
        let form = name
            .strip_prefix("ui_")
            .and_then(|rest| rest.strip_suffix(".h"));
        let (tool, input) = match form {
            // Any project may have a header of such a name.
            Some(_)
                if self.files().iter().any(|file| file.ends_with(name)) || !self.uses_qt(user) =>
            {
                return None;
            }
            Some(stem) => ("uic", format!("`{stem}.ui`")),
            None if name.ends_with(".moc") => ("moc", "the source of the same stem".to_owned()),
            None if name.starts_with("moc_") && name.ends_with(".cpp") => {
                ("moc", "the header of the same stem".to_owned())
            }
            None => return None,
        };
        let problem =
            Problem::new(format!("Qt's {tool} writes `{name}` from {input}")).at(&me.place);
        Some(problem.hint(format!(
            "give `{}` `automoc = true`, and list that file in its `sources`",
            me.name
        )))
    }

    /// Advice for a missing symbol that moc defines for a class with `Q_OBJECT` or the like.
    pub(super) fn for_qt_class(&self, user: usize, symbol: &str) -> Option<Problem> {
        let class = symbol
            .strip_prefix("vtable for ")
            .or_else(|| symbol.strip_suffix("::staticMetaObject"))?;
        let unqualified = class.rsplit("::").next()?;
        let macro_for_class = |header: &FilePath| {
            let text = std::fs::read(header).ok()?;
            let name = QtScan::of(&text).moc_macro?;
            declares(&String::from_utf8_lossy(&text), unqualified).then_some(name)
        };
        let mut headers = self.files().iter().filter(|file| Language::is_header(file));
        let (header, name) = headers.find_map(|header| Some((header, macro_for_class(header)?)))?;
        let problem = Problem::new(format!("`{class}` has {name}, so moc must read {header}"));
        Some(problem.at(&self.targets[user].place).hint(format!(
            "give the target that owns {header} `automoc = true`, and list the header in its `sources`"
        )))
    }

    fn uses_qt(&self, user: usize) -> bool {
        let dependencies = &self.targets[user].dependencies;
        dependencies
            .iter()
            .any(|dependency| dependency.request.starts_with("Qt"))
    }
}

/// Whether `text` seems to define the class or the namespace `name`, and not just to mention it.
fn declares(text: &str, name: &str) -> bool {
    text.lines().any(|line| {
        let head = line.split([':', '{']).next().unwrap_or_default();
        let mut words = head.split_whitespace();
        matches!(words.next(), Some("class" | "struct" | "namespace"))
            && words.any(|word| word == name)
    })
}
