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
    project
        .env("PKG_CONFIG_PATH", "../early:../late")
        .env("PKG_CONFIG", "../counting");
    project.put("main.c", &prints("A + B", ""));
    project.expect(11);
    let asked = project.read("../asked");
    project.edit("forge.toml", "[bin.app]", "[bin.app]\ndefines = 'X'");
    project.expect(11);
    assert_eq!(project.read("../asked"), asked);
    project.put(
        "../early/inner.pc",
        "Name: inner\nDescription: x\nVersion: 1\nCflags: -DB=20\n",
    );
    project.expect(21);
    project.edit("../late/outer.pc", "1.3", "1.1");
    project
        .forge("build")
        .exits(2)
        .says("outer >= 1.2")
        .says("forge.toml:");
}

#[test]
fn a_find_module_with_only_variables_works_and_a_late_package_is_seen() {
    if !has_tools(&["cmake"]) {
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

#[test]
fn pkg_config_is_followed_through_variables_wrappers_and_odd_bytes() {
    if !has_tools(&["pkg-config"]) {
        return;
    }
    let mut project = Project::new(
        "--- forge.toml\n[dependencies]\ntop = { pkg-config = 'top' }\n[bin.app]\nsources = 'main.c'\ndeps = 'top'
--- ../pc/top.pc\ntarget=x11\nName: top\nDescription: x\nVersion: 1\nRequires: low-${target}
--- ../pc/low-x11.pc\nName: low\nDescription: x\nVersion: 1\nCflags: -DA=1 -DTEXT=\\\"é\\\"
--- ../wrapper\n#!/bin/sh\nPKG_CONFIG_PATH=$KIT_FOLDER exec pkg-config \"$@\"",
    );
    project.sh("odd=$PWD/../$(printf 'caf\\351'); mkdir $odd; echo '#define B 10' >$odd/b.h; echo \"Cflags: -I$odd\" >>../pc/top.pc");
    project.put(
        "main.c",
        &prints("A + B + 100 * sizeof TEXT", "#include <b.h>"),
    );
    project
        .env("PKG_CONFIG", "../wrapper")
        .env("KIT_FOLDER", "../pc")
        .expect(311);
    project.edit("../pc/low-x11.pc", "A=1", "A=2");
    project.expect(312);
    project.sh("cp -r ../pc ../other; sed -i s/A=2/A=3/ ../other/low-x11.pc");
    project.env("KIT_FOLDER", "../other").expect(313);
}

/// `app` prints what the optional package `Opt` defines, or 0.
fn with_optional_package() -> Project {
    let project = Project::new(
        "--- forge.toml\n[dependencies]\nOpt = { cmake-package = 'Opt 2', optional = true }
[bin.app]\nsources = 'main.c'\ndeps = 'Opt'",
    );
    project.put(
        "main.c",
        &prints("OPT", "#ifndef OPT\n#define OPT 0\n#endif"),
    );
    project
}

fn install_package(project: &Project, folder: &str, value: &str, code: &str) {
    let target =
        "add_library(Opt::Opt INTERFACE IMPORTED)\ntarget_compile_definitions(Opt::Opt INTERFACE";
    project.put(
        &format!("{folder}/opt-config.cmake"),
        &format!("{code}\n{target} OPT={value})\n"),
    );
    project.put(
        &format!("{folder}/opt-config-version.cmake"),
        "set(PACKAGE_VERSION 2)\nset(PACKAGE_VERSION_COMPATIBLE 1)\n",
    );
}

#[test]
fn a_package_is_seen_wherever_cmake_would_find_it() {
    if !has_tools(&["cmake"]) {
        return;
    }
    let mut project = with_optional_package();
    let home = project.root.parent().unwrap().to_str().unwrap().to_owned();
    project.sh("mkdir -p ../prefix/lib/cmake/Opt ../prefix/share ../home ../idle/bin ../tools/bin");
    project
        .env("CMAKE_PREFIX_PATH", &format!("{home}/prefix"))
        .env("HOME", &format!("{home}/home"))
        .expect(0);
    for folder in ["lib/cmake/Opt", "share/OPT-2.0/cmake", "opt2/lib/cmake/opt"] {
        install_package(&project, &format!("../prefix/{folder}"), "1", "");
        project.expect(1);
        project.edit(
            &format!("../prefix/{folder}/opt-config-version.cmake"),
            "COMPATIBLE 1",
            "COMPATIBLE 0",
        );
        project.expect(0);
    }

    let path = std::env::var("PATH").unwrap();
    install_package(&project, "../tools/lib/cmake/Opt", "2", "");
    project.put("../prefix/lib/cmake/Other/OtherConfig.cmake", "");
    project
        .env("PATH", &format!("{home}/idle/bin:{path}:{home}/none"))
        .env("PKG_CONFIG_PATH", "/none");
    let said = project.expect(0).stderr;
    assert!(!said.contains("CMake"), "{said}");
    project
        .clone()
        .env("PATH", &format!("{path}:{home}/tools/bin"))
        .expect(2);
    project.expect(0);
    project.put(
        "../home/.cmake/packages/Opt/entry",
        &format!("{home}/tools/lib/cmake/Opt\n"),
    );
    project.expect(2);
}

#[test]
fn what_a_packages_own_code_looks_for_is_watched() {
    if !has_tools(&["cmake", "pkg-config"]) {
        return;
    }
    let mut project = with_optional_package();
    let home = project.root.parent().unwrap().to_str().unwrap().to_owned();
    let code = "find_package(PkgConfig)\npkg_check_modules(TOP top)\nset(sum 1)\nlist(APPEND sum ${TOP_CFLAGS})
string(REPLACE \";-D\" + sum \"${sum}\")\nstring(REPLACE = + sum \"${sum}\")\nstring(REPLACE LOW 0 sum \"${sum}\")
find_program(TOOL opt-tool)\nif(TOOL)\nstring(APPEND sum +100)\nendif()
find_path(HEADER opt-extra.h HINTS ENV OPT_EXTRA)\nif(HEADER)\nstring(APPEND sum +1000)\nendif()";
    install_package(&project, "../prefix/lib/cmake/Opt", "${sum}", code);
    project.write(
        "--- ../prefix/lib/pkgconfig/top.pc\nName: top\nDescription: x\nVersion: 1\nRequires: low
--- ../prefix/share/pkgconfig/low.pc\nName: low\nDescription: x\nVersion: 1\nCflags: -DLOW=10
--- ../tools/opt-tool\n#!/bin/sh\n--- ../extra/opt-extra.h",
    );
    project
        .env("CMAKE_PREFIX_PATH", &format!("{home}/prefix"))
        .expect(11);
    project.edit("../prefix/share/pkgconfig/low.pc", "=10", "=20");
    project.expect(21);
    project
        .env(
            "PATH",
            &format!("{}:{home}/tools", std::env::var("PATH").unwrap()),
        )
        .expect(121);
    project
        .env("OPT_EXTRA", &format!("{home}/extra"))
        .expect(1121);
}

#[test]
fn a_misspelt_package_is_corrected() {
    if !has_tools(&["cmake", "pkg-config"]) {
        return;
    }
    for (request, meant) in [
        ("pkg-config = 'Kit'", "libkit-2.0"),
        ("cmake-package = 'zlib'", "ZLIB"),
    ] {
        let mut project = Project::new(&format!(
            "--- forge.toml\n[dependencies]\nkit = {{ {request} }}\n[bin.app]\nsources = 'a.c'\ndeps = 'kit'
--- a.c\n--- ../pc/libkit-2.0.pc\nName: kit\nDescription: x\nVersion: 1"
        ));
        project
            .env("PKG_CONFIG_PATH", "../pc")
            .forge("build")
            .exits(2)
            .says(&format!("did you mean `{meant}`"));
    }
}

#[test]
fn a_program_that_a_package_runs_is_watched() {
    if !has_tools(&["cmake"]) {
        return;
    }
    for program in [
        "${CMAKE_CURRENT_LIST_DIR}/../../../bin/opt-config",
        "opt-config",
    ] {
        let mut project = with_optional_package();
        let prefix = format!("{}/prefix", project.root.parent().unwrap().display());
        let code = format!("execute_process(COMMAND {program} OUTPUT_VARIABLE value)");
        install_package(&project, "../prefix/lib/cmake/Opt", "${value}", &code);
        project.put("../prefix/bin/opt-config", "#!/bin/sh\nprintf 5\n");
        project.env(
            "PATH",
            &format!("{}:{prefix}/bin", std::env::var("PATH").unwrap()),
        );
        project.env("CMAKE_PREFIX_PATH", &prefix).expect(5);
        project.edit("../prefix/bin/opt-config", "5", "6");
        project.expect(6);
    }
}
