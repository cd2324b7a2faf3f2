//! Extracts the calls that forge needs from CMake's JSON trace.

use std::collections::BTreeSet;

use serde::Deserialize;

use crate::model::{PARENT, is_near};

const WANTED: [&str; 23] = [
    "forge_note",
    "install",
    "add_library",
    "add_executable",
    "add_custom_command",
    "add_custom_target",
    "file",
    "include",
    "aux_source_directory",
    "execute_process",
    "try_compile",
    "try_run",
    "find_package",
    "find_library",
    "find_path",
    "find_file",
    "find_program",
    "option",
    "gtest_discover_tests",
    "catch_discover_tests",
    "doctest_discover_tests",
    "externalproject_add",
    "fetchcontent_makeavailable",
];
/// A project may use the top project's folders and name in these commands without assuming that it is the top project.
const INSPECTING_COMMANDS: [&str; 6] = [
    "if",
    "elseif",
    "message",
    "string",
    "get_filename_component",
    "cmake_path",
];
const PLACE_FILES: [&str; 4] = [
    "configure_file",
    "include_directories",
    "target_include_directories",
    "add_custom_command",
];

/// One command, with its variables expanded.
#[derive(Deserialize)]
pub(crate) struct Call {
    pub cmd: String,
    pub args: Vec<String>,
    pub file: String,
    /// The innermost line of the project's own code that led to the call, or that is the call itself.
    #[serde(skip)]
    origin: Origin,
}

#[derive(Default, Deserialize)]
struct Origin {
    file: String,
    line: u64,
}

impl Call {
    /// Where the project in `source` makes this call, as `file:line`.
    pub(crate) fn place(&self, source: &str) -> String {
        match &self.origin {
            Origin { line: 0, .. } => String::new(),
            Origin { file, line } => format!("{}:{line}", crate::path::relative(file, source)),
        }
    }

    /// The arguments, with lists taken apart.
    pub(crate) fn words(&self) -> Vec<String> {
        self.args
            .iter()
            .flat_map(|arg| arg.split(';'))
            .filter(|word| !word.is_empty())
            .map(str::to_owned)
            .collect()
    }

    /// The words after `keyword`, up to the next keyword.
    pub(crate) fn after(&self, keyword: &str) -> Vec<String> {
        let is_value = |word: &String| {
            word.len() < 3 || !word.bytes().all(|b| b.is_ascii_uppercase() || b == b'_')
        };
        self.words()
            .into_iter()
            .skip_while(|word| word != keyword)
            .skip(1)
            .take_while(is_value)
            .collect()
    }
}

#[derive(Default)]
pub(crate) struct Trace {
    pub calls: Vec<Call>,
    /// The project used the top project's folders or name as its own.
    pub assumes_top: bool,
    /// Every file of CMake code that was run. For a failed run, this is all that is known of its inputs.
    pub files: BTreeSet<String>,
}

impl Trace {
    pub(crate) fn parse(text: &str, source: &str, work: &str) -> Self {
        let (mut trace, binary) = (Self::default(), format!("{work}/build"));
        let is_projects = |file: &str| !file.starts_with(work) && !file.contains("/share/cmake");
        // The lines of the project that are running, each with its depth in the stack of calls.
        let mut running: Vec<(u32, &str)> = Vec::new();
        for line in text.lines() {
            let Some((before, rest)) = line.rsplit_once("\"cmd\":\"") else {
                continue;
            };
            let name = rest
                .split('"')
                .next()
                .unwrap_or_default()
                .to_ascii_lowercase();
            let file = rest
                .split_once("\"file\":\"")
                .and_then(|(_, rest)| rest.split('"').next());
            if let Some(file) = file.filter(|file| !trace.files.contains(*file)) {
                trace
                    .files
                    .extend(serde_json::from_str::<String>(&format!("\"{file}\"")));
            }
            let depth = rest
                .split_once("\"frame\":")
                .and_then(|(_, rest)| rest.split([',', '}']).next()?.parse().ok());
            let depth = depth.unwrap_or_default();
            running.retain(|(outer, _)| *outer < depth);
            if file.is_some_and(|file| is_projects(file) && is_near(file, source, &binary)) {
                running.push((depth, line));
            }
            let is_test = matches!(&*name, "if" | "elseif")
                && (before.contains("\"EXISTS\"") || before.contains("\"IS_DIRECTORY\""));
            let sets_pc_path = name == "set" && before.contains("[\"ENV{PKG_CONFIG_");
            let is_wanted =
                is_test || sets_pc_path || WANTED.contains(&&*name) || name.starts_with("check_");
            let names_parent = before.contains(PARENT) && !INSPECTING_COMMANDS.contains(&&*name);
            let places_files = PLACE_FILES.contains(&&*name);
            if !is_wanted && !names_parent && !places_files {
                continue;
            }
            let Ok(call) = serde_json::from_str::<Call>(line) else {
                continue;
            };
            let in_top = |arg: &String| {
                arg.split(&binary)
                    .skip(1)
                    .any(|rest| !rest.starts_with("/project"))
            };
            trace.assumes_top |= is_projects(&call.file)
                && (names_parent || (places_files && call.args.iter().any(in_top)));
            if is_wanted {
                let own_line = running.last().map_or("", |(_, line)| line);
                let origin = serde_json::from_str(own_line).unwrap_or_default();
                trace.calls.push(Call {
                    cmd: name,
                    origin,
                    ..call
                });
            }
        }
        trace
    }

    pub(crate) fn of<'a>(&'a self, command: &'a str) -> impl Iterator<Item = &'a Call> {
        self.calls.iter().filter(move |call| call.cmd == command)
    }
}
