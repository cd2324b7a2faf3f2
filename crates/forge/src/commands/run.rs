//! `forge run`: builds and starts a program or a task.

use std::ffi::OsString;
use std::process::Command;

use forge_base::{Problem, Product};
use forge_plan::Goal;

use crate::driver::Built;
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::launch::{cannot_run, command_for};
use crate::output::shell_line;
use crate::project::Project;

#[derive(clap::Args, Clone)]
#[command(after_help = "Examples:
  forge run
  forge run viewer --release -- photo.png")]
pub(crate) struct Args {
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
        Goal::Run(self.name.clone())
    }

    /// Runs the tasks that come before the last of `products`, and returns the command that starts it.
    pub(crate) fn prepare(
        &self,
        call: &Invocation,
        project: &Project,
        products: &[Product],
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
        Ok(announced(last, &[&self.words[..], &self.args].concat()))
    }
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let Built {
        project,
        session,
        outcome,
    } = call.build(&args.goal(), false)?;
    drop(session);
    call.restore_owners();
    call.console.leave_root();
    let mut command = args.prepare(call, &project, &outcome.products)?;
    let Some(product) = outcome.products.last() else {
        return Ok(());
    };
    if call.is_interrupted() {
        return Err(Failure::Interrupted);
    }
    let error = match product.foreign {
        Some(_) => forge_host::process::run_and_exit(&mut command),
        None => forge_host::process::replace_with(&mut command),
    };
    Err(cannot_run(product, &error))
}
