//! When results come from the local and the remote cache, and what happens when those fail.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::fakes::{FakeRemote, MemoryCache};
use super::project::Project;

/// A project whose results are in a remote cache and nowhere else.
fn uploaded() -> (Project, Arc<MemoryCache>) {
    let (mut project, remote) = (Project::with_cache(), Arc::<MemoryCache>::default());
    project.options.remote = Some(Arc::new(FakeRemote(remote.clone())));
    project = project.built();
    project.remove_build_folder();
    project.cache = Some(Arc::default());
    (project, remote)
}

#[test]
fn an_undone_edit_comes_from_the_cache() {
    let project = Project::with_cache().built();
    project.write("second/a.h", "X");
    assert_eq!(project.build().ran, ["a.o", "app"]);
    project.write("second/a.h", "A");
    assert_eq!(project.build().cached, ["a.o", "app"]);
    assert_eq!(project.app(), "AaBb");
}

#[test]
fn an_entry_is_not_used_once_another_header_hides_the_one_that_it_read() {
    let project = Project::with_cache().built();
    project.remove_build_folder();
    project.write("first/a.h", "F");
    assert_eq!(project.build().cached, ["b.o"]);
    assert_eq!(project.app(), "FaBb");
}

#[test]
fn an_entry_whose_files_are_lost_is_built_again() {
    let project = Project::with_cache().built();
    project.remove_build_folder();
    project
        .cache
        .as_ref()
        .unwrap()
        .blobs
        .lock()
        .unwrap()
        .clear();
    assert_eq!(project.built().app(), "AaBb");
}

#[test]
fn a_failure_is_not_stored() {
    let mut project = Project::with_cache();
    project.sources = vec!["a"];
    project.write("second/a.h", "#error");
    assert_eq!(project.build().failed, ["a.o"]);
    assert!(project.cache.unwrap().entries.lock().unwrap().is_empty());
}

#[test]
fn a_remote_hit_is_kept_in_the_local_cache() {
    let (mut project, _remote) = uploaded();
    assert_eq!(project.build().cached, ["a.o", "app", "b.o"]);
    project.remove_build_folder();
    project.options.remote = None;
    assert_eq!(project.build().cached, ["a.o", "app", "b.o"]);
}

#[test]
fn a_lost_remote_is_a_warning_and_everything_runs_here() {
    let (project, remote) = uploaded();
    remote.is_lost.store(true, SeqCst);
    let report = project.build();
    assert_eq!(report.ran, ["a.o", "app", "b.o"]);
    assert!(report.is_complete && report.warnings > 0);
}
