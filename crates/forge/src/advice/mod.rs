//! Suggests which line of a manifest would fix a failed compile or link.
//!
//! Advice is worked out from the tool's own message, and only after the build. It is a guess, so it is printed after
//! that message and never replaces it.

mod headers;
pub(crate) mod linker;
mod outside;
mod qt;
mod symbols;

use std::cell::OnceCell;
use std::path::Path;
use std::sync::Arc;

use forge_base::{Action, FilePath, Problem};
use forge_plan::TargetOverview;
use forge_toolchain::Language;
use forge_toolchain::diagnostics::{ToolError, is_common_cxx_header, precompiles_c_header};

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
            .filter(|source| Language::of(source) == Some(Language::C))
    }

    pub(crate) fn of(action: &Action, log: &[u8]) -> Option<Self> {
        let plain = anstream::adapter::strip_bytes(log).into_vec();
        let tool_errors = ToolError::all_in(&String::from_utf8_lossy(&plain), action.command());
        if tool_errors.is_empty() {
            return None;
        }
        let inputs = action
            .inputs
            .iter()
            .map(|input| input.path.clone())
            .collect();
        let precompiles_c = action.command().is_some_and(precompiles_c_header);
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

/// Works out advice. In its methods, `user` is the index in `targets` of the target whose command failed.
struct Adviser<'a> {
    targets: &'a [TargetOverview],
    files: OnceCell<Vec<FilePath>>,
    definitions: OnceCell<symbols::DefinitionIndex>,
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
            let Some(new) = adviser.for_error(user, failure, tool_error) else {
                continue;
            };
            // Many missing symbols often have the same fix, which is shown once.
            if !advice.iter().any(|old| old.hints == new.hints) {
                advice.push(new);
            }
            if advice.len() == MOST_SHOWN {
                return advice;
            }
        }
    }
    advice
}

impl Adviser<'_> {
    fn for_error(
        &self,
        user: usize,
        failure: &FailedCommand,
        error: &ToolError,
    ) -> Option<Problem> {
        match error {
            ToolError::Modules => Some(self.for_modules(user)),
            ToolError::Header(name) => self
                .for_cxx_header_in_c(user, failure, name)
                .or_else(|| self.for_qt_header(user, Path::new(name)))
                .or_else(|| self.for_header(user, Path::new(name))),
            ToolError::Standard(year) => Some(self.for_standard(user, year)),
            ToolError::Duplicate(name) => self.for_duplicate(user, name),
            ToolError::Symbol(name) => self
                .for_qt_class(user, name)
                .or_else(|| self.for_symbol(user, name, &failure.inputs)),
            ToolError::Library(name) => self.for_library(user, name),
        }
    }

    fn for_modules(&self, user: usize) -> Problem {
        let TargetOverview { name, place, .. } = &self.targets[user];
        let cause = format!("`{name}` uses C++ modules, and forge has found no module unit for it");
        let fix = "give a module's interface the extension `.cppm`, and list it in `sources`, or its library in `deps`";
        Problem::new(cause)
            .at(place)
            .hint(fix)
            .hint("modules need clang 16 or later")
    }

    /// Advice for a header of the C++ library that was looked for while compiling C.
    fn for_cxx_header_in_c(
        &self,
        user: usize,
        failure: &FailedCommand,
        header: &str,
    ) -> Option<Problem> {
        let TargetOverview { name, place, .. } = &self.targets[user];
        if failure.precompiles_c && Path::new(header).extension().is_none() {
            let cause = format!("the `pch` of `{name}` is C++, and the target has C sources too");
            let fix = "give it the extension `.hpp`, or set `files.\"**/*.c\".pch = false`";
            return Some(Problem::new(cause).at(place).hint(fix));
        }
        if !is_common_cxx_header(header) {
            return None;
        }
        let source = failure.c_source()?;
        let renamed = source.with_extension(Language::Cxx.extension());
        let cause = format!("`{header}` is a header of C++, and {source} is compiled as C");
        Some(Problem::new(cause).hint(format!("rename it to {}", renamed.display())))
    }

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
