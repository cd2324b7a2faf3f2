//! Subprojects, toolchains, what is started after a build, and how the graph is shown.

use forge_base::{ActionKind, ProductKind};
use forge_plan::{Goal, GraphFormat, locate};

use crate::support::{Project, action, compile_words, line};

const NESTED: &str = r#"
    [dependencies]
    net = { path = "net", options = { level = 2 } }
    tls = { path = "../tls" }
    unused = { path = "nowhere" }
    [override."net:smoke"]
    env = { DATA = "${root}/data" }
    timeout = 1.5
    [bin.app]
    sources = ["main.c"]
    deps = ["net"]
    -- main.c
    int net(void); int main(void) { return net(); }
    -- net/forge.toml
    project.name = "net"
    options.level = 1
    dependencies.tls = { library = "no-such-tls" }
    lib.net = { sources = "net.c", deps = "tls", defines = "LEVEL=${option.level}" }
    test.smoke = { command = ["true"], timeout = 9, labels = "quick" }
    -- net/net.c
    int tls(void); int net(void) { return tls() + LEVEL; }
    -- ../tls/forge.toml
    project.name = "tls"
    generate.n = { command = ["sh", "-c", "echo 'int tls(void) { return 40; }' > $0/n.c", "${out}"] }
    lib.core.sources = "${out:n}/n.c""#;

#[test]
fn the_top_project_chooses_dependencies_and_their_options() {
    let mut project = Project::new(NESTED);
    assert_eq!(project.status(), "42");
    project
        .request
        .options
        .push(("net:level".into(), "7".into()));
    let plan = project.plan();
    assert_eq!(compile_words(&plan, "net:net", "-D"), "-DLEVEL=7");
    assert_eq!(
        action(&plan, ActionKind::Archive, "tls:core").id(),
        &"build/debug/deps/tls/lib/libcore.a".into()
    );
    assert_eq!(plan.scopes[0].keep, ["net:smoke", "unused:"]);
}

#[test]
fn a_dependency_s_test_runs_as_it_is_overridden() {
    let project = Project::new(NESTED).with_goal(Goal::Tests {
        filters: vec!["net:".into()],
        labels: vec!["quick".into()],
        exact: false,
    });
    let [test] = &project.plan().products[..] else {
        panic!("one test should be chosen")
    };
    assert_eq!(
        (test.kind, test.timeout_ms, test.cwd.clone()),
        (ProductKind::Test, Some(1500), Some("net".into()))
    );
    assert_eq!(
        test.env,
        [("DATA".to_owned(), project.path("data").into_os_string())]
    );
}

#[test]
fn a_tool_is_built_for_the_host_and_a_program_runs_behind_the_runner() {
    let mut project = Project::new(
        r#"
        [toolchain.other]
        defines = ["OTHER"]
        runner = ["env", "A=1"]
        [bin.tool]
        sources = ["a.c"]
        default = false
        [generate.g]
        command = ["${tool:tool}"]
        [bin.app]
        sources = ["a.c"]
        deps = ["g"]
        -- a.c"#,
    )
    .with_goal(Goal::Run(None));
    project.request.toolchain = Some("other".into());
    let plan = project.plan();
    assert_eq!(
        line(action(&plan, ActionKind::Generate, "g")),
        "build/debug/bin/tool"
    );
    assert_eq!(
        plan.products[0].argv[1..],
        [
            "A=1".into(),
            project.path("build/other-debug/bin/app").into_os_string()
        ]
    );
    assert_eq!(
        (&plan.scopes[1].config, &plan.scopes[1].keep[..]),
        (
            &"build/debug".into(),
            &["app".to_owned(), "g".to_owned()][..]
        )
    );
}

#[test]
fn the_graph_and_a_target_are_shown_with_their_origins() {
    let project = Project::new(
        r#"
        [defaults]
        flags = ["-Wall"]
        [lib.base]
        public.include-dirs = ["include"]
        libs = ["m"]
        [lib.core]
        sources = ["a.c"]
        public.deps = ["base"]
        [bin.app]
        sources = ["*.c"]
        deps = ["core", "base", "threads"]
        extra-files = ["*.md"]
        when.unix.defines = ["POSIX"]
        -- a.c
        -- notes.md"#,
    );
    let planner = project.planner();
    let graphs =
        [GraphFormat::Tree, GraphFormat::Dot].map(|format| planner.graph(format, &[]).unwrap());
    let descriptions = [None, Some("app")].map(|target| planner.describe(target, false).unwrap());
    insta::assert_snapshot!([graphs, descriptions].concat().join("\n"));
    let json: serde_json::Value =
        serde_json::from_str(&planner.describe(Some("app"), true).unwrap()).unwrap();
    assert_eq!(json["settings"]["include-dirs"][0]["from"], "base");
}

#[test]
fn the_root_is_found_from_below() {
    let project = Project::new(
        "build-dir = 'out'\n-- sub/forge.toml\n-- sub/deep/x\n-- ../lone/forge.toml\n-- ../case/Forge.toml",
    );
    let location = locate(&project.path("sub/deep")).unwrap();
    assert_eq!(
        (location.root, location.build_dir),
        (project.world.root.clone(), "out".into())
    );
    assert!(
        locate(&project.path("../lone"))
            .unwrap_err()
            .cause
            .contains("has no `[project]`")
    );
    assert!(locate(&project.path("../case")).unwrap_err().hints[0].contains("Forge.toml"));
    assert!(
        locate(&Project::new("build-dir = 'x/../..'").world.root)
            .unwrap_err()
            .cause
            .contains("above it")
    );
}

#[test]
fn a_task_comes_after_the_tasks_that_it_depends_on() {
    let tasks = |base: &str| {
        let task =
            |(name, deps)| format!("task.{name} = {{ command = 'true', deps = [{deps}] }}\n");
        let all = [
            ("all", "'left', 'right'"),
            ("left", "'base'"),
            ("right", "'base'"),
            ("base", base),
        ];
        let manifest: String = all.map(task).concat();
        Project::new(&format!("subdirs = 's'\n-- s/forge.toml\n{manifest}"))
            .with_goal(Goal::Run(Some("all".into())))
    };
    let names: Vec<String> = tasks("")
        .plan()
        .products
        .into_iter()
        .map(|product| product.name)
        .collect();
    assert_eq!(names, ["base", "left", "right", "all"]);
    assert!(tasks("'all'").error().contains("cycle"));
}
