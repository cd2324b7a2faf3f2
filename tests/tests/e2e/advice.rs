//! What forge adds to a tool's own message, and its own first-step errors.

use forge_tests::{Project, has_tools};

const FILES: &str = "--- forge.toml
[lib.low]
sources = \"low/low.c\"
public.include-dirs = \"low\"
[lib.mid]
sources = [\"mid/mid.c\", \"mid/plus.cpp\"]
include-dirs = \"mid/inner\"
deps = \"low\"
[lib.geometry]
sources = \"geo/line.cpp\"
public.include-dirs = \"geo\"
[generate]
config = { template = \"config.h.in\", values = { VERSION = \"1\" } }
[bin.app]
sources = [\"main.*\"]
deps = [\"mid\"]
--- config.h.in\n@VERSION@\n--- low/low.h\n--- low/low.c\nint low(void) { return 1; }
--- mid/inner/secret.h\n--- mid/mid.c\nint mid(void) { return 1; }\n--- mid/plus.cpp\nint plus() { return 1; }
--- geo/line.h\n--- geo/line.cpp\nnamespace geo { int line(int) { return 1; } }
--- extra/util/Loose.h\n--- extra/stray.c\nint stray(void) { return 1; }";

/// What forge says from its advice on, less the summary with its time.
fn advice(project: &Project, file: &str, text: &str) -> String {
    project.sh("rm -f main.*");
    project.put(file, text);
    let said = project.forge("build -q app").exits(1).stderr;
    let (_, ours) = said.split_once("error: could not").unwrap();
    ours.lines()
        .skip(1)
        .filter(|line| !line.contains("Failed in"))
        .map(|line| format!("{line}\n"))
        .collect()
}

/// Asserts that every toolchain gets the same advice, and returns it.
fn with_all(cases: &[(&str, &str)]) -> String {
    let tools = [
        ("gcc", "g++", "bfd"),
        ("clang", "clang++", "lld"),
        ("gcc", "g++", "mold"),
    ];
    let tools = tools
        .into_iter()
        .filter(|(_, cxx, linker)| has_tools(&[cxx, &format!("ld.{linker}")]));
    let mut all: Vec<String> = tools
        .map(|(cc, cxx, linker)| {
            let mut project = Project::new(FILES);
            project
                .env("CC", cc)
                .env("CXX", cxx)
                .env("LDFLAGS", &format!("-fuse-ld={linker}"));
            cases
                .iter()
                .map(|(file, text)| format!("{file}: {text}\n{}\n", advice(&project, file, text)))
                .collect()
        })
        .collect();
    all.dedup();
    assert_eq!(all.len(), 1, "{}", all.join("\n=====\n"));
    all.remove(0)
}

#[test]
fn a_missing_header_names_the_line_to_change() {
    let names = [
        "line.h",
        "low.h",
        "secret.h",
        "config.h",
        "util/Loose.h",
        "loose.h",
        "nowhere.h",
    ];
    let texts = names.map(|name| format!("#include <{name}>"));
    insta::assert_snapshot!(with_all(
        &texts.each_ref().map(|text| ("main.c", text.as_str()))
    ));
}

#[test]
fn a_missing_symbol_names_the_line_to_change() {
    insta::assert_snapshot!(with_all(&[
        (
            "main.cpp",
            "namespace geo { int line(int); } int main() { return geo::line(1); }"
        ),
        (
            "main.c",
            "int stray(void); int main(void) { return stray(); }"
        ),
        ("main.cpp", "int mid(); int main() { return mid(); }"),
        (
            "main.c",
            "int plus(void); int main(void) { return plus(); }"
        ),
        ("main.c", "int x;"),
        (
            "main.c",
            "int nowhere(void); int main(void) { return nowhere(); }"
        ),
    ]));
}

#[test]
fn a_usual_system_library_is_named() {
    let project = Project::new("");
    insta::assert_snapshot!(advice(
        &project,
        "main.c",
        "double cbrt(double); int main(int n, char **v) { return cbrt(n); }"
    ));
}

#[test]
fn first_mistakes_name_their_fix() {
    let mut project = Project::new("--- main.c\nint main(void) { return 0; }");
    let mut said = String::new();
    let mut note = |project: &Project, status| {
        let text = project
            .forge("build -q")
            .exits(status)
            .stderr
            .replace(&project.root.display().to_string(), "[root]");
        said.extend(
            text.lines()
                .filter(|line| !line.contains("Failed in"))
                .chain([""])
                .map(|line| format!("{line}\n")),
        );
    };
    for line in [
        "libs = [\"libm.so\"]",
        "libs = [\"-lm\"]",
        "target_link_libraries = [\"m\"]",
        "include_directories = [\".\"]",
    ] {
        project.put(
            "forge.toml",
            &format!("[project]\nname = \"x\"\n[bin.app]\nsources = \"main.c\"\n{line}\n"),
        );
        note(&project, 2);
    }
    project.edit("forge.toml", "include_directories", "include-dirs");
    project.put(
        "../cc",
        "#!/bin/sh\ncase \"$*\" in *main.c*) kill -9 $$; esac\nexec gcc \"$@\"\n",
    );
    note(project.clone().env("CC", "../cc"), 1);
    note(project.env("PATH", "/nowhere"), 2);
    std::fs::remove_file(project.root.join("forge.toml")).unwrap();
    note(&project, 2);
    insta::assert_snapshot!(said);
}

#[test]
fn modules_with_no_unit_and_a_cxx_pch_for_c_are_explained() {
    for cxx in ["g++", "clang++-19"]
        .into_iter()
        .filter(|cxx| has_tools(&[cxx]))
    {
        let mut project = Project::new(
            "--- forge.toml\n[bin.app]\nsources = \"*.cpp\"\ncxx-std = \"c++20\"\n--- s.cpp\nexport module s;\n--- main.cpp\nimport s;",
        );
        project
            .env("CXX", cxx)
            .forge("build -k")
            .exits(1)
            .says("the extension `.cppm`");
    }
    let project = Project::new(
        "--- forge.toml\n[bin.app]\nsources = \"a.c\"\npch = \"all.h\"\n--- all.h\n#include <vector>\n--- a.c",
    );
    project.forge("build").exits(1).says("the extension `.hpp`");
}

#[test]
fn a_library_named_with_its_prefix_is_corrected() {
    let project = Project::new(
        "--- forge.toml\n[bin.app]\nsources = \"a.c\"\nlibs = \"libm\"\n--- a.c\nint main(void) {}",
    );
    project.forge("build").exits(1).says("write \"m\"");
}

/// The last hints of a build that fails.
fn hints(files: &str) -> String {
    let said = Project::new(files).forge("build -q app").exits(1).stderr;
    said.lines()
        .filter_map(|line| line.trim().strip_prefix("= help: "))
        .collect::<Vec<_>>()
        .join("\n")
}

#[test]
fn a_test_with_no_main_is_told_where_its_framework_has_one() {
    if !has_tools(&["cmake", "make", "pkg-config", "/usr/include/gtest/gtest.h"]) {
        return;
    }
    for (settings, advice) in [
        (
            "deps = 'kit'\n[dependencies]\nkit = { cmake-package = 'GTest' }",
            "add \"GTest::gtest_main\" to the `deps`",
        ),
        (
            "deps = 'kit'\n[dependencies]\nkit = { pkg-config = 'gtest' }",
            "write `pkg-config = \"gtest_main\"`",
        ),
        (
            "[dependencies]\nkit = { cmake-package = 'GTest' }",
            "add `deps = [\"GTest::gtest_main\"]`",
        ),
        ("", "add `gtest = { pkg-config = \"gtest_main\" }`"),
        ("libs = 'gtest'", "add \"gtest_main\" to the `libs`"),
    ] {
        let said = hints(&format!(
            "--- forge.toml\n[test.app]\nsources = 't.cpp'\n{settings}\n--- t.cpp\n#include <gtest/gtest.h>\nTEST(A, B) {{}}
--- main.cpp\nint main() {{}}"
        ));
        assert!(said.contains(advice), "{said}");
    }
    let said = hints(
        "--- forge.toml\n[test.app]\nsources = 't.cpp'\n--- catch.hpp\n--- t.cpp\n#include \"catch.hpp\"",
    );
    assert!(said.contains("#define CATCH_CONFIG_MAIN"), "{said}");
}

#[test]
fn beginners_mistakes_name_their_fix() {
    let main = "int main(void) { return 0; }";
    let unused =
        "--- forge.toml\n[dependencies]\nkit = { path = 'kit' }\n[bin.app]\nsources = '*.c'
--- kit/forge.toml\n[project]\nname = 'kit'\n--- kit/include/kit/a.h";
    for (files, advice) in [
        (format!("--- a.c\n{main}\n--- b.c\n{main}"), "give each program a `[bin.NAME]`"),
        (format!("--- a.h\nint n = 1;\n--- a.c\n#include \"a.h\"\n--- b.c\n#include \"a.h\"\n{main}"), "in a.h, declare it `extern`"),
        (format!("--- a.c\nint n = 1;\n--- b.c\n#include \"a.c\"\n{main}"), "add `exclude = [\"a.c\"]`"),
        (format!("--- forge.toml\n[dependencies]\nkit = {{ path = 'kit' }}\n[bin.app]\nsources = 'a.c'\nlibs = 'kit'\n--- a.c\n{main}"), "take it out of `libs`"),
        ("--- forge.toml\n[bin.app]\nsources = 'a.cpp'\n--- a.cpp\n#include <span>\nstd::span<int> a;".to_owned(), "c++20"),
        ("--- a.c\n#include <iostream>".to_owned(), "rename it to a.cpp"),
        (
            "--- forge.toml\n[bin.app]\nsources = 'a.cpp'\ncxx-std = 'c++14'\n--- a.cpp\n#include <optional>\nstd::optional<int> a;".to_owned(),
            "set `cxx-std = \"c++17\"`",
        ),
        (format!("{unused}\n--- a.c\n#include <kit/a.h>"), "add `deps = [\"kit\"]`"),
        (format!("{unused}\n--- a.c\nint kit_open(void); int main(void) {{ return kit_open(); }}"), "add `deps = [\"kit\"]`"),
    ] {
        let said = hints(&files);
        assert!(said.contains(advice), "{files}\n{said}");
    }
    let project =
        Project::new("--- forge.toml\n[bin.app]\nsources = 'a.c'\ndeps = 'zlib'\n--- a.c");
    project
        .forge("build")
        .exits(2)
        .says("`[dependencies]`: `zlib = { pkg-config = \"zlib\" }`");
}
