//! Keeps the folder that a traced tool has filled in the cache, so that a new build folder gets it without running the tool.
//!
//! A snapshot is an ordinary cache entry whose one output is the root, as a tree. In the place of a log it has a [`Manifest`]
//! in postcard's format. Its files hold full paths, and no trace shows which variables the tool reads, so its key has the root and the
//! whole environment.

use std::fs;
use std::io;
use std::path::Path;
use std::time::{Duration, SystemTime};

use forge_base::build_folder::STATE_FOLDER;
use forge_base::{FilePath, FolderQuestion, GuardedFolder, MADE_MARKER, OrLog, locked};
use forge_cache::{CacheEntry, CachedOutput, Digest, FileValue, FileView, Hasher, OutputContent};
use serde::{Deserialize, Serialize};

use super::{Environment, RecordedFacts, RecordingWorld, cpu};
use crate::seams::ResultCache;

/// How far the file system's clock may lag behind the system's.
const CLOCK_SLACK: Duration = Duration::from_millis(20);

#[derive(Serialize, Deserialize)]
struct Manifest {
    /// What the answer was made from. A file table's ids would mean nothing in another build folder.
    files: Vec<(FilePath, FileView, FileValue)>,
    environment: Environment,
    answer: Vec<u8>,
}

/// The key of the snapshots for the question called `name`.
fn key_of(name: Digest, root: &Path) -> Digest {
    Hasher::default()
        .field("snapshot 1")
        .field(name)
        .field(root.as_os_str().as_encoded_bytes())
        .field(crate::environment::whole_digest())
        .field(cpu())
        .finish()
}

fn is_forges_own(path: &Path) -> bool {
    [STATE_FOLDER, MADE_MARKER, ".gitignore"]
        .iter()
        .any(|name| path == Path::new(name))
}

impl RecordingWorld {
    /// Only then is the tool's result free of what an earlier run has left, and can a snapshot overwrite nothing.
    pub(super) fn is_root_new(&self) -> bool {
        let entries = fs::read_dir(&self.root).into_iter().flatten();
        self.build_dir.is_root()
            && entries
                .flatten()
                .all(|entry| is_forges_own(entry.file_name().as_ref()))
    }

    /// Fills the root from a snapshot that holds here, and returns its facts and its answer.
    pub(super) fn restore_snapshot(
        &self,
        cache: &dyn ResultCache,
        name: Digest,
    ) -> Option<(RecordedFacts, Vec<u8>)> {
        let files = &self.state.files;
        for (id, entry) in cache.lookup(key_of(name, &self.root)) {
            let Some(manifest) =
                postcard::from_bytes::<Manifest>(&entry.log).or_log("read a snapshot")
            else {
                continue;
            };
            let facts_of = |is_wanted: &dyn Fn(&FilePath) -> bool| {
                let wanted = manifest.files.iter().filter(|(path, ..)| is_wanted(path));
                RecordedFacts {
                    files: wanted
                        .map(|(path, view, value)| (files.id(path, *view), *value))
                        .collect(),
                    environment: manifest.environment.clone(),
                }
            };
            if let Some(change) = facts_of(&FilePath::is_outside_root).first_change(files) {
                log::debug!("a snapshot does not fit, because {change} has changed");
                continue;
            }
            let guard = GuardedFolder::new(&self.root);
            let is_placed = self
                .place(&guard, cache, &entry)
                .or_log("restore a snapshot")
                .is_some();
            files.invalidate_all();
            let facts = facts_of(&|_| true);
            if is_placed && facts.hold(files) {
                cache.mark_used(id);
                return Some((facts, manifest.answer));
            }
            for below in entry.outputs.iter().filter_map(|made| made.below.as_ref()) {
                if !is_forges_own(below) {
                    guard
                        .remove_tree(&self.root.join(below))
                        .or_log("remove a part of a snapshot");
                }
            }
        }
        None
    }

    fn place(
        &self,
        guard: &GuardedFolder,
        cache: &dyn ResultCache,
        entry: &CacheEntry,
    ) -> io::Result<()> {
        for (made, mode) in entry.outputs_with_modes() {
            let path = self.root.join(made.below.clone().unwrap_or_default());
            match &made.item {
                OutputContent::Folder if made.below.is_none() => {}
                OutputContent::Folder => guard.make_folder(&path)?,
                OutputContent::Link(target) => {
                    guard.symlink(crate::os::os_string(target.clone()).as_ref(), &path)?
                }
                OutputContent::File { digest, .. } => {
                    if !cache.restore_into(*digest, &mut guard.create_new(&path, mode)?) {
                        return Err(io::Error::other(format!(
                            "the content of {} is lost",
                            path.display()
                        )));
                    }
                }
                OutputContent::Mode(_) => {}
            }
        }
        // Some of the files are scripts that the build will start.
        crate::os::process::await_spawns();
        Ok(())
    }

    /// Keeps the root as the tool has left it, unless running the tool again might give something else.
    pub(super) fn store_snapshot(
        &self,
        cache: &dyn ResultCache,
        name: Digest,
        question: &FolderQuestion<'_>,
        began: SystemTime,
        answer: &[u8],
    ) {
        let (facts, table) = (self.facts(), &self.state.files);
        let files: Vec<_> = facts
            .files
            .iter()
            .map(|(&id, &value)| (table.path(id), table.view(id), value))
            .collect();
        let is_volatile = |(path, view, value): &&(FilePath, FileView, FileValue)| {
            let was_used =
                matches!(view, FileView::Content | FileView::Link) && value.digest().is_some();
            *value == FileValue::Unknown || was_used && (question.is_volatile)(path)
        };
        let volatile = files
            .iter()
            .find(is_volatile)
            .map(|(path, ..)| format!("the tool used {path}"));
        let untraced =
            (facts.environment.tracing != Some(true)).then(|| "the tool was not traced".to_owned());
        if let Some(reason) = untraced.or(locked(&self.unrepeatable).clone()).or(volatile) {
            return log::debug!("no snapshot is stored, because {reason}");
        }
        let manifest = Manifest {
            files,
            environment: facts.environment,
            answer: answer.to_vec(),
        };
        let (Some(log), Some(outputs)) = (
            postcard::to_stdvec(&manifest).or_log("describe a snapshot"),
            self.items(question.state_files, began)
                .or_log("read the files of a snapshot"),
        ) else {
            return;
        };
        let inputs = manifest
            .files
            .iter()
            .filter(|(path, ..)| path.is_outside_root());
        let entry = CacheEntry {
            key: key_of(name, &self.root),
            evidence: Default::default(),
            found_digest: Digest::of(
                &postcard::to_stdvec(&Vec::from_iter(inputs)).unwrap_or_default(),
            ),
            checkout: Some(Digest::of(self.root.as_os_str().as_encoded_bytes())),
            outputs,
            log,
            ms: 0,
            peak_kb: 0,
        };
        cache.insert(entry, &|made| {
            self.root.join(made.below.clone().unwrap_or_default())
        });
    }

    /// The folders, and then the rest from the oldest on. A Ninja file must not come out older than what it is made from.
    fn items(&self, state_files: &[&str], began: SystemTime) -> io::Result<Vec<CachedOutput>> {
        let item = |below: Option<FilePath>, item| CachedOutput {
            output: 0,
            below,
            item,
        };
        let mut items = vec![
            item(None, OutputContent::Folder),
            item(Some(STATE_FOLDER.into()), OutputContent::Folder),
        ];
        let entries_of = |folder: &FilePath| -> io::Result<Vec<FilePath>> {
            let entries = fs::read_dir(self.root.join(folder))?;
            entries
                .map(|entry| Ok(folder.join(entry?.file_name())))
                .collect()
        };
        let (mut pending, mut others) = (entries_of(&FilePath::default())?, Vec::new());
        pending.retain(|path| !is_forges_own(path));
        pending.extend(
            state_files
                .iter()
                .map(|name| FilePath::new(STATE_FOLDER).join(name)),
        );
        while let Some(below) = pending.pop() {
            let path = self.root.join(&below);
            let meta = path.symlink_metadata()?;
            if meta.is_dir() {
                pending.extend(entries_of(&below)?);
                items.push(item(Some(below), OutputContent::Folder));
            } else if meta.is_symlink() {
                let target = fs::read_link(&path)?.into_os_string().into_encoded_bytes();
                others.push((meta.modified()?, below, vec![OutputContent::Link(target)]));
            } else if meta.is_file() {
                let bytes = fs::read(&path)?;
                // gcc takes a copy of such a header for the original only if their times are the same, and a restored file has
                // a new time.
                if meta.modified()? + CLOCK_SLACK < began
                    && memchr::memmem::find(&bytes, b"pragma once").is_some()
                {
                    return Err(io::Error::other(format!(
                        "{below} has the time of its original"
                    )));
                }
                let file = OutputContent::File {
                    digest: Digest::of(&bytes),
                    size: meta.len(),
                    executable: forge_host::fs::is_executable_by_anyone(&meta),
                };
                let mode = OutputContent::Mode(forge_host::fs::permissions(&meta));
                others.push((meta.modified()?, below, vec![file, mode]));
            } else {
                return Err(io::Error::other(format!(
                    "{below} is not a file, folder or link"
                )));
            }
        }
        others.sort_by_key(|(time, below, _)| (*time, below.ends_with("build.ninja")));
        for (_, below, contents) in others {
            items.extend(
                contents
                    .into_iter()
                    .map(|content| item(Some(below.clone()), content)),
            );
        }
        Ok(items)
    }
}
