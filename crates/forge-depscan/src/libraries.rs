//! Retraces a linker's searches, to learn the places that it found empty.

use std::collections::BTreeSet;
use std::fs::File;

use foldhash::HashSet;
use forge_base::{FilePath, LibrarySearch};
use object::read::archive::ArchiveFile;

use crate::findings::{Findings, Identity, Listed};

impl Findings<'_> {
    /// Records one run of a linker. `listed` is what its depfile names, and is empty after a failure.
    /// It may leave out the files that the command line names, if the archives among them are `given`.
    pub fn add_link<'p>(
        &mut self,
        search: &LibrarySearch,
        listed: &[FilePath],
        given: impl Iterator<Item = &'p FilePath>,
    ) {
        self.read.extend(given.filter_map(thin_members).flatten());
        let (sight, here) = (self.sight, FilePath::default());
        let searched: HashSet<Identity> =
            search.folders.iter().filter_map(|folder| sight.identity(folder)).collect();
        // The driver adds the C library, so a failed link shows no other sign of it.
        let mut names: BTreeSet<String> = search.names.iter().cloned().chain(["c".into()]).collect();
        // What is gone by now was a temporary file of link-time optimisation.
        for path in listed.iter().filter(|path| sight.has(&here, path)) {
            self.link_input(path.clone());
            let folder = path.folder().and_then(|folder| sight.identity(&folder));
            if let Some(name) = path.file_name().filter(|_| folder.is_some_and(|id| searched.contains(&id))) {
                let name = name.to_string_lossy();
                let stems = search
                    .patterns
                    .iter()
                    .filter_map(|(prefix, suffix)| name.strip_prefix(prefix)?.strip_suffix(suffix));
                names.insert(
                    stems.min_by_key(|stem| stem.len()).map_or_else(|| format!(":{name}"), str::to_owned),
                );
            }
        }
        let listed = Listed::new(sight, listed);
        for name in names {
            let candidates: Vec<FilePath> = match name.strip_prefix(':') {
                Some(exact) => vec![exact.into()],
                None => search
                    .patterns
                    .iter()
                    .map(|(prefix, suffix)| FilePath::new(format!("{prefix}{name}{suffix}")))
                    .collect(),
            };
            // A file that a script names is looked for in the working folder first.
            let folders = name.starts_with(':').then_some(&here).into_iter().chain(&search.folders);
            for (folder, candidate) in
                folders.flat_map(|folder| candidates.iter().map(move |name| (folder, name)))
            {
                // One that is there but not listed was of the wrong kind, which its content decides.
                let Some(path) = self.try_in(folder, candidate) else { continue };
                let is_end = listed.get(sight, &path).is_some();
                self.link_input(path);
                if is_end {
                    break;
                }
            }
        }
    }

    fn link_input(&mut self, path: FilePath) {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if name.ends_with(".so") || name.contains(".so.") {
            self.linked.insert(path);
        } else if self.read.insert(path.clone()) && name.ends_with(".a") {
            self.read.extend(thin_members(&path).unwrap_or_default());
        }
    }
}

/// A thin archive holds only the paths of its members, and GNU ld and lld do not list those.
fn thin_members(path: &FilePath) -> Option<Vec<FilePath>> {
    let mut magic = [0; 8];
    std::io::Read::read_exact(&mut File::open(path).ok()?, &mut magic).ok()?;
    let bytes = (magic == object::archive::THIN_MAGIC).then(|| std::fs::read(path))?.ok()?;
    let members = ArchiveFile::parse(&bytes[..]).ok()?.members().flatten();
    let folder = path.folder()?;
    Some(members.map(|member| folder.join(FilePath::from_bytes(member.name()))).collect())
}
