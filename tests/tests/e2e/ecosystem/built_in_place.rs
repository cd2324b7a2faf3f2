//! Dependencies that their own build rules must make.

use forge_tests::{Project, can_run, has_tools, prints};

/// A program that prints `value()` from the dependency in `dep`, which `files` describe.
fn user_of(files: &str, options: &str) -> Project {
    let project = Project::new(&format!(
        "--- forge.toml\n[dependencies]\ndep = {{ path = 'dep', options = {{ {options} }} }}\n[bin.app]\nsources = 'main.c'\ndeps = 'dep:core'
--- dep/include/core.h\nint value(void);\n{files}"
    ));
    project.put("main.c", &prints("value()", "#include <core.h>"));
    project
}

#[test]
fn a_cmake_library_in_another_language_is_built_and_followed() {
    if !has_tools(&["cmake", "gfortran"]) {
        return;
    }
    let project = user_of(
        "--- dep/CMakeLists.txt\ncmake_minimum_required(VERSION 3.21)\nproject(dep C Fortran)\nadd_library(core core.f90)
target_include_directories(core PUBLIC include)
--- dep/core.f90\ninteger function value() bind(c)\ncharacter(4) :: text = '1'\nread (text, *) value\nend function",
        "",
    );
    project.expect(1);
    project.edit("dep/core.f90", "'1'", "'2'");
    project.expect(2);
}

#[test]
fn a_post_build_step_changes_what_is_linked() {
    if !has_tools(&["cmake", "objcopy"]) {
        return;
    }
    let project = user_of(
        "--- dep/CMakeLists.txt\ncmake_minimum_required(VERSION 3.21)\nproject(dep C)\nadd_library(core core.c)
target_include_directories(core PUBLIC include)
add_custom_command(TARGET core POST_BUILD COMMAND objcopy --redefine-sym hidden=value $<TARGET_FILE:core>)
--- dep/core.c\nint hidden(void) { return 1; }",
        "",
    );
    project.expect(1);
    assert!(
        project
            .sh("nm build/debug/deps/dep/lib/libcore.a")
            .contains("T value")
    );
    project.edit("dep/core.c", "1", "2");
    project.expect(2);
    project.forge("clean").ok();
    assert!(!project.has("build"), "{}", project.sh("find build"));
}

#[test]
fn a_meson_library_is_built_with_its_options_and_followed() {
    if !has_tools(&["meson"]) {
        return;
    }
    for (flags, tracing) in [("", "1"), ("-D default-library=shared", "1"), ("", "0")] {
        let mut project = user_of(
            "--- dep/meson.build\nproject('dep', 'c')\nconfigure_file(output: 'made.h', configuration: {'MORE': get_option('more') ? 10 : 0})
inner = static_library('inner', 'inner.c')\nlibrary('core', 'core.c', include_directories: 'include', link_with: inner)
--- dep/meson_options.txt\noption('more', type: 'boolean', value: false)\n--- dep/inner.c\nint inner(void) { return 1; }
--- dep/core.c\n#include \"made.h\"\nint inner(void);\nint value(void) { return inner() + MORE; }",
            "more = true",
        );
        project.env("FORGE_TRACE", tracing);
        for value in ["11", "12"] {
            project.build(flags);
            assert_eq!(project.sh("build/debug/bin/app"), value);
            project.build(flags).idle();
            project.sh("sed -i s/1/2/ dep/inner.c");
        }
    }
}

#[test]
fn a_meson_library_is_built_for_the_toolchains_machine() {
    let runner = "qemu-aarch64 -L /usr/aarch64-linux-gnu";
    if !has_tools(&["meson"]) || !can_run("aarch64-linux-gnu-gcc", runner) {
        return;
    }
    let project = user_of(
        "--- dep/meson.build\nproject('dep', 'c')
value = host_machine.cpu_family() == 'aarch64' ? '-DVALUE=64' : '-DVALUE=0'
library('core', 'core.c', include_directories: 'include', c_args: value)
--- dep/core.c\nint value(void) { return VALUE; }",
        "",
    );
    let toolchain = "[toolchain.arm]\ncc = 'aarch64-linux-gnu-gcc'\nrunner = ['qemu-aarch64', '-L', '/usr/aarch64-linux-gnu']";
    project.put(
        "forge.toml",
        &format!("{}\n{toolchain}\n", project.read("forge.toml")),
    );
    assert_eq!(project.forge("run --toolchain arm").ok().stdout, "64\n");
    project.build("--toolchain arm").idle();
}
