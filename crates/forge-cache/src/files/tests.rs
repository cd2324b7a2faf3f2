#![allow(
    clippy::disallowed_methods,
    reason = "the tests play the user who changes files"
)]

use std::fs;

use forge_host::fs::symlink;

use super::table::Shortcut;
use super::*;

const DIGEST_FUNCTIONS: DigestFunctions = DigestFunctions {
    interface: |_| None,
    outline: |text| text[..1].to_vec(),
};

struct Fixture {
    folder: tempfile::TempDir,
    files: FileTable,
}

impl Fixture {
    fn with_clock(clock: Clock) -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            files: FileTableLoader::default().finish(
                Arc::new(RealFileSystem),
                clock,
                DIGEST_FUNCTIONS,
            ),
        }
    }

    fn new() -> Self {
        Self::with_clock(Clock::of_file(tempfile::tempfile().unwrap()))
    }

    fn path(&self, name: &str) -> FilePath {
        FilePath::new(self.folder.path().join(name))
    }

    fn write(&self, name: &str, text: &str) -> FileId {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
        self.files.id(&self.path(name), FileView::Content)
    }

    fn changed_by(&self, id: FileId, change: impl FnOnce()) -> bool {
        self.files.wait_for_clock_tick();
        self.files.restat(id);
        let revision = self.files.revision();
        change();
        self.files.invalidate_all();
        let mut set = FileSet::default();
        set.insert(id);
        self.files.validate(&set);
        !self.files.known_unchanged(&[&[id]], revision, &[])
    }
}

#[test]
fn content_counts_and_stamps_do_not() {
    let fixture = Fixture::new();
    let id = fixture.write("a", "one");
    assert!(!fixture.changed_by(id, || _ = fixture.write("a", "one")));
    assert!(fixture.changed_by(id, || _ = fixture.write("a", "two")));
}

#[test]
fn an_outline_changes_only_with_what_its_digest_function_keeps() {
    let fixture = Fixture::new();
    fixture.write("a", "one");
    let id = fixture.files.id(&fixture.path("a"), FileView::Outline);
    assert_eq!(fixture.files.read(id).0, fixture.files.restat(id));
    assert!(!fixture.changed_by(id, || _ = fixture.write("a", "other")));
    assert!(fixture.changed_by(id, || _ = fixture.write("a", "two")));
}

#[test]
fn a_stamp_is_not_kept_for_a_file_as_new_as_the_clock() {
    let fixture = Fixture::with_clock(Clock::new(|| 1));
    let id = fixture.write("a", "one");
    fixture.files.restat(id);
    assert_eq!(fixture.files.table().row(id).shortcut, Shortcut::None);
}

#[test]
fn a_missing_file_is_watched_through_its_folder() {
    let fixture = Fixture::new();
    fixture.write("inc/other.h", "");
    let (found, witness, _) = fixture.files.find(&fixture.path("inc"), &"sys/v.h".into());
    assert!(!found);
    assert_eq!(fixture.files.path(witness), fixture.path("inc/sys"));
    assert!(!fixture.changed_by(witness, || _ = fixture.write("inc/unrelated.h", "")));
    assert!(fixture.changed_by(witness, || _ = fixture.write("inc/sys/v.h", "")));
}

#[test]
fn a_dangling_link_is_not_vouched_for_by_its_folder() {
    let fixture = Fixture::new();
    fixture.write("far/keep", "");
    symlink("far/v.h", fixture.path("v.h")).unwrap();
    let (_, witness, _) = fixture.files.find(&fixture.path(""), &"v.h".into());
    assert!(fixture.changed_by(witness, || _ = fixture.write("far/v.h", "")));
}

#[test]
fn a_file_first_seen_after_a_command_is_judged_by_its_age() {
    let fixture = Fixture::new();
    let (old, behind_link) = (
        fixture.write("old", ""),
        fixture.files.id(&fixture.path("link"), FileView::Content),
    );
    let moved = fixture
        .files
        .id(&fixture.path("there/h"), FileView::Content);
    fixture.write("here/h", "");
    fixture.files.wait_for_clock_tick();
    let start = fixture.files.command_start();
    let new = fixture.write("new", "");
    symlink("old", fixture.path("link")).unwrap();
    fs::rename(fixture.path("here"), fixture.path("there")).unwrap();
    let steady = [old, new, behind_link, moved].map(|id| {
        fixture.files.restat(id);
        fixture.files.is_stable_since(id, start)
    });
    assert_eq!(steady, [true, false, false, false]);
}

#[test]
fn a_file_that_went_during_a_command_is_not_steady() {
    let fixture = Fixture::new();
    let ids = ["a/gone", "b/c/gone", "far/gone", "still/here"].map(|name| fixture.write(name, ""));
    symlink("../far/gone", fixture.path("still/link")).unwrap();
    let [link, never] = ["still/link", "still/never"]
        .map(|name| fixture.files.id(&fixture.path(name), FileView::Content));
    fixture.files.restat(ids[0]);
    fixture.files.wait_for_clock_tick();
    let start = fixture.files.command_start();
    fs::remove_file(fixture.path("a/gone")).unwrap();
    fs::remove_dir_all(fixture.path("b/c")).unwrap();
    fs::remove_file(fixture.path("far/gone")).unwrap();
    let steady = [ids[0], ids[1], link, never].map(|id| {
        fixture.files.restat(id);
        fixture.files.is_stable_since(id, start)
    });
    assert_eq!(steady, [false, false, false, true]);
}

#[test]
fn an_edit_undone_during_a_command_is_not_steady() {
    let fixture = Fixture::new();
    let id = fixture.write("a", "one");
    fixture.files.restat(id);
    fixture.files.wait_for_clock_tick();
    let start = fixture.files.command_start();
    fixture.write("a", "two");
    fixture.write("a", "one");
    fixture.files.restat(id);
    assert!(!fixture.files.is_stable_since(id, start));
}

#[test]
fn a_look_serves_the_commands_that_ended_before_it_and_no_other() {
    let fixture = Fixture::new();
    let id = fixture.write("a", "one");
    let (first, second) = (fixture.files.command_end(), fixture.files.command_end());
    let one = fixture.files.restat_after(id, first);
    fixture.write("a", "two!");
    assert_eq!(fixture.files.restat_after(id, second), one);
    assert_ne!(
        fixture.files.restat_after(id, fixture.files.command_end()),
        one
    );
}

#[test]
fn a_sweep_ends_while_the_pools_threads_use_the_table() {
    let fixture = std::sync::Arc::new(Fixture::new());
    let set: FileSet = (0..600)
        .map(|n| fixture.write(&n.to_string(), ""))
        .collect();
    for _ in 0..20 {
        fixture.files.invalidate_all();
        for _ in 0..64 {
            let fixture = fixture.clone();
            rayon::spawn(move || {
                _ = fixture
                    .files
                    .restat(fixture.files.id(&fixture.path("0"), FileView::Content))
            });
        }
        fixture.files.validate(&set);
        assert!(
            set.iter()
                .all(|id| fixture.files.table().current(id).is_some())
        );
    }
}
