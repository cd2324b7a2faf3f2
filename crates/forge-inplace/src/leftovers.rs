//! Keeps what an earlier configuration made out of the new one. CMake and Meson leave such files, and a project that still
//! uses one would build here and nowhere else.
//!
//! The files that the tool wrote in its last run are set aside before the next, which then finds the folder as a first run
//! would. Their list is `.forge/configured-files`, with a line for each: a hash of its content, a space, and its path.

use std::collections::BTreeMap;
use std::fs;
use std::hash::{DefaultHasher, Hasher};
use std::path::{Path, PathBuf};

use forge_base::build_folder::STATE_FOLDER;
use forge_base::{BuildFolderUse, Disk, FilePath, OrLog, Problem};
use forge_ninja::{NinjaFile, tools};

use crate::tool::Configure;

/// The tools keep their own records, trials and downloads in these folders.
const PRIVATE_FOLDERS: [&str; 7] = [
    "CMakeFiles",
    "_deps",
    ".cmake",
    "meson-private",
    "meson-info",
    "meson-logs",
    STATE_FOLDER,
];

/// Editors read these while the tool runs, and it always writes them anew.
const STAYING_FILES: [&str; 3] = ["build.ninja", "compile_commands.json", "CMakeCache.txt"];

pub(crate) struct Leftovers<'r> {
    run: &'r Configure<'r>,
    disk: Disk,
    /// The outputs of the earlier Ninja file.
    outputs: Vec<FilePath>,
    /// The files that the tool wrote, each with the hash that it had then.
    written: BTreeMap<FilePath, u64>,
    set_aside: Vec<FilePath>,
}

fn list_path() -> FilePath {
    FilePath::new(STATE_FOLDER).join("configured-files")
}

fn aside_folder() -> FilePath {
    FilePath::new(STATE_FOLDER).join("set-aside")
}

/// The hash of a regular file's content.
fn hash_of(path: &Path) -> Option<u64> {
    path.symlink_metadata().ok().filter(fs::Metadata::is_file)?;
    let mut hasher = DefaultHasher::new();
    hasher.write(&fs::read(path).ok()?);
    Some(hasher.finish())
}

impl<'r> Leftovers<'r> {
    /// Sets aside the files that the tool wrote, except those that somebody has changed since.
    pub(crate) fn set_aside(run: &'r Configure<'r>) -> Result<Self, Problem> {
        let disk = Disk::new(run.world.root());
        let mut list = String::new();
        // A run that is not traced could not renew the list.
        if run.world.check_tracing().is_ok() {
            list = fs::read_to_string(disk.root.join(list_path())).unwrap_or_default();
        }
        let parse = |line: &str| {
            let (hash, path) = line.split_once(' ')?;
            Some((FilePath::from(path), hash.parse().ok()?))
        };
        let mut leftovers = Self {
            run,
            outputs: Vec::new(),
            written: list.lines().filter_map(parse).collect(),
            set_aside: Vec::new(),
            disk,
        };
        if let Some(file) = leftovers.ninja_file() {
            leftovers.outputs = tools::outputs(&leftovers.disk, &file);
        }
        run.remove(&aside_folder())?;
        for (path, &hash) in &leftovers.written {
            let (own, aside) = leftovers.places_of(path);
            if hash_of(&own) == Some(hash) && leftovers.move_file(&own, &aside) {
                leftovers.set_aside.push(path.clone());
            }
        }
        // A project may test for a folder to learn whether it has filled it.
        for path in &leftovers.set_aside {
            for folder in path
                .ancestors()
                .skip(1)
                .filter(|folder| !folder.as_os_str().is_empty())
            {
                run.guard()
                    .remove_empty_folder(&leftovers.disk.root.join(folder))
                    .or_log("remove an empty folder");
            }
        }
        Ok(leftovers)
    }

    fn ninja_file(&self) -> Option<NinjaFile> {
        NinjaFile::load(&self.disk, &"build.ninja".into()).ok()
    }

    /// Where a file belongs, and where it is set aside.
    fn places_of(&self, path: &FilePath) -> (PathBuf, PathBuf) {
        (
            self.disk.root.join(path),
            self.disk.root.join(aside_folder()).join(path),
        )
    }

    fn move_file(&self, from: &Path, to: &Path) -> bool {
        let guard = self.run.guard();
        let moved = guard
            .make_folder(to.parent().unwrap_or(to))
            .and_then(|()| guard.rename(from, to));
        moved
            .or_log(format_args!("move {}", from.display()))
            .is_some()
    }

    /// After a failed run, puts back the files that it did not write. It returns whether the run had looked for one of
    /// them, as a project does for a download that cannot be repeated now.
    pub(crate) fn put_back(&mut self, used: Option<&BuildFolderUse>) -> bool {
        let mut was_missed = false;
        for path in std::mem::take(&mut self.set_aside) {
            let (own, aside) = self.places_of(&path);
            // A download that fails leaves an empty file.
            if !own.symlink_metadata().is_ok_and(|status| status.len() > 0)
                && self.move_file(&aside, &own)
            {
                was_missed |= used.is_some_and(|used| {
                    used.looked_at.contains(&path) || used.written.contains(&path)
                });
            }
        }
        was_missed
    }

    /// After a run that did `used`, removes what the project no longer makes. The plan then depends on there being each
    /// file that the tool wrote.
    pub(crate) fn finish(mut self, used: &BuildFolderUse) -> Result<(), Problem> {
        for path in &self.set_aside {
            let (own, aside) = self.places_of(path);
            // The earlier file keeps its time, by which the users of a stamp go.
            if hash_of(&own).as_ref() == self.written.get(path) && same_mode(&own, &aside) {
                self.move_file(&aside, &own);
            }
        }
        self.run.remove(&aside_folder())?;
        if !self.outputs.is_empty()
            && let Some(file) = self.ninja_file()
        {
            tools::keep_only_dead(&self.disk, &file, &mut self.outputs);
            for path in self.outputs.iter().filter(|path| !path.is_outside_root()) {
                let is_file = self
                    .disk
                    .root
                    .join(path)
                    .symlink_metadata()
                    .is_ok_and(|status| !status.is_dir());
                if is_file && !used.written.contains(path) && !used.looked_at.contains(path) {
                    self.run.remove(path)?;
                }
            }
        }
        // The tool does not write a file that a command made before, if the content is right.
        let taken_over = self
            .outputs
            .iter()
            .filter(|path| used.looked_at.contains(*path))
            .cloned();
        let written: Vec<FilePath> = used.written.iter().cloned().chain(taken_over).collect();
        self.note_written(written)?;
        self.run.world.look_again();
        for path in self.written.keys() {
            self.run.world.kind(path);
        }
        Ok(())
    }

    /// Adds `paths` to the list, and drops the files that are gone from it.
    pub(crate) fn note_written(
        &mut self,
        paths: impl IntoIterator<Item = FilePath>,
    ) -> Result<(), Problem> {
        let paths: Vec<FilePath> = paths.into_iter().collect();
        let fetched = self.fetched_folders(&paths);
        for path in paths {
            let is_private = path
                .iter()
                .any(|part| PRIVATE_FOLDERS.iter().any(|private| part == *private))
                || STAYING_FILES
                    .iter()
                    .any(|name| path.as_bytes() == name.as_bytes())
                || fetched.iter().any(|folder| path.starts_with(folder));
            if !is_private && let Some(hash) = hash_of(&self.disk.root.join(&path)) {
                self.written.insert(path, hash);
            }
        }
        self.written.retain(|path, _| {
            self.disk.root.join(path).is_file() && !path.as_bytes().contains(&b'\n')
        });
        let lines: String = self
            .written
            .iter()
            .map(|(path, hash)| format!("{hash} {path}\n"))
            .collect();
        self.run.write(&list_path(), &lines)
    }

    /// The folders that hold fetched sources. FetchContent names each in a file beside its stamps, and would not fetch
    /// again what goes missing there.
    fn fetched_folders(&self, written: &[FilePath]) -> Vec<FilePath> {
        let mut folders = Vec::new();
        for path in written {
            if path.ends_with(".git/HEAD") {
                folders.extend(path.ancestors().nth(2).map(FilePath::new));
            } else if path.as_bytes().ends_with(b"info.txt") {
                let text = fs::read_to_string(self.disk.root.join(path)).unwrap_or_default();
                let named = text
                    .lines()
                    .filter_map(|line| line.strip_prefix("source_dir="));
                folders.extend(named.map(|folder| FilePath::from_root(&self.disk.root, folder)));
                folders.extend(
                    path.ancestors()
                        .find(|folder| {
                            folder
                                .as_os_str()
                                .as_encoded_bytes()
                                .ends_with(b"-subbuild")
                        })
                        .map(FilePath::new),
                );
            }
        }
        folders
    }
}

fn same_mode(one: &Path, other: &Path) -> bool {
    let mode = |path: &Path| path.metadata().ok().map(|status| status.permissions());
    mode(one) == mode(other)
}
