//! Defines `Step`, a command with the files that it is known to read and write. It is an action without a target.

use std::sync::Arc;

use forge_base::{Action, ActionKind, Command, FilePath, Input, Output, OutputKind, Refresh, Work};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    pub kind: ActionKind,
    pub command: Command,
    /// The file that a compile compiles.
    pub source: Option<FilePath>,
    /// The source, or the objects and libraries that were given by path.
    pub inputs: Vec<Input>,
    /// The main output first.
    pub outputs: Vec<Output>,
}

impl Step {
    pub(crate) fn new(kind: ActionKind, command: Command, output: &FilePath) -> Self {
        let outputs = vec![Output {
            path: output.clone(),
            kind: OutputKind::File,
        }];
        Self {
            kind,
            command,
            source: None,
            inputs: Vec::new(),
            outputs,
        }
    }

    pub(crate) fn may_write(&mut self, paths: impl IntoIterator<Item = FilePath>) {
        for path in paths {
            if self.outputs.iter().all(|output| output.path != path) {
                self.outputs.push(Output {
                    path,
                    kind: OutputKind::Optional,
                });
            }
        }
    }

    /// The action that runs this step, and waits for nothing but its inputs.
    pub fn into_action(self, target: Arc<str>, config: FilePath) -> Action {
        Action {
            kind: self.kind,
            target,
            config,
            source: self.source,
            work: Work::Run(self.command),
            inputs: self.inputs,
            outputs: self.outputs,
            after: Vec::new(),
            late: Vec::new(),
            refresh: Refresh::OnChange,
            plain: Vec::new(),
        }
    }
}
