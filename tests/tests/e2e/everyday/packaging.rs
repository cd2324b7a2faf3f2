//! What packagers and the owners of large trees ask for: install layouts, and one folder's targets in place.

use forge_tests::{Project, has_tools, prints};

use super::of_each_kind;

#[test]
fn libraries_are_installed_stripped_into_another_folder() {
    let projects = of_each_kind(
        &format!(
            "--- core.c\nint core(void) {{ return 4; }}\n--- main.c\n{}",
            prints("core()", "int core(void);")
        ),
        "[lib.core]\nkind = \"shared\"\nsources = [\"core.c\"]\n[bin.app]\nsources = [\"main.c\"]\ndeps = [\"core\"]",
        "include(GNUInstallDirs)\nadd_library(core SHARED core.c)\nadd_executable(app main.c)\ntarget_link_libraries(app core)\ninstall(TARGETS core app)",
        "executable('app', 'main.c', link_with: library('core', 'core.c', install: true), install: true)",
    );
    for project in &projects {
        project.sh(
            "DESTDIR=../stage $FORGE install --prefix /usr --libdir /usr/lib/some-machine --strip",
        );
        project.sh("cd ../stage/usr; for it in bin/app lib/some-machine/libcore.so; do test -z \"$(readelf -S $it | grep -e symtab -e debug_)\" -a -f $it; done");
        assert!(
            project
                .sh("readelf -S $(find build -name libcore.so -not -path '*/install/*')")
                .contains("debug_info")
        );
        project
            .forge("install --prefix ../prefix --libdir ../lib")
            .exits(2)
            .says("not a folder below the prefix");
    }

    // The installed program and both package files find the library from their own places.
    let project = &projects[0];
    project.sh("mv ../stage/usr ../moved; rm -rf build");
    assert_eq!(project.sh("../moved/bin/app"), "4");
    if has_tools(&["pkg-config", "cmake"]) {
        project.sh("cc main.c -o ../user $(PKG_CONFIG_PATH=../moved/lib/some-machine/pkgconfig pkg-config --libs core)");
        project.write(
            "--- ../user-project/CMakeLists.txt\ncmake_minimum_required(VERSION 3.21)\nproject(u C)\nfind_package(case REQUIRED)\n\
             add_executable(user ../project/main.c)\ntarget_link_libraries(user case::core)",
        );
        assert_eq!(project.sh("$FORGE -C ../user-project run -D case_DIR=$PWD/../moved/lib/some-machine/cmake/case"), "4");
    }
}

#[test]
fn a_folder_of_a_cmake_or_meson_project_stands_for_its_programs_and_libraries() {
    let main = prints("1", "");
    let files = format!(
        "--- main.c\n{main}--- empty/x\n--- services/mail/CMakeLists.txt\nadd_executable(mail ../../main.c)\nadd_custom_target(upload COMMAND false)\n\
         --- services/mail/meson.build\nexecutable('mail', '../../main.c')\nrun_target('upload', command: 'false')"
    );
    let projects: Vec<Project> = of_each_kind(
        &files,
        "",
        "add_executable(top main.c)\nadd_subdirectory(services/mail)",
        "executable('top', 'main.c')\nsubdir('services/mail')",
    );
    for project in &projects[1..] {
        project
            .build("services")
            .ran(&["compile main.c", "link mail"]);
        project.sh("cd services/mail; $FORGE build . 2>&1 | grep '2 up to date'");
        project
            .forge("build empty")
            .exits(2)
            .says("no program or library is declared");
    }
}

#[test]
fn the_users_of_an_installed_whole_archive_link_all_of_it() {
    if !has_tools(&["pkg-config", "cmake"]) {
        return;
    }
    let project = Project::new(&format!(
        "--- forge.toml\n[lib.codecs]\nsources = [\"codec.c\"]\nwhole-archive = true\n[lib.core]\ndeps = [\"codecs\"]\nsources = [\"core.c\"]\n\
         --- core.c\nint core;\n--- codec.c\nextern int seen; __attribute__((constructor)) static void add(void) {{ seen += 7; }}\n\
         --- ../user/CMakeLists.txt\ncmake_minimum_required(VERSION 3.21)\nproject(u C)\nfind_package(case REQUIRED)\n\
         add_executable(user main.c)\ntarget_link_libraries(user case::core case::codecs)\n--- ../user/main.c\n{}",
        prints("seen", "int seen;")
    ));
    project.forge("install --prefix ../prefix").ok();
    let flags = "$(PKG_CONFIG_PATH=../prefix/lib/pkgconfig pkg-config --libs core codecs)";
    assert_eq!(
        project.sh(&format!(
            "cc ../user/main.c -o ../by-hand {flags}; ../by-hand"
        )),
        "7"
    );
    assert_eq!(
        project.sh("$FORGE -C ../user run -D CMAKE_PREFIX_PATH=$PWD/../prefix"),
        "7"
    );
}

#[test]
fn a_cmake_project_has_a_default_preset_too() {
    if !has_tools(&["cmake"]) {
        return;
    }
    let project = Project::bare(&format!(
        "--- CMakeLists.txt\ncmake_minimum_required(VERSION 3.21)\nproject(p C)\nadd_executable(app main.c)\n\
         --- CMakePresets.json\n{}\n--- forge.local.toml\ndefault-preset = \"mine\"\n--- main.c\n{}",
        r#"{"version": 3, "configurePresets": [{"name": "mine", "cacheVariables": {"CMAKE_C_FLAGS": "-DN=5"}}]}"#,
        prints("N", "")
    ));
    assert_eq!(project.forge("run").ok().stdout, "5\n");
}

#[test]
fn a_windows_program_with_a_plugin_and_shared_resources_is_installed_stripped() {
    if !forge_tests::can_build("x86_64-w64-mingw32-gcc") {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[toolchain.w]\ncc = \"x86_64-w64-mingw32-gcc\"\n[bin.all]\nsources = [\"ex/*.{c,rc}\"]\none-per-source = true\n\
         [lib.plugin]\nkind = \"module\"\nsources = [\"plugin.c\"]\ndeps = [\"app\"]\n--- ex/icons.rc\nSTRINGTABLE { 1, \"text\" }\n\
         --- ex/app.c\nint service(void) { return 7; } int main(void) { return 0; }\n--- plugin.c\nint service(void); int entry(void) { return service(); }",
    );
    project
        .forge("install --toolchain w --prefix ../prefix --strip")
        .ok();
    let sections = project.sh("x86_64-w64-mingw32-objdump -h ../prefix/bin/app.exe");
    assert!(
        sections.contains(".rsrc") && !sections.contains(".debug_"),
        "{sections}"
    );
}
