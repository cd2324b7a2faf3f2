//! `forge run`: builds and starts a program or a task.

use std::ffi::OsString;
use std::process::Command;

use forge_base::{Problem, Product};
use forge_plan::Goal;

use crate::driver::Built;
use crate::failure::Failure;
use crate::flags::Under;
use crate::invocation::Invocation;
use crate::launch::{cannot_run, command_for};
use crate::output::shell_line;
use crate::project::Project;

#[derive(clap::Args, Clone)]
#[command(after_help = "Examples:
  forge run
  forge run viewer --release -- photo.png
  forge run --under 'valgrind -q'")]
pub(crate) struct Args {
    #[command(flatten)]
    under: Under,
    #[command(flatten)]
    program: Program,
}

/// The program to start, with its arguments.
#[derive(clap::Args, Clone)]
pub(crate) struct Program {
    /// A program, task or test; not needed if the project has one program
    #[arg(value_name = "NAME")]
    name: Option<String>,
    /// Arguments that do not look like flags need no `--`
    #[arg(hide = true)]
    words: Vec<OsString>,
    /// Passed to the program
    #[arg(last = true, value_name = "ARGS")]
    args: Vec<OsString>,
}

impl Args {
    pub(crate) fn goal(&self) -> Goal {
        self.program.goal()
    }

    /// Does what [`Program::prepare`] does, with the command that `--under` gives.
    pub(crate) fn prepare(
        &self,
        call: &Invocation,
        project: &Project,
        products: &[Product],
    ) -> Result<Command, Failure> {
        let under = self.under.words(&call.cwd)?;
        self.program.prepare(call, project, products, under)
    }
}

impl Program {
    pub(crate) fn goal(&self) -> Goal {
        Goal::Run(self.name.clone())
    }

    /// Runs the tasks that come before the last of `products`, and returns the command that starts it after `under`.
    pub(crate) fn prepare(
        &self,
        call: &Invocation,
        project: &Project,
        products: &[Product],
        under: Vec<OsString>,
    ) -> Result<Command, Failure> {
        let announced = |product: &Product, more: &[OsString]| {
            call.console.status(
                "Running",
                &shell_line(
                    product
                        .argv
                        .iter()
                        .chain(more)
                        .map(|word| project.shown(word)),
                ),
            );
            command_for(product, more, project, &call.cwd)
        };
        let (last, tasks) = products
            .split_last()
            .ok_or_else(|| Problem::new("there is nothing to run"))?;
        for task in tasks {
            let mut command = announced(task, &[]);
            let status = forge_host::signals::run_relaying_signals(&mut command)
                .map_err(|error| cannot_run(task, &error))?;
            if !status.success() || call.is_interrupted() {
                return Err(Failure::Fault(Problem::new(format!(
                    "the task `{}` failed: {status}",
                    task.name
                ))));
            }
        }
        let mut last = last.clone();
        last.argv.splice(0..0, under);
        Ok(announced(&last, &[&self.words[..], &self.args].concat()))
    }
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let under = args.under.words(&call.cwd)?;
    start(call, &args.program, |_, _| Ok(under))
}

/// Builds the program, and lets it take forge's place. `under` gives the words that go before it.
pub(crate) fn start(
    call: &Invocation,
    program: &Program,
    under: impl FnOnce(&Project, &Product) -> Result<Vec<OsString>, Problem>,
) -> Result<(), Failure> {
    let Built {
        project,
        session,
        outcome,
    } = call.build(&program.goal(), false)?;
    drop(session);
    call.restore_owners();
    call.console.leave_root();
    let product = outcome.products.last();
    let product = product.ok_or_else(|| Problem::new("there is nothing to run"))?;
    let under = under(&project, product)?;
    let mut command = program.prepare(call, &project, &outcome.products, under)?;
    if call.is_interrupted() {
        return Err(Failure::Interrupted);
    }
    let error = match product.foreign {
        Some(_) => forge_host::process::run_and_exit(&mut command),
        None => forge_host::process::replace_with(&mut command),
    };
    Err(cannot_run(product, &error))
}
