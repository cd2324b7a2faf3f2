//! Which tools are chosen, and what is known about them.

use forge_toolchain::{Family, Language, Os, Toolchain, ToolchainSpec};

use crate::sandbox::{
    ARM, MINGW, NATIVE, Sandbox, all_installed, complete, flags, names, step, words,
};

#[test]
fn compilers_say_what_they_are() {
    let cases = [
        ("gcc", Family::Gcc, Os::Linux, std::env::consts::ARCH),
        (
            "clang --target=aarch64-linux-gnu",
            Family::Clang,
            Os::Linux,
            "aarch64",
        ),
        (ARM, Family::Gcc, Os::Linux, "aarch64"),
        (MINGW, Family::Gcc, Os::Windows, "x86_64"),
    ];
    for (cc, family, os, arch) in cases
        .into_iter()
        .filter(|(cc, ..)| all_installed(&[cc.split(' ').next().unwrap()]))
    {
        let sandbox = Sandbox::new(&[]);
        let found = sandbox.toolchain(cc).identity().unwrap().clone();
        assert_eq!(
            (
                found.family,
                found.platform.os,
                found.platform.arch.as_str()
            ),
            (family, os, arch)
        );
        assert!(found.major() > 4, "{found:?}");
    }
}

#[test]
fn the_other_tools_follow_the_c_compiler() {
    if !all_installed(&[ARM, "aarch64-linux-gnu-g++"]) {
        return;
    }
    let mut sandbox = Sandbox::new(&[("ccache", "#!/bin/sh\nexec \"$@\"\n")]);
    sandbox.set("CC", format!("./ccache {ARM} -mcpu=cortex-a53"));
    let toolchain = Toolchain::new(&sandbox.disk, ToolchainSpec::default());
    let recipe = step(&toolchain, "a.cpp", &flags("")).command.recipe;
    assert!(
        recipe.program.ends_with("aarch64-linux-gnu-g++") && recipe.launcher.len() == 1,
        "{recipe:?}"
    );
    assert!(recipe.args.contains(&"-mcpu=cortex-a53".into()));
    assert!(
        ["ccache", "cc1plus", "as"]
            .iter()
            .all(|name| names(&recipe.tools).contains(&name.to_string()))
    );
    let archiver = |lto| {
        toolchain
            .archive(&[], &"a.a".into(), lto)
            .unwrap()
            .command
            .recipe
            .program
            .clone()
    };
    assert_eq!(
        names(&[archiver(false), archiver(true)]),
        ["aarch64-linux-gnu-ar", "aarch64-linux-gnu-gcc-ar"]
    );
}

#[test]
fn a_missing_compiler_is_an_error_only_when_it_is_needed() {
    if !all_installed(&["gcc"]) {
        return;
    }
    let mut sandbox = Sandbox::new(&[]);
    let spec = ToolchainSpec {
        cc: words("gcc"),
        cxx: words("no-such-c++"),
        ..ToolchainSpec::default()
    };
    let toolchain = Toolchain::new(&sandbox.disk, spec);
    assert!(toolchain.compiler(Language::C, &flags("")).is_ok());
    assert!(
        toolchain
            .compiler(Language::Cxx, &flags(""))
            .unwrap_err()
            .cause
            .contains("`no-such-c++` is not on PATH")
    );

    assert!(
        Toolchain::new(&sandbox.disk, ToolchainSpec::default())
            .identity()
            .unwrap()
            .platform
            .is_native()
    );
    assert!(
        sandbox
            .toolchain("false")
            .identity()
            .unwrap_err()
            .cause
            .contains("does not work as a C compiler")
    );
    sandbox.set("PATH", "/nonexistent");
    let problem = Toolchain::new(&sandbox.disk, ToolchainSpec::default())
        .identity()
        .unwrap_err();
    assert!(problem.to_string().contains("apt install"), "{problem}");
}

#[test]
fn a_wrapper_is_seen_through() {
    for cc in complete(&NATIVE, "") {
        let script = format!("#!/bin/sh\nexec {cc} -Ifirst $(cat extra) \"$@\" -Ilast\n");
        let sandbox = Sandbox::new(&[("wrap", &script), ("extra", "-DV=1")]);
        let recipe = || {
            step(&sandbox.toolchain("./wrap"), "a.c", &flags("-Imine"))
                .command
                .recipe
        };
        let before = recipe();
        let search = before.includes.as_ref().unwrap();
        assert_eq!(names(&search.angled[..3]), ["first", "mine", "last"]);
        assert!(search.defines.contains(&"V=1".into()));
        assert!(
            names(&before.tools).iter().any(|name| name.starts_with(cc)),
            "{:?}",
            before.tools
        );
        sandbox.write("extra", "-DV=2");
        assert_ne!(before.traits, recipe().traits);
        let cxx = step(&sandbox.toolchain("./wrap"), "a.cpp", &flags(""))
            .command
            .recipe;
        assert!(cxx.program.to_string().contains("++"));
    }
}

#[test]
fn each_question_starts_the_compiler_once() {
    if !all_installed(&["gcc"]) {
        return;
    }
    let sandbox = Sandbox::new(&[("wrap", "#!/bin/sh\necho run >>log\nexec gcc \"$@\"\n")]);
    let toolchain = sandbox.toolchain("./wrap");
    toolchain.identity().unwrap();
    for target in 0..20 {
        step(
            &toolchain,
            "a.c",
            &flags(&format!("-O2 -Iinc{target} -DT={target}")),
        );
    }
    assert_eq!(sandbox.text("log").lines().count(), 2);
}

#[test]
fn native_is_spelled_out_and_the_libraries_of_the_tools_are_listed() {
    for (cc, library) in [("gcc", "libbfd"), ("clang", "libLLVM")]
        .into_iter()
        .filter(|(cc, _)| all_installed(&[cc]))
    {
        let sandbox = Sandbox::new(&[]);
        let recipe = |text| {
            step(&sandbox.toolchain(cc), "a.c", &flags(text))
                .command
                .recipe
        };
        let native = recipe("-mtune=native");
        // To a compiler that is older than the processor, `native` means the same as its default.
        let plan = std::process::Command::new(cc)
            .args(["-###", "-mtune=native", "-c", "-xc", "/dev/null"])
            .output()
            .unwrap();
        let plan = String::from_utf8_lossy(&plan.stderr);
        if !plan.contains("\"-tune-cpu\" \"generic\"") {
            assert_ne!(native.traits, recipe("").traits);
        }
        let tools = names(&native.tools);
        assert!(
            tools.iter().any(|name| name.starts_with(library)),
            "{tools:?}"
        );
        assert!(
            !tools.iter().any(|name| name.starts_with("libc.so")),
            "{tools:?}"
        );
    }
}

#[test]
fn a_daemon_that_a_wrapper_starts_is_not_waited_for() {
    if !all_installed(&["gcc"]) {
        return;
    }
    // The daemon lives until the sandbox goes, or for half a minute.
    let daemon = "for _ in $(seq 300); do test -e wrap || exit; sleep 0.1; done; touch gave-up";
    let sandbox = Sandbox::new(&[(
        "wrap",
        &format!("#!/bin/sh\n({daemon}) &\nexec gcc \"$@\"\n"),
    )]);
    assert!(sandbox.toolchain("./wrap").identity().is_ok());
    assert!(!sandbox.disk.root.join("gave-up").exists());
}

#[test]
fn a_wrapper_behind_a_wrapper_is_among_the_tools() {
    if !all_installed(&["gcc"]) {
        return;
    }
    let scripts = [
        ("outer", "#!/bin/sh\ninner \"$@\"\n"),
        ("bin/inner", "#!/bin/sh\ngcc \"$@\"\n"),
    ];
    let mut sandbox = Sandbox::new(&scripts);
    sandbox.set("PATH", format!("bin:{}", std::env::var("PATH").unwrap()));
    let tools = names(
        &step(&sandbox.toolchain("./outer"), "a.c", &flags(""))
            .command
            .recipe
            .tools,
    );
    assert_eq!(tools[..3], ["inner", "gcc", "cc1"]);
}
