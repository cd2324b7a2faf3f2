//! Makes the action of one edge.

use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use forge_base::{
    Action, ActionKind, Command, Depfile, DepfileKind, FilePath, ForeignCommand, ForeignMode,
    Input, Output, OutputKind, Pool, Problem, Recipe, Refresh, Tracing, Work,
};
use forge_host::{OsStrBytes, OsStringBytes};
use forge_toolchain::Step;

use super::recognise::{EdgeCommand, Recogniser};
use super::{NinjaPlanner, names};
use crate::file::EdgeId;
use crate::variables::Quoting;

/// The shell with which Ninja runs every command.
const SHELL: &str = "/bin/sh";

/// What an edge reads and waits for, with its phony inputs resolved.
#[derive(Default)]
pub(super) struct EdgeInputs {
    pub files: Vec<FilePath>,
    /// Those of `files` that commands make.
    pub built: Vec<FilePath>,
    /// Those of `files` that may be missing, because a phony edge with no inputs names them.
    pub optional: Vec<FilePath>,
    pub after: Vec<FilePath>,
}

impl NinjaPlanner<'_> {
    pub(super) fn action_of(
        &self,
        id: EdgeId,
        mut inputs: EdgeInputs,
        recogniser: &mut Recogniser<'_>,
    ) -> Result<Action, Problem> {
        let mut outputs: Vec<FilePath> = Vec::new();
        let mut seen = foldhash::HashSet::default();
        // CMake names an output twice: from the build folder, and in full.
        for node in &self.file.edge(id).outputs {
            if seen.insert(self.paths[node.0].clone()) {
                outputs.push(self.paths[node.0].clone());
            }
        }
        inputs.files.retain(|path| seen.insert(path.clone()));
        let mut foreign = self.foreign_command(id)?;
        foreign.optional_inputs = std::mem::take(&mut inputs.optional);

        let mut recognised = None;
        // Only a command that runs as written has the depfile and the response file that the edge names.
        let keeps_files = self.settings.keeps_depfiles
            || self.settings.keeps_response_files && foreign.response_file.is_some();
        if !self.settings.is_plain
            && !keeps_files
            && foreign.mode == ForeignMode::AsWritten
            && !foreign.uses_console()
        {
            recognised = recogniser.recognise(&EdgeCommand {
                text: foreign.text.as_encoded_bytes(),
                response_file: foreign.response_file.as_ref(),
                inputs: &inputs.files,
                outputs: &outputs,
            });
        }
        let target = names::target_of(&outputs[0], &self.target_names);
        let mut action = match recognised {
            Some((mut step, named_folders)) => {
                foreign.mode = ForeignMode::Recognised;
                foreign.response_file = None;
                foreign.named_folders = named_folders;
                add_inputs(&mut step, inputs.files);
                step.command.foreign = Some(Box::new(foreign));
                step.into_action(target, FilePath::default())
            }
            None => {
                let command = self.as_written(id, foreign, inputs.built)?;
                shell_action(command, target, inputs.files, outputs)
            }
        };
        action.after = inputs.after;
        Ok(action)
    }

    fn foreign_command(&self, id: EdgeId) -> Result<ForeignCommand, Problem> {
        let file = &self.file;
        let response_file = match &file.binding(id, "rspfile", Quoting::None)?[..] {
            [] => None,
            path => Some((
                self.places.portable(path),
                file.binding(id, "rspfile_content", Quoting::ForShell)?,
            )),
        };
        let mut include_prefix = None;
        match &file.binding(id, "deps", Quoting::None)?[..] {
            b"" | b"gcc" => {}
            b"msvc" => {
                let prefix = file.binding(id, "msvc_deps_prefix", Quoting::None)?;
                include_prefix = Some(if prefix.is_empty() {
                    b"Note: including file: ".to_vec()
                } else {
                    prefix
                });
            }
            other => {
                return Err(Problem::new(format!(
                    "the `deps` of rule '{}' is '{}', and must be `gcc` or `msvc`",
                    file.rule_name(id),
                    String::from_utf8_lossy(other)
                )));
            }
        }
        let description = file.binding(id, "description", Quoting::ForShell)?;
        Ok(ForeignCommand {
            text: OsString::from_vec(file.command(id)?),
            description: String::from_utf8_lossy(&description).into_owned(),
            mode: if file.is_set(id, "generator")? {
                ForeignMode::Regenerates
            } else {
                ForeignMode::AsWritten
            },
            pool: file.edge(id).pool.clone(),
            response_file,
            keeps_response_file: self.settings.keeps_response_files,
            keeps_depfile: self.settings.keeps_depfiles || !file.is_set(id, "deps")?,
            include_prefix,
            ..ForeignCommand::default()
        })
    }

    /// The command that gives the edge's text to a shell.
    fn as_written(
        &self,
        id: EdgeId,
        mut foreign: ForeignCommand,
        built_inputs: Vec<FilePath>,
    ) -> Result<Command, Problem> {
        let tracing = if self.settings.is_plain || foreign.mode == ForeignMode::Regenerates {
            Tracing::Off("it only serves the generator of the build".into())
        } else if foreign.uses_console() {
            Tracing::Off(format!("it is in the pool `{}`", Pool::CONSOLE))
        } else {
            Tracing::wanted(self.world, None)
        };
        // Nothing shows what such a command reads besides its inputs, so it runs whenever Ninja would run it.
        if tracing != Tracing::On {
            foreign.timed_inputs = built_inputs;
        }
        let mut depfiles = Vec::new();
        let depfile = self.file.binding(id, "depfile", Quoting::None)?;
        if !depfile.is_empty() {
            depfiles.push(Depfile {
                path: self.places.portable(&depfile),
                kind: DepfileKind::Generator,
            });
        }
        Ok(Command {
            recipe: Arc::new(Recipe {
                program: SHELL.into(),
                args: vec!["-c".into()],
                tracing,
                ..Recipe::default()
            }),
            args: vec![without_compiler_cache(&foreign.text)],
            depfiles,
            foreign: Some(Box::new(foreign)),
            ..Command::default()
        })
    }
}

/// A compiler cache may serve an object that is out of date, and its server reads files where no trace can see that.
fn without_compiler_cache(text: &OsStr) -> OsString {
    let bytes = text.as_encoded_bytes();
    let (first, rest) = bytes.split_at(bytes.iter().position(|&byte| byte == b' ').unwrap_or(0));
    let rest = rest.trim_ascii_start();
    if forge_toolchain::is_compiler_cache(OsStr::from_bytes(first)) && !rest.starts_with(b"-") {
        OsStr::from_bytes(rest).to_owned()
    } else {
        text.to_owned()
    }
}

fn shell_action(
    command: Command,
    target: Arc<str>,
    inputs: Vec<FilePath>,
    outputs: Vec<FilePath>,
) -> Action {
    // Only a trace can show that restoring the outputs is the same as running the command.
    let refresh = if command.recipe.tracing == Tracing::On {
        Refresh::OnChange
    } else {
        Refresh::InPlace
    };
    let first = outputs[0].clone();
    let optional = |path| Output {
        path,
        kind: OutputKind::Optional,
    };
    Action {
        inputs: inputs.into_iter().map(Input::from).collect(),
        outputs: outputs.into_iter().map(optional).collect(),
        refresh,
        ..Action::new(
            ActionKind::Generate,
            target,
            FilePath::default(),
            Work::Run(command),
            first,
        )
    }
}

/// Adds the inputs that the edge declares to those that the command line shows.
fn add_inputs(step: &mut Step, declared: Vec<FilePath>) {
    let known: foldhash::HashSet<FilePath> =
        step.inputs.iter().map(|input| input.path.clone()).collect();
    for path in declared {
        if !known.contains(&path) {
            let interface =
                step.kind == ActionKind::Link && forge_toolchain::is_shared_library(&path);
            step.inputs.push(Input { path, interface });
        }
    }
}
