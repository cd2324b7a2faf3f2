//! What runs again after a change between two builds.

use super::project::{Project, REQUEST};

#[test]
fn a_second_build_runs_nothing() {
    let project = Project::new().built();
    assert_eq!(project.app(), "AaBb");
    let report = project.build();
    assert!(
        report.is_complete && report.reasons.is_empty(),
        "{report:?}"
    );
}

#[test]
fn a_header_rebuilds_its_includers_and_is_named_as_the_reason() {
    let project = Project::new().built();
    project.write("second/b.h", "X");
    let report = project.build();
    assert_eq!(report.ran, ["app", "b.o"]);
    assert!(
        report.reasons["b.o"].ends_with("second/b.h changed"),
        "{report:?}"
    );
    assert_eq!(project.app(), "AaXb");
}

#[test]
fn a_new_time_with_the_same_content_runs_nothing() {
    let project = Project::new().built();
    project.write("second/a.h", "A");
    assert!(project.build().reasons.is_empty());
}

#[test]
fn an_object_that_comes_out_the_same_is_not_linked_again() {
    let project = Project::new().built();
    project.write("second/a.h", "// a comment\nA");
    assert_eq!(project.build().ran, ["a.o"]);
}

#[test]
fn a_new_header_earlier_in_the_search_is_noticed() {
    let project = Project::new().built();
    project.write("first/a.h", "F");
    assert_eq!(project.build().ran, ["a.o", "app"]);
    assert_eq!(project.app(), "FaBb");
}

#[test]
fn another_compiler_at_the_same_path_compiles_everything() {
    let project = Project::new().built();
    project.write("cc", "a newer one");
    assert_eq!(project.build().ran, ["a.o", "b.o"]);
}

#[test]
fn an_output_that_was_changed_or_removed_is_made_again() {
    let project = Project::new().built();
    project.write("build/debug/a.o", "Zz");
    project.tools.disk.remove(&project.output("b.o"));
    assert_eq!(project.build().ran, ["a.o", "b.o"]);
}

#[test]
fn the_object_of_a_dropped_source_is_removed() {
    let mut project = Project::new().built();
    project.sources.pop();
    assert_eq!(project.build().ran, ["app"]);
    assert!(!project.output("b.o").exists());
}

#[test]
fn with_keep_going_the_other_compile_is_kept_and_the_failed_one_is_tried_again() {
    let mut project = Project::new();
    project.options.keep_going = true;
    project.write("second/a.h", "#error");
    let report = project.build();
    assert!(!report.is_complete);
    assert_eq!(report.failed, ["a.o"]);
    assert_eq!(report.ran, ["b.o"]);
    assert_eq!(project.build().failed, ["a.o"]);
    project.write("second/a.h", "A");
    assert_eq!(project.build().ran, ["a.o", "app"]);
}

#[test]
fn a_dry_run_names_what_would_run_and_changes_nothing() {
    let mut project = Project::new().built();
    project.write("second/a.h", "X");
    project.options.dry_run = true;
    assert_eq!(project.build().would_run, ["a.o", "app"]);
    assert_eq!(project.app(), "AaBb");
    assert_eq!(project.tools.started.lock().unwrap().len(), 3);
}

#[test]
fn the_no_op_stamp_holds_until_an_input_changes() {
    let project = Project::new().built();
    assert_eq!(
        project
            .session()
            .no_op_outcome(REQUEST)
            .unwrap()
            .summary
            .fresh,
        3
    );
    assert!(
        project
            .session()
            .no_op_outcome(b"another request")
            .is_none()
    );
    project.write("second/a.h", "X");
    assert!(project.session().no_op_outcome(REQUEST).is_none());
}
