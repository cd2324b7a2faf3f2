//! Checks, templates and generators, and what planning waits for.

use std::collections::HashSet;

use forge_base::{ActionKind, Plan, Refresh};
use forge_plan::{Goal, Planner};

use crate::support::{Project, action, sources};

fn first_plan(project: &Project) -> Plan {
    Planner::new(&project.world, &project.request)
        .unwrap()
        .plan(&HashSet::new())
        .unwrap()
}

#[test]
fn every_kind_of_check_answers_even_with_lto_and_werror() {
    let mut project = Project::new(
        r#"
        [profile.release]
        lto = true
        flags = ["-Wall", "-Werror"]
        [checks]
        A = { header = "stdio.h" }
        B = { header = "none.h" }
        C = { symbol = "cbrt", headers = ["math.h"], libs = ["m"] }
        D = { symbol = "no_such_call", headers = ["stdio.h"] }
        E = { symbol = "EOF", header = "stdio.h" }
        F = { symbol = "cbrt", library = "m" }
        G = { sizeof = "int32_t[300]" }
        H = { sizeof = "struct none" }
        I = { flag = "-Wshadow" }
        J = { flag = "-Wno-such-warning" }
        K = { library = "no-such" }
        L = { compiles = "template <class T> struct S {};", language = "c++" }
        M = { links = "int none(void); int main(void) { return none(); }" }
        UNUSED = { header = "stdlib.h" }
        [generate.answers]
        template = "answers.in"
        default = true
        -- answers.in
        @A@ @B@ @C@ @D@ @E@ @F@ @G@ @H@ @I@ @J@ @K@ @L@ @M@"#,
    );
    project.request.profile = Some("release".into());
    assert_eq!(first_plan(&project).waits.len(), 13);
    project.build();
    assert_eq!(
        project.sh("cat build/release/gen/answers/answers"),
        "1 0 1 0 1 1 1200 0 1 0 0 1 0"
    );
}

const PARTS: &str = r#"
    [generate.parts]
    command = ["sh", "-c", "echo 'int main(void) { return 4; }' > $0/a.c", "${out}"]
    [bin.app]
    sources = ["${out:parts}/*.c", "other.c"]
    [bin.plain]
    sources = ["other.c"]
    -- other.c"#;

#[test]
fn a_glob_waits_for_its_generator() {
    let project = Project::new(PARTS).with_goal(Goal::Named(vec!["app".into()]));
    assert_eq!(first_plan(&project).waits, ["build/debug/gen/parts".into()]);
    assert_eq!(project.status(), "4");
}

#[test]
fn a_generator_that_the_goals_do_not_need_is_not_waited_for() {
    let plan = first_plan(&Project::new(PARTS).with_goal(Goal::Named(vec!["plain".into()])));
    assert!(plan.waits.is_empty());
    assert_eq!(plan.scopes[0].keep, ["app"]);
    assert_eq!(sources(&plan), ["other.c", "other.c"]);
}

#[test]
fn generators_chain_from_a_subdir() {
    let project = Project::new(
        r#"
        subdirs = ["sub"]
        [lib.base]
        public.properties.schemas = ["${dir}/schemas"]
        [bin.app]
        source-lists = ["${out:code}/list"]
        deps = ["headers"]
        -- sub/forge.toml
        [generate.headers]
        copy = ["../schemas/**/*.h"]
        [generate.code]
        deps = ["base"]
        command = ["sh", "gen.sh", "${out}", "${out:headers}", "-I${property.schemas}"]
        inputs = ["${property.schemas}/*.def"]
        -- sub/gen.sh
        test -f $2/deep/n.h && cat ${3#-I}/main.def > $1/main.c && echo main.c > $1/list
        -- schemas/deep/n.h
        enum { N = 12 };
        -- schemas/main.def
        #include "deep/n.h"
        int main(void) { return N; }"#,
    );
    let plan = project.build();
    let inputs: Vec<String> = action(&plan, ActionKind::Generate, "code")
        .inputs
        .iter()
        .map(|input| input.path.to_string())
        .collect();
    assert_eq!(
        inputs,
        [
            "schemas/main.def",
            "build/debug/gen/headers/deep/n.h",
            "sub/gen.sh"
        ]
    );
    assert!(plan.warnings.is_empty(), "{:?}", plan.warnings);
    assert_eq!(project.sh("build/debug/bin/app; echo $?"), "12");
}

#[test]
fn a_folder_argument_that_no_input_covers_is_warned_of() {
    let plan = Project::new("[generate.g]\ncommand = ['ls', 'data']\n-- data/x").plan();
    assert!(
        plan.warnings[0].contains("is given the folder `data`"),
        "{:?}",
        plan.warnings
    );
}

#[test]
fn a_stamp_is_late_for_the_link_even_from_a_static_library() {
    let project = Project::new(
        r#"
        [generate.stamp]
        command = ["echo", "int stamp = 3;"]
        stdout = "stamp.c"
        refresh = "on-link"
        [lib.about]
        sources = ["${out:stamp}/*.c"]
        [bin.app]
        sources = ["main.c"]
        deps = ["about"]
        -- main.c
        extern int stamp; int main(void) { return stamp; }"#,
    );
    let plan = project.plan();
    let (link, stamp) = (
        action(&plan, ActionKind::Link, "app"),
        action(&plan, ActionKind::Generate, "stamp"),
    );
    assert_eq!(
        link.late,
        [action(&plan, ActionKind::Compile, "about").id().clone()]
    );
    assert!(
        link.inputs
            .iter()
            .all(|input| !link.late.contains(&input.path))
    );
    assert!(stamp.refresh == Refresh::OnLink && !plan.goals.contains(stamp.id()));
    assert!(action(&plan, ActionKind::Compile, "app").after.is_empty());
    assert_eq!(project.status(), "3");
}

#[test]
fn a_missing_program_matters_only_to_the_goals_that_need_it() {
    let text = "[generate.docs]\ncommand = 'no-such-program'\n[bin.app]\nsources = 'a.c'\n-- a.c";
    assert_eq!(Project::new(text).plan().scopes[0].keep, ["docs"]);
    assert!(
        Project::new(text)
            .with_goal(Goal::Named(vec!["docs".into()]))
            .error()
            .contains("is not on PATH")
    );
}
