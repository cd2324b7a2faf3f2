//! `pkg-config` and `cmake-package` dependencies.

use forge_tests::{Project, has_tools, prints};

#[test]
fn every_pc_file_is_watched_and_an_idle_build_asks_nothing() {
    if !has_tools(&["pkg-config"]) {
        return;
    }
    let mut project = Project::new(
        "--- forge.toml\n[dependencies]\nouter = { pkg-config = 'outer>=1.2' }\n[bin.app]\nsources = 'main.c'\ndeps = 'outer'
--- ../late/outer.pc\nName: outer\nDescription: x\nVersion: 1.3\nRequires: inner\nCflags: -DA=1
--- ../late/inner.pc\nName: inner\nDescription: x\nVersion: 1\nCflags: -DB=10\nLibs: -lm
--- ../counting\n#!/bin/sh\necho >>../asked\nexec pkg-config \"$@\"",
    );
    project.env("PKG_CONFIG_PATH", "../early:../late").env("PKG_CONFIG", "../counting");
    project.put("main.c", &prints("A + B", ""));
    project.expect(11);
    let asked = project.read("../asked");
    project.edit("forge.toml", "[bin.app]", "[bin.app]\ndefines = 'X'");
    project.expect(11);
    assert_eq!(project.read("../asked"), asked);
    project.put("../early/inner.pc", "Name: inner\nDescription: x\nVersion: 1\nCflags: -DB=20\n");
    project.expect(21);
    project.edit("../late/outer.pc", "1.3", "1.1");
    project.forge("build").exits(2).says("outer >= 1.2").says("forge.toml:");
}

#[test]
fn a_find_module_with_only_variables_works_and_a_late_package_is_seen() {
    if !has_tools(&["cmake", "make"]) {
        return;
    }
    let mut project = Project::new(
        "--- forge.toml\n[dependencies]
old = { cmake-package = 'Old', options = { CMAKE_MODULE_PATH = '${root}/cmake' } }
late = { cmake-package = 'Late', optional = true }
[bin.app]\nsources = 'main.c'\ndeps = ['old', 'Late::late']
--- cmake/FindOld.cmake\nset(OLD_FOUND 1)\nset(OLD_INCLUDE_DIRS ${CMAKE_CURRENT_LIST_DIR})\nset(OLD_LIBRARIES m)
--- cmake/old.h\n#define OLD 1\n#ifndef LATE\n#define LATE 0\n#endif",
    );
    let prefix = project.root.with_file_name("prefix");
    project.env("CMAKE_PREFIX_PATH", prefix.to_str().unwrap());
    project.put("main.c", &prints("OLD + LATE", "#include <old.h>"));
    project.expect(1);
    project.put(
        "../prefix/lib/cmake/Late-1/LateConfig.cmake",
        "add_library(Late::base INTERFACE IMPORTED)\ntarget_compile_definitions(Late::base INTERFACE LATE=10)
add_library(Late::late INTERFACE IMPORTED)\ntarget_link_libraries(Late::late INTERFACE Late::base)\n",
    );
    project.expect(11);
}
