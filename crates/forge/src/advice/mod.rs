//! Suggests which line of a manifest would fix a failed compile or link.
//!
//! Advice is worked out from the tool's own message, and only after the build. It is a guess, so it is printed after
//! that message and never replaces it.

mod headers;
mod outside;
mod symbols;
mod tool_errors;

use std::cell::OnceCell;
use std::path::Path;
use std::sync::Arc;

use forge_base::{Action, FilePath, Problem};
use forge_plan::TargetOverview;

pub(crate) use tool_errors::{ToolError, lacks_memory};

use crate::tree::{code_files, quoted};

const MOST_SHOWN: usize = 5;

/// A failed command, with the errors that were recognised in its output.
pub(crate) struct FailedCommand {
    pub target: Arc<str>,
    config: FilePath,
    /// The action's inputs: for a link, the objects and libraries.
    inputs: Vec<FilePath>,
    precompiles_c: bool,
    source: Option<FilePath>,
    tool_errors: Vec<ToolError>,
}

impl FailedCommand {
    fn c_source(&self) -> Option<&FilePath> {
        self.source
            .as_ref()
            .filter(|source| source.extension().is_some_and(|extension| extension == "c"))
    }

    pub(crate) fn of(action: &Action, log: &[u8]) -> Option<Self> {
        let mut tool_errors = ToolError::all_in(log);
        // If the compile already uses a new enough standard, the real cause is a missing include.
        let args = action
            .command()
            .into_iter()
            .flat_map(|command| &command.args);
        let standard = args
            .filter_map(|word| word.to_str()?.strip_prefix("-std=")?.split_once("++"))
            .next_back();
        let has = |year: &str| standard.is_some_and(|(_, own)| own != "98" && own >= year);
        tool_errors
            .retain(|tool_error| !matches!(tool_error, ToolError::Standard(year) if has(year)));
        if tool_errors.is_empty() {
            return None;
        }
        let inputs = action
            .inputs
            .iter()
            .map(|input| input.path.clone())
            .collect();
        let precompiles_c = action
            .command()
            .is_some_and(|command| command.args.iter().any(|word| word == "c-header"));
        Some(Self {
            target: action.target.clone(),
            config: action.config.clone(),
            inputs,
            precompiles_c,
            source: action.source.clone(),
            tool_errors,
        })
    }
}

/// Whether `header` is one of the C++ library's that beginners meet first.
fn is_of_cxx(header: &str) -> bool {
    const HEADERS: &str = "algorithm array bits/stdc++.h cassert chrono cmath cstddef cstdint cstdio cstdlib cstring \
        fstream functional iomanip iostream list map memory set sstream string thread unordered_map utility vector";
    HEADERS.split_whitespace().any(|known| known == header)
}

struct Adviser<'a> {
    targets: &'a [TargetOverview],
    files: OnceCell<Vec<FilePath>>,
    definitions: OnceCell<symbols::Index>,
}

/// Returns advice for the failed commands. The working folder must be the project's root.
pub(crate) fn advise(
    failed_commands: &[FailedCommand],
    targets: &[TargetOverview],
) -> Vec<Problem> {
    let adviser = Adviser {
        targets,
        files: OnceCell::new(),
        definitions: OnceCell::new(),
    };
    let mut advice: Vec<Problem> = Vec::new();
    for failure in failed_commands {
        let is_it = |target: &TargetOverview| {
            target.name == *failure.target && target.config == failure.config
        };
        let Some(user) = targets.iter().position(is_it) else {
            continue;
        };
        for tool_error in &failure.tool_errors {
            let new = match tool_error {
                ToolError::Modules => Some(
                    Problem::new(format!("`{}` uses C++ modules, and forge has found no module unit for it", failure.target))
                        .at(&targets[user].place)
                        .hint("give a module's interface the extension `.cppm`, and list it in `sources`, or its library in `deps`")
                        .hint("modules need clang 16 or later"),
                ),
                ToolError::Header(name) if failure.precompiles_c && Path::new(name).extension().is_none() => Some(
                    Problem::new(format!("the `pch` of `{}` is C++, and the target has C sources too", failure.target))
                        .at(&targets[user].place)
                        .hint("give it the extension `.hpp`, or set `files.\"**/*.c\".pch = false`"),
                ),
                ToolError::Header(name) if let Some(source) = failure.c_source().filter(|_| is_of_cxx(name)) => Some(
                    Problem::new(format!("`{name}` is a header of C++, and {source} is compiled as C"))
                        .hint(format!("rename it to {}", source.with_extension("cpp").display())),
                ),
                ToolError::Standard(year) => Some(adviser.for_standard(user, year)),
                ToolError::Duplicate(name) => adviser.for_duplicate(user, name),
                ToolError::Header(name) => adviser.for_header(user, Path::new(name)),
                ToolError::Symbol(name) => adviser.for_symbol(user, name, &failure.inputs),
                ToolError::Library(name) => adviser.for_library(user, name),
            };
            // Many missing symbols often have the same fix, which is shown once.
            advice.extend(new.filter(|new| !advice.iter().any(|old| old.hints == new.hints)));
            if advice.len() == MOST_SHOWN {
                return advice;
            }
        }
    }
    advice
}

impl Adviser<'_> {
    fn files(&self) -> &[FilePath] {
        self.files.get_or_init(|| code_files(Path::new(".")))
    }

    /// The other targets in the configuration of `user`.
    fn others(&self, user: usize) -> impl Iterator<Item = (usize, &TargetOverview)> {
        let all = self.targets.iter().enumerate();
        all.filter(move |(index, target)| {
            *index != user && target.config == self.targets[user].config
        })
    }

    /// Points at where `value` is to be added to `key` of `target`.
    fn add(&self, cause: String, target: usize, key: &str, value: &str) -> Problem {
        let TargetOverview {
            name, keys, place, ..
        } = &self.targets[target];
        match keys.iter().find(|(set, _)| set == key) {
            Some((_, place)) => Problem::new(cause)
                .at(place)
                .hint(format!("add {} to the `{key}` of `{name}`", quoted(value))),
            None => Problem::new(cause)
                .at(place)
                .hint(format!("add `{key} = [{}]` to `{name}`", quoted(value))),
        }
    }

    fn for_standard(&self, user: usize, year: &str) -> Problem {
        let TargetOverview {
            name, keys, place, ..
        } = &self.targets[user];
        let place = keys
            .iter()
            .find(|(key, _)| key.ends_with("cxx-std"))
            .map_or(place, |(_, place)| place);
        Problem::new(format!(
            "`{name}` uses C++{year}, and is compiled for an earlier standard"
        ))
        .at(place)
        .hint(format!(
            "set `cxx-std = \"c++{year}\"` for `{name}`, or in `[defaults]`"
        ))
    }

    /// `path` as the manifest of `target` would write it.
    fn written(&self, target: usize, path: &FilePath) -> String {
        let dir = &self.targets[target].dir;
        match path.strip_prefix(dir) {
            Ok(below) => FilePath::new(below).to_string(),
            Err(_) if dir.folder().is_none() => path.to_string(),
            Err(_) => FilePath::from("${root}").join(path).to_string(),
        }
    }
}
