//! The one helper of the end-to-end tests: a project in a temporary folder, with a cache of its own.
//!
//! Files are written as one text, in which a line `--- path` starts each. `FORGE` names the binary
//! to test; without it the debug one is built.

mod abilities;
mod background;
mod project;
mod proxy;
mod run;
mod servers;
mod web;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

pub use abilities::{can, can_build, can_run, can_trace, has_tools, lacks};
pub use background::{Background, eventually, is_alive};
pub use project::Project;
pub use proxy::{Cut, Network, Proxy};
pub use run::Run;
pub use servers::{Server, free_port};
pub use web::Web;

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn forge_binary() -> &'static Path {
    static BINARY: OnceLock<PathBuf> = OnceLock::new();
    BINARY.get_or_init(|| {
        if let Some(given) = std::env::var_os("FORGE") {
            return Path::new(&given)
                .canonicalize()
                .expect("FORGE names a file");
        }
        let mut cargo = Command::new(env!("CARGO"));
        // Build scripts watch some of the variables that cargo sets for a test, and would run again.
        for (name, _) in std::env::vars() {
            if name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_") {
                cargo.env_remove(name);
            }
        }
        let args = [
            "build",
            "--package",
            "forge-cbuild",
            "--message-format",
            "json-render-diagnostics",
        ];
        let built = Run::of(cargo.args(args).current_dir(repository())).ok();
        built
            .messages()
            .iter()
            .find_map(|message| message["executable"].as_str().map(PathBuf::from))
            .unwrap()
    })
}

/// The text of a C or C++ program that prints an int.
pub fn prints(expression: &str, before: &str) -> String {
    format!(
        "{before}\n#include <stdio.h>\nint main(void) {{ printf(\"%d\\n\", (int)({expression})); return 0; }}\n"
    )
}

/// Runs `test` on a new project with gcc, and on another with clang.
pub fn with_each_compiler(files: &str, test: impl Fn(&mut Project)) {
    with_each_compiler_that(|_| true, files, test);
}

/// The same, for each C compiler that `is_able` accepts.
pub fn with_each_compiler_that(
    is_able: impl Fn(&str) -> bool,
    files: &str,
    test: impl Fn(&mut Project),
) {
    for (cc, cxx) in [("gcc", "g++"), ("clang", "clang++")]
        .into_iter()
        .filter(|(cc, cxx)| can_build(cc) && can_build(cxx) && is_able(cc))
    {
        println!("with {cc}");
        test(Project::new(files).env("CC", cc).env("CXX", cxx));
    }
}

/// Runs `test` on a new project for each of GNU ld, lld and mold.
pub fn with_each_linker(files: &str, test: impl Fn(&mut Project)) {
    for (cc, linker) in [("gcc", "bfd"), ("clang", "lld"), ("gcc", "mold")] {
        if can_build(&format!("{cc} -fuse-ld={linker}")) {
            println!("with {linker}");
            test(
                Project::new(files)
                    .env("CC", cc)
                    .env("LDFLAGS", &format!("-fuse-ld={linker}")),
            );
        }
    }
}
