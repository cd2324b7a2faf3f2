//! One step of a build: what it reads, what it does and what it leaves.

use std::ffi::OsString;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Depfile, FilePath, FolderInput, ForeignCommand, ForeignMode, Recipe};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Action {
    pub kind: ActionKind,
    /// The target's name as the user types it, or the check's.
    pub target: Arc<str>,
    /// The folder of the configuration that it belongs to, such as `build/debug`.
    pub config: FilePath,
    /// The file that it compiles, which is among `inputs` too.
    pub source: Option<FilePath>,
    pub work: Work,
    /// Each must exist when the action starts. The actions that list them as outputs come first.
    pub inputs: Vec<Input>,
    /// Never empty. The first is the action's id. Their folders are made before it runs, and they are removed
    /// unless it runs as written.
    pub outputs: Vec<Output>,
    /// Ids of other actions that come first, though they do not make this one stale. The producer of an
    /// [`OutputKind::Tree`] must be here if the action reads anything in that tree.
    pub after: Vec<FilePath>,
    /// Ids of actions that are brought up to date only once this one must run for another reason.
    /// Their outputs are never its inputs, and its result is not cached.
    pub late: Vec<FilePath>,
    pub refresh: Refresh,
    /// If this is not a plain compile of one source, the plain compiles that it stands for. Editors use them.
    #[serde(skip)]
    pub plain: Vec<Action>,
}

impl Action {
    /// An action with one output file, and nothing to read or wait for yet.
    pub fn new(
        kind: ActionKind,
        target: Arc<str>,
        config: FilePath,
        work: Work,
        output: FilePath,
    ) -> Self {
        Self {
            kind,
            target,
            config,
            source: None,
            work,
            inputs: Vec::new(),
            outputs: vec![Output {
                path: output,
                kind: OutputKind::File,
            }],
            after: Vec::new(),
            late: Vec::new(),
            refresh: Refresh::OnChange,
            plain: Vec::new(),
        }
    }

    pub fn id(&self) -> &FilePath {
        &self.outputs[0].path
    }

    pub fn command(&self) -> Option<&Command> {
        match &self.work {
            Work::Run(command) => Some(command),
            _ => None,
        }
    }

    /// What another build system says of its command, if it is from one.
    pub fn foreign(&self) -> Option<&ForeignCommand> {
        self.command()?.foreign.as_deref()
    }

    /// Whether a shell runs another build system's text for it.
    pub fn runs_as_written(&self) -> bool {
        self.foreign()
            .is_some_and(|foreign| foreign.mode != ForeignMode::Recognised)
    }

    pub fn input_paths(&self) -> impl Iterator<Item = &FilePath> {
        self.inputs.iter().map(|input| &input.path)
    }

    /// The depfiles of its command, if it has one.
    pub fn depfiles(&self) -> &[Depfile] {
        self.command().map_or(&[], |command| &command.depfiles)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ActionKind {
    Compile,
    Archive,
    Link,
    Generate,
    Check,
    Copy,
    Symlink,
    PrecompileHeader,
    /// Finds the C++ modules that a source makes and uses.
    Scan,
    /// A file of forge's own that another action needs.
    Write,
    /// Compiles a C++ module's interface for its importers.
    PrecompileModule,
    /// A compile that stops after the source's syntax and types are checked.
    CheckSyntax,
    /// Runs clang-tidy on a source. Its stdout has the findings.
    Tidy,
}

impl ActionKind {
    /// The name that JSON messages use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Compile => "compile",
            Self::Archive => "archive",
            Self::Link => "link",
            Self::Generate => "generate",
            Self::Check => "check",
            Self::Copy => "copy",
            Self::Symlink => "symlink",
            Self::PrecompileHeader | Self::PrecompileModule => "precompile",
            Self::Scan => "scan",
            Self::Write => "write",
            Self::CheckSyntax => "syntax",
            Self::Tidy => "tidy",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Work {
    Run(Command),
    /// Writes these bytes to a file, which is an output or lies in a tree that is one.
    Write {
        path: FilePath,
        contents: Vec<u8>,
    },
    /// Copies each (from, to), with its permissions. Each `from` that is a file is also an input. A
    /// folder gives an empty folder, and a symlink that is not an input gives a symlink.
    Copy(Vec<(FilePath, FilePath)>),
    /// Makes the one output, an [`OutputKind::Symlink`], point here.
    Symlink(FilePath),
}

/// The command line is the recipe's launcher, program and arguments, then `args`, then `unkeyed`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Command {
    /// Stored apart from the action, once for all that share it.
    #[serde(skip)]
    pub recipe: Arc<Recipe>,
    pub args: Vec<OsString>,
    /// Arguments that cannot change the bytes of any output, such as `-o x.o -MF x.d`. Two actions
    /// that differ only here and in where their outputs go are run once.
    pub unkeyed: Vec<OsString>,
    pub depfiles: Vec<Depfile>,
    /// Where its standard output goes: an output, or a file in a tree that is one.
    pub stdout: Option<FilePath>,
    /// Files that it must leave in its trees.
    pub required: Vec<FilePath>,
    /// The command is a check, so failure is a valid result. forge writes `1` or `0` to the first output, and shows no
    /// messages.
    pub verdict: bool,
    /// For a check: how to tell whether a failure is an answer.
    pub controls: Option<Box<CheckControls>>,
    /// The folders and globs that its inputs were taken from, as they were when it was planned.
    pub folders: Vec<FolderInput>,
    /// Paths that its arguments may name, and where no file was when it was planned.
    pub absent: Vec<FilePath>,
    pub foreign: Option<Box<ForeignCommand>>,
}

/// Control runs of a check's program, each as a whole list of arguments. They show whether the check failed because of
/// what it tests or because of the environment.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CheckControls {
    /// Builds an empty program, without the code or flags under test.
    pub baseline: Vec<OsString>,
    /// An empty program, with the check's flags and libraries.
    pub flags_alone: Vec<OsString>,
    /// For a check that links: its compile without the link.
    pub compile_alone: Option<Vec<OsString>>,
}

impl Command {
    /// Whether the command is a configure check, which the field `verdict` records.
    pub fn is_check(&self) -> bool {
        self.verdict
    }

    /// The program and its arguments, without the launcher.
    pub fn argv(&self) -> impl Iterator<Item = &std::ffi::OsStr> {
        let args = self
            .recipe
            .args
            .iter()
            .chain(&self.args)
            .chain(&self.unkeyed);
        std::iter::once(self.recipe.program.as_os_str()).chain(args.map(OsString::as_os_str))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Input {
    pub path: FilePath,
    /// It is a shared library that is only linked against, so only its interface counts.
    pub interface: bool,
}

impl From<FilePath> for Input {
    fn from(path: FilePath) -> Self {
        Self {
            path,
            interface: false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Output {
    pub path: FilePath,
    pub kind: OutputKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum OutputKind {
    File,
    /// A file that the command may or may not write, such as a `.dwo`.
    Optional,
    /// A folder that starts empty, with whatever is left in it.
    Tree,
    Symlink,
    /// A folder that must exist. What is put into it later is not forge's.
    Folder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Refresh {
    OnChange,
    /// Runs at every build, and is never cached.
    Always,
    /// Runs, once in a build, when an action's `late` list leads to it. It is never cached.
    OnLink,
    /// Runs after a change, and is never cached: it may write more than its outputs.
    InPlace,
}
