//! Which flags, libraries and objects reach a link, and in which order.

use forge_tests::{Project, can, can_build, can_run, prints, with_each_compiler};

fn project(manifest: &str, expression: &str, declarations: &str) -> Project {
    let project = Project::new(&format!("--- forge.toml\n{manifest}"));
    project.put("main.c", &prints(expression, declarations));
    project
}

const APP: &str = "[bin.app]\nsources = 'main.c'\n";

#[test]
fn a_name_keeps_its_place_before_a_path() {
    let in_one_list = format!("{APP}link-dirs = 'third'\nlibs = ['upper', 'third/liblower.a']");
    let across_targets = format!(
        "{APP}deps = 'up'\n[lib.up]\nlink-dirs = 'third'\nlibs = 'upper'\ndeps = 'low'\n[lib.low]\nsources = 'third/lower.c'"
    );
    for manifest in [in_one_list, across_targets] {
        let project = project(&manifest, "upper()", "int upper(void);");
        project.write(
            "--- third/upper.c\nint lower(void); int upper(void) { return lower(); }
--- third/lower.c\nint lower(void) { return 3; }",
        );
        project.sh("cd third; cc -c *.c; ar rcs libupper.a upper.o; ar rcs liblower.a lower.o");
        project.expect(3);
    }
}

#[test]
fn link_options_among_the_compile_flags_reach_the_link() {
    if !can_build("cc -static") {
        return;
    }
    let mut project = project(
        &format!("{APP}[lib.plugin]\nkind = 'module'\nsources = 'main.c'"),
        "1",
        "",
    );
    project
        .env("CFLAGS", "-static -Wl,--defsym=mark=1")
        .expect(1);
    assert!(
        !project
            .sh("readelf -d build/debug/bin/app")
            .contains("NEEDED")
    );
    assert!(project.sh("nm build/debug/bin/app").contains("A mark"));
    assert!(
        project
            .sh("readelf -d build/debug/lib/plugin.so")
            .contains("NEEDED")
    );
}

#[test]
fn a_specs_file_that_is_named_everywhere_is_read_once() {
    if !can_build("gcc") {
        return;
    }
    let mut project = project(
        &format!("{APP}flags = '--specs=${{dir}}/small.specs'\nlink-flags = '@more'"),
        "1",
        "",
    );
    project.write(
        "--- small.specs\n%rename link small_link\n\n*link:\n%(small_link)\n--- more\n-specs small.specs",
    );
    project
        .env("CC", "gcc")
        .env("CFLAGS", "-specs=small.specs")
        .env("LDFLAGS", "--specs=small.specs")
        .expect(1);
}

#[test]
fn a_static_library_brings_the_run_time_library_of_its_flags() {
    let cases = [
        (
            "-fgnu-tm",
            "int n; int next(void) { __transaction_atomic { n++; } return n; }",
        ),
        (
            "-fsanitize=undefined",
            "int n; int next(void) { return ++n; }",
        ),
    ];
    for (flag, code) in cases
        .into_iter()
        .filter(|(flag, _)| can_run(&format!("gcc {flag}"), ""))
    {
        let manifest = format!(
            "{APP}deps = 'core'\nflags = '-fno-sanitize=all'\n[lib.core]\nsources = 'core.c'\nflags = '{flag}'"
        );
        let mut project = project(&manifest, "next()", "int next(void);");
        project.put("core.c", code);
        project.env("CC", "gcc").expect(1);
    }
}

#[test]
fn a_static_library_passes_on_only_the_link_flags_that_its_code_needs() {
    let manifest = format!(
        "{APP}deps = 'core'\nlink-flags = '-rdynamic'\n[lib.core]\nsources = 'core.c'
link-flags = ['-Wl,--version-script,${{dir}}/core.map,--wrap=abs', '-lm', '-s']"
    );
    let project = project(&manifest, "core(8)", "int core(int);");
    project.write(
        "--- core.map\n{ global: core; local: *; };
--- core.c\n#include <math.h>\nint __real_abs(int);\nint core(int n) { return __real_abs(cbrt(n) + 0.5); }",
    );
    project.expect(2);
    assert!(
        project
            .sh("nm -D build/debug/bin/app; nm build/debug/bin/app")
            .matches(" T main")
            .count()
            == 2
    );
    project.edit("forge.toml", "[lib.core]", "[lib.core]\nkind = 'static'");
    project
        .forge("build")
        .ok()
        .says("`-s` has no effect")
        .says("interface.link-flags");
}

#[test]
fn an_object_library_is_linked_whole_and_once() {
    let manifest = format!(
        "{APP}deps = 'outer'\n[lib.outer]\nsources = 'outer.c'\npublic.deps = 'core'
[lib.core]\nsources = 'core.c'\ndeps = 'codecs'\n[lib.codecs]\nkind = 'object'\nsources = 'codec.c'"
    );
    let project = project(&manifest, "count()", "int count(void);");
    project.write(
        "--- codec.c\nextern int seen; __attribute__((constructor)) static void add(void) { seen += 10; }
--- core.c\nint seen;\n--- outer.c\nextern int seen; int count(void) { return seen; }",
    );
    project.expect(10);
    project.edit("forge.toml", "[lib.outer]", "[lib.outer]\nkind = 'shared'");
    project.expect(10);
    let whole =
        "interface.link-flags = ['-Wl,--whole-archive', '${file:core}', '-Wl,--no-whole-archive']";
    project.edit("forge.toml", "kind = 'shared'", whole);
    project.expect(10);
}

#[test]
fn a_generators_tool_is_neither_sanitized_nor_counted() {
    if !can_run("cc -fsanitize=address,undefined", "setarch -R") || !can("cc --coverage main.c") {
        return;
    }
    let manifest = format!(
        "{APP}deps = ['table', 'size']\n[lib.size]\nsources = 'size.c'
[bin.maker]\nsources = 'maker.c'\ndeps = 'size'\ndefault = false\ntoolchain = 'host'
[generate.table]\ncommand = '${{tool:maker}}'\nstdout = 'table.inc'"
    );
    let project = project(&manifest, "n", "int n =\n#include \"table.inc\"\n;");
    project.put(
        "size.c",
        "#include <stdlib.h>\nint size(void) { return malloc(9) ? 4 : 0; }",
    );
    project.put("maker.c", &prints("size() + size()", "int size(void);"));
    project.build("--profile asan");
    assert_eq!(project.sh("setarch -R build/asan/bin/app"), "8");
    assert!(project.sh("nm build/asan/lib/libsize.a").contains("__asan"));
    assert!(
        !project
            .sh("nm build/asan.tools/bin/maker")
            .contains("__asan")
    );
    project.build("--profile asan").idle();
    project.build("--profile coverage");
    assert_eq!(project.sh("find build -name '*.gcda'"), "");
    project.edit("forge.toml", "${tool:maker}", "${file:maker}");
    project.edit(
        "forge.toml",
        "[bin.app]",
        "[defaults]\nwhen.debug.flags = '-fsanitize=address'\n[bin.app]",
    );
    project.build("");
    assert!(project.sh("nm build/debug/bin/app").contains("__asan"));
    assert!(
        !project
            .sh("nm build/debug.tools/bin/maker")
            .contains("__asan")
    );
}

#[test]
fn the_compilers_own_folder_may_be_a_system_include_folder() {
    let files =
        "--- forge.toml\n[bin.app]\nsources = 'main.cpp'\nsystem-include-dirs = '../sdk/include'";
    with_each_compiler(files, |project| {
        project.sh("ln -s /usr ../sdk");
        project.put("main.cpp", &prints("std::abs(-1)", "#include <cstdlib>"));
        project.expect(1);
    });
}

#[test]
fn a_library_of_either_kind_leaves_its_users_start_alone() {
    for flags in [
        "'-Wl,-e,core'",
        "'-e', 'core'",
        "'-nostartfiles'",
        "'-nostdlib'",
        "'-rdynamic'",
        "'-Wl,-E'",
    ] {
        let manifest =
            format!("{APP}deps = 'core'\n[lib.core]\nsources = 'core.c'\nlink-flags = [{flags}]");
        let project = project(&manifest, "core()", "int core(void);");
        project.put("core.c", "int core(void) { return 6; }");
        for kind in ["static", "shared"] {
            project.build(&format!("-D default-library={kind}"));
            assert_eq!(project.sh("build/debug/bin/app"), "6", "{flags} {kind}");
            assert!(
                !project.sh("nm -D build/debug/bin/app").contains(" T main"),
                "{flags} {kind}"
            );
        }
    }
}

const BOARD: &str = "--- board.ld\nENTRY(reset)\nSECTIONS { .text 0x8000 : { *(.text*) } }
--- main.c\nvoid hal(void); void reset(void) { hal(); }\n--- hal.c\nvoid hal(void) {}";

#[track_caller]
fn assert_board_layout(project: &Project) {
    project.build("");
    let entry = project.sh("readelf -h build/debug/bin/app | grep Entry");
    assert!(entry.ends_with("0x8000"), "{entry}");
}

#[test]
fn a_library_that_is_never_shared_sets_up_the_firmware() {
    let cases = [
        ("gcc", "kind = 'static'", "'-nostdlib', '-static'"),
        ("gcc", "kind = 'object'", "'-nostdlib', '-static'"),
        (
            "arm-none-eabi-gcc",
            "kind = 'static'",
            "'--specs=nosys.specs'",
        ),
        ("arm-none-eabi-gcc", "", "'--specs=nosys.specs'"),
    ];
    for (compiler, kind, more) in cases {
        if !can(&format!("{compiler} -c main.c")) {
            continue;
        }
        let mut project = Project::new(&format!(
            "--- forge.toml\n{APP}deps = 'hal'\n[lib.hal]\nsources = 'hal.c'\n{kind}
link-flags = ['-T', '${{dir}}/board.ld', '-nostartfiles', {more}]\n{BOARD}"
        ));
        assert_board_layout(project.env("CC", compiler));
    }
}

#[test]
fn a_linker_script_is_read_once_however_it_is_spelled() {
    let mut project = Project::new(&format!(
        "--- forge.toml\n{APP}deps = 'hal'
link-flags = ['-nostdlib', '-Wl,-T,${{dir}}/board.ld,--defsym=mark=1', '-Xlinker', '--script', '-Xlinker', 'board.ld', '@more']
[lib.hal]\nkind = 'static'\nsources = 'hal.c'\nlink-flags = ['-static', '-T${{dir}}/board.ld']
--- more\n-Wl,--script=./board.ld -Wl,-T -Wl,board.ld\n{BOARD}"
    ));
    project.edit(
        "forge.toml",
        "[bin.app]",
        "[toolchain.host]\ncc = ['cc', '-Tboard.ld']\nflags = '-Tboard.ld'\n[bin.app]",
    );
    project.build("--toolchain host");
    assert_board_layout(
        project
            .env("CFLAGS", "-Tboard.ld")
            .env("LDFLAGS", "-T board.ld"),
    );
    assert!(project.sh("nm build/debug/bin/app").contains("A mark"));
}

#[test]
fn a_c_program_with_a_cxx_library_is_linked_with_the_cxx_flags() {
    let mut project = project(
        &format!("{APP}deps = 'core'\n[lib.core]\nsources = 'core.cpp'"),
        "core()",
        "int core(void);",
    );
    project.put(
        "core.cpp",
        "extern \"C\" int core() { return *new int(7); }",
    );
    project.put("all.map", "{ local: *; };");
    project.env("CFLAGS", "-Wl,--version-script=all.map");
    project
        .env("CXXFLAGS", "-static-libstdc++ -Wl,--version-script=all.map")
        .expect(7);
    assert!(
        !project
            .sh("readelf -d build/debug/bin/app")
            .contains("libstdc++")
    );
}

#[test]
fn a_library_among_the_compile_flags_serves_those_in_libs() {
    let manifest = format!(
        "{APP}flags = '-lm'\nlink-dirs = 'third'\nlibs = 'wave'\nlink-flags = '-Wl,--as-needed'"
    );
    let project = project(&manifest, "wave(0)", "int wave(double);");
    project.put(
        "third/wave.c",
        "#include <math.h>\nint wave(double x) { return cos(x); }",
    );
    project.sh("cd third; cc -c wave.c; ar rcs libwave.a wave.o");
    project.expect(1);
}

#[test]
fn a_tool_is_not_sanitized_through_a_library_or_the_compilers_name() {
    if !can_run("cc -fsanitize=address", "setarch -R") {
        return;
    }
    for (compiler, flags) in [
        ("cc", "'-fsanitize=address'"),
        ("cc -fsanitize=address", "[]"),
    ] {
        let manifest = format!(
            "{APP}deps = ['table', 'options']\n[lib.options]\npublic.flags = {flags}
[lib.size]\nsources = 'size.c'\npublic.deps = 'options'
[bin.maker]\nsources = 'maker.c'\ndeps = 'size'\ndefault = false
[generate.table]\ncommand = '${{tool:maker}}'\nstdout = 'table.inc'"
        );
        let mut project = project(&manifest, "n", "int n =\n#include \"table.inc\"\n;");
        project.put(
            "size.c",
            "#include <stdlib.h>\nint size(void) { return malloc(9) ? 4 : 0; }",
        );
        project.put("maker.c", &prints("size() + size()", "int size(void);"));
        project.env("CC", compiler).build("");
        assert!(project.sh("nm build/debug/bin/app").contains("__asan"));
        assert!(
            !project
                .sh("nm build/debug.tools/bin/maker")
                .contains("__asan")
        );
        project.build("").idle();
    }
}
