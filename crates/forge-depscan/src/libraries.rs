//! Repeats a linker's library searches, to learn the paths at which it found no file.

use std::collections::BTreeSet;
use std::fs::File;

use foldhash::HashSet;
use forge_base::{FilePath, LibrarySearch};
use object::read::archive::ArchiveFile;

use crate::collector::{DepsCollector, FileIdentity, Listed};
use crate::interface::{Needs, needs_of};

/// A script that stands for a library is a few lines long.
const MAX_SCRIPT_BYTES: u64 = 64 << 10;

impl DepsCollector<'_> {
    /// Records one run of a linker. `listed` is what its depfile names, and is empty after a failure.
    /// It may leave out the files that the command line names, if the archives among them are `given`.
    pub fn add_link<'p>(
        &mut self,
        search: &LibrarySearch,
        listed: &[FilePath],
        given: impl Iterator<Item = &'p FilePath>,
    ) {
        self.read.extend(given.filter_map(thin_members).flatten());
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
            if let Some(name) = path
                .file_name()
                .filter(|_| folder.is_some_and(|id| searched.contains(&id)))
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
        let (has_failed, listed) = (listed.is_empty(), Listed::new(fs_view, listed));
        let (mut pending, mut opened) = (Vec::from_iter(names.iter().cloned()), HashSet::default());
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
            let folders = name
                .starts_with(':')
                .then_some(&here)
                .into_iter()
                .chain(&search.folders);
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
                    pending.extend(
                        named_by(&path)
                            .into_iter()
                            .filter(|name| names.insert(name.clone())),
                    );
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
        if is_shared(&name) {
            self.linked.insert(path);
        } else if self.read.insert(path.clone()) && name.ends_with(".a") {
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
        let folders = folders
            .iter()
            .chain([&beside])
            .filter(|_| !name.contains('/'));
        folders
            .map(|folder| format!(":{folder}/{name}"))
            .chain([format!(":{name}")])
            .collect()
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
    let text = is_small
        .then(|| std::fs::read_to_string(path).ok())
        .flatten();
    let text = text
        .filter(|text| !text.starts_with("!<"))
        .unwrap_or_default();
    let words = text.split(|c: char| c.is_whitespace() || "(),\"".contains(c));
    let named = |word: &str| match word.strip_prefix("-l") {
        Some(name) => vec![name.to_owned()],
        None if is_shared(word) || word.ends_with(".a") || word.ends_with(".o") => {
            places(word, &[])
        }
        None => Vec::new(),
    };
    words.flat_map(named).collect()
}

fn is_shared(name: &str) -> bool {
    name.ends_with(".so") || name.contains(".so.")
}

/// A thin archive holds only the paths of its members, and GNU ld and lld do not list those.
fn thin_members(path: &FilePath) -> Option<Vec<FilePath>> {
    let mut magic = [0; 8];
    std::io::Read::read_exact(&mut File::open(path).ok()?, &mut magic).ok()?;
    let bytes = (magic == object::archive::THIN_MAGIC)
        .then(|| std::fs::read(path))?
        .ok()?;
    let members = ArchiveFile::parse(&bytes[..]).ok()?.members().flatten();
    let folder = path.folder()?;
    Some(
        members
            .map(|member| folder.join(FilePath::from_bytes(member.name())))
            .collect(),
    )
}
