//! Released names of items that have since been renamed.

use std::path::Path;

use forge_base::{FilePath, Problem};

use crate::{
    BuildState, CommandEnd, CommandStart, DigestFunctions, FileId, FileSet, FileTable, FileValue,
    NoteTable,
};

#[doc(hidden)]
#[deprecated(note = "use `FileTable`")]
pub type Files = crate::FileTable;

#[doc(hidden)]
#[deprecated(note = "use `DigestFunctions`")]
pub type Lenses = crate::DigestFunctions;

#[doc(hidden)]
#[deprecated(note = "use `NoteTable`")]
pub type Shelf = crate::NoteTable;

#[doc(hidden)]
#[deprecated(note = "use `CacheEntry`")]
pub type Entry = crate::CacheEntry;

#[doc(hidden)]
#[deprecated(note = "use `OutputContent`")]
pub type Item = crate::OutputContent;

#[doc(hidden)]
#[deprecated(note = "use `CachedOutput`")]
pub type Made = crate::CachedOutput;

#[doc(hidden)]
#[deprecated(note = "use `ImportSummary`")]
pub type Imported = crate::ImportSummary;

#[doc(hidden)]
#[deprecated(note = "use `CacheStats`")]
pub type Stats = crate::CacheStats;

#[doc(hidden)]
#[deprecated(note = "use `FileValue`")]
pub type Value = crate::FileValue;

#[doc(hidden)]
#[deprecated(note = "use `FileView`")]
pub type View = crate::FileView;

#[doc(hidden)]
#[deprecated(note = "use `CommandStart`")]
pub type Moment = crate::CommandStart;

#[doc(hidden)]
#[deprecated(note = "use `CommandEnd`")]
pub type Mark = crate::CommandEnd;

#[doc(hidden)]
#[deprecated(note = "use `RecordStatus`")]
pub type Status = crate::RecordStatus;

#[doc(hidden)]
#[deprecated(note = "use `RunTiming`")]
pub type Run = crate::RunTiming;

#[doc(hidden)]
#[deprecated(note = "use `BuildState`")]
pub type State = crate::BuildState;

#[doc(hidden)]
#[deprecated(note = "use `BuildLock`")]
pub type Lock = crate::BuildLock;

impl NoteTable {
    #[doc(hidden)]
    #[deprecated(note = "use `NoOpStamps`")]
    #[allow(non_upper_case_globals)]
    pub const Seals: Self = Self::NoOpStamps;
}

impl FileTable {
    #[doc(hidden)]
    #[deprecated(note = "use `revision`")]
    pub fn tick(&self) -> u64 {
        self.revision()
    }

    #[doc(hidden)]
    #[deprecated(note = "use `revision_if_unchanged`")]
    pub fn tick_if_still<'s>(
        &self,
        seen: impl Iterator<Item = &'s (FileId, FileValue)>,
    ) -> Option<u64> {
        self.revision_if_unchanged(seen)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `invalidate_path`")]
    pub fn doubt_path(&self, path: &FilePath) {
        self.invalidate_path(path)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `invalidate_all`")]
    pub fn doubt_all(&self) {
        self.invalidate_all()
    }

    #[doc(hidden)]
    #[deprecated(note = "use `invalidate_except`")]
    pub fn doubt_except(&self, trusted: &FileSet) {
        self.invalidate_except(trusted)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `restat`")]
    pub fn look(&self, id: FileId) -> FileValue {
        self.restat(id)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `restat_after`")]
    pub fn look_after(&self, id: FileId, end: CommandEnd) -> FileValue {
        self.restat_after(id, end)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `restat_all_after`")]
    pub fn look_at_all_after(&self, ids: impl Iterator<Item = FileId>, end: CommandEnd) {
        self.restat_all_after(ids, end)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `wait_for_clock_tick`")]
    pub fn let_clock_pass(&self) {
        self.wait_for_clock_tick()
    }

    #[doc(hidden)]
    #[deprecated(note = "use `is_stable_since`")]
    pub fn steady_since(&self, id: FileId, start: CommandStart) -> bool {
        self.is_stable_since(id, start)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `command_start`")]
    pub fn moment(&self) -> CommandStart {
        self.command_start()
    }

    #[doc(hidden)]
    #[deprecated(note = "use `command_end`")]
    pub fn mark(&self) -> CommandEnd {
        self.command_end()
    }

    #[doc(hidden)]
    #[deprecated(note = "use `validate`")]
    pub fn sweep(&self, set: &FileSet) {
        self.validate(set)
    }

    #[doc(hidden)]
    #[deprecated(note = "use `record_stamps`")]
    pub fn settle(&self, set: &FileSet) {
        self.record_stamps(set)
    }
}

impl BuildState {
    #[doc(hidden)]
    #[deprecated(note = "use `has_changed_files`")]
    pub fn has_moved(&self) -> bool {
        self.has_changed_files()
    }

    #[doc(hidden)]
    #[deprecated(note = "use `open_read_only`")]
    pub fn peek(build_dir: &Path, digest_functions: DigestFunctions) -> Result<Self, Problem> {
        Self::open_read_only(build_dir, digest_functions)
    }
}
