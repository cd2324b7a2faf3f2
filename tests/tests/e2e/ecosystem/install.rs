//! `forge install`, and the build systems that use what it leaves.

use forge_tests::{Project, has_tools, prints, repository};

const KIT: &str = r#"--- forge.toml
[project]
name = "kit"
version = "1.4.0"
[dependencies]
low = { path = "low" }
[generate.config]
template = "config.h.in"
output = "kit/config.h"
values.N = 1
[lib.kit]
sources = "kit.cpp"
headers = ["include/**/*.h", "${out:config}/kit/config.h"]
install-files = { "share/kit" = "schemas/**" }
public = { include-dirs = "include", deps = "config", properties.schemas = "${dir}/schemas" }
interface = { defines = 'WORD="a b"', link-flags = "-rdynamic" }
deps = "low"
[bin.tool]
sources = "tool.c"
deps = "kit"
[bin.private]
sources = "tool.c"
deps = "kit"
install = false
--- config.h.in
#define N @N@
--- include/kit/kit.h
#include "kit/config.h"
int kit(void);
--- schemas/deep/a.txt
--- kit.cpp
#include <string>
extern "C" int low(void);
extern "C" int kit(void) { return (int)std::to_string(low()).size() * 10; }
--- low/forge.toml
[project]
name = "low"
[lib.low]
kind = "shared"
version = "3.2.1"
soversion = 3
sources = "low.c"
--- low/low.c
int low(void) { return 100; }"#;

/// Installed through DESTDIR and then moved, with nothing of the build left. `../use/main.c` prints 35.
fn installed() -> Project {
    let mut project = Project::bare(KIT);
    let program = prints("kit() + N + sizeof WORD", "#include <kit/kit.h>");
    project.put("tool.c", &program);
    project.put("../use/main.c", &program);
    project
        .sh("DESTDIR=../stage $FORGE install --prefix /opt/kit; mv ../stage/opt/kit ../prefix; rm -r build");
    let prefix = project.root.with_file_name("prefix").display().to_string();
    project
        .env("PKG_CONFIG_PATH", &format!("{prefix}/lib/pkgconfig"))
        .env("CMAKE_PREFIX_PATH", &prefix);
    project
}

#[test]
fn the_layout_is_gnus_and_programs_run_from_it() {
    let project = installed();
    let expected = "bin/tool include/kit/config.h include/kit/kit.h lib/cmake/kit/kitConfig.cmake \
        lib/cmake/kit/kitConfigVersion.cmake lib/libkit.a lib/liblow.so lib/liblow.so.3 lib/liblow.so.3.2.1 \
        lib/pkgconfig/kit.pc share/kit/deep/a.txt";
    assert_eq!(
        project.sh("cd ../prefix; echo $(find * ! -type d | sort)"),
        expected
    );
    assert_eq!(project.sh("../prefix/bin/tool"), "35");
    project.edit("forge.toml", "share/kit", "../kit");
    project
        .forge("install --prefix ../other")
        .exits(2)
        .says("below the prefix");
}

#[test]
fn forge_and_cmake_use_it() {
    if !has_tools(&["cmake", "pkg-config"]) {
        return;
    }
    let project = installed();
    for source in ["pkg-config = 'kit >= 1.4'", "cmake-package = 'kit 1.2'"] {
        let manifest = format!(
            "[project]\nname = 'use'\n[dependencies]\nkit = {{ {source} }}\n[bin.app]\nsources = 'main.c'\ndeps = 'kit'
[task.show]\ncommand = ['ls', '${{property.schemas}}']\ndeps = 'kit'\n"
        );
        project.put("../use/forge.toml", &manifest);
        assert_eq!(
            project
                .sh("cd ../use; $FORGE run; $FORGE run show; nm -D build/debug/bin/app | grep -c ' main$'"),
            "35\ndeep\n1"
        );
    }
    project.put(
        "../use/CMakeLists.txt",
        "cmake_minimum_required(VERSION 3.20)\nproject(use C)\nfind_package(kit 2 QUIET)\nif(kit_FOUND)\nmessage(FATAL_ERROR new)\nendif()
find_package(kit 1.2 REQUIRED)\nadd_executable(use main.c)\ntarget_link_libraries(use kit::kit)\n",
    );
    assert_eq!(
        project.sh("cd ../use; cmake -B b >&2; cmake --build b >&2; b/use"),
        "35"
    );
}

#[test]
fn meson_uses_it() {
    if has_tools(&["meson", "ninja", "pkg-config"]) {
        let project = installed();
        project.put(
            "../use/meson.build",
            "project('use', 'c')\nexecutable('use', 'main.c', dependencies: dependency('kit'))\n",
        );
        assert_eq!(
            project.sh("cd ../use; meson setup b >&2; ninja -C b >&2; b/use"),
            "35"
        );
    }
}

#[test]
fn a_rust_build_script_links_it() {
    if has_tools(&["pkg-config"]) {
        let mut project = Project::fixture("rust-user");
        project
            .env("CARGO", env!("CARGO"))
            .env("CARGO_TARGET_DIR", "target")
            .env("LOCK", repository().join("Cargo.lock").to_str().unwrap());
        // forge's own build has fetched the crate that its lock file names.
        let script = "cp \"$LOCK\" .; $FORGE -C native install --prefix \"$PWD/prefix\"
            PKG_CONFIG_PATH=$PWD/prefix/lib/pkgconfig \"$CARGO\" run --quiet --offline";
        assert_eq!(project.sh(script), "5");
    }
}
