//! Generators, checks and templates, run for real.

use forge_tests::{Project, has_tools, prints};

#[test]
fn one_schema_imports_another_from_a_different_target() {
    if has_tools(&["protoc"]) {
        let project = Project::fixture("schemas");
        project.expect(15);
        project.edit("base/money.proto", "= 5", "= 7");
        project.expect(21).says("base/money.proto changed");
        project.edit("base/money.proto", "message Money", "message Coins");
        project
            .forge("build")
            .exits(1)
            .says("\"Money\" is not defined");
    }
}

#[test]
fn a_check_follows_the_headers_that_it_did_not_find() {
    let project = Project::new(
        "--- forge.toml\n[checks]\nHAVE_X = { header = \"x.h\", flags = \"-Iextra\" }\n[generate.config]\ntemplate = \"config.h.in\"
[bin.app]\nsources = \"main.c\"\ndeps = \"config\"\n--- config.h.in\n#cmakedefine01 HAVE_X",
    );
    project.put("main.c", &prints("HAVE_X", "#include \"config.h\""));
    project.expect(0);
    project.put("extra/x.h", "#include <y.h>");
    project.expect(0);
    project.put("extra/y.h", "");
    project.expect(1);
    assert_eq!(
        project.checkout("other").expect(1).actions("ran"),
        ["generate config"]
    );
}

#[test]
fn a_generators_folder_is_exact_and_cached() {
    let project = Project::new(
        "--- forge.toml\n[generate.g]\ncommand = [\"./make\", \"${out}\"]\ndepfile = \"d\"\n[bin.app]\nsources = [\"main.c\", \"${out:g}/**/*.c\"]
--- make\n#!/bin/sh\nmkdir $1/deep $1/empty; ln -s deep $1/.link; echo \"x: name\" >$1/d; echo \"int n = $(cat name);\" >$1/deep/$(cat name).c
--- name\n1",
    );
    project.put("main.c", &prints("n", "extern int n;"));
    project.expect(1);
    project.put("name", "2");
    project.expect(2);
    project.put("build/debug/gen/g/deep/stray.c", "int n = 9;");
    project.expect(2).ran(&[]);
    project.assert_as_clean();
    project.sh("chmod -x make");
    project.forge("build").exits(2).says("not executable");
}

#[test]
fn always_runs_each_time_and_spreads_only_if_it_differs() {
    let project = Project::new(
        "--- forge.toml\n[generate.rev]\ncommand = [\"sh\", \"-c\", \"cat ../rev\"]\nstdout = \"rev.h\"\nrefresh = \"always\"
[bin.app]\nsources = \"main.c\"\ndeps = \"rev\"\n--- ../rev\n#define R 1",
    );
    project.put("main.c", &prints("R", "#include \"rev.h\""));
    project.build("");
    project.build("").ran(&["generate rev"]);
    project.put("../rev", "#define R 2");
    assert_eq!(project.forge("run").ok().stdout, "2\n");
}

#[test]
fn a_stamp_is_made_at_each_link_and_causes_none() {
    let project = Project::new(
        "--- forge.toml\n[generate.stamp]\ncommand = [\"sh\", \"-c\", \"cat ../clock\"]\nstdout = \"stamp.c\"\nrefresh = \"on-link\"
[bin.app]\nsources = [\"main.c\", \"${out:stamp}/*.c\"]\n--- ../clock\nint stamp = 1;",
    );
    project.put("main.c", &prints("stamp", "extern int stamp;"));
    project.expect(1);
    project.put("../clock", "int stamp = 2;");
    project.build("").idle();
    project.edit("main.c", "(stamp)", "(stamp + 10)");
    project.expect(12);
}

#[test]
fn a_generated_response_file_is_read_in_the_first_build() {
    let project = Project::new(
        "--- forge.toml\n[generate.flags]\ncommand = [\"cat\", \"flags.txt\"]\nstdout = \"rsp\"
[bin.app]\nsources = \"main.c\"\nflags = \"@${out:flags}/rsp\"\n--- flags.txt\n-Ia -Ib\n--- b/v.h\n#define V 1\n--- c/v.h\n#define V 3",
    );
    project.put("main.c", &prints("V", "#include <v.h>"));
    project.expect(1);
    project.put("a/v.h", "#define V 2");
    project.expect(2);
    project.put("flags.txt", "-Ic");
    project.expect(3);
}

#[test]
fn tasks_run_after_the_tasks_that_they_need() {
    let project = Project::new(
        "--- forge.toml\n[task.a]\ncommand = [\"echo\", \"a\"]\n[task.b]\ncommand = [\"echo\", \"b\"]\ndeps = \"a\"",
    );
    assert_eq!(project.forge("run b -- c").ok().stdout, "a\nb c\n");
}

#[test]
fn removing_an_old_object_spares_the_folder_of_a_running_compile() {
    let mut project = Project::new(
        "--- forge.toml\n[generate.g]\ncommand = [\"cp\", \"text\", \"${out}/g.c\"]\n[lib.core]\nsources = \"core/*.c\"
[bin.app]\nsources = [\"main.c\", \"${out:g}/*.c\"]\ndeps = \"core\"\n--- text\nint g = 1;\n--- core/old.c\nint core = 10;
--- ../cc\n#!/bin/sh\ncase \"$*\" in *-c*new.c*) while [ -e build/debug/obj/core/core/old.c.o ]; do sleep 0.01; done; esac\nexec gcc \"$@\"",
    );
    project.put("main.c", &prints("g + core", "extern int g, core;"));
    project.env("CC", "../cc").expect(11);
    project.sh("mv core/old.c core/new.c; echo 'int g = 2;' >text");
    project.build("-j3");
    project.expect(12).ran(&[]);
}

#[test]
fn a_generator_that_writes_among_the_sources_is_warned_of_and_not_cached() {
    let project = Project::new(
        "--- forge.toml\n[generate.v]\ncommand = [\"sh\", \"-c\", \"echo '#define V 1' >v.h\"]\n[bin.app]\nsources = \"main.c\"\ndeps = \"v\"",
    );
    project.put("main.c", &prints("V", "#include \"v.h\""));
    project.expect(1).says("`v` left nothing in `${out}`");
    project.sh("rm -r v.h build");
    project.expect(1);
}

#[test]
fn a_compile_is_shared_with_a_target_that_is_planned_later() {
    let project = Project::new(
        "--- forge.toml\n[generate.g]\ncommand = [\"cp\", \"text\", \"${out}/g.c\"]\n[lib.made]\nsources = \"${out:g}/*.c\"
[bin.app]\nsources = \"main.c\"\ndeps = \"made\"\n[bin.other]\nsources = \"main.c\"\n--- text\nint g;\n--- main.c\nint main(void) {}",
    );
    let ran = project.build("--no-cache").actions("ran");
    assert_eq!(
        ran.iter().filter(|line| *line == "compile main.c").count(),
        1,
        "{ran:?}"
    );
}

#[test]
fn a_generator_that_only_ever_failed_leaves_nothing() {
    let project = Project::new("--- forge.toml\n[generate.g]\ncommand = \"false\"");
    project.forge("build g").exits(1);
    project.put("forge.toml", "[project]\nname = \"case\"");
    project.build("");
    project.forge("clean").ok();
    assert!(!project.has("build"));
}

#[test]
fn a_depfile_that_is_added_later_is_followed() {
    let project = Project::new(
        "--- forge.toml\n[generate.v]\ncommand = ['sh', '-c', 'cat value; echo v: value >$0/d', '${out}']\nstdout = 'v'\n--- value\n1",
    );
    project.build("v");
    project.sh("echo \"depfile = 'd'\" >>forge.toml");
    project.build("v").says("its depfile changed");
    project.sh("echo 2 >value; rm -r build");
    project.build("v");
    assert_eq!(project.read("build/debug/gen/v/v"), "2\n");
}

#[test]
fn a_result_that_holds_a_real_path_serves_only_its_checkout() {
    let project = Project::new(
        "--- forge.toml\n[generate.v]\ncommand = ['sh', '-c', 'echo $PWD; realpath $0', '${out}']\nstdout = 'v'",
    );
    project.sh("ln -s project ../link; cd ../link; $FORGE build v");
    let other = project.checkout("other");
    other.build("v").ran(&["generate v"]);
    project.edit("forge.toml", "echo $PWD; ", "");
    for (name, disk) in [("a", "../disk-a"), ("b", "../disk-b")] {
        let checkout = project.checkout(name);
        checkout.sh(&format!("mkdir {disk}; ln -s {disk} build"));
        checkout.build("v").ran(&["generate v"]);
    }
}

#[test]
fn line_marks_from_a_subfolder_lead_to_the_grammar_in_any_checkout() {
    if !has_tools(&["bison"]) {
        return;
    }
    let project = Project::new(
        "--- forge.toml\nsubdirs = 'lang'\n--- lang/forge.toml\n[generate.parser]\ncommand = ['bison', '-d', '-o', '${out}/parser.c', 'grammar.y']
[lib.lang]\nsources = '${out:parser}/parser.c'
--- lang/grammar.y\n%{\nint yylex(void); void yyerror(const char *);\n%}\n%%\nstart: { misspelt; };",
    );
    project.forge("build").exits(1).says("lang/grammar.y:5");
    let marks = project.sh(
        "sed -n 's/^#line [0-9]* \"\\(.*\\)\"/\\1/p' build/debug/gen/parser/* | sort -u | xargs ls",
    );
    assert!(marks.contains("build/debug/gen/parser/parser.c"), "{marks}");
    project.checkout("other").build("parser").ran(&[]);
}

#[test]
fn a_template_that_is_not_filled_in_warns() {
    let project = Project::new(
        "--- forge.toml\n[generate.c]\ntemplate = 'c.in'\nvalues = { ANSWER = 42, V = 1 }\n--- c.in\n#define V @V@\n#undef ANSWER\n#undef OTHER",
    );
    project
        .forge("build c")
        .ok()
        .says("`#undef ANSWER` in c.in is copied as it is");
    project.put("c.in", "@UNSET@\n");
    project
        .forge("build c")
        .ok()
        .says("no name in the template c.in has a value");
    project.put("c.in", "plain text\n");
    project.forge("build c").ok().says("has nothing to fill in");
    project.put("c.in", "#undef ANSWER\n#define ANSWER @ANSWER@\n");
    assert!(!project.forge("build c").ok().stderr.contains("warning"));
}

#[test]
fn a_compiler_inside_a_shell_line_is_an_input_without_tracing() {
    let project = Project::new(
        "--- forge.toml\n[toolchain.t]\ncc = \"tools/cc\"\n[generate.w]\ncommand = [\"sh\", \"-c\", \"echo W | ${cc} -E -P -\"]\n\
         stdout = \"w\"\ntrace = false\n--- tools/cc\n#!/bin/sh\nexec cc -DW=1 \"$@\"",
    );
    for (old, new) in [("W=1", "W=2"), ("W=2", "W=3")] {
        project.edit("tools/cc", old, new);
        project.build("--toolchain t w");
        assert_eq!(project.read("build/t-debug/gen/w/w").trim(), &new[2..]);
    }
}
