//! `forge add`.

use forge_tests::{Project, has_tools, prints};

const LIBRARY: &str = "[project]\nname = \"seven\"\n[lib.seven]\nsources = [\"seven.c\"]";

fn with_library_beside(manifest: &str) -> Project {
    let project = Project::bare(&format!(
        "--- ../seven/forge.toml\n{LIBRARY}\n--- ../seven/seven.c\nint seven(void) {{ return 7; }}\n--- main.c\n{}",
        prints("seven()", "int seven(void);")
    ));
    project.put("forge.toml", manifest);
    project
}

#[test]
fn an_edit_keeps_comments_layout_and_line_ends() {
    let before = "\u{feff}# Mine.\n[project]\nname = 'p'\n\n[bin.app]  # the program\nsources = [ \"main.c\" ]\ndeps = [\n    \"threads\",  # for later\n]\n# The end.\n";
    let after = before.replace("later\n", "later\n    \"seven\",\n")
        + "\n[dependencies]\nseven = { path = \"../seven\" }\n";
    let project = with_library_beside(&before.replace('\n', "\r\n"));
    for _ in 0..2 {
        project.sh("mkdir -p sub; cd sub; $FORGE add ../../seven");
        assert_eq!(project.read("forge.toml"), after.replace('\n', "\r\n"));
    }
    project.expect(7);
}

#[test]
fn a_git_repository_is_pinned_and_a_failure_changes_nothing() {
    if !has_tools(&["git"]) {
        return;
    }
    let manifest = "[project]\nname = \"p\"\n[bin.app]\nsources = [\"main.c\"]\n";
    let project = with_library_beside(manifest);
    project.sh("cd ../seven; git init -q; git add .; git -c user.name=t -c user.email=t@localhost commit -qm one; git tag v1");
    let address = format!("file://{}", project.root.with_file_name("seven").display());
    let run = project.forge(&format!("add {address} --tag v2"));
    assert_ne!(run.says("v2").status, Some(0));
    assert_eq!(project.read("forge.toml"), manifest);
    project
        .forge(&format!("add {address} --tag v1"))
        .ok()
        .says("seven (git) to app");
    assert!(project.read("forge.lock").contains("v1"));
    project.expect(7);
    project
        .forge("add ../seven")
        .exits(2)
        .says("the name `seven` is taken");
}

#[test]
fn the_user_chooses_among_several_targets_on_either_side() {
    let project = with_library_beside(
        "[project]\nname = \"p\"\nsubdirs = [\"tool\"]\n[bin.app]\nsources = [\"main.c\"]\n",
    );
    project.write(
        "--- tool/forge.toml\n[bin.tool]\nsources = [\"../main.c\"]\ndeps = \"threads\" # kept",
    );
    project
        .forge("add ../seven")
        .ok()
        .says("no target uses `seven` yet");
    project
        .forge("add ../seven --to tol")
        .exits(2)
        .says("`tool`");
    project.forge("add ../seven --to tool").ok();
    assert!(
        project
            .read("tool/forge.toml")
            .ends_with("deps = [\"threads\", \"seven\"] # kept\n")
    );
    assert_eq!(project.forge("run tool").ok().stdout, "7\n");

    project.write("--- ../pair/forge.toml\n[project]\nname = \"pair\"\n[lib.left]\n[lib.right]");
    project
        .forge("add ../pair --to app")
        .ok()
        .says("no target uses it yet")
        .says("left");
    assert_eq!(project.read("forge.toml").matches("pair").count(), 2);
}

#[test]
fn an_installed_library_is_found_in_each_way() {
    if !has_tools(&["pkg-config", "cmake"]) {
        return;
    }
    let mut project = Project::new(&format!(
        "--- ../prefix/lib/pkgconfig/libOne.pc\nName: one\nDescription:\nVersion: 1\nCflags: -DONE=1\n\
         --- ../prefix/lib/cmake/Two/TwoConfig.cmake\nadd_library(Two::Two INTERFACE IMPORTED)\n\
         set_target_properties(Two::Two PROPERTIES INTERFACE_COMPILE_DEFINITIONS TWO=20)\n--- main.c\n{}",
        prints(
            "ONE + TWO + cbrt(cube)",
            "#include <math.h>\nvolatile double cube;"
        )
    ));
    let prefix = project.root.with_file_name("prefix").display().to_string();
    project
        .env("PKG_CONFIG_PATH", &format!("{prefix}/lib/pkgconfig"))
        .env("CMAKE_PREFIX_PATH", &prefix);
    for (name, kind) in [
        ("one", "pkg-config"),
        ("two", "cmake-package"),
        ("m", "library"),
        ("threads", "built in"),
    ] {
        project
            .forge(&format!("add {name}"))
            .ok()
            .says(&format!("{name} ({kind}) to app"));
    }
    project.expect(21);
    project
        .forge("add libOnee")
        .exits(2)
        .says("no library `libOnee` is installed")
        .says("`libOne`");
}

#[test]
fn the_lines_for_a_cmake_project_work_as_they_are_printed() {
    if !has_tools(&["cmake", "pkg-config"]) {
        return;
    }
    let project = Project::bare(&format!(
        "--- CMakeLists.txt\ncmake_minimum_required(VERSION 3.21)\nproject(p C)\nadd_executable(app main.c)\n--- main.c\n{}",
        prints("crc32(0, 0, 0)", "#include <zlib.h>")
    ));
    project.forge("build").exits(1);
    project.sh("$FORGE add zlib >>CMakeLists.txt");
    assert_eq!(project.forge("run").ok().stdout, "0\n");
}
