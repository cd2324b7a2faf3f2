//! Checks that the planning crates' own lints have not fallen behind those of the workspace.

#[test]
fn the_planning_lints_repeat_every_general_rule() {
    let planning = include_str!("../../../clippy-planning.toml");
    for line in include_str!("../../../clippy.toml").lines() {
        if line.contains("path =") {
            assert!(
                planning.contains(line),
                "add this to crates/clippy-planning.toml:\n{line}"
            );
        }
    }
}
