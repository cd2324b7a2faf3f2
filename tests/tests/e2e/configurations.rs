//! Profiles and cross toolchains.

use forge_tests::{
    Project, can_build, can_run, prints, with_each_compiler, with_each_compiler_that,
};

#[test]
fn the_sanitizers_catch_what_they_are_for() {
    let files = "--- forge.toml\n[bin.heap]\nsources = \"heap.c\"\n[bin.race]\nsources = \"race.c\"\ndeps = \"threads\"
--- heap.c\n#include <stdlib.h>\nint main(int n, char **v) { char *p = malloc(1); return p[n]; }
--- race.c\n#include <pthread.h>\n#include <unistd.h>\nint n;\nvoid *f(void *p) { n++; return p; }
int main(void) { pthread_t t; pthread_create(&t, 0, f, 0); usleep(50000); n++; pthread_join(t, 0); return 0; }";
    let sanitizes = |cc: &str| {
        ["address,undefined", "thread"]
            .iter()
            .all(|name| can_run(&format!("{cc} -fsanitize={name}"), "setarch -R"))
    };
    with_each_compiler_that(sanitizes, files, |project| {
        project.build("--profile asan heap");
        project.build("--profile tsan race");
        // Older sanitizers cannot cope with the address randomisation of newer kernels.
        let report = project
            .sh("for p in asan/bin/heap tsan/bin/race; do setarch -R build/$p 2>&1 || true; done");
        assert!(
            report.contains("heap-buffer-overflow") && report.contains("data race"),
            "{report}"
        );
    });
}

#[test]
fn coverage_counts_lines_and_lto_inlines_across_targets() {
    if !forge_tests::can("cc --coverage -c main.c; gcov main.o; cc -flto main.c") {
        return;
    }
    let project = Project::new(
        "--- forge.toml\n[profile.ship]\ninherits = \"release\"\nlto = true\n[lib.core]\nsources = \"core.c\"
[bin.app]\nsources = \"main.c\"\ndeps = \"core\"\n--- core.c\nint seven(void) { return 7; }",
    );
    project.put("main.c", &prints("seven()", "int seven(void);"));
    project.forge("run --profile coverage").ok();
    assert!(
        project
            .sh("gcov -t build/coverage/obj/core/core.c.o")
            .contains("1:    1:int seven")
    );
    assert_eq!(project.forge("run --profile ship").ok().stdout, "7\n");
    assert!(!project.sh("nm build/ship/bin/app").contains("seven"));
}

#[test]
fn a_profile_chooses_the_linker() {
    for (linker, mark) in [("mold", "mold"), ("lld", "LLD")]
        .into_iter()
        .filter(|(name, _)| can_build(&format!("cc -fuse-ld={name}")))
    {
        let project = Project::new(&format!(
            "--- forge.toml\n[profile.debug]\nlinker = \"{linker}\"\n[bin.app]\nsources = \"main.c\""
        ));
        project.put("main.c", &prints("1", ""));
        project.expect(1);
        assert!(
            project
                .sh("readelf -p .comment build/debug/bin/app")
                .contains(mark)
        );
    }
}

const CROSS: &str = "--- forge.toml
[toolchain.arm]\ncc = \"aarch64-linux-gnu-gcc\"\nrunner = [\"qemu-aarch64\", \"-L\", \"/usr/aarch64-linux-gnu\"]
[toolchain.win]\ncc = \"x86_64-w64-mingw32-gcc\"\nrunner = \"wine\"
[checks]\nLONG = { sizeof = \"long\" }
[lib.system]\nkind = \"shared\"\nsources = \"system.c\"
[bin.tool]\nsources = \"tool.c\"\ndeps = \"system\"\ndefault = false
[generate.host]\ncommand = \"${tool:tool}\"\nstdout = \"host.inc\"
[bin.app]\nsources = \"main.c\"\ndeps = [\"system\", \"host\"]\ndefines = \"LONG=${check.LONG}\"
--- system.c\nint which(void) {\n#if _WIN32\nreturn 3;\n#elif __aarch64__\nreturn 2;\n#endif\nreturn 1; }";

fn cross() -> Project {
    let project = Project::new(CROSS);
    project.put("tool.c", &prints("which()", "int which(void);"));
    project.put(
        "main.c",
        &prints(
            "100 * host + 10 * which() + LONG",
            "int which(void), host =\n#include \"host.inc\"\n;",
        ),
    );
    project
}

#[test]
fn aarch64_runs_under_qemu_with_a_tool_for_the_host() {
    if can_run(
        "aarch64-linux-gnu-gcc",
        "qemu-aarch64 -L /usr/aarch64-linux-gnu",
    ) {
        let project = cross();
        assert_eq!(project.forge("run --toolchain arm").ok().stdout, "128\n");
        project.build("--toolchain arm").idle();
    }
}

#[test]
fn windows_gets_an_exe_a_dll_and_an_import_library() {
    let tried = "x86_64-w64-mingw32-gcc main.c -o main.exe
        export WINEPREFIX=$PWD/wine WINEDEBUG=-all WINEDLLOVERRIDES='mscoree=;mshtml='
        trap 'wineserver -k || true' EXIT; wine main.exe";
    if forge_tests::can(tried) {
        let mut project = cross();
        let prefix = project.root.with_file_name("wine").display().to_string();
        project
            .env("WINEPREFIX", &prefix)
            .env("WINEDEBUG", "-all")
            .env("WINEDLLOVERRIDES", "mscoree=;mshtml=");
        let printed = project
            .sh("$FORGE run --toolchain win >../out 2>../err; cat ../out; wineserver -k || true");
        assert_eq!(printed, "134");
        assert!(
            ["bin/app.exe", "bin/libsystem.dll", "lib/libsystem.dll.a"]
                .iter()
                .all(|file| project.has(&format!("build/win-debug/{file}")))
        );
        project.edit("system.c", "return 3", "return 4");
        project.build("--toolchain win").ran(&[
            "compile system.c",
            "compile system.c",
            "link system",
        ]);
    }
}

#[test]
fn a_sysroots_headers_and_libraries_are_found_and_tracked() {
    let files =
        "--- forge.toml\n[toolchain.board]\nsysroot = \"root\"\n[bin.app]\nsources = \"main.c\"\nlibs = \"v\"
--- root/usr/local/include/v.h\n#define V 1";
    with_each_compiler(files, |project| {
        let library = |value: u32| {
            project.sh(&format!(
                "echo 'int v = {value};' | $CC -xc -c - -o ../v.o; ar rc root/usr/lib/libv.a ../v.o"
            ))
        };
        project.sh(
            "mkdir root/usr/lib; ln -s /usr/lib/gcc /usr/lib/*-linux-gnu root/usr/lib
             ln -s /usr/include root/usr; ln -s /lib* root",
        );
        project.put("main.c", &prints("V + v", "#include <v.h>\nextern int v;"));
        let printed = || project.forge("run --toolchain board").ok().stdout;
        library(10);
        assert_eq!(printed(), "11\n");
        project.put("root/usr/local/include/v.h", "#define V 2");
        assert_eq!(printed(), "12\n");
        library(20);
        assert_eq!(printed(), "22\n");
        project.build("--toolchain board").idle();
    });
}

#[test]
fn a_linker_that_cannot_serve_is_pointed_at() {
    let with = |profile: &str| {
        Project::new(&format!(
            "--- forge.toml\n[profile.debug]\n{profile}\n[bin.app]\nsources = \"main.c\"\n--- main.c\nint main(void) {{}}"
        ))
    };
    with("linker = \"mould\"")
        .forge("build")
        .exits(2)
        .says("forge.toml:4")
        .says("did you mean `mold`");
    if can_build("gcc -fuse-ld=lld") {
        with("linker = \"lld\"\nlto = true")
            .env("CC", "gcc")
            .forge("build")
            .exits(2)
            .says("lld cannot read");
    }
}

#[test]
fn a_program_for_another_machine_asks_for_a_runner() {
    // Where the kernel knows an emulator, the program starts.
    if can_build("aarch64-linux-gnu-gcc")
        && !std::path::Path::new("/proc/sys/fs/binfmt_misc/qemu-aarch64").exists()
    {
        let project = Project::new(
            "--- forge.toml\n[toolchain.arm]\ncc = \"aarch64-linux-gnu-gcc\"\n[test.t]\nsources = \"t.c\"\n--- t.c\nint main(void) {}",
        );
        for command in ["run t", "test"] {
            project
                .forge(&format!("{command} --toolchain arm"))
                .exits(1)
                .says("give its toolchain a `runner`");
        }
    }
}

const LTO: &str = "--- forge.toml\n[profile.debug]\nlto = true\n[lib.core]\nsources = \"core.c\"
[bin.app]\nsources = \"main.c\"\ndeps = \"core\"\n--- core.c\nint seven(void) { return 7; }
--- main.c\n#include <stdio.h>\nint seven(void);\nint main(void) { printf(\"%d\\n\", seven()); }";

#[test]
fn split_debug_information_travels_with_an_optimising_link() {
    let files = LTO.replace("lto = true", "lto = true\nflags = \"-gsplit-dwarf\"");
    with_each_compiler_that(
        |cc| can_build(&format!("{cc} -flto -g -gsplit-dwarf")),
        &files,
        |project| {
            project.expect(7);
            let made = project.outputs();
            assert!(
                made.keys().any(|path| path.starts_with("debug/bin")
                    && path.extension() == Some("dwo".as_ref()))
            );
            project.sh("rm -r build");
            project.expect(7).ran(&[]);
            assert!(project.outputs() == made);
            project.edit("forge.toml", "lto = true", "");
            project.expect(7);
            assert_eq!(project.sh("ls build/debug/bin"), "app");
        },
    );
}

#[test]
fn a_clang_with_no_archiver_of_its_own_can_optimise_across_targets() {
    if can_build("clang-19 -flto=thin") {
        Project::new(LTO).env("CC", "clang-19").expect(7);
    }
}
