//! `forge ninja`, and forge under the name `ninja`: takes Ninja's command line, and prints what Ninja prints.

mod args;
mod build;
mod log_file;
mod status;
mod status_format;
mod tools;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use forge_base::Problem;
use forge_ninja::NINJA_VERSION;

use self::args::Args;
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::output::{self, Console};

/// Returns Ninja's arguments, if this process was started in Ninja's place.
pub(crate) fn arguments() -> Option<Vec<OsString>> {
    let mut words = std::env::args_os();
    let program = words.next()?;
    let name = Path::new(&program).file_name()?;
    let is_ninja = name == "ninja" || name == "ninja-build" || words.next()? == "ninja";
    is_ninja.then(|| words.collect())
}

pub(crate) fn main(words: Vec<OsString>, jobserver: Option<jobserver::Client>) -> ExitCode {
    let args = match Args::try_parse_from(words) {
        Ok(args) => args,
        Err(error) => {
            // There is nowhere to report a failure to print.
            _ = error.print();
            return ExitCode::from(u8::from(error.use_stderr()));
        }
    };
    let flags = args.shared_flags();
    let console = Console::new(&flags);
    output::start_debug_log(&console);
    if args.version {
        console.write_out(format!("{NINJA_VERSION}\n").as_bytes());
        return ExitCode::SUCCESS;
    }
    if let Some(folder) = &args.directory
        && args.tool.is_empty()
        && !args.quiet
    {
        console.write_out(format!("ninja: Entering directory `{}'\n", folder.display()).as_bytes());
    }
    let result = Invocation::new(flags, console.clone(), jobserver).and_then(|call| {
        let result = run(&call, &args);
        call.restore_owners();
        result
    });
    match result {
        Ok(status) => status,
        Err(Failure::Mistake(problem) | Failure::Fault(problem)) => {
            console.write(message("error", &problem).as_bytes());
            ExitCode::FAILURE
        }
        Err(Failure::Shown) => ExitCode::FAILURE,
        Err(failure @ Failure::Interrupted) => {
            console.write_out(b"ninja: build stopped: interrupted by user.\n");
            failure.exit_code()
        }
    }
}

fn run(call: &Invocation, args: &Args) -> Result<ExitCode, Failure> {
    if args.tool.is_empty() {
        build::run(call, args)
    } else {
        tools::run(call, args).map(|()| ExitCode::SUCCESS)
    }
}

/// A problem in the form that editors expect from Ninja. `level` is "error" or "warning".
fn message(level: &str, problem: &Problem) -> String {
    let mut text = format!("ninja: {level}: ");
    if let Some(place) = &problem.place {
        text += &format!("{}:{}: ", place.source.path, place.line());
    }
    text += &format!("{}\n", problem.cause);
    for hint in &problem.hints {
        text += &format!("  {hint}\n");
    }
    text
}
