//! The remote cache, remote execution and distcc, against real servers on loopback.

mod cache;
mod execution;
mod faults;
mod in_place;
mod peers;
mod settings;

use forge_tests::{Project, Run, Server};

/// `app` prints 7.
const FILES: &str = r#"--- forge.toml
[bin.app]
sources = ["*.c"]
include-dirs = ["first", "lib"]
--- main.c
#include <stdio.h>
int three(void), four(void);
int main(void) { printf("%d\n", three() + four()); }
--- three.c
#include "value.h"
int three(void) { return VALUE; }
--- four.c
int four(void) { return 4; }
--- lib/value.h
#define VALUE 3
--- first/other.h
"#;

const EVERYTHING: [&str; 4] = [
    "compile four.c",
    "compile main.c",
    "compile three.c",
    "link app",
];
const WEBDAV: &str = "dav_methods PUT; create_full_put_path on;";

fn webdav() -> Option<Server> {
    Server::nginx("", WEBDAV)
}

fn sharing(url: &str) -> Project {
    Project::new(FILES).env("FORGE_REMOTE_CACHE", url).clone()
}

/// A new checkout with an empty cache, as on another machine.
fn elsewhere(project: &Project, name: &str) -> Project {
    let mut other = project.checkout(name);
    let cache = other.root.with_extension("cache");
    other
        .env("FORGE_CACHE_DIR", cache.to_str().unwrap())
        .clone()
}

#[track_caller]
fn warned(run: Run, count: usize) -> Run {
    assert_eq!(
        run.stderr.matches("warning").count(),
        count,
        "\n{}",
        run.stderr
    );
    run
}

/// The sources that were compiled on a worker, sorted.
fn delegated(run: &Run) -> Vec<String> {
    let remote = run
        .messages()
        .into_iter()
        .filter(|action| action["status"] == "ran" && action["remote"] == true);
    let mut sources: Vec<String> = remote
        .map(|action| action["source"].as_str().unwrap().into())
        .collect();
    sources.sort();
    sources
}
