//! What a link depends on, with GNU ld, lld and mold.

mod auto;
mod debugging;
mod flags;
mod installed;
mod package_files;

use forge_tests::{Project, can_build, prints, with_each_linker};

fn prebuild(project: &Project, value: u32, then: &str) {
    project.sh(&format!(
        "echo 'int f(void) {{ return {value}; }}' | gcc -fPIC -xc -c - -o ../f.o; {then}"
    ));
}

#[test]
fn a_library_is_followed_along_the_search_path() {
    let manifest = "--- forge.toml\n[bin.app]\nsources = \"main.c\"\nlink-flags = [\"-Lfirst\", \"-L2 nd\", \"-Lthird\", \"-lpre\", \"-Wl,-rpath,2 nd\"]";
    with_each_linker(manifest, |project| {
        project.put("main.c", &prints("f()", "int f(void);"));
        prebuild(
            project,
            1,
            "mkdir '2 nd' third; ar rcs '2 nd/libpre.a' ../f.o",
        );
        project.expect(1);
        prebuild(project, 2, "ar rcs '2 nd/libpre.a' ../f.o");
        project.expect(2).ran(&["link app"]);
        prebuild(
            project,
            3,
            "ar rcs third/libpre.a ../f.o; ar rcs '2 nd/libother.a' ../f.o",
        );
        project.build("").idle();
        prebuild(project, 4, "gcc -shared ../f.o -o '2 nd/libpre.so'");
        project.expect(4).says("libpre.so appeared");
        prebuild(
            project,
            5,
            "mkdir first; cp ../f.o first; ar rcsT first/libpre.a first/f.o",
        );
        project.expect(5);
        prebuild(project, 6, "cp ../f.o first");
        project.expect(6);
    });
}

#[test]
fn scripts_and_nested_response_files_are_inputs() {
    let files = "--- forge.toml\n[bin.app]\nsources = \"main.c\"\npic = false\nlink-flags = [\"@outer.rsp\"]
--- outer.rsp\n@inner.rsp\n--- inner.rsp\n-Wl,--defsym=mark=1 -rdynamic -Wl,--version-script=v.map\n--- v.map\n{ global: *; };";
    with_each_linker(files, |project| {
        project.put(
            "main.c",
            &prints(
                "(long)mark + 10 * !dlsym(0, \"main\")",
                "#include <dlfcn.h>\nextern char mark[];",
            ),
        );
        project.expect(1);
        project.edit("inner.rsp", "=1", "=2");
        project.expect(2).ran(&["link app"]);
        project.edit("v.map", "global", "local");
        project.expect(12).ran(&["link app"]);
    });
}

#[test]
fn only_a_change_of_interface_relinks_the_users_of_a_shared_library() {
    let files = "--- forge.toml
[lib.low]\nkind = \"shared\"\nsources = \"low.c\"\nversion = \"1.2\"\nsoversion = \"1\"
[lib.mid]\nkind = \"shared\"\nsources = \"mid.c\"\npublic.deps = \"low\"
[bin.app]\nsources = \"main.c\"\ndeps = \"mid\"
--- low.c\nint table[2] = {1};\nint low(void) { return 10; }\n--- mid.c\nint low(void);\nint mid(void) { return low(); }";
    with_each_linker(files, |project| {
        project.put(
            "main.c",
            &prints("mid() + table[0]", "int mid(void); extern int table[];"),
        );
        project.expect(11);
        project.edit("low.c", "return 10", "int n = 5; return n * 4");
        project.expect(21).ran(&["compile low.c", "link low"]);
        // mold copies the size of an imported function, which nothing reads, into the importer.
        if project.sh("echo $LDFLAGS") != "-fuse-ld=mold" {
            project.assert_as_clean();
        }
        project.edit("low.c", "[2]", "[64]");
        project
            .expect(21)
            .ran(&["compile low.c", "link app", "link low", "link mid"]);
        project.assert_as_clean();
    });
}

#[test]
fn link_time_optimisation_settles_and_is_the_same_elsewhere() {
    with_each_linker("--- f.c\nint f(void) { return 1; }", |project| {
        if !can_build(&project.sh("echo $CC $LDFLAGS -flto")) {
            return;
        }
        project.put("main.c", &prints("f()", "int f(void);"));
        project.env("CFLAGS", "-flto").expect(1);
        project.assert_as_clean();
        project.checkout("other").build("").ran(&[]);
    });
}

#[test]
fn what_no_longer_exists_leaves_nothing_behind() {
    let project = Project::new(
        "--- forge.toml\n[lib.core]\nsources = \"src/*.c\"\nflags = \"-fstack-usage\"\n[bin.app]\nsources = \"main.c\"\ndeps = \"core\"
[bin.old]\nsources = \"main.c\"\ndeps = \"core\"\n--- src/a.c\nint f(void) { return 1; }",
    );
    project.put("main.c", &prints("f()", "int f(void);"));
    project.expect(1).ran(&[
        "archive core",
        "compile main.c",
        "compile src/a.c",
        "link app",
        "link old",
    ]);
    project.sh("rm src/a.c");
    project.put("src/b.c", "int f(void) { return 2; }");
    project.edit("forge.toml", "[bin.old]", "[bin.new]");
    project.expect(2);
    project.assert_as_clean();
    project.edit(
        "forge.toml",
        "flags = \"-fstack-usage\"",
        "kind = \"shared\"",
    );
    project.expect(2);
    project.assert_as_clean();
}

#[test]
fn a_long_command_line_goes_through_a_response_file() {
    let project = Project::new("");
    project.put("main.c", &prints("sizeof Q", ""));
    let flags: String = (0..900)
        .map(|n| format!("\"-Wl,--defsym=s{n}{}=0\",", "x".repeat(90)))
        .collect();
    let defines: String = (0..900)
        .map(|n| format!("\"D{n}{}\",", "x".repeat(100)))
        .collect();
    project.edit(
        "forge.toml",
        "[bin.app]",
        &format!("[bin.app]\nlink-flags = [{flags}]\ndefines = ['Q=\"a \\\\ b\"', {defines}]"),
    );
    project.expect(6);
}

#[test]
fn an_object_can_take_the_place_of_an_old_folder() {
    let project = Project::new("--- forge.toml\n[bin.app]\nsources = \"**/*.c\"");
    project.put("a.c.o/main.c", &prints("1", ""));
    project.expect(1);
    project.sh("mv a.c.o/main.c a.c; rmdir a.c.o");
    project.expect(1);
}
