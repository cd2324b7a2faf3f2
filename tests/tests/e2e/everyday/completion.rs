//! Shell completions.

use forge_tests::{Project, has_tools, prints};

use super::of_each_kind;

/// What bash offers for the last word of `line`, less the flags.
fn offered(project: &Project, line: &str) -> String {
    let script = format!(
        "source <($FORGE completions bash); COMP_WORDS=(forge {line}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); \
         _forge forge \"${{COMP_WORDS[-1]}}\"; printf '%s\\n' \"${{COMPREPLY[@]}}\" | grep -v ^- | xargs"
    );
    project.put("../complete", &script);
    project.sh("bash ../complete")
}

#[test]
fn the_projects_own_names_are_offered() {
    for project in of_each_kind(
        &format!(
            "--- meson_options.txt\noption('fast', type: 'boolean')\n--- core.c\nint core;\n--- main.c\n{}",
            prints("1", "")
        ),
        "[options]\nfast = true\n[lib.acore]\nsources = [\"core.c\"]\n[bin.app]\nsources = [\"main.c\"]\n[test.unit]\ncommand = [\"true\"]",
        "option(fast \"\" ON)\nadd_library(acore core.c)\nadd_executable(app main.c)\nadd_test(NAME unit COMMAND app)",
        "static_library('acore', 'core.c')\ntest('unit', executable('app', 'main.c'))",
    ) {
        assert_eq!(
            offered(&project, "build --profile rel"),
            "release relwithdebinfo"
        );
        assert!(!project.has("build"));
        project.build("");
        assert_eq!(offered(&project, "build a"), "acore app");
        assert_eq!(offered(&project, "-C ../project run a"), "app");
        assert!(offered(&project, "test ''").ends_with("unit"));
        assert_eq!(offered(&project, "build -D fa"), "fast=");
        project.forge("clean").ok();
        assert!(!project.has("build"), "{}", project.sh("find build"));
    }
}

#[test]
fn a_broken_manifest_offers_nothing_and_fish_completes_too() {
    let project = Project::new(
        "--- forge.toml\n[bin.app]\n[profile.mine]\n[preset.ci]\n--- forge.local.toml\n[preset.home]",
    );
    assert_eq!(offered(&project, "build --preset ''"), "ci home");
    if has_tools(&["fish"]) {
        let said = project.sh("HOME=$PWD/.. fish -c '$FORGE completions fish | source; complete -C \"forge build --profile min\"'");
        assert_eq!(said, "mine\nminsize");
    }
    project.put("forge.toml", "[");
    assert_eq!(offered(&project, "build a"), "");
}
