//! The ways in which a command can fail, and their exit statuses.

use std::process::ExitCode;

use forge_base::Problem;

use crate::output::Console;

#[derive(Debug)]
pub(crate) enum Failure {
    /// The manifest or the command line is wrong.
    Mistake(Problem),
    /// The work itself could not be done.
    Fault(Problem),
    /// A command or a test failed, and that has been shown.
    Shown,
    Interrupted,
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Mistake(problem)
    }
}

impl Failure {
    pub(crate) fn report(&self, console: &Console) -> ExitCode {
        match self {
            Self::Mistake(problem) | Self::Fault(problem) => console.error(problem),
            Self::Interrupted => console.alert("Interrupted", "by a signal; finished work is kept"),
            Self::Shown => {}
        }
        ExitCode::from(match self {
            Self::Fault(_) | Self::Shown => 1,
            Self::Mistake(_) => 2,
            Self::Interrupted => 130,
        })
    }
}
