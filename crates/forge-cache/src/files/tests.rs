#![allow(
    clippy::disallowed_methods,
    reason = "the tests play the user who changes files"
)]

use std::fs;
use std::os::unix::fs::symlink;

use super::table::Shortcut;
use super::*;

const LENSES: DigestFunctions = DigestFunctions {
    interface: |_| None,
    outline: |text| text[..1].to_vec(),
};

struct Scene {
    folder: tempfile::TempDir,
    files: FileTable,
}

impl Scene {
    fn with_clock(clock: Clock) -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            files: FileTableLoader::default().finish(clock, LENSES),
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
        let tick = self.files.revision();
        change();
        self.files.invalidate_all();
        let mut set = FileSet::default();
        set.insert(id);
        self.files.validate(&set);
        !self.files.known_unchanged(&[&[id]], tick, &[])
    }
}

#[test]
fn content_counts_and_stamps_do_not() {
    let scene = Scene::new();
    let id = scene.write("a", "one");
    assert!(!scene.changed_by(id, || _ = scene.write("a", "one")));
    assert!(scene.changed_by(id, || _ = scene.write("a", "two")));
}

#[test]
fn an_outline_changes_only_with_what_its_lens_shows() {
    let scene = Scene::new();
    scene.write("a", "one");
    let id = scene.files.id(&scene.path("a"), FileView::Outline);
    assert_eq!(scene.files.read(id).0, scene.files.restat(id));
    assert!(!scene.changed_by(id, || _ = scene.write("a", "other")));
    assert!(scene.changed_by(id, || _ = scene.write("a", "two")));
}

#[test]
fn a_stamp_is_not_kept_for_a_file_as_new_as_the_clock() {
    let scene = Scene::with_clock(Clock::new(|| 1));
    let id = scene.write("a", "one");
    scene.files.restat(id);
    assert_eq!(scene.files.table().row(id).shortcut, Shortcut::None);
}

#[test]
fn a_missing_file_is_watched_through_its_folder() {
    let scene = Scene::new();
    scene.write("inc/other.h", "");
    let (found, witness, _) = scene.files.find(&scene.path("inc"), &"sys/v.h".into());
    assert!(!found);
    assert_eq!(scene.files.path(witness), scene.path("inc/sys"));
    assert!(!scene.changed_by(witness, || _ = scene.write("inc/unrelated.h", "")));
    assert!(scene.changed_by(witness, || _ = scene.write("inc/sys/v.h", "")));
}

#[test]
fn a_dangling_link_is_not_vouched_for_by_its_folder() {
    let scene = Scene::new();
    scene.write("far/keep", "");
    symlink("far/v.h", scene.path("v.h")).unwrap();
    let (_, witness, _) = scene.files.find(&scene.path(""), &"v.h".into());
    assert!(scene.changed_by(witness, || _ = scene.write("far/v.h", "")));
}

#[test]
fn a_file_first_seen_after_a_command_is_judged_by_its_age() {
    let scene = Scene::new();
    let (old, behind_link) = (
        scene.write("old", ""),
        scene.files.id(&scene.path("link"), FileView::Content),
    );
    let moved = scene.files.id(&scene.path("there/h"), FileView::Content);
    scene.write("here/h", "");
    scene.files.wait_for_clock_tick();
    let start = scene.files.command_start();
    let new = scene.write("new", "");
    symlink("old", scene.path("link")).unwrap();
    fs::rename(scene.path("here"), scene.path("there")).unwrap();
    let steady = [old, new, behind_link, moved].map(|id| {
        scene.files.restat(id);
        scene.files.is_stable_since(id, start)
    });
    assert_eq!(steady, [true, false, false, false]);
}

#[test]
fn a_file_that_went_during_a_command_is_not_steady() {
    let scene = Scene::new();
    let ids = ["a/gone", "b/c/gone", "far/gone", "still/here"].map(|name| scene.write(name, ""));
    symlink("../far/gone", scene.path("still/link")).unwrap();
    let [link, never] = ["still/link", "still/never"]
        .map(|name| scene.files.id(&scene.path(name), FileView::Content));
    scene.files.restat(ids[0]);
    scene.files.wait_for_clock_tick();
    let start = scene.files.command_start();
    fs::remove_file(scene.path("a/gone")).unwrap();
    fs::remove_dir_all(scene.path("b/c")).unwrap();
    fs::remove_file(scene.path("far/gone")).unwrap();
    let steady = [ids[0], ids[1], link, never].map(|id| {
        scene.files.restat(id);
        scene.files.is_stable_since(id, start)
    });
    assert_eq!(steady, [false, false, false, true]);
}

#[test]
fn an_edit_undone_during_a_command_is_not_steady() {
    let scene = Scene::new();
    let id = scene.write("a", "one");
    scene.files.restat(id);
    scene.files.wait_for_clock_tick();
    let start = scene.files.command_start();
    scene.write("a", "two");
    scene.write("a", "one");
    scene.files.restat(id);
    assert!(!scene.files.is_stable_since(id, start));
}

#[test]
fn a_look_serves_the_commands_that_ended_before_it_and_no_other() {
    let scene = Scene::new();
    let id = scene.write("a", "one");
    let (first, second) = (scene.files.command_end(), scene.files.command_end());
    let one = scene.files.restat_after(id, first);
    scene.write("a", "two!");
    assert_eq!(scene.files.restat_after(id, second), one);
    assert_ne!(scene.files.restat_after(id, scene.files.command_end()), one);
}

#[test]
fn a_sweep_ends_while_the_pools_threads_use_the_table() {
    let scene = std::sync::Arc::new(Scene::new());
    let set: FileSet = (0..600).map(|n| scene.write(&n.to_string(), "")).collect();
    for _ in 0..20 {
        scene.files.invalidate_all();
        for _ in 0..64 {
            let scene = scene.clone();
            rayon::spawn(move || {
                _ = scene
                    .files
                    .restat(scene.files.id(&scene.path("0"), FileView::Content))
            });
        }
        scene.files.validate(&set);
        assert!(
            set.iter()
                .all(|id| scene.files.table().current(id).is_some())
        );
    }
}
