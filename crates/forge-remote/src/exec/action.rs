//! Encodes a task as a remote action, and parses the report that comes back with its outputs.
//!
//! The project is nested deep enough for every `..`, and away from the folders over which a sandbox mounts its own.
//! `worker.sh` wraps the command. The command's words reach it as arguments, never as shell text.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use bazel_remote_apis::google::protobuf;
use foldhash::{HashMap, HashSet};
use forge_base::FilePath;
use forge_scheduler::RemoteTask;

use super::tree::Tree;
use crate::api;
use crate::blob::{Blob, BlobData, encode_blob, piece};

/// An output that holds this name has recorded where the worker ran.
pub(super) const INPUT_ROOT: &str = "forge-input-root";
pub(super) const REPORT: &str = "forge-task/report";
/// The working folder under the name that local compiles have for it.
const NEUTRAL: &str = forge_host::paths::CURRENT_FOLDER;

pub(super) struct EncodedAction {
    pub action: Blob,
    /// The blobs that the action needs, other than the task's own inputs.
    pub pieces: Vec<BlobData>,
    /// The task's outputs, from the input root.
    pub outputs: Vec<String>,
}

/// The blobs of a task's files, in its order.
pub(super) struct Hashed {
    pub inputs: Vec<Blob>,
    pub tools: Vec<Blob>,
}

fn lines<'a>(paths: impl Iterator<Item = &'a FilePath>) -> Option<Vec<u8>> {
    // sha256sum escapes these characters, and a newline would split the line, so such a path is refused.
    let mut text = String::new();
    for path in paths {
        let line = path.to_str()?;
        if line.contains(['\n', '\r', '\\']) {
            return None;
        }
        text += line;
        text.push('\n');
    }
    Some(text.into_bytes())
}

/// gcc finds its assembler on `PATH`, and must find the one whose digest is checked.
fn search_path(task: &RemoteTask) -> Option<String> {
    let mut folders: Vec<&str> = Vec::new();
    let is_assembler = |path: &&FilePath| {
        path.file_name()
            .is_some_and(|name| name.as_encoded_bytes().ends_with(b"as"))
    };
    let tools = || task.tools.iter().map(|tool| &tool.path);
    for folder in tools()
        .filter(is_assembler)
        .chain(tools().take(1))
        .filter_map(|path| path.parent())
    {
        folders.push(folder.to_str()?);
    }
    folders.extend(["/usr/bin", "/bin"]);
    folders.dedup();
    Some(folders.join(":"))
}

/// Encodes `task` as an action, or returns `None` if it cannot run on a worker.
pub(super) fn encode(
    task: &RemoteTask,
    hashed: &Hashed,
    platform: &BTreeMap<String, String>,
    limit: Duration,
) -> Option<EncodedAction> {
    let is_neutral = task
        .env
        .iter()
        .any(|(name, value)| name == "PWD" && value == NEUTRAL);
    // `env` starts the command on the worker, and would take a first word with `=` for a variable.
    if !is_neutral || task.words.first()?.contains('=') {
        return None;
    }
    let paths = task
        .inputs
        .iter()
        .map(|file| &file.path)
        .chain(&task.folders)
        .chain(&task.outputs)
        .chain(&task.vacant);
    let climbs = |path: &FilePath| {
        path.components()
            .filter(|part| *part == Component::ParentDir)
            .count()
    };
    let depth = paths
        .filter(|path| path.is_relative())
        .map(climbs)
        .max()
        .unwrap_or(0);
    let home = format!("{INPUT_ROOT}{}", "/forge-nest".repeat(depth));
    let below = |path: &FilePath| -> PathBuf { Path::new(&home).join(path) };

    let (mut tree, mut pieces) = (Tree::default(), Vec::new());
    tree.add_folder(home.as_ref())?;
    for (file, &blob) in task.inputs.iter().zip(&hashed.inputs) {
        tree.add_file(&below(&file.path), blob, file.executable)?;
    }
    for folder in &task.folders {
        tree.add_folder(&below(folder))?;
    }
    let output = |path: &FilePath| {
        let path = below(path);
        Some(format!(
            "{}/{}",
            tree.add_folder(path.parent()?)?.join("/"),
            path.file_name()?.to_str()?
        ))
    };
    let outputs: Vec<String> = task.outputs.iter().map(output).collect::<Option<_>>()?;
    // Where the input root is `/` and there is no /proc, this stands in for it.
    tree.add_link(NEUTRAL[1..].as_ref(), format!("../../{home}"))?;
    let own = [
        ("run", include_bytes!("worker.sh").to_vec()),
        (
            "hash",
            lines(task.tools.iter().chain(&task.system).map(|file| &file.path))?,
        ),
        ("vacant", lines(task.vacant.iter())?),
    ];
    for (name, (blob, bytes)) in own.map(|(name, bytes)| (name, piece(bytes))) {
        tree.add_file(&Path::new("forge-task").join(name), blob, false)?;
        pieces.push((blob, bytes));
    }

    let toolchain: String = hashed.tools.iter().map(Blob::to_string).collect();
    let variables = [
        (
            "FORGE_TOOLCHAIN",
            Blob::of(toolchain.as_bytes()).to_string(),
        ),
        ("PATH", search_path(task)?),
    ];
    let variable = |(name, value): (&str, String)| api::command::EnvironmentVariable {
        name: name.into(),
        value,
    };
    let property = |(name, value): (&String, &String)| api::platform::Property {
        name: name.clone(),
        value: value.clone(),
    };
    let platform = if platform.is_empty() {
        None
    } else {
        Some(api::Platform {
            properties: platform.iter().map(property).collect(),
        })
    };
    let mut arguments = vec!["/bin/sh".into(), "forge-task/run".into(), home];
    for (name, value) in &task.env {
        arguments.push(format!("{name}={value}"));
    }
    arguments.extend(task.words.iter().cloned());
    let mut output_paths = [&outputs[..], &[REPORT.into()]].concat();
    output_paths.sort_unstable();
    output_paths.dedup();
    #[expect(
        deprecated,
        reason = "servers of versions 2.0 and 2.1 read the older fields"
    )]
    let command = encode_blob(&api::Command {
        arguments,
        environment_variables: variables.map(variable).into(),
        output_files: output_paths.clone(),
        output_paths,
        platform: platform.clone(),
        ..Default::default()
    });
    // The server must not keep a result that forge has not checked, or a failure.
    let action = encode_blob(&api::Action {
        command_digest: Some(command.0.to_wire()),
        input_root_digest: Some(tree.finish(&mut pieces).to_wire()),
        timeout: Some(protobuf::Duration {
            seconds: limit.as_secs().max(1) as i64,
            nanos: 0,
        }),
        do_not_cache: true,
        platform,
        ..Default::default()
    });
    let digest = action.0;
    pieces.extend([command, action]);
    Some(EncodedAction {
        action: digest,
        pieces,
        outputs,
    })
}

/// What `worker.sh` found.
#[derive(Default)]
pub(super) struct WorkerReport<'a> {
    pub succeeded: bool,
    /// The compiler could be told the neutral name of its working folder.
    pub is_neutral: bool,
    pub occupied: HashSet<FilePath>,
    /// By path, the SHA-256 of each file that could be read.
    pub sums: HashMap<FilePath, &'a str>,
}

impl<'a> WorkerReport<'a> {
    /// Parses the report, or gives `None` if it is cut short.
    pub(super) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut report = Self::default();
        for line in std::str::from_utf8(bytes).ok()?.lines() {
            match line.split_once(' ')? {
                ("status", status) => report.succeeded = status == "0",
                ("neutral", _) => report.is_neutral = true,
                ("occupied", path) => _ = report.occupied.insert(path.into()),
                ("end", _) => return Some(report),
                (sum, path) => _ = report.sums.insert(path.get(1..)?.into(), sum),
            }
        }
        None
    }
}
