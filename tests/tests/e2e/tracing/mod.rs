//! Commands whose inputs nobody declared.

mod compiles;
mod generators;
mod limits;
mod sharing;
mod tests;

use forge_tests::{Project, prints};

/// A project whose program prints what the shell text `script` prints. The generator declares no inputs.
fn generated(script: &str) -> Project {
    let project = Project::new(
        "--- forge.toml\n[generate.v]\ncommand = ['sh', 'gen.sh']\nstdout = 'v.h'\n[bin.app]\nsources = 'main.c'\ndeps = 'v'",
    );
    project.put(
        "gen.sh",
        &format!("set -e\nv=$({script})\necho \"#define V $v\"\n"),
    );
    project.put("main.c", &prints("V", "#include \"v.h\""));
    project
}

/// Compiles `text` to the program `../NAME`, outside the project.
fn helper(project: &Project, name: &str, flags: &str, text: &str) {
    project.put(&format!("../{name}.c"), text);
    project.sh(&format!("gcc ../{name}.c -o ../{name} {flags}"));
}

/// Puts folders of the project's neighbourhood at the front of `PATH`.
fn prepend_to_path(project: &mut Project, folders: &[&str]) {
    let mut path = std::env::var("PATH").unwrap();
    for folder in folders.iter().rev() {
        path = format!("{}:{path}", project.root.with_file_name(folder).display());
    }
    project.env("PATH", &path);
}
