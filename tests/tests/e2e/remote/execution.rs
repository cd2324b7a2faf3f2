//! Compiling on workers: the bytes of a local build, or a local build.

use forge_tests::{Project, Server, prints};

use super::{EVERYTHING, FILES, delegated, elsewhere, warned};

const SOURCES: [&str; 3] = ["four.c", "main.c", "three.c"];

fn delegating(files: &str, server: &Server) -> Project {
    Project::new(files)
        .env("CC", "gcc")
        .env("FORGE_REMOTE_EXEC", &server.url("grpc"))
        .clone()
}

#[track_caller]
fn assert_as_local(project: &Project) {
    project
        .clone()
        .env("FORGE_REMOTE_EXEC", "")
        .assert_as_clean();
}

#[test]
fn objects_are_those_of_a_local_build() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    for (cc, flags) in [
        ("gcc", ""),
        ("gcc", "-O2 -flto"),
        ("gcc", "-fstack-usage"),
        ("clang", ""),
    ] {
        if !forge_tests::can_build(&format!("{cc} {flags}")) {
            continue;
        }
        let mut project = delegating(FILES, &server);
        project.env("CC", cc).env("CFLAGS", flags);
        assert_eq!(
            delegated(&warned(project.expect(7), 0)),
            SOURCES,
            "{cc} {flags}"
        );
        assert_as_local(&project);
        elsewhere(&project, "second").expect(7).ran(&[]);
    }
    // These objects record the checkout's path, by which a debugger finds their .dwo files.
    let mut project = delegating(FILES, &server);
    assert!(delegated(&warned(project.env("CFLAGS", "-gsplit-dwarf").expect(7), 0)).is_empty());
}

#[test]
fn dependencies_are_exact_and_warnings_come_back() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    let project = delegating(FILES, &server);
    project.expect(7);
    project.put("first/value.h", "#warning mind this\n#define VALUE 5\n");
    assert_eq!(
        delegated(
            &project
                .expect(9)
                .says("mind this")
                .ran(&["compile three.c", "link app"])
        ),
        ["three.c"]
    );
    project.edit("lib/value.h", "3", "8");
    project.build("").idle();
}

#[test]
fn local_cores_take_what_the_workers_cannot() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    let run = delegating(FILES, &server)
        .build("--no-cache --remote-jobs 1 -j2 --remote-platform OSFamily=linux")
        .ran(&EVERYTHING);
    assert!(!delegated(&run).is_empty());
}

#[test]
fn awkward_paths_and_words() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    let files = r#"--- forge.toml
[bin.app]
sources = ["usr/a b.c", "bin/blob.S"]
include-dirs = ["../outside", "linked"]
defines = ["TEXT=\"$(exit 1) `x` ; 'q'\""]
--- ../outside/up.h
#define UP 100
--- deep/real/inner.h
#include "../beside.h"
--- deep/beside.h
#define BESIDE 20
--- bin/blob.S
.data
.globl blob
blob: .incbin "lib/blob.txt"
.section .note.GNU-stack,"",%progbits
--- lib/blob.txt
A"#;
    let project = delegating(files, &server);
    let before = "#include <up.h>\n#include <inner.h>\nextern char blob;";
    project.put(
        "usr/a b.c",
        &prints("UP + BESIDE + sizeof TEXT + blob", before),
    );
    project.sh("ln -s deep/real linked");
    assert_eq!(
        delegated(&warned(project.expect(205), 0)),
        ["bin/blob.S", "usr/a b.c"]
    );
    assert_as_local(&project);
    let outside = project.root.with_file_name("built");
    let run = project.build(&format!("--no-cache --build-dir {}", outside.display()));
    assert!(delegated(&run).contains(&"usr/a b.c".into()));
}

#[test]
fn a_header_that_was_not_sent_is_never_passed_over() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    let project = delegating(FILES, &server);
    // The worker finds lib/value.h, which is sent, where this machine finds first/value.h.
    let source = "#if 0\n#include \"lib/value.h\"\n#endif\n#define NAME <value.h>\n#define JOIN(a, b) a##b\n#include JOIN(NA, ME)\n";
    project.put(
        "three.c",
        &format!("{source}int three(void) {{ return VALUE; }}\n"),
    );
    project.put("first/value.h", "#define VALUE 5\n");
    assert_eq!(
        delegated(&warned(project.expect(9), 0)),
        ["four.c", "main.c"]
    );
    project.edit("three.c", "return VALUE", "return VALUE + 1");
    assert_eq!(delegated(&project.expect(10)), ["three.c"]);
}

#[test]
fn a_file_behind_a_link_does_not_turn_up_elsewhere() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    let project = delegating(
        &format!("{FILES}\n--- deep/real/unused.h\n--- deep/beside.h"),
        &server,
    );
    project.sh("ln -s deep/real linked");
    let probe = "#include \"linked/../beside.h\"\n#if __has_include(\"beside.h\")\n#define four five\n#endif\n";
    project.put("four.c", &format!("{probe}{}", project.read("four.c")));
    assert_eq!(
        delegated(&warned(project.expect(7), 0)),
        ["main.c", "three.c"]
    );
}

#[test]
fn a_failure_is_confirmed_here() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    let project = delegating(FILES, &server);
    project.put("four.c", "#error not yet\n");
    let run = project
        .forge("build -k --message-format json")
        .exits(1)
        .says("not yet");
    assert_eq!(
        (run.actions("failed"), delegated(&run).len()),
        (vec!["compile four.c".into()], 2)
    );
}

#[test]
fn a_worker_with_another_compiler_is_not_trusted() {
    let tools = Project::bare("");
    let assembler = tools.sh("realpath \"$(command -v as)\"");
    tools.sh(&format!("cp {assembler} as; echo >>as"));
    let Some(server) = Server::buildbox(&[format!("{}/as:{assembler}", tools.root.display())])
    else {
        return;
    };
    let run = warned(delegating(FILES, &server).expect(7), 1)
        .says("different compiler")
        .ran(&EVERYTHING);
    assert!(delegated(&run).is_empty());
}

#[test]
fn a_worker_with_other_system_headers_is_not_trusted() {
    let theirs = Project::bare("--- only_there.h\n--- stdio.h\nint printf(const char *, ...);");
    let root = theirs.root.display();
    let mounts = [
        format!("{root}/stdio.h:/usr/include/stdio.h"),
        format!("{root}:/usr/local/include/"),
    ];
    for (mount, trusted) in [
        (&mounts[0], &["four.c", "three.c"][..]),
        (&mounts[1], &["three.c"]),
    ] {
        let Some(server) = Server::buildbox(std::slice::from_ref(mount)) else {
            return;
        };
        let project = delegating(FILES, &server);
        project.put(
            "four.c",
            "int four(void) {\n#if __has_include(<only_there.h>)\nreturn 0;\n#endif\nreturn 4; }\n",
        );
        assert_eq!(
            delegated(&warned(project.expect(7), 1).says("is not as it is here")),
            trusted
        );
    }
}

#[test]
fn distcc_is_a_launcher_with_exact_dependencies() {
    let Some(server) = Server::distccd() else {
        return;
    };
    let mut project = Project::new(FILES);
    project.put(
        "forge.local.toml",
        "[toolchain.farm]\ncc = 'gcc'\nlauncher = ['distcc']\n",
    );
    project.sh("mkdir ../distcc");
    let (hosts, state) = (
        format!("127.0.0.1:{}", server.port),
        project.root.with_file_name("distcc"),
    );
    project
        .env("DISTCC_HOSTS", &hosts)
        .env("DISTCC_FALLBACK", "0")
        .env("DISTCC_DIR", state.to_str().unwrap());
    let expect = |output: &str| {
        let run = warned(project.build("--toolchain farm"), 0);
        assert_eq!(project.sh("build/*/bin/app"), output);
        run
    };
    expect("7").ran(&EVERYTHING);
    forge_tests::eventually("distccd compiled each source", || {
        server.log().matches("COMPILE_OK").count() == 3
    });
    project.edit("lib/value.h", "3", "5");
    expect("9").ran(&["compile three.c", "link app"]);
    project.put("first/value.h", "#define VALUE 6\n");
    expect("10").ran(&["compile three.c", "link app"]);
    project.put("first/other.h", "#error unused\n");
    expect("10").idle();
}
