//! Random edits to comments, blank space and macros. After each, the objects and the warnings must be those of real compiles.

use std::collections::BTreeMap;

use fastrand::Rng;
use forge_tests::{Project, Run, can_build};

use super::setting;

/// Each `@` line is a slot for a whole line, each `$` one for a comment or blanks in a line, and `VALUE` one for a number.
const FILES: [(&str, &str); 4] = [
    (
        "config.h",
        "#ifndef CONFIG_H\n#define CONFIG_H\n@\n#define USED VALUE$\n@\n#define OF_ONE VALUE\n#define PASTED_NAME VALUE\n#define INDIRECT VALUE\n\
         #define WRAPPER $INDIRECT\n#define JOIN(a, b) a##b$\n#define TWICE(x) do { x; $\\\n  x; } while (0)\n@\n@\n#endif$\n@\n",
    ),
    (
        "code.h",
        "@\n#include \"config.h\"$\n@\nstatic inline int step(int x) {$\n  switch (x) {\n  case 1:\n    x += USED;\n    /* fall through */$\n@\n  \
         default:$\n    x += $__LINE__;\n  }\n  if (x)\n    x++;$\n@\n  TWICE(x++);\n  if (x > 9)\n    x--;\n#undef NOTHING\n@\n    x--;\n  return x;\n}\n@\n\
         #ifdef TESTED\nstatic int tested __attribute__((used));\n#endif\n#if 0\n#if DORMANT$\n#endif\n#endif\n@\n@\n",
    ),
    (
        "one.c",
        "@\n#include \"code.h\"\n@\nint one(int x) {$\n  return step(x) + OF_ONE + JOIN(PASTED_, NAME);$\n}\n@\n",
    ),
    (
        "two.cpp",
        "#include \"code.h\"\n@\nconst char *text = R\"(\n@\n)\";\nint late = $step(2);\nint two(int) { return __builtin_LINE(); }\n@\n#include \"config.h\"\n@\n",
    ),
];

#[rustfmt::skip]
const LINES: &[&str] = &[
    "", "", "", "// one", "// two", "  // one", "    /* two */", "\t// é", "/* a */ /* b */", "   ", "// falls through", "/* /* */", "\n", "// a\n// b",
    "#define SPARE 1", "#define SPARE 2", "  #define OTHER(x) x", "#define TESTED", "#define DORMANT 1", "#define DORMANT 2", "#define USED 1",
    "#define BROKEN(a, a)", "#define unix 2", "#define x x", "#define step step", "#define FLAG 3", "#undef SPARE", "#define CONFIG_H", "// \\",
];

const INLINE: &[&str] = &[
    "",
    "",
    " ",
    "\t",
    "/* a */",
    "/* b */",
    "/*\tb */",
    " /* longer */",
    "/* fallthrough */",
];

#[rustfmt::skip]
const FLAGS: &[&str] = &[
    "-g", "-g", "-gdwarf-4", "-gdwarf-4", "-gdwarf-4 -O2", "-g0 -O2", "-g3", "-g0 -fsanitize=undefined", "-gdwarf-4 -fsanitize=address",
    "-gdwarf-4 -Wpedantic", "-g0 -Wunused-macros", "-gdwarf-4 -O1", "-g0 -Wimplicit-fallthrough",
];

/// A file as fixed texts and slots in turn.
struct Template {
    path: &'static str,
    parts: Vec<(String, Option<&'static [&'static str]>)>,
}

impl Template {
    fn new((path, text): (&'static str, &str)) -> Self {
        let mut parts = Vec::new();
        for piece in text.replace("VALUE", "`").split_inclusive(['@', '$', '`']) {
            let (fixed, slot) = piece.split_at(piece.len() - 1);
            match slot {
                "@" => parts.extend([(fixed.into(), None), (String::new(), Some(LINES))]),
                "$" => parts.extend([(fixed.into(), None), (String::new(), Some(INLINE))]),
                "`" => parts.extend([
                    (fixed.into(), None),
                    ("1".into(), Some(&["1", "2", "(1)"][..])),
                ]),
                _ => parts.push((piece.into(), None)),
            }
        }
        Self { path, parts }
    }

    fn text(&self) -> String {
        self.parts.iter().map(|(text, _)| text.as_str()).collect()
    }
}

/// What the build printed for each source that it named.
fn messages(run: &Run) -> BTreeMap<String, String> {
    let (mut messages, mut source) = (BTreeMap::<String, String>::new(), None);
    for line in run.stderr.lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [
                "Compiled" | "Compiling" | "Restored" | "Skipped",
                name,
                "(code)",
            ] => {
                messages.insert(name.into(), String::new());
                source = Some(name);
            }
            ["Archived" | "Restored" | "Finished" | "Failed", ..] => source = None,
            _ => messages.get_mut(source.unwrap()).unwrap().push_str(line),
        }
    }
    messages
}

fn walk(compiler: &str, seed: u64, steps: u64) {
    if !can_build(compiler) {
        return;
    }
    let mut rng = Rng::with_seed(seed);
    let (project, mut templates) = (Project::bare(""), FILES.map(Template::new));
    let build = |folder: &str, more: &str| {
        project.forge(&format!(
            "build -k --toolchain {compiler} --build-dir {folder} {more}"
        ))
    };
    let objects =
        |folder: &str| project.sh(&format!("cd {folder}/*debug/obj/code && cksum *.o || :"));
    let (mut skipped, mut last_edit) = (0, None::<(usize, usize, String)>);
    for step in 0..steps {
        if step % 25 == 0 {
            templates = FILES.map(Template::new);
            let flags = if step == 0 {
                "-gdwarf-4"
            } else {
                rng.choice(FLAGS).unwrap()
            };
            let flags: Vec<&str> = ["-Wall", "-Wextra"]
                .into_iter()
                .chain(flags.split(' '))
                .collect();
            let target = "[lib.code]\nsources = [\"one.c\", \"two.cpp\"]\ndefines = [\"FLAG=1\"]";
            project.put(
                "forge.toml",
                &format!("[project]\nname = \"p\"\n{target}\nflags = {flags:?}\n"),
            );
        } else if let Some((file, part, text)) = last_edit.take() {
            templates[file].parts[part].0 = text;
        } else {
            let file = rng
                .usize(..templates.len())
                .min(rng.usize(..templates.len()));
            let parts = &mut templates[file].parts;
            let slots: Vec<usize> = (0..parts.len())
                .filter(|&at| parts[at].1.is_some())
                .collect();
            let part = rng.choice(slots).unwrap();
            let new = rng.choice(parts[part].1.unwrap()).unwrap().to_string();
            println!(
                "step {step} of seed {seed}: slot {part} of {} is {new:?}",
                FILES[file].0
            );
            last_edit = Some((file, part, std::mem::replace(&mut parts[part].0, new)));
        }
        for template in &templates {
            project.put(template.path, &template.text());
        }
        let run = build("build", if step % 100 < 50 { "--no-cache" } else { "" });
        project.sh("rm -f ../truth/*debug/obj/code/*");
        let truth = build("../truth", "--no-cache");
        let files: String = templates
            .iter()
            .map(|it| format!("--- {}\n{}", it.path, it.text()))
            .collect();
        let context = format!(
            "step {step}\n{}{files}{}",
            project.read("forge.toml"),
            run.stderr
        );
        assert_eq!(run.status, truth.status, "{context}");
        assert_eq!(objects("build"), objects("../truth"), "{context}");
        let expected = messages(&truth);
        for (source, said) in messages(&run) {
            assert_eq!(said, expected[&source], "{context}");
        }
        skipped += run.stderr.matches("Skipped").count() as u64;
        // Most warnings and all errors are undone, since nothing is skipped while they last.
        if truth.status == Some(0) && (expected.values().all(String::is_empty) || rng.u8(..8) == 0)
        {
            last_edit = None;
        }
    }
    println!("{skipped} compiles were skipped in {steps} steps");
    assert!(skipped >= steps / 10);
}

#[test]
fn gcc_objects_are_kept_only_where_a_compile_would_give_the_same() {
    walk(
        "gcc",
        setting("DIFFERENTIAL_SEED", 1),
        setting("DIFFERENTIAL_STEPS", 50),
    );
}

#[test]
fn clang_objects_are_kept_only_where_a_compile_would_give_the_same() {
    walk(
        "clang",
        setting("DIFFERENTIAL_SEED", 1) + 1,
        setting("DIFFERENTIAL_STEPS", 50) / 2,
    );
}
