//! Archives and links: that they work, with each linker, and hold no trace of the checkout.

use forge_base::FilePath;
use forge_toolchain::{
    CompileSettings, Library, Link, LinkKind, Prebuilt, PrebuiltKind, Step, Toolchain,
    ToolchainSpec,
};

use crate::sandbox::{
    ARM, MINGW, NATIVE, Sandbox, all_installed, complete, flags, installed, names, step, words,
};

const PROJECT: [(&str, &str); 7] = [
    (
        "inc/v.h",
        "static inline int v(void) { return sizeof __FILE__ > 0; }\n",
    ),
    ("a1.c", "int b(void); int a1(void) { return b(); }\n"),
    (
        "a2.cpp",
        "#include <v.h>\nnamespace { struct S { int n = v(); } s; }\nextern \"C\" int a2() { return s.n; }\n",
    ),
    ("b.c", "int a2(void); int b(void) { return a2(); }\n"),
    ("so.c", "int so(void) { return 6; }\n"),
    (
        "data.S",
        ".data\n.long 1\n.text\nnop\n#ifdef __ELF__\n.section .note.GNU-stack,\"\",%progbits\n#endif\n",
    ),
    (
        "main.c",
        "int a1(void), so(void); int main(void) { return a1() + so(); }\n",
    ),
];

/// Builds a program from two static libraries in a cycle and a shared one. Its link is the last step.
fn build(sandbox: &Sandbox, spec: &ToolchainSpec, lto: bool) -> Vec<Step> {
    let toolchain = Toolchain::new(&sandbox.disk, spec.clone());
    let platform = &toolchain.identity().unwrap().platform;
    let include_dirs = vec![FilePath::new(sandbox.disk.root.join("inc"))];
    let settings = CompileSettings {
        include_dirs,
        pic: true,
        lto,
        ..flags("-g -O1")
    };
    let mut steps: Vec<_> = PROJECT[1..]
        .iter()
        .map(|(source, _)| step(&toolchain, source, &settings))
        .collect();
    let objects: Vec<_> = steps
        .iter()
        .map(|step| step.outputs[0].path.clone())
        .collect();
    steps.push(
        toolchain
            .archive(&objects[..2], &"lib/liba.a".into(), lto)
            .unwrap(),
    );
    steps.push(
        toolchain
            .archive(&objects[2..3], &"lib/libb.a".into(), lto)
            .unwrap(),
    );

    let (lib, names) = (
        FilePath::from("li,b"),
        platform.shared_library("so", None, None),
    );
    let common = Link {
        compile_flags: settings.flags,
        lto,
        ..Link::default()
    };
    let shared = Link {
        kind: LinkKind::Shared,
        output: lib.join(names.file),
        soname: names.soname,
        import_library: names.import_library.map(|name| lib.join(name)),
        objects: objects[3..4].to_vec(),
        ..common.clone()
    };
    let output = FilePath::from("bin").join(platform.program("app"));
    let group = Library::Group(
        ["lib/liba.a", "lib/libb.a"]
            .map(|path| Library::File(path.into()))
            .into(),
    );
    let program = Link {
        cxx: true,
        objects: objects[4..].to_vec(),
        libraries: vec![
            group,
            Library::Shared(
                shared
                    .import_library
                    .clone()
                    .unwrap_or(shared.output.clone()),
            ),
        ],
        run_paths: vec![platform.run_path(&output, &lib).unwrap()],
        output,
        ..common
    };
    steps.extend([&shared, &program].map(|link| toolchain.link(link).unwrap()));
    steps.iter().for_each(|step| _ = sandbox.run(step));
    steps
}

fn spec(cc: &str, linker: Option<&str>) -> ToolchainSpec {
    ToolchainSpec {
        cc: words(cc),
        linker: linker.map(Into::into),
        ..ToolchainSpec::default()
    }
}

#[test]
fn two_checkouts_have_equal_commands_and_equal_outputs() {
    for lto in [false, true] {
        for cc in complete(
            &["gcc", "clang", ARM, MINGW],
            if lto { "-flto" } else { "" },
        ) {
            let (one, mut two) = (Sandbox::new(&PROJECT), Sandbox::new(&PROJECT));
            two.set("PATH", "/nonexistent:/bin:/usr/bin:/usr/local/bin");
            two.set("TMPDIR", two.disk.root.clone());
            for (a, b) in
                build(&one, &spec(cc, None), lto)
                    .iter()
                    .zip(build(&two, &spec(cc, None), lto))
            {
                let key = |step: &Step| {
                    let recipe = &step.command.recipe;
                    let tools: Vec<_> = recipe
                        .tools
                        .iter()
                        .map(|tool| tool.canonicalize().unwrap())
                        .collect();
                    let search = (&recipe.includes, &recipe.libraries);
                    format!(
                        "{:?}",
                        (
                            &recipe.args,
                            &step.command.args,
                            &recipe.env,
                            &recipe.traits,
                            tools,
                            search
                        )
                    )
                };
                assert_eq!(key(a), key(&b));
                for output in a.outputs.iter().map(|output| &output.path) {
                    assert!(
                        one.read(output) == two.read(output),
                        "{cc}, lto {lto}: {output} differs"
                    );
                }
            }
        }
    }
}

#[test]
fn each_linker_links_and_lists_what_it_read() {
    for linker in installed(&["ld.bfd", "ld.gold", "ld.lld", "ld.mold"]) {
        for cc in complete(&NATIVE, &linker.replacen("ld.", "-fuse-ld=", 1)) {
            let sandbox = Sandbox::new(&PROJECT);
            let link = build(&sandbox, &spec(cc, Some(linker)), false)
                .pop()
                .unwrap();
            assert_eq!(
                sandbox.exit_status(&link.outputs[0].path),
                Some(7),
                "{cc} {linker}"
            );
            assert!(
                names(&link.command.recipe.tools).contains(&linker.into()),
                "{:?}",
                link.command.recipe.tools
            );
            assert!(
                sandbox
                    .text(&link.command.depfiles[0].path)
                    .contains("lib/libb.a"),
                "{cc} {linker}"
            );
        }
    }
}

#[test]
fn a_linker_is_taken_by_path_and_a_missing_one_is_named() {
    if !all_installed(&["ld.mold"]) {
        return;
    }
    for cc in complete(&NATIVE, "") {
        let sandbox = Sandbox::new(&PROJECT);
        sandbox.write("tools/ld", "#!/bin/sh\nexec ld.mold \"$@\"\n");
        let link = build(&sandbox, &spec(cc, Some("tools/ld")), false)
            .pop()
            .unwrap();
        assert!(
            sandbox.text(&link.outputs[0].path).contains("mold "),
            "{cc}"
        );
        let tools = names(&link.command.recipe.tools);
        assert!(
            tools.contains(&"ld".into()) && tools.contains(&"ld.mold".into()),
            "{tools:?}"
        );
        let missing =
            Toolchain::new(&sandbox.disk, spec(cc, Some("no-such-ld"))).link(&Link::default());
        assert!(missing.unwrap_err().cause.contains("no-such-ld"));
    }
}

#[test]
fn flags_that_must_agree_are_repeated_and_files_behind_link_flags_are_known() {
    if !all_installed(&["clang"]) {
        return;
    }
    let sandbox = Sandbox::new(&[
        ("rsp", "-fsanitize=address"),
        ("s.ld", ""),
        ("app.map", ""),
        ("more", "-z now"),
    ]);
    let link = Link {
        output: "app".into(),
        compile_flags: words(
            "-Wall -target x86_64-linux-gnu -O2 @rsp -include x.h -mllvm -foo -pthread",
        ),
        flags: words(
            "-Wl,-Map,app.map -Wl,--version-script=gen/v.map -T s.ld -Wl,@more -Wl,-rpath,/opt/x.y",
        ),
        ..Link::default()
    };
    let step = sandbox.toolchain("clang").link(&link).unwrap();
    assert_eq!(
        step.command.recipe.args[1..],
        words("-target x86_64-linux-gnu -fsanitize=address -pthread")
    );
    assert_eq!(
        step.command.recipe.files,
        ["more", "s.ld", "gen/v.map"].map(Into::into)
    );
    assert_eq!(step.outputs[1].path, "app.map".into());
}

#[test]
fn coverage_data_lands_beside_the_object() {
    for cc in complete(&NATIVE, "--coverage") {
        let sandbox = Sandbox::new(&[("a.c", "int main(void) { return 0; }\n")]);
        let (toolchain, settings) = (sandbox.toolchain(cc), flags("--coverage"));
        let objects = vec![sandbox.compile(&toolchain, "a.c", &settings)];
        let link = Link {
            output: "app".into(),
            objects,
            compile_flags: settings.flags,
            ..Link::default()
        };
        assert_eq!(
            sandbox.exit_status(&sandbox.run(&toolchain.link(&link).unwrap())),
            Some(0)
        );
        assert!(sandbox.disk.root.join("obj/a.c.gcda").is_file(), "{cc}");
    }
}

#[test]
fn a_prebuilt_file_tells_its_kind() {
    for (cc, library, program) in [
        ("gcc", "li,b/libso.so", "bin/app"),
        (MINGW, "li,b/libso.dll", "bin/app.exe"),
    ] {
        if complete(&[cc], "").is_empty() {
            continue;
        }
        let sandbox = Sandbox::new(&PROJECT);
        build(&sandbox, &spec(cc, None), false);
        let read = |path: &str| Prebuilt::read(&sandbox.disk, &path.into());
        let kinds =
            ["lib/liba.a", library, program, "obj/b.c.o"].map(|path| read(path).unwrap().kind);
        assert_eq!(
            kinds,
            [
                PrebuiltKind::Static,
                PrebuiltKind::Shared,
                PrebuiltKind::Program,
                PrebuiltKind::Object
            ]
        );
        assert_eq!(
            read(library).unwrap().soname.as_deref(),
            (cc == "gcc").then_some("libso.so")
        );
        assert!(read("b.c").is_err());
    }
}
