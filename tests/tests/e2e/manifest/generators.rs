//! A generator's `for-each`, `cwd`, `${cc}` and `format`.

use forge_tests::{Project, can_trace, prints};

const TABLES: &str = r#"--- forge.toml
[generate.tables]
for-each = "data/**/*.txt"
command = ["sh", "-c", "mkdir sub; echo \"int $0 = $(cat $1);\" >sub/$0.c", "${stem}", "${input}"]
cwd = "${out}"
[bin.app]
sources = ["main.c", "${out:tables}/**/*.c"]
--- data/a.txt
1
--- data/b.txt
10"#;

#[test]
fn for_each_runs_once_for_each_input_and_drops_what_is_gone() {
    let project = Project::new(TABLES);
    project.put(
        "main.c",
        &prints(
            "a + b",
            "int a __attribute__((weak)), b __attribute__((weak));",
        ),
    );
    project.expect(11);
    project.put("data/b.txt", "20");
    project.expect(21).ran(&[
        "compile build/debug/gen/tables/sub/b.c",
        "copy tables",
        "generate tables",
        "link app",
    ]);
    project.checkout("other").expect(21).ran(&["copy tables"]);
    project.sh("rm data/b.txt");
    project.expect(1).ran(&["copy tables", "link app"]);
    project.assert_as_clean();
    project.put("data/deep/a.txt", "2");
    project
        .forge("build")
        .exits(2)
        .says("for data/a.txt and data/deep/a.txt both make `sub/a.c`");
}

#[test]
fn for_each_and_its_variables_need_each_other() {
    for (keys, error) in [
        ("command = ['cat', '${input}']", "`g` has no `for-each`"),
        (
            "command = ['true']\nfor-each = '*.txt'",
            "each run of `g` would be the same",
        ),
        (
            "copy = 'a.txt'\nfor-each = '*.txt'",
            "`for-each` goes with `command`",
        ),
        (
            "command = ['true']\nfor-each = '${stem}'",
            "`for-each` cannot use",
        ),
        (
            "command = ['true']\ncwd = 'nowhere'",
            "the folder `nowhere` does not exist",
        ),
    ] {
        let project = Project::new(&format!(
            "--- forge.toml\n[generate.g]\n{keys}\n--- a.txt\n1"
        ));
        project
            .forge("build g")
            .exits(2)
            .says(error)
            .says("forge.toml:");
    }
}

#[test]
fn a_command_that_runs_in_its_output_folder_tracks_what_it_reads_outside() {
    let script = r##"echo "#define V $(cat $1/value)" >v.h; echo "v.h: $1/value" >v.d"##;
    for (keys, is_able) in [
        ("trace = false\ndepfile = 'deep/v.d'", true),
        ("", can_trace()),
    ] {
        if !is_able {
            continue;
        }
        let project = Project::new(&format!(
            "--- forge.toml\n[generate.v]\ncommand = ['sh', '${{dir}}/gen.sh', '${{dir}}/data']\ncwd = '${{out}}/deep'\n{keys}
[bin.app]\nsources = 'main.c'\ndeps = 'v'\n--- gen.sh\n{script}\n--- data/value\n5"
        ));
        project.put("main.c", &prints("V", "#include \"deep/v.h\""));
        project.expect(5);
        project.put("data/value", "6");
        project.expect(6).says("data/value changed");
        project.checkout("other").expect(6).ran(&[]);
    }
}

#[test]
fn cc_is_the_chosen_compiler_with_its_leading_arguments() {
    let mut project = Project::new(
        r#"--- forge.toml
[generate.words]
command = ["${cc}", "-E", "-P", "words.h"]
stdout = "a.h"
[generate.text]
command = ["sh", "-c", "$COMPILER -E -P -xc++ words.h"]
env = { COMPILER = "${cxx}" }
stdout = "b.h"
[bin.app]
sources = "main.c"
deps = ["words", "text"]
--- words.h
+ N"#,
    );
    project.put(
        "main.c",
        &prints("\n#include \"a.h\"\n#include \"b.h\"\n", ""),
    );
    project
        .env("CC", "gcc -DN=1")
        .env("CXX", "g++ -DN=10")
        .expect(11);
    project.env("CC", "gcc -DN=2").expect(12);
    project.edit("forge.toml", "sources =", "flags = '${cc}'\nsources =");
    project
        .forge("build")
        .exits(2)
        .says("a compiler can be named only in");
}

#[test]
fn an_autoconf_template_takes_checks_and_values() {
    let project = Project::new(
        "--- forge.toml\n[checks]\nHAVE_STDIO_H = { header = 'stdio.h' }\nHAVE_NO_H = { header = 'no.h' }\nSIZEOF_CHAR = { sizeof = 'char' }
[generate.config]\ntemplate = 'config.h.in'\nformat = 'autoconf'\nvalues = { NAME = '\"x\"' }
--- config.h.in\n#undef HAVE_STDIO_H\n#undef HAVE_NO_H\n#undef SIZEOF_CHAR\n# undef NAME\n#undef const",
    );
    assert!(
        !project
            .forge("build config")
            .ok()
            .stderr
            .contains("warning")
    );
    assert_eq!(
        project.read("build/debug/gen/config/config.h"),
        "#define HAVE_STDIO_H 1\n/* #undef HAVE_NO_H */\n#define SIZEOF_CHAR 1\n# define NAME \"x\"\n/* #undef const */\n"
    );
}
