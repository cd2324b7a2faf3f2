//! Finds out whether a folder has a file of a given name. A build asks this hundreds of times for each compile, and
//! nearly always the file table already knows that the name's first component is missing.

use forge_base::FilePath;

use super::{FileId, FileTable, FileValue, FileView};

/// Sets `path` to the prefix that `name` needs in order to be a path in `folder`.
fn prefix(folder: &FilePath, name: &[u8], path: &mut Vec<u8>) {
    path.clear();
    if !name.starts_with(b"/") && folder.as_bytes() != b"." {
        path.extend_from_slice(folder.as_bytes());
        if folder.as_bytes() != b"/" {
            path.push(b'/');
        }
    }
}

/// `name` up to its first slash.
fn head(name: &[u8]) -> &[u8] {
    &name[..name
        .iter()
        .skip(1)
        .position(|&byte| byte == b'/')
        .map_or(name.len(), |at| at + 1)]
}

impl FileTable {
    /// Returns whether `name` is a file in `folder`, and the row and value that change if the answer does. For a
    /// missing file, the row is that of its first missing component, which many names share.
    pub fn find(&self, folder: &FilePath, name: &FilePath) -> (bool, FileId, FileValue) {
        self.walk(folder, name.as_bytes(), &mut Vec::with_capacity(128))
    }

    /// Returns the first of `names` that is a file in `folder`. The rows that prove the earlier names missing are added
    /// to `witnesses`. It is quickest if the names are sorted.
    pub fn find_any<'n>(
        &self,
        folder: &FilePath,
        names: impl Iterator<Item = &'n FilePath>,
        witnesses: &mut Vec<(FileId, FileValue)>,
    ) -> Option<(&'n FilePath, FileId)> {
        let (mut path, mut missing_head) = (Vec::with_capacity(128), None);
        for name in names {
            let head = head(name.as_bytes());
            if missing_head == Some(head) {
                continue;
            }
            let (mut exists, mut id, mut value) = self.walk(folder, head, &mut path);
            if value == FileValue::Absent {
                missing_head = Some(head);
            } else if head != name.as_bytes() {
                (exists, id, value) = self.walk(folder, name.as_bytes(), &mut path);
            }
            if exists {
                return Some((name, id));
            }
            witnesses.push((id, value));
        }
        None
    }

    fn walk(
        &self,
        folder: &FilePath,
        name: &[u8],
        path: &mut Vec<u8>,
    ) -> (bool, FileId, FileValue) {
        prefix(folder, name, path);
        let start = path.len();
        path.extend_from_slice(name);
        let mut end = start + head(name).len();
        let mut found = self.known_kind(&path[..end]);
        // If the folder is missing, its row answers for every name, so no row is made below it.
        if found.is_none() && start > 0 {
            let (id, value) = self.kind_of(folder.as_bytes());
            if value != FileValue::Folder {
                found = Some((id, value));
            }
            if let Some((id, value)) = found {
                return (false, id, value);
            }
        }
        loop {
            let (id, value) = found.take().unwrap_or_else(|| self.kind_of(&path[..end]));
            if end == path.len() || value != FileValue::Folder {
                return (
                    end == path.len() && matches!(value, FileValue::Data { .. } | FileValue::Other),
                    id,
                    value,
                );
            }
            end += head(&path[end..]).len();
        }
    }

    fn known_kind(&self, path: &[u8]) -> Option<(FileId, FileValue)> {
        let table = self.table();
        table
            .find(path, FileView::Kind)
            .and_then(|id| Some((id, table.current(id)?)))
    }

    fn kind_of(&self, path: &[u8]) -> (FileId, FileValue) {
        self.known_kind(path).unwrap_or_else(|| {
            let id = self.id(&FilePath::from_bytes(path), FileView::Kind);
            (id, self.value(id))
        })
    }
}
