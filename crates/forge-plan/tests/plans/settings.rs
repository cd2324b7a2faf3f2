//! Sources, and the settings that reach each compile.

use forge_host::OsStrBytes;
use std::ffi::OsStr;
use std::sync::Arc;

use forge_base::ActionKind;
use forge_plan::Goal;

use crate::support::{Project, action, compile_words, line, sources};

#[test]
fn flags_apply_in_layers_and_own_include_folders_come_first() {
    let mut project = Project::new(
        r#"
        [toolchain.t]
        defines = ["TOOLCHAIN"]
        [profile.p]
        defines = ["PROFILE"]
        [defaults]
        flags = ["-DDEFAULTS"]
        include-dirs = ["d"]
        [lib.hidden]
        public.defines = ["HIDDEN"]
        [lib.base]
        public.defines = ["BASE"]
        public.include-dirs = ["b"]
        [lib.left]
        public.deps = ["base"]
        [lib.right]
        sources = ["a.c"]
        deps = ["hidden"]
        public.deps = ["base"]
        [bin.app]
        sources = ["a.c"]
        deps = ["left", "right"]
        include-dirs = ["own"]
        defines = ["OWN"]
        when.unix.defines = ["UNIX"]
        when."!windows".defines = ["FIRST"]
        files."*.c".defines = ["FILE=${source}"]
        -- a.c"#,
    );
    (project.request.toolchain, project.request.profile) = (Some("t".into()), Some("p".into()));
    project
        .world
        .env
        .push(("CFLAGS".into(), Some("-DENV".into())));
    let plan = project.plan();
    assert_eq!(
        compile_words(&plan, "app", "-D"),
        "-DTOOLCHAIN -DPROFILE -DENV -DDEFAULTS -DBASE -DOWN -DFIRST -DUNIX -DFILE=a.c"
    );
    assert_eq!(compile_words(&plan, "app", "-I"), "-Iown -Id -Ib");
    assert_eq!(plan.scopes[0].config, "build/t-p".into());
}

#[test]
fn a_dependency_raises_the_standard_and_never_lowers_it() {
    let plan = Project::new(
        r#"
        [defaults]
        cxx-std = "c++20"
        [lib.new]
        public.cxx-std = "c++17"
        [lib.old]
        public.cxx-std = "c++98"
        [bin.raised]
        sources = ["a.cpp"]
        cxx-std = "gnu++11"
        deps = ["new"]
        [bin.replaced]
        sources = ["a.cpp"]
        cxx-std = 14
        deps = ["old"]
        [bin.unset]
        sources = ["a.cpp"]
        defaults = false
        deps = ["old"]
        -- a.cpp"#,
    )
    .plan();
    assert_eq!(compile_words(&plan, "raised", "-std"), "-std=gnu++17");
    assert_eq!(compile_words(&plan, "replaced", "-std"), "-std=c++14");
    assert!(!compile_words(&plan, "unset", "-std").contains("98"));
}

#[test]
fn globs_skip_what_forge_made_and_survive_symlink_loops() {
    let project = Project::new(
        r#"
        [bin.app]
        sources = ["**/*.{c,h}", "../outside/o.c"]
        exclude = ["old", "**/*_win.c"]
        -- a.c
        -- a.h
        -- .hidden/h.c
        -- build/mine.c
        -- build/debug/.forge-made
        -- build/debug/made.c
        -- old/x.c
        -- src/io_win.c
        -- ../outside/o.c
        -- ../linked/l.c"#,
    );
    project.sh("ln -s .. src/up && ln -s self src/self && ln -s ../../linked src/in && ln -s ../root/src ../linked/back");
    assert_eq!(
        sources(&project.plan()),
        ["a.c", "build/mine.c", "src/in/l.c", "../outside/o.c"]
    );
}

#[test]
fn awkward_names_build() {
    let project = Project::new(
        r#"
        subdirs = ["a[1]"]
        [bin.app]
        sources = ["*.c", "x[2].c"]
        deps = ["odd"]
        -- -x.c
        int a(void), b(void), c(void), d(void); int main(void) { return a() + b() + c() + d(); }
        -- @y z.c
        int a(void) { return 1; }
        -- x[2].c
        int d(void) { return 8; }
        -- a[1]/forge.toml
        lib.odd.sources = ["${dir}/*.c"]
        -- a[1]/b.c
        int b(void) { return 2; }"#,
    );
    project.write(OsStr::from_bytes(b"caf\xe9.c"), "int c(void) { return 4; }");
    assert_eq!(project.status(), "15");
}

#[test]
fn a_parent_is_not_folded_through_a_symlink() {
    let project = Project::new(
        "[bin.app]\nsources = ['link/../a.c', 'real/deep/../b.c']\n-- real/a.c\n-- real/b.c\n-- real/deep/x",
    );
    project.sh("ln -s real/deep link");
    assert_eq!(sources(&project.plan()), ["link/../a.c", "real/b.c"]);
}

#[test]
fn sources_share_a_recipe_and_targets_compile_alike() {
    let plan = Project::new(
        r#"
        [defaults]
        include-aliases = { v = "vendor-*" }
        [bin.one]
        sources = ["*.c"]
        [bin.two]
        sources = ["*.c"]
        -- a.c
        -- b.c
        -- vendor-1/v.h"#,
    )
    .plan();
    let commands: Vec<_> = plan
        .actions
        .iter()
        .filter(|a| a.kind == ActionKind::Compile)
        .filter_map(|a| a.command())
        .collect();
    assert!(Arc::ptr_eq(&commands[0].recipe, &commands[1].recipe));
    assert_eq!(
        (&commands[0].recipe, &commands[0].args),
        (&commands[2].recipe, &commands[2].args)
    );
}

#[test]
fn interface_sources_are_compiled_by_direct_users_alone() {
    let plan = Project::new(
        r#"
        [lib.parts]
        interface.sources = ["part.c"]
        [lib.user]
        sources = ["user.inc"]
        files."user.inc".language = "c++"
        public.deps = ["parts"]
        [bin.app]
        sources = ["main.c"]
        deps = ["user"]
        -- part.c
        -- user.inc
        -- main.c"#,
    )
    .plan();
    assert_eq!(sources(&plan), ["main.c", "user.inc", "part.c"]);
    assert!(line(action(&plan, ActionKind::Compile, "user")).contains("-x c++ user.inc"));
}

#[test]
fn a_source_as_a_goal_is_only_compiled() {
    let mut project = Project::new("[bin.app]\nsources = 'src/*.c'\n-- src/a.c\n-- src/b.c")
        .with_goal(Goal::Named(vec!["b.c".into()]));
    project.request.cwd = "src".into();
    let plan = project.plan();
    assert_eq!(plan.goals, ["build/debug/obj/app/src/b.c.o".into()]);
    let database: serde_json::Value =
        serde_json::from_slice(&forge_plan::compile_commands(&plan, &project.world.root)).unwrap();
    assert_eq!(database.as_array().unwrap().len(), 2);
    assert_eq!(
        database[0]["file"],
        project.path("src/a.c").to_str().unwrap()
    );
}

#[test]
fn a_glob_of_everything_is_the_same_after_the_first_build() {
    let mut project = Project::new(
        "[bin.app]\nsources = '**/*.c'\ninclude-dirs = '**'\n-- src/a.c\nint main(void) {}",
    );
    project.request.build_dir = "out/here".into();
    project.sh("ln -s src twin");
    let first = project.build();
    project.write("out/here/compile_commands.json", "[]");
    assert_eq!(sources(&first), ["src/a.c"]);
    assert_eq!(first, project.plan());
}
