//! Objects among sources, `whole-archive`, and a dependency's `system`.

use forge_tests::{Project, prints};

#[test]
fn a_named_object_goes_into_the_archive_and_a_wide_glob_leaves_it_out() {
    let project = Project::new(
        "--- forge.toml\n[lib.core]\nsources = ['lib/*', 'blob.o']\n[bin.app]\nsources = 'main.c'\ndeps = 'core'
--- lib/core.c\nint core;\n--- lib/junk.o\nx\n--- lib/junk.asm\nx\n--- lib/junk.rc\nx\n--- lib/junk.qrc\nx\n--- lib/junk.ui\nx",
    );
    project.put("main.c", &prints("blob", "extern int blob;"));
    project.sh("echo 'int blob = 7;' | cc -xc -c - -o blob.o");
    project.expect(7);
    assert_eq!(
        project.sh("ar t build/debug/lib/libcore.a"),
        "core.c.o\nblob.o"
    );
    project.sh("echo 'int blob = 8;' | cc -xc -c - -o blob.o");
    project.expect(8).ran(&["archive core", "link app"]);
    project.sh("echo 'int blob = *new int(9);' | c++ -xc++ -c - -o blob.o");
    project.expect(9);
}

#[test]
fn a_whole_archive_is_linked_once() {
    let project = Project::new(
        "--- forge.toml\n[lib.part]\nkind = 'object'\nsources = 'part.c'
[lib.codecs]\nsources = 'codec.c'\ndeps = 'part'\nwhole-archive = true
[lib.middle]\nsources = 'middle.c'\npublic.deps = 'codecs'
[bin.app]\nsources = 'main.c'\ndeps = 'middle'\nlink-flags = '-Wl,--as-needed'
--- part.c\nint part;\n--- middle.c\nint middle;
--- codec.c\n#include <stdio.h>\n__attribute__((constructor)) static void add(void) { printf(\"7\"); }",
    );
    project.put("main.c", &prints("middle", "extern int middle;"));
    project.expect(70);
    project.edit(
        "forge.toml",
        "[lib.middle]",
        "[lib.middle]\nkind = 'shared'",
    );
    project.expect(70);
    project.edit(
        "forge.toml",
        "[lib.middle]\nkind = 'shared'",
        "kind = 'shared'\n[lib.middle]",
    );
    project.expect(70);
    project.edit("forge.toml", "whole-archive = true", "");
    project.expect(0);
    project.edit(
        "forge.toml",
        "[lib.part]",
        "[lib.part]\nwhole-archive = true",
    );
    project
        .forge("build")
        .exits(2)
        .says("`whole-archive` does nothing here");
}

#[test]
fn a_system_dependency_and_its_own_dependencies_give_no_warnings_to_their_users() {
    let project = Project::new(
        "--- forge.toml\n[dependencies]\nouter = { path = 'outer', system = true }
[bin.app]\nsources = 'main.c'\ndeps = 'outer'\nflags = ['-Wall', '-Werror']
--- outer/forge.toml\n[project]\nname = 'outer'\n[dependencies]\ninner = { path = '../inner' }
[lib.outer]\npublic = { include-dirs = '.', deps = 'inner' }
--- outer/outer.h\nstatic inline int outer(void) { int unused; return 1; }
--- inner/forge.toml\n[project]\nname = 'inner'\n[lib.inner]\npublic.include-dirs = '.'
--- inner/inner.h\nstatic inline int inner(void) { int unused; return 2; }",
    );
    project.put(
        "main.c",
        &prints(
            "outer() + inner()",
            "#include <outer.h>\n#include <inner.h>",
        ),
    );
    project.expect(3);
    project.edit("inner/inner.h", "return 2", "return 4");
    project.expect(5).ran(&["compile main.c", "link app"]);
    project.edit("forge.toml", ", system = true", "");
    project.forge("build").exits(1).says("unused");
}
