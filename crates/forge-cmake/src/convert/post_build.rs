//! Gives an imported target the effects that its post-build commands have on the target itself.
//!
//! Those commands become a generator, which works on a copy of the target's file in a folder of its own.

use super::spell::ManifestPath;
use super::{Converter, portable};
use crate::document::{DraftTable, Value};
use crate::model::{CmakeTarget, CmakeTargetKind};
use crate::rule_line::RuleLine;
use crate::{disk, path};

impl Converter<'_> {
    /// If the commands change an archive, `table` becomes the changed archive, and the result is the table that builds the
    /// unchanged one.
    pub(super) fn post_build(
        &self,
        table: &mut DraftTable,
        name: &str,
        target: &CmakeTarget,
    ) -> Option<DraftTable> {
        let index = self
            .rules
            .iter()
            .position(|rule| rule.linked.as_deref() == Some(name))?;
        let (file, generator) = (target.artifacts.first()?, &self.producers[index].name);
        let beside = target
            .after_link
            .iter()
            .filter_map(|line| self.copied_beside(line, file));
        table.add("runtime-files", beside.flatten());
        if !self.is_changed_after_link(target, file) {
            return None;
        }
        let Some(unchanged) = self.unchanged_archives.get(name) else {
            let text = format!(
                "the post-build commands of `{name}` change a copy of its file, in the folder of `{generator}`"
            );
            self.note(&target.step_place, &text);
            return None;
        };
        let mut built = table.clone();
        built.name.clone_from(unchanged);
        built.fields.retain(|(key, _)| key != "output-name");
        built.bare("install", false);
        built.bare("default", false);
        let is_for_users = |key: &str| {
            key.starts_with("public.")
                || key.starts_with("interface.")
                || ["deps", "libs", "link-dirs", "install", "default"].contains(&key)
        };
        table.fields.retain(|(key, _)| is_for_users(key));
        table.languages.clear();
        let changed = ManifestPath::new(
            format!("${{out:{generator}}}"),
            &self.linked_copy(index, file).rest,
        );
        table
            .fields
            .insert(0, ("prebuilt".to_owned(), Value::Text(changed.written())));
        Some(built)
    }

    /// Names the tables that build the archives which post-build commands change.
    pub(super) fn name_unchanged_archives(&mut self) {
        for (name, target) in &self.model.targets {
            let is_changed = |file: &String| self.is_changed_after_link(target, file);
            if target.kind == CmakeTargetKind::Static && target.artifacts.iter().any(is_changed) {
                let unchanged = self.new_name(&format!("{name}-unchanged"));
                self.unchanged_archives.insert(name.clone(), unchanged);
            }
        }
    }

    /// The sources that `line` copies, under their own names, to the folder of `file`.
    fn copied_beside(&self, line: &RuleLine, file: &str) -> Option<Vec<String>> {
        let tokens = portable::without_cmake(&line.tokens).filter(|_| line.is_plain(&[]))?;
        let words = tokens
            .iter()
            .skip(1)
            .filter(|token| !token.value.starts_with('-'));
        let mut paths: Vec<String> = words
            .map(|token| path::join(&line.folder, &token.value))
            .collect();
        let (to, folder) = (paths.pop()?, path::folder(file));
        let lands_beside = |from: &String| {
            let is_put_in = to == folder
                && (disk::is_file(from)
                    || !line
                        .tokens
                        .iter()
                        .any(|it| it.value.starts_with("copy_directory")));
            self.model.is_near(from)
                && disk::exists(from)
                && (is_put_in || to == format!("{folder}/{}", path::name(from)))
        };
        let is_copy = tokens[0].value == "cp" && paths.iter().all(lands_beside);
        is_copy.then(|| paths.iter().map(|from| self.path(from)).collect())
    }
}
