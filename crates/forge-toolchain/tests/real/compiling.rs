//! Compiles: their depfiles, their side outputs, and the files behind their flags.

use forge_base::{DepfileKind, FilePath};
use forge_toolchain::{CompileSettings, Language, Standard, database_arguments};

use crate::sandbox::{NATIVE, Sandbox, all_installed, complete, flags, installed, step};

const MAIN: (&str, &str) = (
    "a.c",
    "#include <stdio.h>\nint main(void) { return puts(\"\") < 0; }\n",
);

#[test]
fn a_users_dependency_flags_do_not_defeat_the_depfile() {
    for cc in installed(&NATIVE) {
        let mut sandbox = Sandbox::new(&[MAIN, ("rsp", "-MMD -MF other.d -DA")]);
        sandbox.set("DEPENDENCIES_OUTPUT", "other.d");
        let toolchain = sandbox.toolchain(cc);
        for text in [
            "-MMD -MP",
            "-MD -MFother.d -MT x",
            "-Wp,-MMD,other.d,-DA",
            "@rsp",
            "-Wp,-MD,other.d",
        ] {
            let step = step(&toolchain, "a.c", &flags(text));
            sandbox.run(&step);
            let listed = sandbox.text(&step.command.depfiles[0].path);
            assert!(
                listed.starts_with("obj/a.c.o:") && listed.contains("stdio.h"),
                "{cc} {text}: {listed}"
            );
            assert!(!sandbox.disk.root.join("other.d").exists(), "{cc} {text}");
        }
    }
}

#[test]
fn unkeyed_words_do_not_change_the_object() {
    for cc in installed(&NATIVE) {
        let sandbox = Sandbox::new(&[MAIN, ("b.S", "#define X 1\n.data\n.long X\n")]);
        let toolchain = sandbox.toolchain(cc);
        for text in [
            "-g3",
            "-g -O2 -flto",
            "-g -gsplit-dwarf",
            "--coverage",
            "-g -frecord-gcc-switches",
            "-g -fstack-usage",
        ] {
            for source in ["a.c", "b.S"] {
                let compiler = toolchain
                    .compiler(Language::of(source).unwrap(), &flags(text))
                    .unwrap();
                let [one, two] = ["one/x.o", "two/y.o"]
                    .map(|object| compiler.compile(&source.into(), &object.into()));
                let same_bytes = sandbox.read(sandbox.run(&one)) == sandbox.read(sandbox.run(&two));
                assert!(
                    same_bytes || one.command.args != two.command.args,
                    "{cc} {text} {source}"
                );
            }
        }
    }
}

#[test]
fn every_file_that_a_compile_leaves_is_declared() {
    let cases = [
        (
            "gcc",
            "-g -gsplit-dwarf --coverage -fstack-usage -fcallgraph-info -save-temps",
        ),
        (
            "clang",
            "-g -gsplit-dwarf --coverage -fstack-usage -ftime-trace -fsave-optimization-record",
        ),
        ("clang", "-save-temps=obj"),
    ];
    for (cc, text) in cases.into_iter().filter(|(cc, _)| all_installed(&[cc])) {
        let sandbox = Sandbox::new(&[MAIN]);
        let step = step(&sandbox.toolchain(cc), "a.c", &flags(text));
        assert!(sandbox.attempt(&step, &[]).status.success());
        let found = std::fs::read_dir(sandbox.disk.root.join("obj")).unwrap();
        let mut found: Vec<_> = found
            .map(|entry| FilePath::from("obj").join(entry.unwrap().file_name()))
            .collect();
        let mut declared: Vec<_> = step
            .outputs
            .iter()
            .map(|output| output.path.clone())
            .collect();
        declared.push(step.command.depfiles[0].path.clone());
        found.sort();
        declared.sort();
        assert_eq!(found, declared, "{cc} {text}");
    }
}

#[test]
fn the_gnu_assembler_lists_what_it_includes() {
    if !all_installed(&["gcc"]) {
        return;
    }
    let text = ".data\n.incbin \"blob\"\n";
    let sandbox = Sandbox::new(&[("a,b.s", text), ("c.S", text), ("inc/blob", "x")]);
    for (source, depfiles) in [("a,b.s", 1), ("c.S", 2)] {
        let step = step(&sandbox.toolchain("gcc"), source, &flags("-Iinc"));
        sandbox.run(&step);
        let last = step.command.depfiles.last().unwrap();
        assert_eq!(
            (step.command.depfiles.len(), last.kind),
            (depfiles, DepfileKind::Assembler)
        );
        assert!(sandbox.text(&last.path).contains("inc/blob"));
        assert_eq!(
            step.command.recipe.includes.as_ref().unwrap().assembler,
            ["inc".into()]
        );
    }
}

#[test]
fn files_behind_flags_are_found_through_response_files() {
    if !all_installed(&["clang"]) {
        return;
    }
    let files = [
        ("outer", "@inner -Wp,@pre"),
        ("inner", "-Ideep -fnew-thing=x,list"),
        ("pre", "-Ilate"),
        ("list", ""),
        ("loop", "@loop"),
    ];
    let sandbox = Sandbox::new(&files);
    sandbox.write("prof/default.profdata", "");
    let toolchain = sandbox.toolchain("clang");
    let settings = flags("@outer -DFILE=outer2 -fsanitize-ignorelist=later.txt -fprofile-use=prof");
    let recipe = step(&toolchain, "a.c", &settings).command.recipe;
    assert_eq!(
        recipe.files,
        [
            "outer",
            "inner",
            "pre",
            "list",
            "later.txt",
            "prof/default.profdata"
        ]
        .map(Into::into)
    );
    assert_eq!(
        recipe.includes.as_ref().unwrap().angled[..2],
        ["deep".into(), "late".into()]
    );
    assert!(
        toolchain
            .compiler(Language::C, &flags("@loop"))
            .unwrap_err()
            .cause
            .contains("nested")
    );
    assert!(
        step(&toolchain, "a.c", &flags("-fmodules"))
            .command
            .recipe
            .untracked
            .is_some()
    );
}

#[test]
fn gcc_reads_the_profile_that_the_recipe_names() {
    if !all_installed(&["gcc"]) {
        return;
    }
    for folder in ["", "=prof"] {
        let sandbox = Sandbox::new(&[MAIN]);
        let step = step(
            &sandbox.toolchain("gcc"),
            "a.c",
            &flags(&format!("-O2 -fprofile-use{folder}")),
        );
        let warning = String::from_utf8(sandbox.attempt(&step, &[]).stderr).unwrap();
        assert!(
            warning.contains(&step.command.recipe.files[0].to_string()),
            "{warning}"
        );
    }
}

#[test]
fn the_newest_standards_and_a_language_override_are_understood() {
    for cc in complete(&NATIVE, "") {
        let sandbox = Sandbox::new(&[("a.c", "#if !__cplusplus != PLAIN\n#error\n#endif\n")]);
        for (language, standard, define) in [
            (Language::C, "gnu23", "PLAIN=1"),
            (Language::Cxx, "c++23", "PLAIN=0"),
        ] {
            let standard = Some(Standard::parse(language, standard).unwrap());
            let settings = CompileSettings {
                standard,
                defines: vec![define.into()],
                ..flags("")
            };
            let compiler = sandbox.toolchain(cc).compiler(language, &settings).unwrap();
            assert!(
                !sandbox
                    .read(sandbox.run(&compiler.compile(&"a.c".into(), &"a.o".into())))
                    .is_empty()
            );
        }
    }
}

#[test]
fn the_database_shows_the_real_root_and_nothing_of_forges_own() {
    if !all_installed(&["gcc"]) {
        return;
    }
    let sandbox = Sandbox::new(&[]);
    let step = step(&sandbox.toolchain("gcc"), "a.S", &flags("-O2"));
    let shown = database_arguments(&step.command, "/work".as_ref());
    assert_eq!(
        shown[1..],
        [
            "-fdebug-prefix-map=/work=.",
            "-O2",
            "-c",
            "a.S",
            "-o",
            "obj/a.S.o"
        ]
    );
}
