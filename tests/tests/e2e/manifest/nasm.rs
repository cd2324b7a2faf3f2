//! Sources for nasm.

use forge_tests::{Project, can, can_trace, prints};

/// `app` prints the byte `value`, which `src/value.asm` defines with `body`.
fn project(keys: &str, body: &str) -> Option<Project> {
    if !can("test $(uname -m) = x86_64 && nasm -v") {
        return None;
    }
    let project = Project::new(&format!(
        "--- forge.toml\n[bin.app]\nsources = ['main.c', 'src/*.asm']\nflags = '-Wall'\n{keys}
--- src/value.asm\nsection .note.GNU-stack noalloc noexec\nsection .data\nglobal value\nvalue:\n{body}"
    ));
    project.put("main.c", &prints("value", "extern unsigned char value;"));
    Some(project)
}

const ASSEMBLED: [&str; 2] = ["compile src/value.asm", "link app"];

#[test]
fn includes_and_data_are_tracked_with_the_places_that_could_hide_them() {
    let keys = "include-dirs = ['first', 'second']\ndefines = 'BASE=1'\nnasm-flags = '-DMORE=0'";
    let Some(project) = project(keys, "%include \"a.inc\"") else {
        return;
    };
    project.write("--- second/a.inc\n%include 'b.inc'\n--- src/b.inc\ndb BASE + MORE");
    project.expect(1);
    assert!(!project.read("build/compile_commands.json").contains("nasm"));
    project.put("src/b.inc", "incbin \"byte\"");
    project.put("second/byte", "A");
    project.expect(65).ran(&ASSEMBLED);
    project.put("first/byte", "B");
    project.expect(66).ran(&ASSEMBLED);
    project.put("a.inc", "db BASE + MORE + 2");
    project.expect(3).ran(&ASSEMBLED);
    project.put("second/a.inc", "unused");
    project.expect(3).ran(&[]);
    project.checkout("other").expect(3).ran(&[]);
}

#[test]
fn a_generated_include_and_the_environment_count() {
    let keys = "deps = 'config'\n[options]\nn = 1\n[generate.config]\ntemplate = 'config.inc.in'";
    let Some(mut project) = project(keys, "%include \"config.inc\"") else {
        return;
    };
    project.put("config.inc.in", "db @n@ + %!OFFSET");
    project.env("OFFSET", "10").expect(11);
    project.env("OFFSET", "20").expect(21).ran(&ASSEMBLED);
    project.edit("forge.toml", "n = 1", "n = 2");
    project.expect(22);
}

#[test]
fn a_name_from_a_macro_is_traced() {
    if let Some(project) = project("", "%define NAME \"byte\"\nincbin NAME")
        && can_trace()
    {
        project.put("src/byte", "A");
        project.expect(65);
        project.put("byte", "B");
        project.expect(66).ran(&ASSEMBLED);
    }
}

#[test]
fn a_missing_nasm_is_named_with_the_way_to_choose_one() {
    if let Some(mut project) = project("", "db 1") {
        project
            .env("NASM", "no-such-nasm")
            .forge("build")
            .exits(2)
            .says("correct the variable NASM")
            .says("forge.toml:");
    }
}
