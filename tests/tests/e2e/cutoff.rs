//! Compiles that are skipped after an edit to comments, blank space or macros, and those that must not be.

use forge_tests::{Project, Run, can_build, has_tools, prints};

const HEADER: &str = "// One more.\n#define STEP 1\nstatic inline int value(int x) { return x + STEP; } /* short */\n";

fn includer(keys: &str) -> Project {
    let project = Project::new(&format!(
        "--- forge.toml\n[bin.app]\nsources = [\"*.c\"]\n{keys}\n--- v.h\n{HEADER}"
    ));
    project.put("main.c", &prints("value(1)", "#include \"v.h\""));
    project
}

/// The sources whose compile was skipped.
fn skipped(run: &Run) -> Vec<String> {
    let messages = run
        .messages()
        .into_iter()
        .filter(|it| it["skipped"] == true && it["status"] == "cached");
    let mut sources: Vec<String> = messages
        .map(|it| it["source"].as_str().unwrap().into())
        .collect();
    sources.sort();
    sources
}

#[test]
fn a_reworded_comment_is_explained_and_its_result_is_cached() {
    let project = includer("");
    project.expect(2);
    project.edit("v.h", "One more", "Adds one");
    let run = project.forge("build --explain").ok();
    run.says("Skipped main.c (app)")
        .says("because v.h changed, but only in comments and blank space");
    project.build("").idle();
    project.assert_as_clean();

    // Another checkout finds that result, and can skip in its turn, though it has never compiled.
    let other = project.checkout("other");
    other.expect(2).ran(&[]);
    other.edit("v.h", "short", "a good deal longer");
    assert_eq!(skipped(&other.expect(2).ran(&[])), ["main.c"]);
    other.edit("v.h", "// Adds", "\n// Adds");
    other.expect(2).ran(&["compile main.c", "link app"]);
}

#[test]
fn a_change_beside_the_comment_is_not_hidden() {
    let project = includer("include-dirs = [\"near\", \"far\"]");
    project.write("--- far/n.h\n#define N 1\n--- near/other.h");
    project.put(
        "main.c",
        &prints("value(N)", "#include \"v.h\"\n#include <n.h>"),
    );
    project.expect(2);
    for (step, script) in [
        "echo '#define N 2' >near/n.h",
        "echo '#define N 3' >near/n.h",
        "echo >>build/debug/obj/app/main.c.o",
    ]
    .iter()
    .enumerate()
    {
        project.edit("v.h", "more", "more, more");
        project.sh(script);
        assert!(skipped(&project.expect(4.min(step + 3))).is_empty());
    }
}

#[test]
fn only_the_users_of_a_macro_are_compiled() {
    let project = includer("");
    project.write(
        "--- config.h\n#define DIRECT 1\n#define WRAPPED 1\n#define WRAPPER WRAPPED\n#define MADE_UP 1\n#define JOIN(a, b) a##b\n\
         --- direct.c\n#include \"config.h\"\nint direct = DIRECT;\n--- wrapper.c\n#include \"config.h\"\nint wrapper = WRAPPER;\n\
         --- paster.c\n#include \"config.h\"\nint paster = JOIN(MADE_, UP);",
    );
    project.expect(2);
    for (name, user) in [
        ("DIRECT", "direct.c"),
        ("WRAPPED", "wrapper.c"),
        ("MADE_UP", "paster.c"),
    ] {
        project.edit("config.h", &format!("{name} 1"), &format!("{name} 2"));
        let run = project
            .expect(2)
            .ran(&[&format!("compile {user}"), "link app"]);
        assert_eq!(skipped(&run).len(), 2, "{name}");
    }
    project.edit(
        "config.h",
        "#define DIRECT",
        "#define SPARE(x) x\n#define DIRECT",
    );
    project
        .forge("build --explain")
        .ok()
        .says("config.h changed, but it does not use SPARE");
    project.assert_as_clean();

    // A definition can be wrong by itself, or clash with one of the compiler's.
    project.edit("config.h", "SPARE(x)", "SPARE(x, x)");
    project.forge("build").exits(1).says("duplicate");
    project.edit("config.h", "SPARE(x, x)", "SPARE(x)");
    project.expect(2);
    project.edit("config.h", "SPARE(x) x", "unix 2");
    project.forge("build").ok().says("redefined");
}

#[test]
fn flags_and_files_that_heed_comments_prevent_a_skip() {
    let embeds = "__asm__(\".section .rodata\\n.incbin \\\"v.h\\\"\\n.text\");\n";
    for (cc, flags, more, is_skipped) in [
        ("gcc", "-O2", "", true),
        ("gcc", "-g3", "", false),
        ("gcc", "-flto", "", false),
        ("gcc", "--debug=3", "", false),
        ("gcc", "-std=gnu89", "", false),
        ("gcc", "-Wimplicit-fallthrough=1", "", false),
        ("gcc", "", embeds, false),
        ("clang", "", "", false),
        ("clang", "-gdwarf-4", "", true),
        (
            "clang",
            "-gdwarf-4",
            "#pragma clang diagnostic warning \"-Wdocumentation\"\n",
            false,
        ),
    ] {
        if can_build(cc) {
            let mut project = includer("");
            project.env("CC", cc).env("CFLAGS", flags);
            project.edit(
                "main.c",
                "#include \"v.h\"",
                &format!("{more}#include \"v.h\""),
            );
            project.expect(2);
            project.edit("v.h", "One more", "Adds one");
            assert_eq!(
                !skipped(&project.expect(2)).is_empty(),
                is_skipped,
                "{cc} {flags} {more}"
            );
        }
    }
}

#[test]
fn a_warning_is_shown_again_unless_it_quotes_the_edited_file() {
    let project = includer("flags = [\"-Wall\"]");
    project.edit("main.c", "{ printf", "{ int idle; printf");
    project.expect(2);
    project.edit("v.h", "One more", "Adds one");
    assert_eq!(
        skipped(&project.expect(2).says("unused variable")),
        ["main.c"]
    );
    project.edit("v.h", "{ return", "{ int spare; return");
    project.expect(2).says("/* short */");
    project.edit("v.h", "short", "longer");
    assert!(skipped(&project.expect(2).says("/* longer */")).is_empty());
}

#[test]
fn two_copies_of_a_header_with_pragma_once_become_two_headers() {
    let project =
        Project::new("--- a.h\n#pragma once\n+ 1 // same\n--- b.h\n#pragma once\n+ 1 // same");
    project.put(
        "main.c",
        &prints("sum", "int sum = 0\n#include \"a.h\"\n#include \"b.h\"\n;"),
    );
    project.sh("touch -r a.h b.h");
    project.build("");
    project.edit("a.h", "same", "other");
    project.expect(2);
}

#[test]
fn a_cmake_project_skips_in_place() {
    if has_tools(&["cmake"]) {
        let project = includer("");
        project.sh("rm forge.toml");
        project.put(
            "CMakeLists.txt",
            "cmake_minimum_required(VERSION 3.21)\nproject(p C)\nadd_executable(app main.c)\n",
        );
        project.build("");
        for (old, new) in [
            ("One more", "Adds one"),
            ("short */", "short */\n#define SPARE 1"),
        ] {
            project.edit("v.h", old, new);
            assert_eq!(skipped(&project.build("").ran(&[])), ["main.c"]);
            project.build("").idle();
        }
    }
}

#[test]
fn a_use_that_the_preprocessor_does_not_report_still_counts() {
    let hidden =
        "#pragma push_macro(\"N\")\n#undef N\n#ifndef N\n#endif\n#pragma pop_macro(\"N\")\n";
    for (after, new) in [("", "#define N() 1"), (hidden, "#define N 0")] {
        let project = Project::new(&format!(
            "--- v.h\n#define N 1\n{after}#if N\n#define V 1\n#else\n#define V 2\n#endif"
        ));
        project.put("main.c", &prints("V", "#include \"v.h\""));
        project.expect(1);
        project.edit("v.h", "#define N 1", new);
        project.expect(2);
    }
}

#[test]
fn a_warning_below_a_line_mark_is_not_shown_again() {
    let project = includer("flags = [\"-Wall\"]");
    project.put(
        "parser.c",
        "#line 10 \"parser.y\"\nvoid parse(void) { int idle; } // old\n",
    );
    project.expect(2);
    project.edit("parser.c", "old", "new");
    assert!(skipped(&project.expect(2)).is_empty());
}
