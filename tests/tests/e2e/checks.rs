//! A check answers "no" only if the platform lacks the feature, and never because the environment is broken.

use forge_tests::{Project, can, can_build, with_each_compiler};

fn manifest(checks: &[(&str, &str)], more: &str) -> String {
    let declared: String = checks
        .iter()
        .map(|(name, check)| format!("{name} = {{ {check} }}\n"))
        .collect();
    let template: String = checks
        .iter()
        .map(|(name, _)| format!("#cmakedefine01 {name}\n"))
        .collect();
    format!(
        "--- forge.toml\n[checks]\n{declared}[generate.config]\ntemplate = 'c.in'\ndefault = true\n{more}\n--- c.in\n{template}"
    )
}

/// The answers in order, such as `101`.
fn answers(project: &Project, config: &str) -> String {
    project
        .read(&format!("build/{config}/gen/config/c"))
        .lines()
        .filter_map(|line| line.chars().last())
        .collect()
}

const USUAL: [(&str, &str); 4] = [
    ("HEADER", "header = 'stdio.h'"),
    ("SYMBOL", "symbol = 'puts', headers = 'stdio.h'"),
    ("FLAG", "flag = '-Wall'"),
    ("NONE", "symbol = 'no_such_function'"),
];

#[test]
fn a_compiler_that_cannot_run_is_an_error_in_any_language() {
    let faults = [
        ("*checks*", "echo 'cc1: Kein Speicher mehr' >&2; exit 1"),
        (
            "*checks*",
            "echo 'check.c:1:1: Fehler beim Schreiben' >&2; exit 1",
        ),
        ("*check.c*", "kill -9 $$"),
        ("*check.c*", "exit 126"),
        (
            "*SYMBOL/check.c*",
            "echo 'cc1: Kein Speicher mehr' >&2; exit 1",
        ),
        (
            "*HEADER/check.c*",
            "echo 'cc1: Kein Speicher mehr' >&2; exit 1",
        ),
    ];
    for (when, fault) in faults {
        let mut project = Project::new(&manifest(&USUAL, ""));
        // The wrapper finds the fault by a name that forge cannot read out of it.
        project.put("../cc", &format!("#!/bin/sh\ncase \"$*\" in {when}) if ls .. | grep -q ^broken; then {fault}; fi;; esac\nexec gcc \"$@\"\n"));
        let cc = project.root.with_file_name("cc");
        project.env("CC", cc.to_str().unwrap()).put("../broken", "");
        project
            .forge("build -k")
            .exits(1)
            .says("there is no answer");
        project.sh("rm -r ../broken build");
        project.build("");
        assert_eq!(answers(&project, "debug"), "1110", "{fault}");
    }
}

#[test]
fn a_failure_that_passes_is_not_the_answer() {
    for message in ["", "check.c:1:1: Kein Platz mehr"] {
        let mut project = Project::new(&manifest(&USUAL[1..2], ""));
        let fault = format!("if mkdir ../on\\ce 2>/dev/null; then echo {message} >&2; exit 1; fi");
        project.put(
            "../cc",
            &format!("#!/bin/sh\ncase \"$*\" in *check.c*) {fault};; esac\nexec gcc \"$@\"\n"),
        );
        let cc = project.root.with_file_name("cc");
        project.env("CC", cc.to_str().unwrap()).build("");
        assert!(project.has("../once"));
        assert_eq!(answers(&project, "debug"), "1");
    }
}

#[test]
fn a_bad_temporary_folder_is_not_remembered() {
    with_each_compiler(&manifest(&USUAL, ""), |project| {
        project.sh("TMPDIR=$PWD/gone $FORGE build -k || true");
        project.build("");
        assert_eq!(answers(project, "debug"), "1110");
        project.sh("rm -r build");
        project.build("").ran(&["generate config"]);
    });
}

#[test]
fn a_flag_check_agrees_with_a_real_compile_in_its_language() {
    let flags = [
        "-Wstrict-prototypes",
        "-Wno-strict-prototypes",
        "-Werror=reorder",
        "-fno-rtti",
        "-std=c11",
        "-Wall",
    ];
    for (language, driver) in [("c", "$CC -xc"), ("c++", "$CXX -xc++")] {
        let checks: Vec<(String, String)> = (0..)
            .zip(flags)
            .map(|(n, flag)| {
                (
                    format!("F{n}"),
                    format!("flag = '{flag}', language = '{language}'"),
                )
            })
            .collect();
        let checks: Vec<(&str, &str)> = checks
            .iter()
            .map(|(name, check)| (&name[..], &check[..]))
            .collect();
        with_each_compiler(&manifest(&checks, ""), |project| {
            project.build("");
            let compile = |flag| {
                format!("echo 'int x;' | {driver} -Werror {flag} -c - -o ../o && echo 1 || echo 0")
            };
            assert_eq!(
                answers(project, "debug"),
                flags.map(|flag| project.sh(&compile(flag))).concat()
            );
        });
    }
}

#[test]
fn checks_are_right_on_bare_metal() {
    if !can_build("arm-none-eabi-gcc --specs=nosys.specs") {
        return;
    }
    let checks = [
        ("STRLEN", "symbol = 'strlen', headers = 'string.h'"),
        ("PRINTF", "symbol = 'printf'"),
        ("COS", "symbol = 'cos', library = 'm'"),
        ("GC", "flag = '-Wl,--gc-sections'"),
        ("UNKNOWN", "symbol = 'no_such_function'"),
        (
            "UNDEFINED",
            "links = 'int nowhere(void); int main(void) { return nowhere(); }'",
        ),
        ("NO_LIBRARY", "library = 'no_such_library'"),
        ("NO_FLAG", "flag = '-Wl,--no-such-flag'"),
    ];
    let board = "'-Tboard.ld', '-nostartfiles', '-Wl,--gc-sections,--fatal-warnings'";
    for flags in [
        "'-mcpu=cortex-m4'",
        board,
        "'--specs=nano.specs', '-flto', '-Os'",
    ] {
        let project = Project::new(&manifest(
            &checks,
            &format!("[toolchain.board]\ncc = 'arm-none-eabi-gcc'\nflags = [{flags}]"),
        ));
        project.put(
            "board.ld",
            "ENTRY(Reset_Handler)\nSECTIONS { .text 0x8000 : { *(.text*) } }\n",
        );
        project.build("--toolchain board");
        assert_eq!(answers(&project, "board-debug"), "11110000", "{flags}");
    }
}

#[test]
fn a_link_check_gets_a_specs_file_once() {
    if !can("gcc --version") {
        return;
    }
    let more = "[toolchain.board]\ncc = 'gcc'\nflags = '--specs=small.specs'\n--- small.specs\n%rename link small_link\n\n*link:\n%(small_link)";
    let project = Project::new(&manifest(&USUAL, more));
    project.build("--toolchain board");
    assert_eq!(answers(&project, "board-debug"), "1110");
}
