//! The users of an installed library get what its manifest says, through pkg-config and through CMake.

use forge_tests::{Project, can_build, has_tools, prints};

use super::installed::{add_vendored, install_and_leave};

/// Installs, and asserts that `main.c` prints `expected` for a user of `targets` through each kind of package file.
#[track_caller]
fn assert_users_print(project: &mut Project, main: &str, targets: &[&str], expected: &str) {
    if !has_tools(&["cmake", "make", "pkg-config"]) {
        return;
    }
    install_and_leave(project);
    let tree = project.root.with_file_name("tree").display().to_string();
    project
        .env("PKG_CONFIG_PATH", &format!("{tree}/lib/pkgconfig"))
        .env("CMAKE_PREFIX_PATH", &tree);
    project.env("LD_LIBRARY_PATH", &format!("{tree}/lib"));
    project.put("main.c", main);
    let imported: Vec<_> = targets.iter().map(|name| format!("case::{name}")).collect();
    project.put(
        "CMakeLists.txt",
        &format!(
            "cmake_minimum_required(VERSION 3.20)\nproject(use C)\nfind_package(case REQUIRED)
add_executable(use main.c)\ntarget_link_libraries(use {})\n",
            imported.join(" ")
        ),
    );
    let config = project.read("../tree/lib/cmake/case/caseConfig.cmake");
    assert_eq!(
        project.sh("cmake -B b >&2; cmake --build b >&2; b/use"),
        expected,
        "{config}"
    );
    // pkg-config quotes its output for a shell, but leaves `$` and brackets alone, so xargs splits it.
    let script = format!(
        "pkg-config --cflags --libs {} | xargs ${{CC:-cc}} main.c -o use; ./use",
        targets.join(" ")
    );
    assert_eq!(project.sh(&script), expected);
}

#[test]
fn a_users_text_stays_text() {
    let mut project = Project::new(
        r##"--- forge.toml
[project]
name = "case"
description = 'costs ${price} # or so \'
[lib.core]
sources = "core.c"
public.defines = ["TWICE(x)=(2*(x))", 'A="#1; its $${x} $<y> @z@ a\\b"', 'B="["', 'C=3', 'F="a;b"']
public.flags = ["-UD", "-DD=1", "-UD", "-DD=4", "-include", "stdio.h", "-include", "limits.h"]
public.c-flags = ['-DE="a>b,$<c>;d"', '-DG=5 ']
--- core.c
int core;"##,
    );
    let main = "int main(void) { printf(\"%d %s %s %d %d %d %s %s %d\\n\", TWICE(1), A, B, C, D, CHAR_BIT, E, F, G); }";
    assert_users_print(
        &mut project,
        main,
        &["core"],
        r"2 #1; its ${x} $<y> @z@ a\b [ 3 4 8 a>b,$<c>;d a;b 5",
    );
    if project.has("../tree") {
        let listed =
            project.sh("pkg-config --list-all | grep '^core '; pkg-config --modversion core");
        assert!(listed.ends_with("costs ${price} # or so \\\n0"), "{listed}");
    }
}

#[test]
fn each_whole_archive_is_linked_once() {
    let whole = |name: &str| {
        format!(
            "[lib.{name}]\nsources = '{name}.c'
interface.link-flags = ['-Wl,--whole-archive', '${{file:{name}}}', '-Wl,--no-whole-archive']\n"
        )
    };
    let mut project = Project::new(&format!(
        "--- forge.toml\n{}{}deps = 'one'",
        whole("one"),
        whole("two")
    ));
    for (name, value) in [("one", 1), ("two", 10)] {
        let code = format!(
            "extern int seen; __attribute__((constructor)) void {name}(void) {{ seen += {value}; }}"
        );
        project.put(&format!("{name}.c"), &code);
    }
    assert_users_print(
        &mut project,
        &prints("seen", "int seen;"),
        &["one", "two"],
        "11",
    );
}

#[test]
fn a_static_library_brings_its_vendored_libraries_and_keeps_its_version_script() {
    let mut project = Project::new(
        "--- forge.toml\n[lib.core]\nsources = 'core.c'\nlink-dirs = 'third'\nlibs = 'vendor'
link-flags = ['-Wl,--version-script=${dir}/core.map', '-Wl,--push-state,--as-needed', '-lm', '-Wl,--pop-state']
--- core.map\n{ local: *; };
--- core.c\n#include <math.h>\nint vendor(void); int core(void) { return cbrt(vendor() + 18); }",
    );
    add_vendored(&project);
    assert_users_print(
        &mut project,
        &prints("core()", "int core(void);"),
        &["core"],
        "3",
    );
}

#[test]
fn an_archive_of_intermediate_code_tells_its_users() {
    if can_build("clang -flto=thin") {
        let mut project = Project::new(
            "--- forge.toml\n[profile.debug]\nlto = true\n[lib.core]\nsources = 'core.c'\n--- core.c\nint core(void) { return 4; }",
        );
        assert_users_print(
            project.env("CC", "clang"),
            &prints("core()", "int core(void);"),
            &["core"],
            "4",
        );
    }
}

#[test]
fn an_option_of_two_words_may_come_twice() {
    let mut project = Project::new(
        "--- forge.toml\n[lib.core]\nsources = 'core.c'
public.flags = ['-D', 'A=1', '-D', 'B=2', '-Xpreprocessor', '-DC=3', '-Xpreprocessor', '-DD=4']
interface.link-flags = ['-z', 'now', '-z', 'relro', '-u', 'one', '-u', 'two', '-Xlinker', '-z', '-Xlinker', 'noexecstack',
    '-Xlinker', '-z', '-Xlinker', 'nodelete', '-Wl,-z', '-Wl,text', '-Wl,-z', '-Wl,origin']
--- core.c\nint one, two;",
    );
    assert_users_print(&mut project, &prints("A + B + C + D", ""), &["core"], "10");
    if project.has("use") {
        assert!(project.sh("readelf -d use").contains("ORIGIN BIND_NOW"));
    }
}

#[test]
fn options_for_clangs_front_end_may_come_twice() {
    if can_build("clang") {
        let mut project = Project::new(
            "--- forge.toml\n[lib.core]\nsources = 'core.c'
public.flags = ['-Xclang', '-fno-signed-char', '-Xclang', '-fwchar-type=short']\n--- core.c\nint core;",
        );
        let main = prints("(char)-1 + sizeof(L'a')", "");
        assert_users_print(project.env("CC", "clang"), &main, &["core"], "257");
    }
}
