//! Precompiled headers, unity builds and C++ modules.

use forge_tests::{Project, can, can_build, has_tools, prints, with_each_compiler};

#[test]
fn a_precompiled_header_is_shared_exact_and_cached() {
    let files = "--- forge.toml
[defaults]\npch = \"inc/all.h\"\ninclude-dirs = [\"first\", \"second\"]\nflags = [\"-Werror=invalid-pch\", \"-include\", \"late.h\"]
[lib.core]\nsources = [\"core.cpp\", \"plain.c\"]\nfiles.\"*.c\".pch = false
[bin.app]\nsources = \"main.cpp\"\ndeps = \"core\"
--- inc/all.h\n#pragma once\n#include <vector>\n#include <v.h>\n#define HAS(x) __has_include(x)\n--- second/v.h\n#define V 1
--- late.h\nenum { late };\n--- plain.c\nint plain;\n--- core.cpp\n#include \"inc/all.h\"\nint core() { return std::vector<int>(V).size(); }";
    with_each_compiler(files, |project| {
        project.put(
            "main.cpp",
            &prints(
                "core() + MORE",
                "int core();\n#if HAS(<more.h>)\n#define MORE 10\n#else\n#define MORE 0\n#endif",
            ),
        );
        assert_eq!(
            project
                .expect(1)
                .actions("ran")
                .iter()
                .filter(|line| line.starts_with("precompile"))
                .count(),
            1
        );
        project.edit("core.cpp", "(V)", "(2 * V)");
        project
            .expect(2)
            .ran(&["archive core", "compile core.cpp", "link app"]);
        project.put("first/v.h", "#define V 2");
        project.expect(4);
        project.put("second/more.h", "");
        project.expect(14);
        let other = project.checkout("other");
        other.expect(14).ran(&[]);
        project.sh("rm -r inc first second");
        other.edit("core.cpp", "2 *", "3 *");
        other
            .expect(16)
            .ran(&["archive core", "compile core.cpp", "link app"]);
        assert!(
            other
                .differences_from_clean("")
                .iter()
                .all(|path| path.ends_with("pch.h.gch"))
        );
        assert!(!other.read("build/compile_commands.json").contains("pch.h"));
    });
}

#[test]
fn auto_takes_what_most_sources_include_and_spares_the_rest() {
    let user = |name| {
        format!(
            "--- {name}.cpp\n#include \"common.h\"\nint {name}() {{ return std::string(\"x\").size(); }}\n"
        )
    };
    let files = format!(
        "--- forge.toml\n[bin.app]\nsources = \"*.cpp\"\npch = \"auto\"\n{}--- common.h\n#ifndef C_H\n#define C_H\n#include <string>\n#include <vector>\n#endif
--- macro.cpp\n#ifdef _GLIBCXX_STRING\n#error\n#endif\n#define _GLIBCXX_ASSERTIONS\n#include \"common.h\"",
        ["a", "b", "c", "d"].map(user).concat()
    );
    with_each_compiler(&files, |project| {
        project.put(
            "main.cpp",
            &prints("a()", "#ifdef _GLIBCXX_STRING\n#error\n#endif\nint a();"),
        );
        project.expect(1);
        assert_eq!(
            project.sh("cat build/debug/pch/*/pch.h"),
            "#include <string>\n#include <vector>"
        );
        project.edit("a.cpp", "\"x\"", "\"xy\"");
        project.edit("a.cpp", "int a", "#include <map>\nint a");
        project.expect(2).ran(&["compile a.cpp", "link app"]);
        assert!(
            project
                .differences_from_clean("")
                .iter()
                .all(|path| path.ends_with("pch.h.gch"))
        );
    });
}

#[test]
fn auto_is_chosen_again_only_when_an_include_or_a_macro_changes() {
    if !can("strace -f true") {
        return;
    }
    let source = |name| format!("--- {name}.c\n#include <stdio.h>\nint {name} = 1;\n");
    let project = Project::new(&format!(
        "--- forge.toml\n[bin.app]\nsources = \"*.c\"\npch = \"auto\"\n{}",
        ["a", "b", "c"].map(source).concat()
    ));
    project.put("main.c", &prints("a", "extern int a;"));
    project.expect(1);
    project.edit("a.c", "= 1", "= 2");
    let opened = project
        .sh("strace -f -b execve -e trace=openat -o ../log $FORGE build 2>/dev/null; cat ../log");
    assert!(
        opened.contains("\"a.c\"") && !opened.contains("\"b.c\""),
        "{opened}"
    );
    project.expect(2).ran(&[]);
    project.edit(
        "a.c",
        "#include",
        "#ifdef EOF\n#error\n#endif\n#define _GNU_SOURCE\n#include",
    );
    assert!(
        project
            .expect(2)
            .actions("ran")
            .contains(&"compile a.c".into())
    );
}

#[test]
fn unity_batches_are_stable_and_a_source_can_stay_out() {
    let source = |n| format!("--- src/s{n}.c\nint s{n} = {n};\n");
    let files = format!(
        "--- forge.toml\n[bin.app]\nsources = [\"main.c\", \"src/*.c\"]\nunity = true\npch = \"all.h\"\nfiles.\"src/s1.c\".unity = false\n--- all.h\n#define V 1\n{}",
        (0..40).map(source).collect::<String>()
    );
    with_each_compiler(&files, |project| {
        project.put("main.c", &prints("s7 + V", "extern int s7;"));
        project.put("src/s1.c", "static int s0, s2, s3, s4, s5, s6, s7, s8, s9;");
        let compiles = |run: forge_tests::Run| {
            run.actions("ran")
                .iter()
                .filter(|line| line.starts_with("compile"))
                .count()
        };
        assert!((4..=10).contains(&compiles(project.expect(8))));
        project.put("src/a.c", "int a;");
        assert!(compiles(project.expect(8)) <= 2);
        project.edit("src/s7.c", "= 7", "= 8");
        assert_eq!(compiles(project.build("src/s7.c")), 1);
        project.expect(9);
        assert_eq!(
            project
                .read("build/compile_commands.json")
                .matches("\"file\"")
                .count(),
            42
        );
    });
}

const MODULES: &str = "--- forge.toml
[lib.base]\nsources = \"base.ixx\"
[lib.shapes]\nsources = [\"shapes/*\"]\ndeps = \"base\"
[bin.app]\nsources = [\"main.cpp\", \"other.cpp\"]\ndeps = \"shapes\"
--- v.h\n#define V 1
--- base.ixx\nmodule;\n#include \"v.h\"\nexport module base;\nexport constexpr int unit = V;
--- shapes/all.cppm\nexport module shapes;\nexport import :sides;\nexport int area();
--- shapes/sides.cppm\nexport module shapes:sides;\nimport base;\nexport constexpr int sides = 3 * unit;
--- shapes/hidden.cpp\nmodule shapes:hidden;\nint ten() { return 10; }
--- shapes/area.cpp\nmodule shapes;\nimport :hidden;\nint area() { return ten(); }
--- other.cpp\nint other;
--- main.cpp\n#include <stdio.h>\nimport shapes;\nint main() { printf(\"%d\\n\", sides + area()); }";

#[test]
fn modules_are_ordered_across_targets() {
    if !(can_build("clang++-19 -std=c++20") && has_tools(&["clang-scan-deps-19"])) {
        return;
    }
    let mut project = Project::new(MODULES);
    project.env("CXX", "clang++-19").expect(13);
    project.edit("shapes/area.cpp", "ten()", "2 * ten()");
    project.expect(23).ran(&[
        "archive shapes",
        "compile shapes/area.cpp",
        "link app",
        "scan shapes",
    ]);
    project.put("v.h", "#define V 2");
    assert!(
        !project
            .expect(26)
            .actions("ran")
            .contains(&"compile other.cpp".into())
    );
    project.assert_as_clean();
    project.checkout("other").expect(26).ran(&[]);
    project.put("other.cpp", "import base;");
    project
        .forge("build")
        .exits(2)
        .says("it is in `base`: add that to `deps`");
    project.put("other.cpp", "import shaeps;");
    project
        .forge("build")
        .exits(2)
        .says("did you mean `shapes`");
    project.put("other.cpp", "");
    project.edit(
        "shapes/sides.cppm",
        "import base;",
        "import base; import :hidden;",
    );
    project.edit("shapes/hidden.cpp", "int ten", "import :sides;\nint ten");
    project.forge("build").exits(2).says("imports itself");
}

#[test]
fn gcc_is_told_that_it_cannot_do_modules() {
    Project::new(MODULES)
        .env("CXX", "g++")
        .forge("build")
        .exits(2)
        .says("C++ modules need clang");
}

fn with_modules(files: &str) -> Option<Project> {
    if !can_build("clang++-19 -std=c++20") || !has_tools(&["clang-scan-deps-19"]) {
        return None;
    }
    Some(Project::new(files).env("CXX", "clang++-19").clone())
}

#[test]
fn an_importer_may_have_another_standard_and_threads() {
    let Some(project) = with_modules(MODULES) else {
        return;
    };
    project.edit(
        "forge.toml",
        "[lib.shapes]",
        "[lib.shapes]\ncxx-std = \"c++20\"",
    );
    project.expect(13);
    project.edit(
        "forge.toml",
        "deps = \"shapes\"",
        "deps = [\"shapes\", \"threads\"]\ncxx-std = \"c++23\"",
    );
    project.expect(13);
    project.build("base --no-cache");
    project.build("--no-cache").idle();
    project.edit(
        "forge.toml",
        "cxx-std = \"c++23\"",
        "cxx-flags = \"-std=c++23\"",
    );
    project.put("v.h", "#define V 2");
    project.expect(16);
    project.assert_as_clean();
    project.checkout("other").expect(16).ran(&[]);
}

#[test]
fn a_named_header_reaches_importers_and_spares_module_units() {
    let Some(project) = with_modules(MODULES) else {
        return;
    };
    project.put(
        "all.h",
        "#include <cstddef>\n#define SHAPES\nconstexpr int more = 100;",
    );
    project.edit(
        "forge.toml",
        "[lib.base]",
        "[defaults]\npch = \"all.h\"\n[lib.base]",
    );
    project.edit("main.cpp", "sides", "more + sides");
    project.edit(
        "main.cpp",
        "import shapes;",
        "#ifdef SHAPES\nimport shapes;\n#endif",
    );
    project.expect(113);
    project.edit("all.h", "100", "200");
    project.expect(213);
}

#[test]
fn a_generator_may_make_the_only_interface() {
    for glob in ["*.cppm", "*"] {
        let files = format!(
            "--- forge.toml\n[generate.g]\ncommand = [\"cp\", \"text\", \"${{out}}/g.cppm\"]
[bin.app]\nsources = [\"main.cpp\", \"${{out:g}}/{glob}\"]\n--- text\nexport module g;\nexport int v = 4;"
        );
        let Some(project) = with_modules(&files) else {
            return;
        };
        project.put("main.cpp", &prints("v", "import g;"));
        project.expect(4);
    }
}

#[test]
fn auto_moves_no_header_before_a_macro_that_it_heeds() {
    let cases = [
        (
            "#ifndef _GLIBCXX_DEBUG\n#define _GLIBCXX_DEBUG\n#endif",
            "vector",
            "sizeof(std::vector<int>) > 24",
        ),
        ("#pragma once\n#define BIG", "Thing", "big"),
        (
            "#pragma once\n#define strsignal mine",
            "string.h",
            "sizeof mine(1) > 0",
        ),
    ];
    for (settings, header, expression) in cases {
        let project = Project::new(
            "--- forge.toml\n[bin.app]\nsources = \"*.cpp\"\npch = \"auto\"\nsystem-include-dirs = \"system\"
--- system/Thing\n#pragma once\n#ifdef BIG\nenum { big = 1 };\n#else\nenum { big };\n#endif",
        );
        let includes = format!("#include \"settings.h\"\n#include <{header}>");
        project.write(&format!(
            "--- settings.h\n{settings}\n--- a.cpp\n{includes}"
        ));
        project.put("main.cpp", &prints(expression, &includes));
        project.expect(1);
    }
}

#[test]
fn auto_gives_a_target_its_own_choice_where_it_shares_too_little() {
    let three = |folder, header| {
        (0..3)
            .map(|n| format!("--- {folder}/{n}.cpp\n#include <{header}>\n"))
            .collect::<String>()
    };
    let project = Project::new(&format!(
        "--- forge.toml\n[defaults]\npch = \"auto\"\n[lib.a]\nsources = \"a/*\"\n[lib.b]\nsources = \"b/*\"\n{}{}",
        three("a", "utility"),
        three("b", "limits")
    ));
    project.build("");
    assert_eq!(
        project.sh("sort build/debug/pch/*/pch.h"),
        "#include <limits>\n#include <utility>"
    );
    project.put("b/3.cpp", "#include <limits>");
    project.build("").ran(&["archive b", "compile b/3.cpp"]);
}

#[test]
fn a_named_header_follows_forced_ones_and_keeps_its_name() {
    let files =
        "--- forge.toml\n[bin.app]\nsources = \"*.c\"\npch = \"inc/all.h\"\ninclude-dirs = \"inc\"
flags = [\"-Werror=invalid-pch\", \"-include\", \"here.h\", \"-include\", \"searched.h\"]
--- here.h\nenum { here = 1 };\n--- inc/searched.h\n#define V 10
--- inc/all.h\nenum { v = here + V };\nstatic const char name[] = __FILE__;
--- main.c\n#include <stdio.h>\nint main(void) { printf(\"%d %s\\n\", v, name); }";
    with_each_compiler(files, |project| {
        project.expect("11 inc/all.h");
        project.put("searched.h", "#define V 20");
        project.expect("21 inc/all.h");
    });
}

#[test]
fn a_batch_changes_neither_file_names_nor_warnings() {
    let files =
        "--- forge.toml\n[bin.app]\nsources = \"*.cpp\"\nunity = true\nflags = [\"-Wall\", \"-Werror\"]
when.clang.flags = \"-Wheader-hygiene\"
--- a.cpp\nnamespace n {}\nusing namespace n;\nnamespace { struct Hidden {}; }\nstruct Outer { Hidden h; };
const char *name() { return __FILE__; }\n--- b\"c.cpp\nint odd;
--- main.cpp\n#include <stdio.h>\nconst char *name();\nint main() { puts(name()); }";
    with_each_compiler(files, |project| _ = project.expect("a.cpp"));
}

#[test]
fn a_pragma_in_a_header_stays_in_force() {
    let files = "--- forge.toml\n[bin.app]\nsources = \"*.c\"\npch = \"all.h\"\nflags = [\"-include\", \"forced.h\"]
--- forced.h\n--- inner.h\n--- all.h\n#include \"inner.h\"
--- main.c\nint printf(const char *, ...);\nstruct s { char c; int i; };\nint main(void) { printf(\"%d\\n\", (int)sizeof(struct s)); }";
    with_each_compiler(files, |project| {
        project.expect(8);
        project.put("inner.h", "#pragma pack(2)");
        project.expect(6);
        project.write("--- inner.h\n--- forced.h\n#pragma pack(1)");
        project.expect(5);
        project.put("forced.h", "");
        project.expect(8);
        assert_eq!(project.sh("ls build/debug/pch/*/pch.h.?ch | wc -l"), "1");
    });
    if can_build("clang") {
        let mut project = Project::new(
            &files.replace("\"-include\",", "\"-Xclang\", \"-include\", \"-Xclang\","),
        );
        project.put("forced.h", "enum { forced };");
        project.put("main.c", &prints("forced", ""));
        project.env("CC", "clang").expect(0);
    }
}
