//! Hashes an action's inputs as they are in this checkout.

use forge_base::{ActionKind, DiscoveredDeps, FilePath, Work};
use forge_cache::{Digest, FileId, FileTable, FileValue, FileView, Hasher};

use crate::graph::Node;
use crate::traced::TracedInput;

/// A digest, with the value of each row that it was made from.
#[derive(Default)]
pub(super) struct HashedInputs {
    pub digest: Digest,
    pub seen: Vec<(FileId, FileValue)>,
}

/// Gives the value to hash for a row, from the one that it has.
pub(super) type Adjust<'a> = &'a dyn Fn(FileId, FileValue) -> FileValue;

/// A file that exists although the discovered dependencies list it as missing, or the reverse.
pub(super) struct PresenceMismatch {
    pub path: FilePath,
    pub row: FileId,
    pub exists: bool,
}

impl std::fmt::Display for PresenceMismatch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let change = if self.exists { "appeared" } else { "is gone" };
        write!(f, "{} {change}", self.path)
    }
}

fn add(hasher: &mut Hasher, value: FileValue, with_mode: bool) {
    match value {
        FileValue::Data { digest, executable } => hasher
            .field(digest)
            .field([u8::from(with_mode && executable)]),
        FileValue::Unknown => hasher.field("unreadable"),
        FileValue::Absent => hasher.field("absent"),
        FileValue::Folder => hasher.field("folder"),
        FileValue::Other => hasher.field("special"),
    };
}

impl HashedInputs {
    /// The cache key: the command, and the content of all that it is declared to read.
    pub(super) fn key(node: &Node, files: &FileTable) -> Self {
        Self::key_with(node, files, &|_, value| value)
    }

    /// The same, with other values in the digest. `seen` has the real ones.
    pub(super) fn key_with(node: &Node, files: &FileTable, adjust: Adjust<'_>) -> Self {
        let seen: Vec<(FileId, FileValue)> =
            node.declared().map(|id| (id, files.value(id))).collect();
        // A compiler does not care whether a source is executable, but a copy or a generator may.
        let sees_modes =
            matches!(node.action.work, Work::Copy(_)) || node.action.kind == ActionKind::Generate;
        let program = node.recipe_data.files.first();
        let mut hasher = Hasher::default();
        hasher.field(node.command_hash);
        for (id, value) in &seen {
            add(
                &mut hasher,
                adjust(*id, *value),
                sees_modes || Some(id) == program,
            );
        }
        Self {
            digest: hasher.finish(),
            seen,
        }
    }

    /// Hashes the discovered dependencies. It fails if a file that was searched for has appeared or disappeared.
    pub(super) fn of_deps(
        deps: &DiscoveredDeps,
        files: &FileTable,
    ) -> Result<Self, PresenceMismatch> {
        Self::of_deps_with(deps, files, &|_, value| value)
    }

    /// The same, with other values in the digest. `seen` has the real ones.
    pub(super) fn of_deps_with(
        deps: &DiscoveredDeps,
        files: &FileTable,
        adjust: Adjust<'_>,
    ) -> Result<Self, PresenceMismatch> {
        let (mut hasher, mut seen) = (Hasher::default(), Vec::new());
        for (paths, view) in [
            (&deps.read, FileView::Content),
            (&deps.linked, FileView::Interface),
        ] {
            for path in paths {
                let mut hash_view = |view| {
                    let id = files.id(path, view);
                    let value = files.value(id);
                    add(hasher.field(path.as_bytes()), adjust(id, value), false);
                    seen.push((id, value));
                    value
                };
                if hash_view(view) == FileValue::Folder {
                    hash_view(FileView::FullListing);
                }
            }
        }
        let here = FilePath::default();
        for path in &deps.present {
            if let Some(input) = TracedInput::decode(path) {
                input.hash(files, hasher.field(path.as_bytes()), &mut seen);
                continue;
            }
            let (exists, row, value) = files.find(&here, path);
            if !exists {
                return Err(PresenceMismatch {
                    path: path.clone(),
                    row,
                    exists,
                });
            }
            seen.push((row, value));
        }
        for (folder, names) in deps.absent.by_folder() {
            if let Some((name, row)) = files.find_any(folder, names, &mut seen) {
                return Err(PresenceMismatch {
                    path: folder.join(name),
                    row,
                    exists: true,
                });
            }
        }
        Ok(Self {
            digest: hasher.finish(),
            seen,
        })
    }

    pub(super) fn rows(&self) -> Vec<FileId> {
        let mut rows: Vec<FileId> = self.seen.iter().map(|(id, _)| *id).collect();
        rows.sort_unstable();
        rows.dedup();
        rows
    }

    /// Returns the file table's revision, provided that the files of both sets still have the values that were hashed.
    pub(super) fn revision_with(&self, other: &Self, files: &FileTable) -> Option<u64> {
        files.revision_if_unchanged(self.seen.iter().chain(&other.seen))
    }
}
