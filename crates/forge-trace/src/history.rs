//! What a command has done to one path, and whether that makes the path an input, a change or a temporary file.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::PathBuf;

use crate::trace::{Found, Trace, TracedFile, Uses};

pub(crate) struct History {
    pub found: Found,
    /// How the command used what it found there. It is `None` if the command only ever wrote.
    pub uses: Option<Uses>,
    pub listing: Option<BTreeSet<OsString>>,
    pub is_written: bool,
    /// Whatever is there now is the command's own work.
    pub is_own: bool,
    /// If a folder is there now, everything in it is the command's own work too.
    pub owns_entries: bool,
    /// The command read the path after it had become its own.
    pub is_read_back: bool,
    /// The command made the file in a way that would have kept an earlier one, as `touch` does.
    pub would_have_kept: bool,
    pub is_touched: bool,
}

impl History {
    pub(crate) fn new(found: Found, is_own: bool) -> Self {
        Self {
            found,
            uses: None,
            listing: None,
            is_written: false,
            is_own,
            owns_entries: false,
            is_read_back: false,
            is_touched: false,
            would_have_kept: false,
        }
    }

    /// Call this once the command has ended.
    pub(crate) fn add_to_trace(mut self, path: PathBuf, trace: &mut Trace) {
        let mut is_rewritten = false;
        if self.is_own && !self.is_written && !path.parent().is_some_and(|folder| folder.exists()) {
            // It was looked for in a temporary folder.
            return;
        }
        if self.would_have_kept && self.is_read_back {
            self.uses.get_or_insert_default();
        }
        if self.is_written {
            let now = Found::at(&path);
            is_rewritten = now != self.found;
            if is_rewritten {
                trace.changes.push(path.clone());
                if now == Found::Folder && self.listing.is_some() {
                    // The folder stays, so the next run will list whatever has been put there.
                    (self.found, self.uses, is_rewritten) =
                        (Found::Folder, Some(Uses::default()), false);
                } else if !now.is_file() && !self.found.is_file() {
                    // Making a folder or a link after seeing that there is none says nothing about the result.
                    return;
                }
                // A lock file is opened for reading too, but holds nothing.
                let has_content = [&self.found, &now]
                    .iter()
                    .any(|found| matches!(found, Found::File { size: 1.., .. }));
                if let Some(uses) = &mut self.uses {
                    uses.read = (uses.read && has_content) || self.is_read_back;
                }
            } else if now == Found::Nothing {
                // It was a temporary file.
                return;
            } else if self.is_read_back {
                // The write failed, so what the command read afterwards was not its own.
                self.uses.get_or_insert_default().read = true;
            }
        }
        if let Some(uses) = self.uses {
            trace.inputs.push(TracedFile {
                path,
                found: self.found,
                uses,
                listing: self.listing,
                is_rewritten,
                is_touched: self.is_touched,
            });
        }
    }
}
