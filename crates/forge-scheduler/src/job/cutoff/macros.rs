//! The second tier of the cut-off: for an edit to macros that the compile does not use.
//!
//! If no file of the compile has a macro's name, or the pieces to paste it from, the preprocessor only checks the new
//! definitions, once for all compiles with the same flags. Otherwise gcc preprocesses the source, and lists the macros that it
//! has used. That takes about a fifth of a compile, so it is not tried for a name that plain code has, nor for
//! long after it has mostly failed.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::time::Instant;

use forge_base::OrLog;
use forge_cache::{Digest, Hasher};
use forge_depscan::{
    MacroNames, Mention, NameUses, arguments_for_other_source, preprocess_arguments,
};

use super::EditedCompile;
use super::edit::MacroChange;
use crate::job::discover::CommandDeps;
use crate::job::{Job, JobReport, Slot};

/// Preprocessing pays if about this many failed attempts, or fewer, come to one that saves a compile.
const FAILURES_PER_SUCCESS: i32 = 3;

pub(crate) struct MacroEdit {
    compile: EditedCompile,
    changes: BTreeMap<String, MacroChange>,
    names: Arc<MacroNames>,
    names_digest: Digest,
    uses: NameUses,
    /// Unless this is set, only the whole source can show that the macros are unused.
    pub is_likely: bool,
    may_preprocess: bool,
}

impl Job {
    /// It is `None` if the macros are probably used.
    pub(super) fn macro_edit(&self, compile: EditedCompile) -> Option<MacroEdit> {
        let memo = &self.context.cut_off;
        let (mut changes, mut hasher) = (BTreeMap::new(), Hasher::default());
        for (name, &change) in compile.edits.iter().flat_map(|edit| &edit.macros) {
            // A macro that is changed in two files may have moved from one to the other.
            if changes.insert(name.clone(), change).is_some() {
                return None;
            }
            hasher.field(name);
        }
        let names_digest = hasher.finish();
        let names = memo.names.get_or(names_digest, || {
            MacroNames::new(changes.keys().cloned().collect()).map(Arc::new)
        })?;
        let mut uses = NameUses::default();
        for (row, content) in self.texts_of(&compile) {
            let edit = compile.edits.iter().find(|edit| edit.row == row);
            let key = (names_digest, content, edit.map(|edit| edit.old_content));
            uses.add(&*memo.uses.get_or(key, || {
                let text = self.context.text_with_digest(row, content)?;
                let is_changed_here =
                    |name: &str| edit.is_some_and(|edit| edit.macros.contains_key(name));
                Some(Arc::new(names.uses_in(&text, is_changed_here)))
            })?);
            if uses.mention == Mention::InCode {
                return None;
            }
        }
        // The new text cannot show whether a definition that is gone was used.
        let are_all_there = changes
            .values()
            .all(|change| matches!(change, MacroChange::Added | MacroChange::Rewritten));
        let may_preprocess = compile.rules.lists_used_macros && are_all_there;
        let is_likely =
            names.cannot_occur(&uses) && !compile.edits.iter().any(|edit| edit.has_repeats);
        (is_likely || may_preprocess).then_some(MacroEdit {
            compile,
            changes,
            names,
            names_digest,
            uses,
            is_likely,
            may_preprocess,
        })
    }

    /// Keeps the object, if this job has an edit to macros and they turn out to be unused.
    pub(in crate::job) fn keep_if_macros_are_unused(&self, slot: &mut Slot) -> Option<JobReport> {
        let (edit, files, began) = (self.macro_edit.as_deref()?, self.files(), Instant::now());
        let start = files.command_start();
        let is_unused = self.cannot_occur(edit, slot)
            || edit.may_preprocess && self.preprocessor_agrees(edit, slot);
        if !is_unused {
            log::debug!(
                "{} cannot be kept, because it may use a macro that has changed",
                self.node.action.id()
            );
            return None;
        }
        let deps = CommandDeps {
            deps: edit.compile.deps.clone(),
            ..CommandDeps::default()
        };
        if self
            .check_inputs(&deps, start, files.command_end())
            .changed
            .is_some()
        {
            return None;
        }
        let names: Vec<String> = edit.changes.keys().cloned().collect();
        let why = format!("it does not use {}", crate::key::some_of(&names));
        self.keep_outputs(&edit.compile, &why, began)
    }

    fn cannot_occur(&self, edit: &MacroEdit, slot: &mut Slot) -> bool {
        let Some(predefined) = edit
            .is_likely
            .then(|| self.check_definitions(edit, slot))
            .flatten()
        else {
            return false;
        };
        let mut uses = edit.uses.clone();
        uses.add(&predefined);
        edit.names.cannot_occur(&uses)
    }

    /// Preprocesses the new definitions alone. If that draws no message, it gives what the predefined macros have of the names.
    fn check_definitions(&self, edit: &MacroEdit, slot: &mut Slot) -> Option<Arc<NameUses>> {
        let (command, source) = self
            .node
            .action
            .command()
            .zip(self.node.action.source.as_ref())?;
        let definitions: Vec<u8> = edit
            .compile
            .edits
            .iter()
            .flat_map(|it| it.definitions.clone())
            .collect();
        let extension = source.extension().unwrap_or_default();
        let mut hasher = Hasher::default();
        hasher
            .field(self.node.recipe_data.hash)
            .field(edit.names_digest)
            .field(&definitions);
        for word in arguments_for_other_source(command, source, extension.as_ref())? {
            hasher.field(word.as_encoded_bytes());
        }
        self.context.cut_off.predefined.get_or(hasher.finish(), || {
            let (guard, path) = (
                &self.context.guard,
                slot.response_file.with_extension(extension),
            );
            guard
                .write(&path, &definitions)
                .or_log("write a macro's definition")?;
            // `-dM` would list the same, but it turns off gcc's warnings.
            let listing = arguments_for_other_source(command, source, &path)
                .and_then(|arguments| self.preprocess_quietly(arguments, "-dD", slot));
            guard.remove(&path).or_log("remove a macro's definition");
            let defined = edit
                .changes
                .iter()
                .filter(|(_, change)| **change != MacroChange::Removed);
            let defined: Vec<&str> = defined.map(|(name, _)| name.as_str()).collect();
            Some(Arc::new(edit.names.uses_in_predefined(&listing?, &defined)))
        })
    }

    fn preprocessor_agrees(&self, edit: &MacroEdit, slot: &mut Slot) -> bool {
        // The other compiles of this build show how likely these macros are to be unused.
        let credit = self.context.cut_off.credit.get_or(edit.names_digest, || {
            Arc::new(AtomicI32::new(FAILURES_PER_SUCCESS))
        });
        if credit.load(Relaxed) <= 0 {
            return false;
        }
        let arguments = self.node.action.command().map(preprocess_arguments);
        let output =
            arguments.and_then(|arguments| self.preprocess_quietly(arguments, "-dU", slot));
        let is_unused = output.is_some_and(|output| edit.names.are_unused_in(&output));
        credit.fetch_add(if is_unused { FAILURES_PER_SUCCESS } else { -1 }, Relaxed);
        is_unused
    }

    /// What the preprocessor prints, if it succeeds with no message.
    fn preprocess_quietly(
        &self,
        arguments: Vec<&OsStr>,
        flag: &str,
        slot: &mut Slot,
    ) -> Option<Vec<u8>> {
        let (guard, path) = (
            &self.context.guard,
            slot.response_file.with_extension("out"),
        );
        let path: &Path = &path;
        let stdout = guard
            .replace(path, 0o666, |file| file.try_clone())
            .or_log("create the preprocessor's output")?;
        let mut process = self.process(self.node.action.command()?, false);
        process.args(arguments).arg(flag);
        let exit = slot
            .runner
            .run(process, Some(stdout), &|| slot.cancel.load(Relaxed));
        let output = self.disk().read(path);
        guard
            .remove(path)
            .or_log("remove the preprocessor's output");
        let exit = exit.or_log("run the preprocessor")?;
        output
            .ok()
            .filter(|_| exit.status.success() && !exit.stopped && exit.log.is_empty())
    }
}
