//! Compares a source with the version that an object was made from, once for all of its includers.

use std::collections::BTreeMap;
use std::sync::Arc;

use forge_cache::{Digest, FileId};
use forge_depscan::{Syntax, TokenLayout};

use super::versions::LayoutDigest;
use crate::job::JobContext;

/// An edit that has left a file's tokens in their places, apart from those of some `#define` lines.
pub(super) struct LayoutEdit {
    pub row: FileId,
    pub old_content: Digest,
    pub new_content: Digest,
    pub has_moved_end: bool,
    /// That of the old text and of the new.
    pub syntaxes: [Syntax; 2],
    pub macros: BTreeMap<String, MacroChange>,
    /// The new `#define` lines of those macros.
    pub definitions: Vec<u8>,
    /// One of the macros has several definitions, perhaps in the branches of an `#if`.
    pub has_repeats: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum MacroChange {
    Added,
    /// It is defined at the same places, with another text.
    Rewritten,
    /// It has moved, or has gained or lost its arguments. It may have been expanded where it no longer is.
    Reshaped,
    Removed,
}

impl JobContext {
    /// The content that the file had at `revision`, if that is still known.
    pub(super) fn content_at(&self, row: FileId, revision: u64) -> Option<Digest> {
        let versions = self
            .cut_off
            .versions
            .get_or(row, || Arc::new(self.versions_of(row)));
        Some(
            versions
                .iter()
                .rfind(|version| version.since <= revision)?
                .content,
        )
    }

    /// It is `None` unless the edit from `old` to `new` is of that kind.
    pub(super) fn layout_edit(
        &self,
        row: FileId,
        old: Digest,
        new: Digest,
    ) -> Option<Arc<LayoutEdit>> {
        self.cut_off.edits.get_or((row, old, new), || {
            let versions = self.versions_of(row);
            let before = versions
                .iter()
                .rfind(|it| it.content == old)?
                .layout
                .as_ref()?;
            let text = self.text_with_digest(row, new)?;
            let layout = TokenLayout::of(&text)?;
            let after = LayoutDigest::of(&layout);
            if before.form != after.form {
                return None;
            }
            let (macros, mut definitions) = (macro_changes(before, &after), Vec::new());
            for define in layout
                .defines
                .iter()
                .filter(|it| macros.contains_key(&it.name))
            {
                definitions.extend(&text[define.range.clone()]);
                definitions.extend(b"\n\n");
            }
            let is_repeated = |name: &String| {
                after
                    .macros
                    .get(name)
                    .is_some_and(|(shapes, _)| shapes.len() > 1)
            };
            Some(Arc::new(LayoutEdit {
                row,
                old_content: old,
                new_content: new,
                has_moved_end: before.end != after.end,
                syntaxes: [before.syntax(), after.syntax()],
                has_repeats: macros.keys().any(is_repeated),
                macros,
                definitions,
            }))
        })
    }

    /// The file's text, unless it has changed again.
    pub(super) fn text_with_digest(&self, row: FileId, digest: Digest) -> Option<Vec<u8>> {
        let (value, text) = self.state.files.read(row);
        text.ok().filter(|_| value.digest() == Some(digest))
    }
}

fn macro_changes(before: &LayoutDigest, after: &LayoutDigest) -> BTreeMap<String, MacroChange> {
    let mut changes = BTreeMap::new();
    for name in before.macros.keys().chain(after.macros.keys()) {
        let change = match (before.macros.get(name), after.macros.get(name)) {
            (old, new) if old == new => continue,
            (None, _) => MacroChange::Added,
            (_, None) => MacroChange::Removed,
            (Some((old, _)), Some((new, _))) if old == new => MacroChange::Rewritten,
            _ => MacroChange::Reshaped,
        };
        changes.insert(name.clone(), change);
    }
    changes
}
