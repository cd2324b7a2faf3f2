//! Lists the ways in which a command can fail, and their exit statuses.

use std::process::ExitCode;

use forge_base::Problem;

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
    pub(crate) fn exit_code(&self) -> ExitCode {
        ExitCode::from(match self {
            Self::Fault(_) | Self::Shown => 1,
            Self::Mistake(_) => 2,
            Self::Interrupted => 130,
        })
    }
}
