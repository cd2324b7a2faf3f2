//! Compilers whose drivers differ from a desktop's gcc and clang: bare-metal gcc, zig and Emscripten.

use forge_tests::{Project, can_run, prints};

/// Builds and runs a program with a library of the project's and one from outside, then changes each.
fn build_run_and_rebuild(cc: &str, settings: &str, kind: &str) -> Project {
    let project = Project::new(&format!(
        "--- forge.toml\n[toolchain.t]\ncc = '{cc}'\n{settings}
[lib.low]\nkind = '{kind}'\nsources = 'low.c'\n[lib.mid]\nkind = '{kind}'\nsources = 'mid.c'\ndeps = 'low'
[bin.app]\nsources = 'main.c'\ndeps = 'mid'\nlink-dirs = 'third'\nlibs = ['outside', 'm']\ninclude-dirs = ['near', 'far']
[lib.elsewhere]\nsources = 'outside.c'\ndefault = false
--- low.c\nint low(void) {{ return 100; }}
--- mid.c\nint low(void);\nint mid(void) {{ return low(); }}
--- outside.c\nint outside(void) {{ return 10; }}
--- far/v.h\n#define V 1"
    ));
    // For Emscripten. An old one takes a node that has `fetch` for a browser.
    project.put("pre.js", "globalThis.fetch = undefined;");
    project.put(
        "main.c",
        &prints(
            "mid() + outside() + V",
            "#include <v.h>\nint mid(void), outside(void);",
        ),
    );
    let vendor = || {
        project.sh("$FORGE build --toolchain t elsewhere; mkdir -p third; cp build/t-debug/lib/libelsewhere.a third/liboutside.a")
    };
    let assert_prints = |expected: &str| {
        assert_eq!(
            project.forge("run --toolchain t").ok().stdout.trim(),
            expected
        );
        project.build("--toolchain t").idle();
    };
    vendor();
    assert_prints("111");
    project.put("near/v.h", "#define V 2");
    assert_prints("112");
    project.edit("outside.c", "10", "20");
    vendor();
    assert_prints("122");
    project.sh("rm -r build");
    project.build("--toolchain t").ran(&[]);
    assert_prints("122");
    project
}

#[test]
fn a_bare_metal_program_runs_under_qemu() {
    if can_run(
        "arm-none-eabi-gcc -mcpu=cortex-a7 --specs=rdimon.specs",
        "qemu-arm",
    ) {
        let settings = "flags = ['-mcpu=cortex-a7', '--specs=rdimon.specs']\nlink-flags = '--specs=rdimon.specs'\nrunner = 'qemu-arm'";
        build_run_and_rebuild("arm-none-eabi-gcc", settings, "static");
    }
}

#[test]
fn zig_builds_shared_libraries_and_its_links_are_tracked() {
    if can_run("zig cc", "") {
        build_run_and_rebuild("zig cc", "", "shared");
    }
}

#[test]
fn emscripten_builds_a_script_and_its_webassembly() {
    if !can_run("emcc -sSINGLE_FILE", "node") {
        return;
    }
    let project = build_run_and_rebuild(
        "emcc",
        "runner = 'node'\nlink-flags = ['--pre-js', 'pre.js']",
        "shared",
    );
    project.edit("pre.js", ";", "; console.log('first');");
    project
        .forge("install --toolchain t --prefix ../prefix")
        .ok();
    project.sh("rm -r build");
    assert_eq!(project.sh("node ../prefix/bin/app.js"), "first\n122");
}
