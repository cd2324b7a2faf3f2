//! Compiles and planning tools that read more than a depfile or a scan shows.

use forge_tests::{Project, can_build, can_trace, has_tools, prints, with_each_compiler};

use super::helper;

#[test]
fn a_compiled_wrappers_file_counts() {
    if !can_trace() {
        return;
    }
    let mut project = Project::new("");
    project.put("main.c", &prints("V", ""));
    let text = "#include <stdio.h>\n#include <string.h>\n#include <unistd.h>
int main(int count, char **words) {
    char flag[9] = \"-DV=\", *all[999] = { \"gcc\", flag };
    FILE *file = fopen(\"value\", \"r\");
    for (int i = 1; i < count; i++) if (strcmp(words[i], \"main.c\") == 0 && file) flag[4] = fgetc(file);
    memcpy(all + 2, words + 1, count * sizeof *words);
    return execvp(\"gcc\", all);
}";
    helper(&project, "wrapper-gcc", "", text);
    let wrapper = project.root.with_file_name("wrapper-gcc");
    project.env("CC", wrapper.to_str().unwrap());
    for value in ["1", "2"] {
        project.put("value", value);
        project.expect(value);
    }
    project.checkout("other").expect(2).ran(&[]);
}

#[test]
fn a_toolchain_can_turn_tracing_off() {
    if !can_trace() {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[toolchain.t]\ncc = './my-gcc'\ntrace = false\n[bin.app]\nsources = 'main.c'\n--- main.c\nint main(void) {}",
    );
    project.put("my-gcc", "#!/bin/sh\nexec gcc \"$@\"");
    project.build("--toolchain t");
    project
        .forge("why --toolchain t")
        .ok()
        .says("compile main.c (app): the manifest says `trace = false`");
}

#[test]
fn a_plugins_file_counts() {
    if !can_trace() || !can_build("clang") {
        return;
    }
    let mut project = Project::new(
        "--- forge.toml\n[bin.app]\nsources = 'main.c'\nflags = '-fplugin=../plugin.so'\n--- main.c\nint main(void) {}",
    );
    let text = "#include <stdio.h>\n#include <stdlib.h>
__attribute__((constructor)) void check(void) { FILE *f = fopen(\"rules\", \"r\"); if (f && fgetc(f) == 'n') exit(1); }";
    helper(&project, "plugin.so", "-shared -fPIC", text);
    project.env("CC", "clang").put("rules", "yes");
    project.expect("");
    project.put("rules", "no");
    project.forge("build").exits(1);
}

#[test]
fn an_incbin_in_pieces_or_behind_an_assembler_macro_counts() {
    if !can_trace() {
        return;
    }
    let spellings = [
        r#"".inc" "bin \"data\"\n""#,
        r#""." "incbin \"data\"\n""#,
        r#"START "bin \"data\"\n""#,
        r#""\n.macro take name\n.incbin \"\\name\"\n.endm\ntake data\n""#,
    ];
    for spelling in spellings {
        with_each_compiler("", |project| {
            let before = format!(
                "#define START \".inc\"\n__asm__(\".data\\nbyte: \" {spelling} \".text\"); extern char byte;"
            );
            project.put("main.c", &prints("byte - '0'", &before));
            for value in ["1", "2"] {
                project.put("data", value);
                project.expect(value);
            }
            project.checkout("other").expect(2).ran(&[]);
        });
    }
}

#[test]
fn a_file_that_a_program_under_cmake_reads_configures_again() {
    if !can_trace() || !has_tools(&["cmake", "make"]) {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[dependencies]\nlib = { path = 'lib' }\n[bin.app]\nsources = 'main.c'\ndeps = 'lib'
--- lib/CMakeLists.txt\ncmake_minimum_required(VERSION 3.21)\nproject(lib C)
execute_process(COMMAND sh version.sh WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR} OUTPUT_VARIABLE V OUTPUT_STRIP_TRAILING_WHITESPACE)
add_library(lib lib.c)\ntarget_compile_definitions(lib PUBLIC V=${V})
--- lib/version.sh\ncat parts/*\n--- lib/parts/a\n1\n--- lib/lib.c\nint f;",
    );
    project.put("main.c", &prints("V", ""));
    project.expect(1);
    project.put("lib/parts/a", "2");
    project.expect(2);
    project.put("lib/version.sh", "stat -c %s parts/a");
    for text in ["a", "abc"] {
        project.sh(&format!("printf {text} > lib/parts/a"));
        project.expect(text.len());
    }
    project.put("lib/lib.c", "int g;");
    assert!(!project.expect(3).stderr.contains("Configur"));
}

#[test]
fn a_file_that_a_pkg_config_wrapper_reads_asks_again() {
    if !can_trace() || !has_tools(&["pkg-config"]) {
        return;
    }
    let mut project = Project::new(
        "--- forge.toml\n[dependencies]\nx = { pkg-config = 'x' }\n[bin.app]\nsources = 'main.c'\ndeps = 'x'",
    );
    project.put("main.c", &prints("V", ""));
    project.put(
        "../my-pkg-config",
        "#!/bin/sh\ncase \"$*\" in *--cflags*) sed s/^/-DV=/ sdk/*/value;; esac",
    );
    let program = project.root.with_file_name("my-pkg-config");
    project.env("PKG_CONFIG", program.to_str().unwrap());
    for value in ["1", "2"] {
        project.put("sdk/current/value", value);
        project.expect(value);
    }
}

#[test]
fn the_audit_finds_nothing_in_a_plain_build() {
    if !can_trace() {
        return;
    }
    with_each_compiler(
        "--- forge.toml\n[lib.l]\nsources = 'l.c'\n[bin.app]\nsources = 'main.c'\ndeps = 'l'\nlibs = 'm'\n--- l.c\nint l;",
        |project| {
            project.put("main.c", &prints("1", ""));
            let run = project.env("FORGE_TRACE", "audit").expect(1);
            assert!(!run.stderr.contains("audit"), "{}", run.stderr);
        },
    );
}

#[test]
fn a_failed_check_whose_includes_are_not_known_is_traced() {
    if !can_trace() {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[checks.X]\nheader = 'x.h'\nflags = '-Iextra'\n[bin.app]\nsources = 'main.c'\ndefines = 'X=${check.X}'
--- extra/x.h\n#define NAME <y.h>\n#define JOIN(a, b) a##b\n#include JOIN(NA, ME)",
    );
    project.put("main.c", &prints("X", ""));
    project.expect(0);
    project.put("extra/y.h", "");
    project.expect(1);
}
