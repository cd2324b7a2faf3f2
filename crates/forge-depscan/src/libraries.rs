//! Repeats a linker's library searches, to learn the paths at which it found no file.

use std::collections::BTreeSet;
use std::fs::File;

use foldhash::HashSet;
use forge_base::{FilePath, LibrarySearch};
use object::read::archive::ArchiveFile;

use crate::collector::{DepsCollector, FileIdentity, Listed};
use crate::interface::{Needs, needs_of};
use crate::suffixes::{is_archive, is_shared_library};

/// A script that stands for a library is a few lines long.
const MAX_SCRIPT_BYTES: u64 = 64 << 10;

impl DepsCollector<'_> {
    /// Records one run of a linker. `listed` is what its depfile names, and is empty after a failure.
    /// It may leave out the files that the command line names, if those are `given`.
    pub fn add_link<'p>(
        &mut self,
        search: &LibrarySearch,
        listed: &[FilePath],
        given: impl Iterator<Item = &'p FilePath>,
    ) {
        for archive in given.filter(|path| is_archive(path.as_bytes())) {
            self.read.extend(thin_members(archive).unwrap_or_default());
        }
        let (fs_view, here) = (self.fs_view, FilePath::default());
        let searched: HashSet<FileIdentity> = search
            .folders
            .iter()
            .filter_map(|folder| fs_view.identity(folder))
            .collect();
        // The driver links the C library implicitly, and after a failed link nothing else would name it.
        let mut names: BTreeSet<String> =
            search.names.iter().cloned().chain(["c".into()]).collect();
        let listed: &[FilePath] =
            &Vec::from_iter(listed.iter().map(|path| self.script(search, path)));
        // What is gone by now was a temporary file of link-time optimisation.
        for path in listed.iter().filter(|path| fs_view.has(&here, path)) {
            self.link_input(path.clone());
            let folder = path.folder().and_then(|folder| fs_view.identity(&folder));
            if let Some(name) = path.file_name()
                && folder.is_some_and(|id| searched.contains(&id))
            {
                let name = name.to_string_lossy();
                let stems = search
                    .patterns
                    .iter()
                    .filter_map(|(prefix, suffix)| name.strip_prefix(prefix)?.strip_suffix(suffix));
                names.insert(
                    stems
                        .min_by_key(|stem| stem.len())
                        .map_or_else(|| format!(":{name}"), str::to_owned),
                );
            }
        }
        self.search_libraries(search, names, listed);
    }

    /// Repeats the search for each of `names`, which are written as they would follow `-l`.
    fn search_libraries(
        &mut self,
        search: &LibrarySearch,
        mut names: BTreeSet<String>,
        listed: &[FilePath],
    ) {
        let (fs_view, here) = (self.fs_view, FilePath::default());
        let has_failed = listed.is_empty();
        let listed = Listed::new(fs_view, listed);
        let mut pending = Vec::from_iter(names.iter().cloned());
        let mut opened = HashSet::default();
        while let Some(name) = pending.pop() {
            let candidates: Vec<FilePath> = match name.strip_prefix(':') {
                Some(exact) => vec![exact.into()],
                None => search
                    .patterns
                    .iter()
                    .map(|(prefix, suffix)| FilePath::new(format!("{prefix}{name}{suffix}")))
                    .collect(),
            };
            // A file that a script names is looked for in the working folder first.
            let first_folder = name.starts_with(':').then_some(&here);
            let folders = first_folder.into_iter().chain(&search.folders);
            for (folder, candidate) in
                folders.flat_map(|folder| candidates.iter().map(move |name| (folder, name)))
            {
                // A file that exists but is not listed was skipped as the wrong kind. Its content decided that, so it
                // is an input.
                let Some(path) = self.try_in(folder, candidate) else {
                    continue;
                };
                let is_end = listed.get(fs_view, &path).is_some();
                if has_failed && opened.insert(fs_view.identity(&path)) {
                    for needed in named_by(&path) {
                        if names.insert(needed.clone()) {
                            pending.push(needed);
                        }
                    }
                }
                self.link_input(path);
                if is_end {
                    break;
                }
            }
        }
    }

    /// GNU ld lists a script by the name that it was given, and not by where it found it.
    fn script(&mut self, search: &LibrarySearch, name: &FilePath) -> FilePath {
        if name.is_absolute() {
            return name.clone();
        }
        let here = FilePath::default();
        self.first(std::iter::once(&here).chain(&search.folders), name)
            .unwrap_or_else(|| {
                self.untracked = Some(format!("it is not known where the linker found {name}"));
                name.clone()
            })
    }

    fn link_input(&mut self, path: FilePath) {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if is_shared_library(&name) {
            self.linked.insert(path);
        } else if self.read.insert(path.clone()) && is_archive(name.as_bytes()) {
            self.read.extend(thin_members(&path).unwrap_or_default());
        }
    }
}

/// Returns the files that the library at `path` makes a linker open, each written as it would follow `-l`. They are the
/// libraries that a shared library needs, or the inputs of a linker script.
fn named_by(path: &FilePath) -> Vec<String> {
    let Ok(file) = File::open(path) else {
        return Vec::new();
    };
    let beside = path
        .folder()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    // The library's own folder is searched too, which covers the usual `-rpath-link`.
    let places = |name: &str, folders: &[String]| -> Vec<String> {
        let mut places = Vec::new();
        if !name.contains('/') {
            for folder in folders.iter().chain([&beside]) {
                places.push(format!(":{folder}/{name}"));
            }
        }
        places.push(format!(":{name}"));
        places
    };
    if let Some(Needs { names, run_path }) = needs_of(&file) {
        let expand = |folder: &String| {
            folder
                .replace("${ORIGIN}", "$ORIGIN")
                .replace("$ORIGIN", &beside)
        };
        let folders: Vec<String> = run_path.iter().map(expand).collect();
        return names
            .iter()
            .flat_map(|name| places(name, &folders))
            .collect();
    }
    let is_small = file
        .metadata()
        .is_ok_and(|meta| meta.len() <= MAX_SCRIPT_BYTES);
    if !is_small {
        return Vec::new();
    }
    // A file that is not text, or that starts as an archive does, is no script.
    let text = std::fs::read_to_string(path).unwrap_or_default();
    if text.starts_with("!<") {
        return Vec::new();
    }
    let words = text.split(|c: char| c.is_whitespace() || "(),\"".contains(c));
    let named = |word: &str| match word.strip_prefix("-l") {
        Some(name) => vec![name.to_owned()],
        None if is_shared_library(word) || is_archive(word.as_bytes()) || word.ends_with(".o") => {
            places(word, &[])
        }
        None => Vec::new(),
    };
    words.flat_map(named).collect()
}

/// A thin archive holds only the paths of its members, and GNU ld and lld do not list those.
fn thin_members(path: &FilePath) -> Option<Vec<FilePath>> {
    let mut magic = [0; 8];
    std::io::Read::read_exact(&mut File::open(path).ok()?, &mut magic).ok()?;
    if magic != object::archive::THIN_MAGIC {
        return None;
    }
    let bytes = std::fs::read(path).ok()?;
    let members = ArchiveFile::parse(&bytes[..]).ok()?.members().flatten();
    let folder = path.folder()?;
    Some(
        members
            .map(|member| folder.join(FilePath::from_bytes(member.name())))
            .collect(),
    )
}
