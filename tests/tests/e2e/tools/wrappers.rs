//! What stands between forge and a compiler: caches, wrapper scripts and configuration files.

use forge_tests::{Project, can, can_build, free_port, prints};

fn with_tools_first_on_path(project: &mut Project) -> &mut Project {
    let path = format!(
        "{}:{}",
        project.root.with_file_name("bin").display(),
        std::env::var("PATH").unwrap()
    );
    project.env("PATH", &path)
}

#[test]
fn ccache_cannot_serve_an_object_that_misses_a_new_header() {
    if !can("CCACHE_DIR=$PWD/cache ccache gcc -c main.c") {
        return;
    }
    let ways = [
        ("cc = 'cc'", "ln -s $(command -v ccache) ../bin/cc"),
        ("cc = 'ccache gcc'", ""),
        ("cc = 'gcc'\nlauncher = 'ccache'", ""),
        (
            "cc = 'gcc'\nlauncher = 'hidden'",
            "cp $(command -v ccache) ../bin/ccache-copy",
        ),
        ("cc = 'wrapper'", ""),
    ];
    for (toolchain, setup) in ways {
        let mut project = Project::new(&format!(
            "--- forge.toml\n[toolchain.t]\n{toolchain}\n[bin.app]\nsources = 'main.c'\ninclude-dirs = ['near', 'far']
--- far/value.h\n#define VALUE 1\n--- near/other.h
--- ../bin/wrapper\n#!/bin/sh\nexec ccache gcc \"$@\"
--- ../bin/hidden\n#!/bin/sh\nname=cache; exec c$name-copy \"$@\""
        ));
        project.put("main.c", &prints("VALUE", "#include \"value.h\""));
        // ccache does not trust a file that is as new as the compile.
        project.sh(&format!("touch -d yesterday main.c far/value.h; {setup}"));
        let cache = project.root.with_file_name("ccache").display().to_string();
        with_tools_first_on_path(&mut project)
            .env("CCACHE_DIR", &cache)
            .env("CCACHE_SLOPPINESS", "include_file_ctime");
        assert_eq!(project.forge("run --toolchain t").ok().stdout, "1\n");
        project.put("near/value.h", "#define VALUE 2");
        assert_eq!(
            project.forge("run --toolchain t").ok().stdout,
            "2\n",
            "{toolchain}"
        );
    }
}

#[test]
fn a_new_compiler_behind_a_ccache_link_is_noticed() {
    if !can("CCACHE_DIR=$PWD/cache ccache gcc -c main.c") {
        return;
    }
    let mut project = Project::new("");
    project.put(
        "main.c",
        &prints("VALUE", "#ifndef VALUE\n#define VALUE 0\n#endif"),
    );
    project.sh("mkdir ../farm ../bin; ln -s $(command -v ccache) ../farm/cc");
    let home = project.root.parent().unwrap().display().to_string();
    let path = format!("{home}/farm:{home}/bin:{}", std::env::var("PATH").unwrap());
    project
        .env("PATH", &path)
        .env("CCACHE_DIR", &format!("{home}/ccache"))
        .env("ADDED", "-DVALUE=1")
        .expect(0);
    project.put("../bin/cc", "#!/bin/sh\nexec gcc $ADDED \"$@\"\n");
    project.expect(1);
    project.env("ADDED", "-DVALUE=2").expect(2);
}

#[test]
fn sccache_cannot_serve_an_object_with_old_embedded_data() {
    if !can("sccache --version") || !can_build("gcc") {
        return;
    }
    let mut project = Project::new("");
    let embedded = r#"extern char data[]; __asm__(".data\ndata: .incbin \"data.txt\"\n.text");"#;
    project.put("main.c", &prints("data[0] - '0'", embedded));
    let cache = project.root.with_file_name("sccache").display().to_string();
    project
        .env("SCCACHE_DIR", &cache)
        .env("SCCACHE_CONF", "/dev/null")
        .env("SCCACHE_IDLE_TIMEOUT", "60");
    project
        .env("SCCACHE_SERVER_PORT", &free_port().to_string())
        .env("CC", "sccache gcc");
    project.sh("sccache --start-server >/dev/null 2>&1");
    for value in ["1", "2"] {
        project.put("data.txt", value);
        project.expect(value);
    }
    project.sh("sccache --stop-server");
}

#[test]
fn a_variable_that_a_wrapper_reads_by_any_means_is_an_input() {
    if !can_build("gcc") || !can("bash -c true; python3 -c ''") {
        return;
    }
    let wrappers = [
        "#!/usr/bin/env bash\nfor name in MY_C_FLAGS; do exec gcc \"$@\" ${!name}; done",
        "#!/usr/bin/env bash\nkind=C; name=MY_${kind}_FLAGS; exec gcc \"$@\" ${!name}",
        "#!/bin/sh\nkind=C; eval \"added=\\$MY_${kind}_FLAGS\"; exec gcc \"$@\" $added",
        "#!/bin/sh\n. \"$(dirname \"$0\")/flags.sh\"\nexec gcc \"$@\" $added",
        "#!/bin/sh\ncase \"$*\" in *main.c*) exec gcc \"$@\" $MY_C_FLAGS; esac\nexec gcc \"$@\"",
        "#!/usr/bin/env python3\nimport os, sys\nos.execvp('gcc', ['gcc', os.environ['MY_C_FLAGS']] + sys.argv[1:])",
    ];
    for wrapper in wrappers {
        let mut project = Project::new(&format!(
            "--- ../bin/cc\n{wrapper}\n--- ../bin/flags.sh\nadded=$MY_C_FLAGS"
        ));
        project.put("main.c", &prints("VALUE", ""));
        println!("{wrapper}");
        project
            .env("CC", "../bin/cc")
            .env("MY_C_FLAGS", "-DVALUE=1")
            .expect(1);
        project.env("MY_C_FLAGS", "-DVALUE=2").expect(2);
        project.env("UNRELATED", "1").build("").idle();
    }
}

#[test]
fn what_a_linkers_wrapper_reads_is_an_input() {
    if !can_build("gcc") {
        return;
    }
    let mut project = Project::new(
        "--- forge.toml\n[bin.app]\nsources = 'main.c'\npic = false\n--- ../bin/flags\n--defsym=b=10",
    );
    let real = project.sh("command -v ld");
    project.put(
        "../bin/ld",
        &format!("#!/bin/sh\nexec {real} \"$@\" $NIX_LDFLAGS $(cat \"$(dirname \"$0\")/flags\")\n"),
    );
    project.put(
        "main.c",
        &prints("(long)a + (long)b", "extern char a[], b[];"),
    );
    with_tools_first_on_path(&mut project)
        .env("CC", "gcc")
        .env("NIX_LDFLAGS", "--defsym=a=1")
        .expect(11);
    project
        .env("NIX_LDFLAGS", "--defsym=a=2")
        .expect(12)
        .ran(&["link app"]);
    project.edit("../bin/flags", "10", "20");
    project.expect(22).ran(&["link app"]);
}

#[test]
fn a_deployment_target_counts_only_for_apples_systems() {
    if !can("clang --target=x86_64-apple-darwin -c -xc /dev/null") || !can_build("clang") {
        return;
    }
    let mut project = Project::new(
        "--- forge.toml\n[lib.old]\nsources = 'old.c'\n[toolchain.mac]\ncc = 'clang --target=x86_64-apple-darwin'
--- old.c\n#define TEXT(x) #x\n#define OF(x) TEXT(x)\nchar least[] = \"least \" OF(__ENVIRONMENT_MAC_OS_X_VERSION_MIN_REQUIRED__);",
    );
    project.env("CC", "clang").build("");
    for version in ["11", "13"] {
        project
            .env("MACOSX_DEPLOYMENT_TARGET", &format!("{version}.0"))
            .build("--toolchain mac");
        assert_eq!(
            project.sh("grep -ao 'least [0-9]*' build/mac-debug/lib/libold.a"),
            format!("least {version}0000")
        );
    }
    project.build("").idle();
}

#[test]
fn clangs_configuration_files_count_present_or_absent() {
    if !can_build("clang-19") {
        return;
    }
    let mut project = Project::new("");
    project.put(
        "main.c",
        &prints("VALUE", "#ifndef VALUE\n#define VALUE 0\n#endif"),
    );
    project.sh("mkdir ../settings");
    let folder = project
        .root
        .with_file_name("settings")
        .display()
        .to_string();
    project
        .env("CC", &format!("clang-19 --config-user-dir={folder}"))
        .expect(0);
    let name = format!(
        "../settings/{}-clang.cfg",
        project.sh("clang-19 -dumpmachine")
    );
    project.write(&format!(
        "--- {name}\n@more/flags\n--- ../settings/more/flags\n-DVALUE=1"
    ));
    project.expect(1);
    project.edit("../settings/more/flags", "1", "2");
    project.expect(2);
    project.sh(&format!("rm {name}"));
    project.expect(0);
}

#[test]
fn a_missing_temporary_folder_is_not_kept_as_a_refusal_of_flags() {
    if !can_build("clang -fno-integrated-as") {
        return;
    }
    let mut project = Project::new("");
    project.put("main.c", &prints("1", ""));
    let temporary = project.root.with_file_name("tmp").display().to_string();
    project
        .env("CC", "clang")
        .env("CFLAGS", "-fno-integrated-as")
        .env("TMPDIR", &temporary);
    assert_ne!(project.forge("build").status, Some(0));
    project.sh("mkdir ../tmp");
    project.expect(1);
}
