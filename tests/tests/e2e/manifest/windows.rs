//! Resource scripts, `.def` files and plugins, built with MinGW and read with objdump.

use forge_tests::{Project, can_build, has_tools, prints};

fn project(files: &str) -> Option<Project> {
    let toolchain = "[toolchain.win]\ncc = 'x86_64-w64-mingw32-gcc'";
    can_build("x86_64-w64-mingw32-gcc")
        .then(|| Project::new(&format!("--- forge.toml\n{toolchain}\n{files}")))
}

/// Builds for Windows, and asserts that a second build is idle.
#[track_caller]
fn build(project: &Project) -> forge_tests::Run {
    let run = project.build("--toolchain win");
    project.build("--toolchain win").idle();
    run
}

fn headers(project: &Project, file: &str) -> String {
    project.sh(&format!(
        "x86_64-w64-mingw32-objdump -p build/win-debug/{file}"
    ))
}

#[test]
fn a_resource_script_tracks_its_headers_and_its_data() {
    let Some(project) = project(
        r#"[bin.app]
sources = ["main.c", "my res/app.rc"]
include-dirs = "it's here"
defines = 'TEXT_OF_MINE="<a b>$x"'
--- my res/app.rc
#include <winver.h>
#include "ids.h"
1 RCDATA FILE_OF_MINE
2 RCDATA { TEXT_OF_MINE }
--- my res/ids.h
int skipped(void);
#define FILE_OF_MINE "one.bin"
--- my res/one.bin
<one>
--- my res/two.bin
<two>"#,
    ) else {
        return;
    };
    project.put("main.c", &prints("1", ""));
    let data = || {
        project
            .sh("grep -aoE '<(one|two|three|four|a b)>(.x)?' build/win-debug/bin/app.exe | xargs")
    };
    build(&project);
    assert_eq!(data(), "<one> <a b>$x");
    project.edit("my res/ids.h", "one", "two");
    build(&project).ran(&["compile my res/app.rc", "link app", "scan app"]);
    assert_eq!(data(), "<two> <a b>$x");
    for (path, text) in [
        ("my res/two.bin", "<three>"),
        ("it's here/two.bin", "<four>"),
    ] {
        project.put(path, text);
        build(&project).ran(&["compile my res/app.rc", "link app"]);
        assert_eq!(data(), format!("{text} <a b>$x"));
    }
    build(&project.checkout("other")).ran(&[]);
    // Other systems have no resources.
    project.expect(1);
}

#[test]
fn a_def_file_decides_the_exports_and_a_list_of_macros_is_left_alone() {
    let Some(project) = project(
        "[lib.api]\nkind = 'shared'\nsources = ['api.c', 'ops.def', 'api.def']
--- api.c\n#define NAME(x) int x(void) { return 1; }\n#include \"ops.def\"
--- ops.def\nNAME(first) NAME(second)\n--- api.def\nEXPORTS\nfirst",
    ) else {
        return;
    };
    let exports =
        || ["] first", "] second"].map(|name| headers(&project, "bin/libapi.dll").contains(name));
    build(&project);
    assert_eq!(exports(), [true, false]);
    project.edit("api.def", "first", "second");
    build(&project).ran(&["link api"]);
    assert_eq!(exports(), [false, true]);
    project.build("");
}

#[test]
fn a_plugin_links_against_its_program() {
    let Some(project) = project(
        "[bin.app]\nsources = 'main.c'\nruntime-files = '${file:plugin}'\n[lib.plugin]\nkind = 'module'\nsources = 'plugin.c'\ndeps = 'app'
--- main.c\nint service(void) { return 7; } int main(void) { return 0; }
--- plugin.c\nint service(void); int entry(void) { return service(); }",
    ) else {
        return;
    };
    build(&project);
    assert!(headers(&project, "bin/plugin.dll").contains("DLL Name: app.exe"));
    project.edit("main.c", "return 7", "return 8");
    build(&project).ran(&["compile main.c", "link app"]);
}

#[test]
fn nasm_makes_a_windows_object_that_holds_no_time() {
    if let Some(project) =
        project("[lib.fast]\nsources = 'fast.s'\nfiles.'fast.s'.language = 'nasm'\n--- fast.s\nret")
        && has_tools(&["nasm"])
    {
        build(&project);
        let start = project.sh("od -An -tx1 -N8 build/win-debug/obj/fast/fast.s.o");
        assert!(
            start.starts_with("64 86") && start.ends_with("00 00 00 00"),
            "{start}"
        );
    }
}
