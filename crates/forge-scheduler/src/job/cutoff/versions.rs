//! Remembers the layout of each source's latest versions, since its old text is gone by the time of an edit.

use std::collections::BTreeMap;

use forge_base::{FilePath, locked};
use forge_cache::{BuildState, Digest, FileId, FileView, Hasher, NoteTable};
use forge_depscan::{Syntax, TokenLayout};
use serde::{Deserialize, Serialize};

use crate::job::JobContext;

/// Objects of several ages may wait for a build, as when only some targets have been built since an edit.
const KEPT_VERSIONS: usize = 4;

/// Raise it when [`TokenLayout`] comes to tell more texts apart, so that no older digest is compared with a newer.
const LAYOUT_VERSION: &str = "layout 1";

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SourceVersion {
    pub content: Digest,
    /// The file table's revision at which the file got this content.
    pub since: u64,
    /// It is `None` if the text cannot be laid out with certainty.
    pub layout: Option<LayoutDigest>,
}

/// A [`TokenLayout`] in a form that is small enough to keep.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct LayoutDigest {
    pub form: Digest,
    pub end: (usize, usize),
    has_line_comment: bool,
    has_raw_string: bool,
    /// Each macro's definitions, as their shapes and a digest of their text.
    pub macros: BTreeMap<String, (Vec<DefineShape>, Digest)>,
}

/// What decides where a definition takes effect: its position, and whether it takes arguments.
type DefineShape = (usize, bool);

impl LayoutDigest {
    pub(super) fn of(layout: &TokenLayout) -> Self {
        let mut macros = BTreeMap::<String, (Vec<DefineShape>, Digest)>::new();
        for define in &layout.defines {
            let (shapes, digest) = macros.entry(define.name.clone()).or_default();
            shapes.push((define.position, define.takes_arguments));
            *digest = Hasher::default()
                .field(*digest)
                .field(&define.form)
                .finish();
        }
        Self {
            form: Digest::of(&layout.form),
            end: layout.end,
            has_line_comment: layout.syntax.has_line_comment,
            has_raw_string: layout.syntax.has_raw_string,
            macros,
        }
    }

    pub(super) fn syntax(&self) -> Syntax {
        Syntax {
            has_line_comment: self.has_line_comment,
            has_raw_string: self.has_raw_string,
        }
    }
}

fn note_name(path: &FilePath) -> Digest {
    Hasher::default()
        .field(LAYOUT_VERSION)
        .field(path.as_bytes())
        .finish()
}

pub(crate) fn forget_source(state: &BuildState, path: &FilePath) {
    state.remove_note(NoteTable::SourceVersions, note_name(path));
}

impl JobContext {
    /// The oldest comes first.
    pub(super) fn versions_of(&self, id: FileId) -> Vec<SourceVersion> {
        let name = note_name(&self.state.files.path(id));
        self.state
            .note(NoteTable::SourceVersions, name)
            .unwrap_or_default()
    }

    /// Keeps the present version of each source among `rows`. The system's headers are left out, as nobody edits those.
    pub(super) fn remember_sources(&self, rows: impl Iterator<Item = FileId>) {
        let files = &self.state.files;
        let mut unseen = Vec::new();
        {
            let mut remembered = locked(&self.cut_off.remembered);
            unseen.extend(rows.filter(|&id| !remembered.contains(id)));
            remembered.extend(unseen.iter().copied());
        }
        for id in unseen
            .into_iter()
            .filter(|&id| files.view(id) == FileView::Content)
        {
            let path = files.path(id);
            let is_systems = path.starts_with("/usr") && !path.starts_with(&self.root);
            if is_systems || forge_depscan::is_precompiled(&path) {
                continue;
            }
            let mut versions = self.versions_of(id);
            let is_present = |version: &SourceVersion| {
                Some(version.content) == files.value(id).digest()
                    && version.since == files.last_change(id)
            };
            if versions.last().is_some_and(is_present) {
                continue;
            }
            let (value, text) = files.read(id);
            let (Some(content), Ok(text)) = (value.digest(), text) else {
                continue;
            };
            versions.push(SourceVersion {
                content,
                since: files.last_change(id),
                layout: TokenLayout::of(&text).as_ref().map(LayoutDigest::of),
            });
            versions.drain(..versions.len().saturating_sub(KEPT_VERSIONS));
            self.state
                .put_note(NoteTable::SourceVersions, note_name(&path), &versions);
        }
    }
}
