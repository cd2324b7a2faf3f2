//! What happens when a file changes, or the user interrupts, while a command runs.

use std::sync::atomic::Ordering::SeqCst;

use super::project::{Project, REQUEST};

#[test]
fn a_header_edited_during_its_first_compile_is_compiled_again() {
    let project = Project::with_cache();
    project.during("a.o", "second/a.h", |disk, path| disk.write(path, "X"));
    project.build();
    assert_eq!(project.app(), "AaBb");
    assert!(project.session().no_op_outcome(REQUEST).is_none());
    assert_eq!(project.build().ran, ["a.o", "app"]);
    assert_eq!(project.app(), "XaBb");
}

#[test]
fn the_result_of_a_compile_whose_source_changed_is_not_cached_for_either_text() {
    for text in ["#include <a.h>\na", "x"] {
        let project = Project::with_cache();
        project.during("a.o", "src/a.c", |disk, path| disk.write(path, "x"));
        project.build();
        project.remove_build_folder();
        project.write("src/a.c", text);
        assert!(project.build().ran.contains(&"a.o".into()), "{text}");
    }
}

#[test]
fn an_edit_that_is_undone_during_a_compile_still_counts() {
    let project = Project::new().built();
    project.write("src/a.c", "#include <a.h>\nz");
    project.during("a.o", "second/a.h", |disk, path| {
        disk.write(path, "X");
        disk.write(path, "A");
    });
    project.build();
    assert_eq!(project.build().ran, ["a.o"]);
}

#[test]
fn a_header_that_appears_earlier_in_the_search_during_a_compile_is_used_next_time() {
    let project = Project::with_cache();
    project.during("a.o", "first/a.h", |disk, path| disk.write(path, "F"));
    project.build();
    project.build();
    assert_eq!(project.app(), "FaBb");
}

#[test]
fn a_header_that_vanishes_during_a_compile_fails_the_next_build() {
    let project = Project::with_cache();
    project.during("a.o", "second/a.h", |disk, path| disk.remove(path));
    project.build();
    assert_eq!(project.build().failed, ["a.o"]);
}

#[test]
fn an_edit_to_a_file_that_the_compile_does_not_read_disturbs_nothing() {
    let project = Project::new();
    project.during("a.o", "first/unused.h", |disk, path| disk.write(path, "X"));
    project.build();
    assert!(project.build().reasons.is_empty());
}

#[test]
fn an_interrupt_discards_the_running_command_and_keeps_the_finished_ones() {
    let project = Project::with_cache();
    let stop = project.options.stop.clone();
    let interrupt = move |is_stopped: &dyn Fn() -> bool| {
        stop.store(true, SeqCst);
        while !is_stopped() {
            std::thread::yield_now();
        }
    };
    project
        .tools
        .hooks
        .lock()
        .unwrap()
        .insert("app".into(), Box::new(interrupt));
    assert!(!project.build().is_complete);
    assert!(!project.output("app").exists());
    project.options.stop.store(false, SeqCst);
    assert_eq!(project.build().ran, ["app"]);
}
