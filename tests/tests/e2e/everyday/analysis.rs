//! `forge check` and `forge tidy`.

use forge_tests::{Project, Run, can_trace, has_tools, prints, with_each_compiler};

use super::of_each_kind;

const BRACES: &str =
    "--- .clang-tidy\nChecks: '-*,readability-braces-around-statements'\nHeaderFilterRegex: '.*'\n";

fn projects() -> Vec<Project> {
    of_each_kind(
        &format!(
            "{BRACES}--- made.in\n#define MADE 1\n--- far/v.h\nstatic inline int v(int x) {{ return x; }}\n--- near/x\n\
             --- other.c\nint other;\n--- second.c\n#include \"v.h\"\n--- main.c\n{}",
            prints("v(MADE)", "#include \"v.h\"\n#include \"made.h\"")
        ),
        "[generate.made]\ncommand = [\"cp\", \"made.in\", \"${out}/made.h\"]\n\
         [bin.app]\nsources = [\"*.c\"]\ninclude-dirs = [\"near\", \"far\"]\ndeps = [\"made\"]\nflags = [\"-fno-ipa-cp-clone\", \"-Wlogical-op\", \"-Werror\"]",
        "add_custom_command(OUTPUT made.h COMMAND cp ${CMAKE_SOURCE_DIR}/made.in made.h)\nadd_executable(app main.c other.c second.c made.h)\n\
         target_include_directories(app PRIVATE near far ${CMAKE_BINARY_DIR})",
        "made = custom_target(output: 'made.h', input: 'made.in', command: ['cp', '@INPUT@', '@OUTPUT@'])\n\
         executable('app', 'main.c', 'other.c', 'second.c', made, include_directories: ['near', 'far'])",
    )
}

/// The sources of the actions of `kind` that have `status`.
fn sources(run: &Run, kind: &str, status: &str) -> String {
    let messages = run.messages().into_iter();
    let chosen = messages.filter(|it| it["kind"] == kind && it["status"] == status);
    let mut sources: Vec<String> = chosen
        .map(|it| it["source"].as_str().unwrap().into())
        .collect();
    sources.sort();
    sources.join(" ")
}

#[test]
fn check_makes_no_objects_and_repeats_only_what_a_change_reached() {
    for project in projects() {
        let check = || project.forge("check -k --message-format json");
        assert_eq!(
            sources(&check().ok(), "syntax", "ran"),
            "main.c other.c second.c"
        );
        assert_eq!(
            project.sh("find build -name '*.c.o' -o -name app -type f"),
            ""
        );
        project.build("");
        check().ok().idle();
        project.build("").idle();

        project.put("near/v.h", "static inline int v(int x) { return y; }\n");
        assert_eq!(
            sources(&check().exits(1).says("near/v.h:1"), "syntax", "failed"),
            "main.c second.c"
        );
        project.forge("check other.c").ok();
        project.forge("check .").exits(1);
        project.forge("check near").exits(2).says("at `near`");
        project.sh("rm near/v.h");
        assert_eq!(
            sources(&check().ok(), "syntax", "cached"),
            "main.c second.c"
        );
        project.forge("clean --profile debug").ok();
        assert_eq!(project.sh("find . -path '*forge-check*'"), "");
    }
}

#[test]
fn each_source_of_a_unity_batch_is_checked_with_its_precompiled_header() {
    let files = "--- forge.toml\n[bin.app]\nsources = [\"*.c\"]\nunity = true\npch = \"first.h\"\n--- first.h\n#define N 1\n\
                 --- a.c\nint a = N;\n--- b.c\nint main(void) { return N; }";
    with_each_compiler(files, |project| {
        let run = project
            .forge("check --profile coverage --message-format json")
            .ok();
        assert_eq!(sources(&run, "syntax", "ran"), "a.c b.c");
        assert_eq!(run.actions("ran").len(), 2);
        project.forge("clean").ok();
        assert_eq!(project.sh("ls"), "a.c\nb.c\nfirst.h\nforge.toml");
    });
}

#[test]
fn tidy_follows_headers_and_settings_and_shows_old_findings_again() {
    if !has_tools(&["clang-tidy"]) || !can_trace() {
        return;
    }
    for project in projects() {
        let tidy = || project.forge("tidy --message-format json");
        assert_eq!(
            sources(
                &tidy().ok().says("3 sources, with 0 findings"),
                "tidy",
                "ran"
            ),
            "main.c other.c second.c"
        );

        project.put(
            "near/v.h",
            "static inline int v(int x) { if (x) return 1; return 0; }\n",
        );
        assert_eq!(sources(&tidy().ok(), "tidy", "ran"), "main.c second.c");
        let again = tidy().ok().idle().says("with 1 finding");
        assert_eq!(
            again.stderr.matches("near/v.h:1:36: warning").count(),
            1,
            "{}",
            again.stderr
        );
        project.forge("clean").ok();
        assert_eq!(
            sources(&tidy().ok().says("with 1 finding"), "tidy", "cached"),
            "main.c other.c second.c"
        );

        project.edit(".clang-tidy", "Header", "WarningsAsErrors: '*'\nHeader");
        assert_eq!(
            sources(
                &tidy().exits(1).says("near/v.h:1:36: error"),
                "tidy",
                "failed"
            ),
            "main.c second.c"
        );
        project
            .forge("tidy -- --checks=-*,misc-unused-parameters")
            .ok();
    }
}

#[test]
fn tidy_leaves_out_dependencies_and_reads_cxx_as_the_compiler_does() {
    if !has_tools(&["clang-tidy"]) {
        return;
    }
    let mut project = Project::new(&format!(
        "{BRACES}--- forge.toml\n[dependencies]\ndep = {{ path = \"dep\" }}\n[bin.app]\nsources = [\"main.cpp\"]\ndeps = [\"dep\"]\n\
         --- dep/forge.toml\n[project]\nname = \"dep\"\n[lib.dep]\nsources = [\"dep.c\"]\n--- dep/dep.c\nint f(int x) {{ if (x) return 1; return 0; }}\n\
         --- main.cpp\n#include \"version.h\"\nstatic_assert(__cplusplus == VERSION, \"\");\nint main() {{}}"
    ));
    project.sh("c++ -xc++ -dM -E - </dev/null | sed -n 's/ __cplusplus / VERSION /p' >version.h");
    project.forge("tidy").ok().says("1 source, with 0 findings");
    project
        .forge("tidy -- --fix")
        .exits(2)
        .says("run-clang-tidy");

    project.sh("cp .clang-tidy ../kept; echo 'Cheks: x' >.clang-tidy; ! $FORGE tidy 2>../log; grep Cheks ../log; cp ../kept .clang-tidy");

    // Without a trace, nothing shows that a result still holds.
    project.env("FORGE_TRACE", "0");
    for _ in 0..2 {
        assert_eq!(
            sources(
                &project.forge("tidy --message-format json").ok(),
                "tidy",
                "ran"
            ),
            "main.cpp"
        );
    }
    project
        .env("CLANG_TIDY", "nowhere")
        .forge("tidy")
        .exits(2)
        .says("`nowhere`");
}

#[test]
fn a_cmake_target_with_a_precompiled_header_is_analysed() {
    if !has_tools(&["cmake", "clang-tidy", "clang"]) {
        return;
    }
    let project = Project::bare(&format!(
        "{BRACES}--- CMakeLists.txt\ncmake_minimum_required(VERSION 3.21)\nproject(p C)\nadd_executable(app main.c)\n\
         target_precompile_headers(app PRIVATE first.h)\n--- first.h\n#define N 1\n--- main.c\nint main(void) {{ if (N) return 0; }}"
    ));
    for toolchain in ["gcc", "clang"] {
        project
            .forge(&format!("tidy --toolchain {toolchain}"))
            .ok()
            .says("1 source, with 1 finding");
    }
    project.put("main.c", "int main(void) { return M; }\n");
    project
        .forge("check --toolchain gcc")
        .exits(1)
        .says("main.c:1");
}
