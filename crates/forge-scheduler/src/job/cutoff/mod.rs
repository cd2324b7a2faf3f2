//! Cut-off before the compiler: keeps an object whose sources have changed in ways that cannot change it, or its messages.
//!
//! The first tier is for comments and blank space. It needs no process, so it is a part of the dirty check. The second is for
//! macros that the compile does not use. It asks the preprocessor, so it runs in the compile's job slot, in `macros`.

mod edit;
mod macros;
mod memo;
mod versions;

use std::sync::atomic::AtomicI32;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use forge_base::{ActionKind, DiscoveredDeps};
use forge_cache::{CacheEntry, Digest, FileId, FileSet, FileValue, FileView, Record, RecordStatus};
use forge_depscan::{Hazards, LayoutRules, MacroNames, NameUses};

use super::input_hash::HashedInputs;
use super::outputs::OutputSnapshot;
use super::{Job, JobReport};
use crate::event::Ending;
use crate::stored::{RecordDetails, RecordedDeps};
use edit::LayoutEdit;
pub(crate) use macros::MacroEdit;
use memo::Memo;
use versions::SourceVersion;
pub(crate) use versions::forget_source;

/// The part of a build's context that serves the cut-off.
#[derive(Default)]
pub(crate) struct CutOffContext {
    /// The rows whose present version has been remembered.
    remembered: Mutex<FileSet>,
    versions: Memo<FileId, Arc<Vec<SourceVersion>>>,
    /// By the row, its old content and its new.
    edits: Memo<(FileId, Digest, Digest), Option<Arc<LayoutEdit>>>,
    /// By a file's content.
    hazards: Memo<Digest, Option<Hazards>>,
    /// By the digest of the names.
    names: Memo<Digest, Option<Arc<MacroNames>>>,
    /// By the digest of the names, of the file's content, and of the content that it had before if it was edited.
    uses: Memo<(Digest, Digest, Option<Digest>), Option<Arc<NameUses>>>,
    /// By the digest of a command and of the definitions that it was given.
    predefined: Memo<Digest, Option<Arc<NameUses>>>,
    /// By the digest of the names: how many more compiles may be preprocessed in vain.
    credit: Memo<Digest, Arc<AtomicI32>>,
}

pub(super) enum CutOff {
    Kept(Box<JobReport>),
    /// The object can be kept if the preprocessor agrees.
    Pending(Arc<MacroEdit>),
}

/// A compile whose only changes are layout edits.
struct EditedCompile {
    edits: Vec<Arc<LayoutEdit>>,
    rules: LayoutRules,
    deps: DiscoveredDeps,
    /// Its inputs as they are now.
    key: HashedInputs,
    found: HashedInputs,
    /// What the compiler printed.
    log: Vec<u8>,
}

impl Job {
    /// Has a later edit to the sources of this compile compared with what they are now.
    pub(super) fn remember_sources(&self, record: &Record) {
        if self.node.action.kind == ActionKind::Compile && record.status == RecordStatus::Done {
            let rows = self.node.inputs.iter().chain(&*record.found);
            self.context.remember_sources(rows.copied());
        }
    }

    /// For an action that is not up to date.
    pub(super) fn cut_off(&self) -> Option<CutOff> {
        let (began, record) = (Instant::now(), self.previous.as_deref()?);
        let action = &self.node.action;
        if action.kind != ActionKind::Compile
            || record.status != RecordStatus::Done
            || record.shape != self.node.hash_with_paths
            || record
                .checkout
                .is_some_and(|named| named != self.context.checkout)
            || !self.is_repeatable()
            || self.is_traced()
        {
            return None;
        }
        let compile = self.edited_compile(record).inspect_err(|reason| {
            log::debug!("{} cannot be kept, because {reason}", action.id());
        });
        let compile = compile.ok()?;
        if compile.edits.iter().all(|edit| edit.macros.is_empty()) {
            let report = self.keep_outputs(&compile, "only in comments and blank space", began)?;
            return Some(CutOff::Kept(report.into()));
        }
        Some(CutOff::Pending(self.macro_edit(compile)?.into()))
    }

    /// The error is the reason to compile.
    fn edited_compile(&self, record: &Record) -> Result<EditedCompile, String> {
        let (action, files) = (&self.node.action, self.files());
        let edits = self.layout_edits(record)?;
        let (command, source) = action
            .command()
            .zip(action.source.as_ref())
            .ok_or("it has no source")?;
        let rules = LayoutRules::of(command, source)?;
        for edit in &edits {
            let path = files.path(edit.row);
            if !edit.syntaxes.iter().all(|&syntax| rules.can_read(syntax)) {
                return Err(format!("its standard reads {path} in another way"));
            }
            if edit.has_moved_end && path == *source {
                return Err(format!("the end of {path} has moved"));
            }
        }
        self.check_outputs(record)?;
        let details: RecordDetails = self
            .context
            .state
            .details(self.node.id)
            .ok_or("its record was lost")?;
        if matches!(details.deps, RecordedDeps::Traced(_)) || details.caveat.is_some() {
            return Err("its last result could not be reused".into());
        }
        let deps = self.recorded_deps(record, details.deps);

        // With the old content in their places, the inputs must be just those that the object was made from.
        let old_value = |row, now| match (edits.iter().find(|edit| edit.row == row), now) {
            (Some(edit), FileValue::Data { digest, executable }) if digest == edit.new_content => {
                FileValue::Data {
                    digest: edit.old_content,
                    executable,
                }
            }
            _ => now,
        };
        let hash_found = |adjust| {
            HashedInputs::of_deps_with(&deps, files, adjust)
                .map_err(|mismatch| mismatch.to_string())
        };
        let (old_key, old_found) = (
            HashedInputs::key_with(&self.node, files, &old_value),
            hash_found(&old_value)?,
        );
        let (key, found) = (
            HashedInputs::key(&self.node, files),
            hash_found(&|_, now| now)?,
        );
        let is_as_compared = |&(row, now): &(FileId, FileValue)| {
            edits
                .iter()
                .all(|edit| edit.row != row || now.digest() == Some(edit.new_content))
        };
        if (old_key.digest, old_found.digest) != (record.key, record.found_digest)
            || (&old_key.seen, &old_found.seen) != (&key.seen, &found.seen)
            || !key.seen.iter().chain(&found.seen).all(is_as_compared)
        {
            return Err("other inputs have changed too".into());
        }
        let compile = EditedCompile {
            log: if details.is_quiet {
                Vec::new()
            } else {
                self.log_that_still_holds(record, &edits)?
            },
            edits,
            rules,
            deps,
            key,
            found,
        };
        self.check_hazards(&compile)?;
        Ok(compile)
    }

    /// The edit of each file that has changed since `record`.
    fn layout_edits(&self, record: &Record) -> Result<Vec<Arc<LayoutEdit>>, String> {
        let (files, mut edits) = (self.files(), Vec::new());
        for &row in self.node.inputs.iter().chain(&*record.found) {
            if files.view(row) != FileView::Content || !files.changed_since(row, record.tick) {
                continue;
            }
            let (old, new) = (
                self.context.content_at(row, record.tick),
                files.value(row).digest(),
            );
            let Some((old, new)) = old.zip(new) else {
                return Err(format!("the old text of {} is not known", files.path(row)));
            };
            if old != new {
                // A file behind a flag is not read as a source, even if it is included too.
                let edit = self
                    .context
                    .layout_edit(row, old, new)
                    .filter(|_| !self.node.recipe_data.files.contains(&row));
                edits.push(edit.ok_or_else(|| {
                    format!("the code of {} has changed or moved", files.path(row))
                })?);
            }
        }
        if edits.is_empty() {
            return Err("none of its sources has changed".into());
        }
        Ok(edits)
    }

    /// A warning quotes the line that it is about, so it holds only if it is about another file.
    fn log_that_still_holds(
        &self,
        record: &Record,
        edits: &[Arc<LayoutEdit>],
    ) -> Result<Vec<u8>, String> {
        let mut entries = self
            .context
            .cache
            .iter()
            .flat_map(|cache| cache.lookup(record.key));
        let entry = entries.find(|(id, _)| Some(*id) == record.entry);
        let (_, CacheEntry { log, .. }) = entry.ok_or("its warnings are not in the cache")?;
        for edit in edits {
            let path = self.files().path(edit.row);
            let name = path.file_name().unwrap_or_default().as_encoded_bytes();
            // A warning may also suggest the name of a macro, and a long log has lost its middle.
            if memchr::memmem::find(&log, name).is_some()
                || !edit.macros.is_empty()
                || log.len() > CacheEntry::MAX_LOG_BYTES / 2
            {
                return Err(format!("its warnings may depend on {path}"));
            }
        }
        Ok(log)
    }

    /// The row and the content of each text that the compiler reads.
    fn texts_of(&self, compile: &EditedCompile) -> Vec<(FileId, Digest)> {
        let files = self.files();
        let declared = compile.key.seen.iter().take(self.node.inputs.len());
        let rows = declared
            .chain(&compile.found.seen)
            .filter(|(row, _)| files.view(*row) == FileView::Content);
        rows.filter_map(|&(row, value)| Some((row, value.digest()?)))
            .collect()
    }

    fn check_hazards(&self, compile: &EditedCompile) -> Result<(), String> {
        let (files, context, texts) = (self.files(), &self.context, self.texts_of(compile));
        let has_macros = compile.edits.iter().any(|edit| !edit.macros.is_empty());
        let (mut has_computed_include, mut is_once_edited) = (false, false);
        for &(row, content) in &texts {
            let path = files.path(row);
            let hazards = context.cut_off.hazards.get_or(content, || {
                // Nothing tells which pragmas and macros a precompiled header holds.
                let text = context
                    .text_with_digest(row, content)
                    .filter(|_| !forge_depscan::is_precompiled(&path))?;
                Some(Hazards::of(&text))
            });
            let Some(hazards) =
                hazards.filter(|it| !(it.for_any_edit || has_macros && it.for_definitions))
            else {
                return Err(format!("{path} may give the edit a meaning"));
            };
            let is_edited = compile.edits.iter().any(|edit| edit.row == row);
            if is_edited && hazards.has_line_marks && !compile.log.is_empty() {
                return Err(format!("its warnings may quote {path} under another name"));
            }
            has_computed_include |= hazards.has_computed_include;
            is_once_edited |= is_edited && hazards.is_once;
            if has_computed_include && is_once_edited {
                return Err(
                    "a macro may name a copy of an edited file that has `#pragma once`".into(),
                );
            }
            let is_twin = |edit: &Arc<LayoutEdit>| {
                let other_edit = compile.edits.iter().find(|other| other.row == row);
                let old = other_edit.map_or(content, |other| other.old_content);
                (content == edit.new_content || old == edit.old_content)
                    && files.identity(row) != files.identity(edit.row)
            };
            if hazards.is_once && compile.edits.iter().any(is_twin) {
                return Err(format!(
                    "{path} has `#pragma once`, and is or was a copy of an edited file"
                ));
            }
        }
        Ok(())
    }

    /// Records the present outputs as those of the present inputs. `why` says how those have changed.
    fn keep_outputs(
        &self,
        compile: &EditedCompile,
        why: &str,
        began: Instant,
    ) -> Option<JobReport> {
        let (previous, files) = (self.previous.as_deref()?, self.files());
        let snapshot = OutputSnapshot::take(&self.node.action, files).ok()?;
        if snapshot.rows != previous.outputs {
            return None;
        }
        let mut report = self.report(Ending::Kept, RecordStatus::Done, &compile.deps, began);
        report.record = Record {
            key: compile.key.digest,
            found_digest: compile.found.digest,
            tick: compile.key.revision_with(&compile.found, files)?,
            found: compile.found.rows().into(),
            ..previous.clone()
        };
        report.details.reason.text += &format!(", but {why}");
        report.log.clone_from(&compile.log);
        report.details.is_quiet = compile.log.is_empty();
        self.add_entry(&mut report, snapshot, compile.deps.clone());
        self.remember_sources(&report.record);
        Some(report)
    }
}
