//! The part of the walk that only tracing gets right: generators that declare none of their inputs.

use fastrand::Rng;
use forge_tests::{Project, eventually};

/// Each kind of change has a generator of the same name, which runs this script. A generator uses files in just one
/// way, so that an input which forge noticed cannot hide one which it missed.
const GENERATORS: [(&str, &str); 8] = [
    ("read", "cat loose/read.txt 2>/dev/null || echo none"),
    (
        "exists",
        "if [ -e loose/flags/on ]; then echo yes; else echo no; fi",
    ),
    ("listed", "ls -A loose/listed"),
    ("redirected", "cat loose/link 2>/dev/null || echo none"),
    ("sized", "stat -c %s loose/sized.txt"),
    ("helper", "walk-helper"),
    ("sourced", "sh loose/outer.sh"),
    ("imported", "python3 -S loose/python/main.py"),
];

const FILES: &str = r#"--- loose/read.txt
0
--- loose/listed/keep
--- loose/one/value.txt
1
--- loose/two/value.txt
2
--- loose/sized.txt
--- loose/outer.sh
. loose/inner.sh
echo $value
--- loose/inner.sh
value=0
--- loose/python/main.py
import values
print(values.VALUE)
--- loose/python/values.py
VALUE = 1
--- ../late/walk-helper
#!/bin/sh
echo late 0
"#;

pub(super) fn kinds() -> [&'static str; 8] {
    GENERATORS.map(|(kind, _)| kind)
}

pub(super) fn set_up(project: &mut Project) {
    project.write(FILES);
    project.sh("mkdir ../early; ln -s one loose/current; ln -s current/value.txt loose/link");
    // A version manager's wrapper around Python can take longer than the rest of a clean build.
    project.sh("ln -s \"$(python3 -c 'import sys; print(sys.executable)')\" ../late/python3");
    let home = project.root.parent().unwrap().display().to_string();
    let inherited = std::env::var("PATH").unwrap();
    project.env("PATH", &format!("{home}/early:{home}/late:{inherited}"));
}

/// The outputs are compared themselves, so no compile has to use them.
pub(super) fn manifest() -> String {
    let tables = GENERATORS.map(|(name, script)| {
        format!(
            "[generate.{name}]\ncommand = ['sh', '-c', '{script}']\nstdout = 'value.txt'\ndefault = true\n"
        )
    });
    tables.concat()
}

/// Makes one change of this kind. Few values are used, so that earlier states come round again.
pub(super) fn change(project: &Project, rng: &mut Rng, kind: &str) {
    let value = rng.usize(..3);
    let folder = ["one", "two"][rng.usize(..2)];
    let ones = "1".repeat(value + 1);
    let scripts = match kind {
        "read" => vec![
            format!("echo {value} >loose/read.txt"),
            // The file keeps its size and its time.
            format!(
                "touch -a loose/read.txt; touch -r loose/read.txt ../time; \
                 echo {value} >loose/read.txt; touch -r ../time loose/read.txt"
            ),
            "echo 0 >loose/read.txt".to_owned(),
            "rm -f loose/read.txt".to_owned(),
        ],
        "exists" => vec![
            toggle("loose/flags/on"),
            toggle("loose/flags/on"),
            "rm -rf loose/flags".to_owned(),
        ],
        "listed" => vec![toggle(&format!(
            "loose/listed/{}",
            ["a", "b.txt", ".hidden"][value]
        ))],
        "redirected" => vec![
            format!("ln -sfn {folder} loose/current"),
            format!("ln -sfn {folder}/value.txt loose/link"),
            format!(
                "ln -sfn {} loose/link",
                ["current/value.txt", "current/value.txt", "nowhere"][value]
            ),
            format!("echo {value} >loose/{folder}/value.txt"),
        ],
        "sized" => vec![format!("echo {ones} >loose/sized.txt")],
        "helper" => vec![
            install_helper("late", value),
            install_helper("early", value),
            "rm -f ../early/walk-helper".to_owned(),
        ],
        "sourced" => vec![format!("echo value={value} >loose/inner.sh")],
        // Each value has its own size, because Python trusts a `.pyc` file if the source's size and second are the same.
        "imported" => vec![format!("echo 'VALUE = {ones}' >loose/python/values.py")],
        _ => unreachable!("no generator is named {kind}"),
    };
    project.sh(&scripts[rng.usize(..scripts.len())]);
}

/// Waits until the watcher has acted on a change of this kind, with no other edit to wake it.
pub(super) fn await_output(project: &Project, kind: &str) {
    let Some((name, script)) = GENERATORS.iter().find(|(name, _)| *name == kind) else {
        return;
    };
    let expected = project.sh(script);
    let output = project
        .root
        .join(format!("build/debug/gen/{name}/value.txt"));
    eventually(&format!("the watcher ran the generator `{name}`"), || {
        std::fs::read_to_string(&output).is_ok_and(|text| text.trim() == expected)
    });
}

/// A script that removes the file if it exists, and creates it otherwise.
fn toggle(path: &str) -> String {
    format!("if [ -e {path} ]; then rm {path}; else mkdir -p $(dirname {path}); : >{path}; fi")
}

/// A script that puts the helper program in a folder of `PATH`. It renames the file into place, so that a watcher never
/// runs half of it.
fn install_helper(folder: &str, value: usize) -> String {
    format!(
        "printf '#!/bin/sh\\necho {folder} {value}\\n' >../draft; chmod +x ../draft; mv ../draft ../{folder}/walk-helper"
    )
}
