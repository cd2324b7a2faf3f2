//! The rules for a command that another build system wrote, where they differ from those for forge's own.

use std::ffi::OsStr;
use std::sync::Arc;

use forge_base::{
    ActionKind, DiscoveredDeps, FilePath, ForeignCommand, ForeignMode, GuardedFolder, OrLog,
    is_harmless_leaving,
};
use forge_cache::{Digest, FileValue, FileView, Hasher, Record, RecordStatus};
use forge_depscan::FileSystemView;
use forge_trace::Trace;

use super::Job;
use super::input_hash::HashedInputs;
use super::outputs::{OutputSnapshot, io_failure, make_folder_of};
use crate::event::Ending;

/// A compiler may spread a string over instructions, in pieces of this many bytes.
const INLINED_STRING_PIECE: usize = 8;

/// Drops the lines in which a compiler names the headers that it read.
pub(super) fn without_include_notes(log: Vec<u8>, foreign: Option<&ForeignCommand>) -> Vec<u8> {
    let Some(prefix) = foreign.and_then(|foreign| foreign.include_prefix.as_ref()) else {
        return log;
    };
    let lines = log.split_inclusive(|&byte| byte == b'\n');
    lines
        .filter(|line| !line.starts_with(prefix))
        .collect::<Vec<_>>()
        .concat()
}

impl Job {
    /// What a cache entry holds as `checkout`, if its result is bound to one. No trace shows which variables a command
    /// reads, and nobody has declared them for one that runs as written, so its result is bound to them all.
    pub(super) fn entry_binding(&self) -> Digest {
        if self.node.action.runs_as_written() {
            let mut hasher = Hasher::default();
            hasher
                .field(self.context.checkout)
                .field(crate::environment::whole_digest())
                .finish()
        } else {
            self.context.checkout
        }
    }

    /// Makes the folders of the outputs, and writes the response file.
    pub(super) fn prepare_as_written(&self, foreign: &ForeignCommand) -> Result<(), String> {
        for output in &self.node.action.outputs {
            make_any_folder_of(&output.path)?;
        }
        if let Some((path, text)) = &foreign.response_file {
            make_any_folder_of(path)?;
            let written = GuardedFolder::around(path).write(path, text);
            written.map_err(io_failure("write", path))?;
        }
        Ok(())
    }

    pub(super) fn make_depfile_folder(&self, depfile: &FilePath) -> Result<(), String> {
        if self.node.action.runs_as_written() {
            make_any_folder_of(depfile)
        } else {
            make_folder_of(&self.context.guard, depfile)
        }
    }

    /// After a failure the response file stays, so that the command can be repeated by hand.
    pub(super) fn remove_response_file(&self) {
        let foreign = self
            .node
            .action
            .foreign()
            .filter(|it| !it.keeps_response_file);
        if let Some((path, _)) = foreign.and_then(|it| it.response_file.as_ref()) {
            GuardedFolder::around(path)
                .remove(path)
                .or_log("remove a response file");
        }
    }

    /// Why a command that has run as written must run at every build, if it must.
    pub(super) fn reason_to_run_always(&self, snapshot: &OutputSnapshot) -> Option<String> {
        let (action, files) = (&self.node.action, self.files());
        if let Some((id, _)) = snapshot
            .rows
            .iter()
            .find(|(_, value)| *value == FileValue::Absent)
        {
            return Some(format!("it does not make {}", files.path(*id)));
        }
        let mut inputs = action.input_paths().zip(&self.node.inputs);
        let (path, _) = inputs.find(|(_, id)| files.value(**id) == FileValue::Absent)?;
        Some(format!("its input {path} does not exist"))
    }

    /// Why restoring the outputs of a command that has run as written would not be the same as running it.
    pub(super) fn reason_not_to_restore(&self, trace: &Trace) -> Option<String> {
        let (action, checkout) = (&self.node.action, self.checkout());
        let is_declared = |name: &FilePath| {
            let mut outputs = action.outputs.iter().map(|output| &output.path);
            outputs.any(|output| output == name)
                || action.depfiles().iter().any(|it| it.path == *name)
        };
        for path in trace
            .changes
            .iter()
            .filter(|path| !is_harmless_leaving(path))
        {
            let name = checkout.name_of(path);
            if !is_declared(&name) {
                return Some(format!(
                    "it changed {name}, which is not one of its outputs"
                ));
            }
        }
        if trace.has_left_a_process {
            return Some("it left a process running".into());
        }
        for output in &action.outputs {
            let (path, real) = (&output.path, self.context.root.join(&output.path));
            let status = self.disk().stat_link(path).ok();
            if !status
                .is_some_and(|status| status.kind == forge_base::FileKind::File && status.size > 0)
            {
                return Some(format!(
                    "{path} is empty or no regular file, and may stand for other work"
                ));
            }
            let earlier = trace.input(&real).filter(|file| file.found.is_file());
            if earlier.is_some_and(|file| file.uses.read) || !trace.has_changed(&real) {
                return Some(format!("it kept or read what {path} held before"));
            }
        }
        None
    }

    /// Whether the object may depend on the full path that its compile gave to `__FILE__`.
    ///
    /// A project's own code may do anything with the macro, such as take its length, so any mention of it counts. The
    /// system's headers pass it on as a string, and then the start of that string is in the object.
    pub(super) fn may_hold_full_path(
        &self,
        snapshot: &OutputSnapshot,
        deps: &DiscoveredDeps,
    ) -> bool {
        let action = &self.node.action;
        let folders = action
            .foreign()
            .map_or(&[][..], |foreign| &foreign.named_folders);
        if folders.is_empty() {
            return false;
        }
        if action.foreign().is_some_and(|foreign| {
            memchr::memmem::find(foreign.text.as_encoded_bytes(), b"_FILE__").is_some()
        }) {
            return true;
        }
        let names_itself = |path: &FilePath| {
            path.is_relative()
                && self
                    .context
                    .scan(path)
                    .is_none_or(|scan| scan.names_its_file())
        };
        if action.source.iter().chain(&deps.read).any(names_itself) {
            return true;
        }
        let mut starts: Vec<&[u8]> = folders.iter().map(FilePath::as_bytes).collect();
        for start in &mut starts {
            *start = &start[..start.len().min(INLINED_STRING_PIECE)];
        }
        starts.dedup();
        // A wide string has one or three zero bytes beside each character.
        let spellings = starts.iter().flat_map(|start| {
            [0, 1, 3].map(|zeros| start.chunks(1).collect::<Vec<_>>().join(&[0; 3][..zeros]))
        });
        spellings
            .into_iter()
            .any(|start| snapshot.mentions(action, &start))
    }

    /// Returns a record for outputs that the build's generator has written without forge, if they are newer than all of
    /// their inputs.
    pub(super) fn adopt_outputs(&self, key: &HashedInputs) -> Option<Record> {
        let (node, files) = (&self.node, self.files());
        if node.action.foreign()?.mode != ForeignMode::Regenerates {
            return None;
        }
        if let Some(record) = &self.previous {
            let is_as_made = record
                .outputs
                .iter()
                .all(|&(id, made)| files.value(id) == made);
            // With a record of these very outputs, content decides, as it does for any action.
            let decides = record.status == RecordStatus::Done
                && record.shape == node.record_hash(false)
                && is_as_made;
            if decides || record.status == RecordStatus::Failed {
                return None;
            }
        }
        let modified = |path: &FilePath| Some(self.disk().stat(path).ok()?.mtime);
        let mut oldest_output = i64::MAX;
        for output in &node.action.outputs {
            oldest_output = oldest_output.min(modified(&output.path)?);
        }
        // A depfile that is still there is the generator's list of what it read.
        let mut listed = Vec::new();
        for depfile in node.action.depfiles() {
            let text = self.disk().read(&depfile.path).ok()?;
            listed.extend(forge_depscan::parse_depfile(&text, depfile.kind, &|path| {
                self.disk().exists(path)
            }));
        }
        listed.sort_unstable();
        for input in node.action.input_paths().chain(&listed) {
            if modified(input)? > oldest_output {
                return None;
            }
        }
        let deps = DiscoveredDeps {
            read: listed,
            ..DiscoveredDeps::default()
        };
        let hashed = HashedInputs::of_deps(&deps, files).ok()?;
        let mut outputs = Vec::new();
        for output in &node.action.outputs {
            let id = files.id(&output.path, FileView::Content);
            outputs.push((id, files.value(id)));
        }
        let blank = self.report(
            Ending::Ran,
            RecordStatus::Done,
            &deps,
            std::time::Instant::now(),
        );
        Some(Record {
            key: key.digest,
            found_digest: hashed.digest,
            found: Arc::from(hashed.rows()),
            tick: key.revision_with(&hashed, files)?,
            outputs,
            ..blank.record
        })
    }

    /// Whether the command may start a build of its own in this folder, which must then find the state up to date.
    pub(crate) fn may_build_here(&self) -> bool {
        let action = &self.node.action;
        let holds = |text: &OsStr, word: &str| {
            memchr::memmem::find(text.as_encoded_bytes(), word.as_bytes()).is_some()
        };
        action.kind == ActionKind::Generate
            && action.foreign().is_some_and(|foreign| {
                foreign.uses_console()
                    || holds(&foreign.text, "--build")
                    || holds(&foreign.text, "ninja")
            })
    }
}

/// Like Ninja, this follows symlinks. Making a folder overwrites nothing.
fn make_any_folder_of(path: &FilePath) -> Result<(), String> {
    let folder = path.folder().unwrap_or_default();
    std::fs::create_dir_all(&folder).map_err(io_failure("create", &folder))
}
