//! Inputs that no depfile lists, because the command failed or the compiler passed over them.

use forge_tests::{Project, eventually, prints};

/// `app` prints the answer of the check with these keys.
fn checking(keys: &str) -> Project {
    let project = Project::new(&format!(
        "--- forge.toml\n[checks.ANSWER]\n{keys}\n[generate.config]\ntemplate = 'config.h.in'
[bin.app]\nsources = 'main.c'\ndeps = 'config'\n--- config.h.in\n#cmakedefine01 ANSWER"
    ));
    project.put("main.c", &prints("ANSWER", "#include \"config.h\""));
    project
}

const LINKS: &str = "links = 'int f(void); int main(void) { return f(); }'\nlibs = 'foo'\nflags = ['-Llib', '-Wl,-rpath-link,lib']";

fn shared_library(project: &Project, code: &str, args: &str) {
    project.sh(&format!(
        "mkdir -p lib; echo '{code}' | cc -shared -fPIC -xc - -o {args}"
    ));
}

#[test]
fn a_failed_check_follows_an_include_of_a_macro() {
    let project = checking("header = 'x.h'\nflags = '-Iextra'\ndefines = 'FIRST=<y.h>'");
    project.put("extra/x.h", "#include FIRST\n#include SECOND");
    project.expect(0);
    project.put("extra/y.h", "#define SECOND \"z.h\"");
    project.expect(0);
    project.put("extra/z.h", "#error");
    project.expect(0);
    project.put("extra/z.h", "");
    project.expect(1);
}

#[test]
fn without_tracing_a_failed_check_whose_includes_are_not_known_runs_every_time() {
    let mut project = checking("header = 'x.h'\nflags = '-Iextra'");
    project.env("FORGE_TRACE", "0");
    project.put(
        "extra/x.h",
        "#define NAME <y.h>\n#define JOIN(a, b) a##b\n#include JOIN(NA, ME)",
    );
    project.build("");
    project.build("").says("it is not known which header");
    project.put("extra/y.h", "");
    project.expect(1);
}

#[test]
fn a_failed_check_follows_a_script_that_stands_for_a_library() {
    let project = checking(LINKS);
    project.put("lib/libfoo.so", "INPUT(libfoo.so.1 -lbar)");
    shared_library(&project, "void g(void) {}", "lib/libfoo.so.1");
    project.expect(0);
    shared_library(&project, "void h(void) {}", "lib/libbar.so");
    project.expect(0);
    shared_library(&project, "void f(void) {}", "lib/libfoo.so.1");
    project.expect(1);
}

#[test]
fn a_failed_check_follows_what_a_shared_library_needs() {
    let project = checking(LINKS);
    shared_library(&project, "void g(void) {}", "libbar.so");
    shared_library(
        &project,
        "void g(void); void f(void) { g(); }",
        "lib/libfoo.so -L. -lbar",
    );
    project.sh("mv libbar.so ..");
    project.expect(0);
    project.sh("mv ../libbar.so lib");
    project.expect(1);
}

#[test]
fn watching_sees_the_repair_of_a_header_that_a_macro_names() {
    let project = Project::new("--- settings.h\n#error unfinished");
    project.put(
        "main.c",
        &prints("V", "#define SETTINGS \"settings.h\"\n#include SETTINGS"),
    );
    let watch = project.start("watch");
    watch.await_text("Watching", 1);
    project.put("settings.h", "#define V 1");
    eventually("it is built", || project.has("build/debug/bin/app"));
}

#[test]
fn a_copy_that_the_pragma_operator_hid_is_an_input() {
    let project = Project::new("--- a.h\n_Pragma(\"once\")\n#define V 1");
    project.sh("cp -p a.h b.h");
    project.put("main.c", &prints("V", "#include \"a.h\"\n#include \"b.h\""));
    project.expect(1);
    project.put("b.h", "#undef V\n#define V 2");
    project.expect(2);
}

#[test]
fn a_failed_check_follows_an_object_that_a_flag_names() {
    let project =
        checking("links = 'int f(void); int main(void) { return f(); }'\nflags = '-Wl,extra.o'");
    for (name, answer) in [("g", 0), ("f", 1)] {
        project.sh(&format!(
            "echo 'void {name}(void) {{}}' | cc -c -xc - -o extra.o"
        ));
        project.expect(answer);
    }
}

#[test]
fn a_linker_script_is_followed_along_the_search_path() {
    let project = Project::new(
        "--- forge.toml\n[bin.app]\nsources = 'main.c'\nlink-flags = ['-Lfirst', '-Lsecond', '-Wl,top.ld']
--- top.ld\nINCLUDE inner.ld\n--- second/inner.ld\nchosen = one;",
    );
    project.put(
        "main.c",
        &prints(
            "chosen",
            "int one = 1, two = 2, three = 3;\nextern int chosen;",
        ),
    );
    project.expect(1);
    project.put("second/inner.ld", "chosen = two;");
    project.expect(2);
    project.put("first/inner.ld", "chosen = three;");
    project.expect(3);
    project.put("second/inner.ld", "chosen = one;");
    project.build("").idle();

    project.write(
        "--- top.ld\nSEARCH_DIR(hidden)\nINCLUDE other.ld\n--- hidden/other.ld\nchosen = one;",
    );
    project.build("");
    project.put("hidden/other.ld", "chosen = two;");
    assert_eq!(project.forge("run").ok().stdout, "2\n");
}

#[test]
fn watching_sees_a_write_through_another_hard_link() {
    let project = Project::new("--- ../elsewhere/v.h\n#define V 1");
    project.put("main.c", &prints("V", "#include \"v.h\""));
    project.sh("ln ../elsewhere/v.h v.h");
    let watch = project.start("watch");
    watch.await_text("Watching", 1);
    project.put("../elsewhere/v.h", "#define V 2");
    eventually("it is rebuilt", || {
        project.sh("build/debug/bin/app || true") == "2"
    });
}
