//! What a compile depends on: the files that it read, and those that it did not find.

use forge_tests::{Project, prints, with_each_compiler};

const TWO_FOLDERS: &str = "--- forge.toml
[bin.app]
sources = [\"*.c\"]
include-dirs = [\"first\", \"second\", \"third\"]
--- second/sub/v.h
#define V 1";

#[test]
fn a_header_rebuilds_its_own_includers_and_not_its_namesakes() {
    let project = Project::fixture("two-headers");
    project.expect(11);
    project.edit("b/c.h", "10", "20");
    project
        .expect(21)
        .ran(&["compile b/b.c", "link app"])
        .says("b/c.h changed, but it does not use B_VALUE");
    project.edit("b/c.h", "20", "10");
    project.expect(11).ran(&[]);
    project.edit("b/c.h", "10", "30\nstruct declared;");
    project
        .expect(31)
        .ran(&["compile b/b.c", "compile main.c", "link app"]);
}

#[test]
fn only_a_header_that_would_be_found_first_counts() {
    with_each_compiler(TWO_FOLDERS, |project| {
        project.put(
            "main.c",
            &prints("V", "#include <sub/v.h>\n#if 0\n#include <never.h>\n#endif"),
        );
        project.expect(1);
        for unrelated in [
            "first/sub/other.h",
            "first/sys/mine.h",
            "third/sub/v.h",
            "sub/v.h",
            "first/never.h",
        ] {
            project.put(unrelated, "#error");
            project.build("").idle();
        }
        project.put("first/sub/v.h", "#define V 2");
        project.expect(2).says("first/sub/v.h appeared");
        project.sh("rm first/sub/v.h");
        project.expect(1).ran(&[]);
    });
}

#[test]
fn a_computed_or_forced_include_can_be_shadowed() {
    with_each_compiler(TWO_FOLDERS, |project| {
        project.write(
            "--- w/w.h\n#define S(x) #x\n#include S(sub/v.h)\n--- third/forced.h\n#define F 10",
        );
        project.put(
            "main.c",
            &prints("V + F", "#include <sub/v.h>\n#undef V\n#include \"w/w.h\""),
        );
        project.env("CFLAGS", "-include forced.h").expect(11);
        project.put("w/sub/v.h", "#define V 2");
        project.expect(12);
        project.put("forced.h", "#define F 20");
        project.expect(22);
    });
}

#[test]
fn include_next_sees_a_header_that_comes_between() {
    with_each_compiler(TWO_FOLDERS, |project| {
        project.write("--- first/n.h\n#include_next <n.h>\n--- third/n.h\n#define N 1");
        project.put("main.c", &prints("N", "#include <n.h>"));
        project.expect(1);
        project.put("second/n.h", "#define N 2");
        project.expect(2);
    });
}

#[test]
fn has_include_is_followed_through_macros_both_ways() {
    with_each_compiler(TWO_FOLDERS, |project| {
        let test = "#define HAS(x) __has_include(x)\n#if HAS(NAME)\n#define V 2\n#else\n#define V 1\n#endif";
        project.put("main.c", &prints("V", test));
        project.env("CFLAGS", "'-DNAME=<opt/x.h>'").expect(1);
        project.put("third/opt/x.h", "");
        project.expect(2);
        project.sh("rm third/opt/x.h");
        project.expect(1);
    });
}

#[test]
fn a_copy_that_pragma_once_hid_is_an_input() {
    let header = "#pragma once\n#undef V\n#define V 1";
    with_each_compiler(
        &format!("--- a.h\n{header}\n--- b.h\n{header}"),
        |project| {
            project.put("main.c", &prints("V", "#include \"a.h\"\n#include \"b.h\""));
            project.sh("touch -r a.h b.h");
            project.expect(1);
            project.edit("b.h", "V 1", "V 2");
            project.expect(2);
        },
    );
}

#[test]
fn symlinks_and_dot_dot_are_not_folded() {
    let files = "--- one/inc/w.h\n#include \"../v.h\"\n--- one/v.h\n#define V 1\n--- two/v.h\n#define V 2\n--- v.h\n#error";
    with_each_compiler(files, |project| {
        project.sh("mkdir two/inc; cp one/inc/w.h two/inc; ln -s one/inc current");
        project.put("main.c", &prints("V", "#include <w.h>"));
        project.env("CFLAGS", "-isystem current").expect(1);
        project.sh("ln -sfn two/inc current");
        project.expect(2);
    });
}

#[test]
fn awkward_names_survive_the_depfile() {
    with_each_compiler("", |project| {
        let names = [
            "a b.h", "a#b.h", "a$b.h", "a:b.h", "a\\b.h", "a\\ b.h", "a\\#b.h", "a\tb.h", "é%.h",
            "end:", "d ir/x.h",
        ];
        let includes: String = names
            .iter()
            .map(|name| format!("+\n#include <{name}>\n"))
            .collect();
        for name in &names {
            project.put(name, "0");
        }
        project.put("main.c", &prints("n", &format!("int n = 0 {includes};")));
        project.env("CFLAGS", "-I.").expect(0);
        for (count, name) in (1..).zip(names) {
            project.put(name, "1");
            project.expect(count).says("changed");
        }
    });
}

#[test]
fn a_name_that_is_not_utf8_is_tracked() {
    with_each_compiler("", |project| {
        project.put("rest.h", &prints("V", ""));
        project.sh(r#"printf '#include "\351.h"\n#include "rest.h"\n' >"$(printf 'm\351.c')"; echo '#define V 1' >"$(printf '\351.h')""#);
        project.expect(1);
        project.sh(r#"echo '#define V 2' >"$(printf '\351.h')""#);
        project.expect(2);
    });
}

#[test]
fn files_that_the_assembler_reads_are_inputs() {
    let embed = r#"#define EMBED(n, f) __asm__(".section .rodata\n.globl " #n "\n" #n ": .incbin \"" f "\"\n.text")"#;
    let files = format!(
        "--- forge.toml\n[bin.app]\nsources = [\"*.c\", \"*.s\"]\ninclude-dirs = [\"inc\"]\n--- embed.h\n{embed}\n--- inc/a.bin\n1\n--- b.bin\n1
--- inner.inc\n.incbin \"b.bin\"\n--- data.s\n.data\n.globl b\nb: .include \"inner.inc\"\n.section .note.GNU-stack,\"\",@progbits"
    );
    for flags in ["", "-flto"] {
        with_each_compiler(&files, |project| {
            project.put(
                "main.c",
                &prints(
                    "10 * (a[0] - '0') + b[0] - '0'",
                    "#include \"embed.h\"\nEMBED(a, \"a.bin\");\nextern char a[], b[];",
                ),
            );
            // Under link-time optimisation the assembler no longer has the include path.
            project.sh(if flags.is_empty() {
                ":"
            } else {
                "cp inc/a.bin a.bin"
            });
            project.env("CFLAGS", flags).expect(11);
            project.put("a.bin", "2");
            project.expect(21);
            project.put("b.bin", "2");
            project.expect(22);
        });
    }
}

#[test]
fn without_tracing_what_cannot_be_known_runs_every_time_and_says_so() {
    let mut project = Project::new("");
    project.env("FORGE_TRACE", "0");
    project.put(
        "main.c",
        &prints(
            "1",
            r#"__asm__(".macro e f\n.incbin \"\\f\"\n.endm\n.data\ne main.c\n.text");"#,
        ),
    );
    project.build("");
    project
        .build("")
        .ran(&["compile main.c"])
        .says("runs at every build");
    project.forge("why app").ok().says("assembler macro");
}

#[test]
fn the_clock_keeps_a_source_out_of_the_cache_but_does_not_rebuild_it() {
    let mut project = Project::new("");
    project.put("main.c", &prints("sizeof __TIME__", ""));
    project.expect(9);
    project.sh("rm -r build");
    assert!(
        project
            .build("")
            .actions("ran")
            .contains(&"compile main.c".into())
    );
    project.env("SOURCE_DATE_EPOCH", "1").expect(9);
    project.sh("rm -r build");
    project.build("").ran(&[]);
}

/// A compiler that makes `change` once, when it has compiled `source`.
fn changing_after(source: &str, change: &str) -> String {
    format!(
        "#!/bin/sh\ngcc \"$@\" || exit\ncase \"$*\" in *-c*{source}*) if mkdir ../done 2>/dev/null; then {change}; fi; esac\n"
    )
}

#[test]
fn what_changes_during_a_compile_is_neither_trusted_nor_stored() {
    let changes = [
        "echo '#define V 2' >second/sub/v.h",
        "mkdir -p first/sub; echo '#define V 2' >first/sub/v.h",
        "mv second old; mv spare second",
    ];
    for change in changes {
        let mut project = Project::new(TWO_FOLDERS);
        project.put("spare/sub/v.h", "#define V 2");
        project.put("main.c", &prints("V", "#include <sub/v.h>"));
        project.put("../cc", &changing_after("main.c", change));
        project.env("CC", "../cc").build("").says("while it ran");
        project.expect(2);
        project.sh("rm -r build");
        project.expect(2);
    }
}

#[test]
fn a_change_amid_many_quick_compiles_reaches_those_before_it() {
    let changes = [
        "echo '#define V 2' >second/sub/v.h",
        "mkdir -p first/sub; echo '#define V 2' >first/sub/v.h",
    ];
    for change in changes {
        let mut project = Project::new(TWO_FOLDERS);
        for n in 0..40 {
            let adds = format!(
                "__attribute__((constructor)) static void add(void) {{ sum += V; }} int s{n};"
            );
            project.put(
                &format!("s{n}.c"),
                &format!("#include <sub/v.h>\nextern int sum;\n{adds}"),
            );
        }
        project.put("main.c", &prints("sum", "int sum;"));
        project.put("../cc", &changing_after("s17.c", change));
        project.env("CC", "../cc").build("-j1").says("while it ran");
        project.expect(80);
        project.sh("rm -r build");
        project.expect(80);
    }
}

#[test]
fn a_header_that_was_only_asked_about_and_goes_before_the_compile_is_concluded() {
    let mut project = Project::new(
        "--- opt.h\n--- ../cc\n#!/bin/sh\ngcc \"$@\" || exit\ncase \"$*\" in *-c*main.c*) rm -f opt.h; esac",
    );
    project.put(
        "main.c",
        &prints(
            "V",
            "#if __has_include(\"opt.h\")\n#define V 1\n#else\n#define V 2\n#endif",
        ),
    );
    project
        .env("CC", "../cc")
        .build("")
        .says("opt.h changed while it ran");
    project.expect(2);
    project.sh("rm -r build");
    project.expect(2);
}
