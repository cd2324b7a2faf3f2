use forge_host::fs::symlink;

use super::*;

/// A guarded folder `top`, and beside it a folder `mine` with the user's file `keep`.
fn scene() -> (tempfile::TempDir, PathBuf, GuardedFolder) {
    let home = tempfile::tempdir().unwrap();
    let top = home.path().join("top");
    fs::create_dir_all(top.join("real")).unwrap();
    fs::create_dir(home.path().join("mine")).unwrap();
    fs::write(home.path().join("mine/keep"), "precious").unwrap();
    (home, top.clone(), GuardedFolder::new(top))
}

fn assert_untouched(home: &tempfile::TempDir) {
    assert_eq!(
        fs::read_to_string(home.path().join("mine/keep")).unwrap(),
        "precious"
    );
    assert_eq!(fs::read_dir(home.path().join("mine")).unwrap().count(), 1);
}

#[test]
fn no_operation_passes_through_a_link_or_leaves_the_folder() {
    let (home, top, guard) = scene();
    symlink("../../mine", top.join("real/link")).unwrap();
    guard.write(&top.join("own"), "").unwrap();
    for folder in [
        top.join("real/link"),
        top.join("../mine"),
        home.path().join("mine"),
    ] {
        let (old, new) = (folder.join("keep"), folder.join("new"));
        let results = [
            guard.remove(&old).map(drop),
            guard.remove_tree(&old).map(drop),
            guard.remove_empty_folder(&old).map(drop),
            guard.write(&old, "lost"),
            guard.symlink(Path::new("x"), &old),
            guard.rename(&top.join("own"), &old),
            guard.rename(&old, &top.join("own")),
            guard.set_mode(&old, 0),
            guard.create_new(&new, 0o666).map(drop),
            guard.make_folder(&new),
        ];
        for result in results {
            assert!(GuardedFolder::is_refusal(&result.unwrap_err()));
        }
    }
    assert!(guard.remove_tree(&top).is_err());
    assert_untouched(&home);
}

#[test]
fn a_link_itself_is_removed_or_replaced() {
    let (home, top, guard) = scene();
    symlink("../mine/keep", top.join("file")).unwrap();
    symlink("../../mine", top.join("real/folder")).unwrap();
    guard.write(&top.join("file"), "new").unwrap();
    assert!(guard.remove_tree(&top.join("real")).unwrap());
    assert!(!guard.remove_tree(&top.join("real")).unwrap());
    assert_eq!(fs::read_to_string(top.join("file")).unwrap(), "new");
    assert_untouched(&home);
}

#[test]
fn the_top_folder_may_be_a_link() {
    let (home, top, _) = scene();
    let link = home.path().join("link");
    symlink("top", &link).unwrap();
    GuardedFolder::new(&link)
        .write(&link.join("a/b/c"), "made")
        .unwrap();
    assert_eq!(fs::read_to_string(top.join("a/b/c")).unwrap(), "made");
}

#[test]
fn a_build_folder_may_link_only_to_a_folder_of_forges() {
    let (home, top, _) = scene();
    let guard = GuardedFolder::build_folder(&top);
    symlink("../mine", top.join("debug")).unwrap();
    assert!(guard.remove(&top.join("debug/keep")).is_err());
    fs::write(home.path().join("mine").join(MADE_MARKER), "").unwrap();
    assert!(guard.remove(&top.join("debug/keep")).unwrap());
}

#[test]
fn a_failed_replacement_leaves_the_old_file_and_no_draft() {
    let (home, _, _) = scene();
    let path = home.path().join("mine/keep");
    let failed = GuardedFolder::around(&path).replace(&path, 0o666, |file| {
        file.write_all(b"half")?;
        Err::<(), _>(io::Error::other("the disk is full"))
    });
    assert!(failed.is_err());
    assert_untouched(&home);
}

#[test]
fn a_read_only_folder_in_a_tree_is_removed() {
    let (_home, top, guard) = scene();
    guard.write(&top.join("real/locked/file"), "").unwrap();
    guard.set_mode(&top.join("real/locked"), 0o555).unwrap();
    assert!(guard.remove_tree(&top.join("real")).unwrap());
}
