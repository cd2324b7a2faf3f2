//! Digests an action's inputs as they are in this checkout.

use forge_base::{Evidence, FilePath, Work};
use forge_cache::{Digest, FileId, Files, Hasher, Value, View};

use crate::graph::Node;

/// A digest, with the value of each row that it was made from.
#[derive(Default)]
pub(super) struct Weighed {
    pub digest: Digest,
    pub seen: Vec<(FileId, Value)>,
}

/// A file that is where the evidence has none, or the other way round.
pub(super) struct Unmet {
    pub path: FilePath,
    pub row: FileId,
    pub exists: bool,
}

fn add(hasher: &mut Hasher, value: Value, with_mode: bool) {
    match value {
        Value::Data { digest, executable } => hasher.field(digest).field([u8::from(with_mode && executable)]),
        Value::Unknown => hasher.field("unreadable"),
        Value::Absent => hasher.field("absent"),
        Value::Folder => hasher.field("folder"),
        Value::Other => hasher.field("special"),
    };
}

impl Weighed {
    /// The cache key: the command, and the content of all that it is declared to read.
    pub(super) fn key(node: &Node, files: &Files) -> Self {
        let seen: Vec<(FileId, Value)> = node.declared().map(|id| (id, files.value(id))).collect();
        let (is_copy, program) = (matches!(node.action.work, Work::Copy(_)), node.shared.files.first());
        let mut hasher = Hasher::default();
        hasher.field(node.text);
        seen.iter().for_each(|(id, value)| add(&mut hasher, *value, is_copy || Some(id) == program));
        Self { digest: hasher.finish(), seen }
    }

    /// The content of what `evidence` says was read, provided that its searches would end as they did.
    pub(super) fn found(evidence: &Evidence, files: &Files) -> Result<Self, Unmet> {
        let (mut hasher, mut seen) = (Hasher::default(), Vec::new());
        for (paths, view) in [(&evidence.read, View::Content), (&evidence.linked, View::Interface)] {
            for path in paths {
                let mut weigh = |view| {
                    let id = files.id(path, view);
                    let value = files.value(id);
                    add(hasher.field(path.as_bytes()), value, false);
                    seen.push((id, value));
                    value
                };
                if weigh(view) == Value::Folder {
                    weigh(View::Listing);
                }
            }
        }
        let here = FilePath::default();
        let present = evidence.present.iter().map(|path| (&here, path, true));
        let absent = evidence
            .absent
            .by_folder()
            .flat_map(|(folder, names)| names.map(move |name| (folder, name, false)));
        let mut witnesses = Vec::new();
        for (folder, name, expected) in present.chain(absent) {
            let (exists, row, value) = files.find(folder, name);
            if exists != expected {
                return Err(Unmet { path: folder.join(name), row, exists });
            }
            witnesses.push((row, value));
        }
        witnesses.sort_unstable_by_key(|(row, _)| *row);
        witnesses.dedup();
        seen.append(&mut witnesses);
        Ok(Self { digest: hasher.finish(), seen })
    }

    pub(super) fn rows(&self) -> Vec<FileId> {
        let mut rows: Vec<FileId> = self.seen.iter().map(|(id, _)| *id).collect();
        rows.sort_unstable();
        rows.dedup();
        rows
    }

    /// The tick at which all of both have the values that were weighed, if they still have.
    pub(super) fn tick_with(&self, other: &Self, files: &Files) -> Option<u64> {
        files.tick_if_still(&[&self.seen[..], &other.seen].concat())
    }
}
