//! `forge debug`: builds a program, and starts it in gdb or lldb.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use forge_base::{Problem, Product};

use super::run::{self, Program};
use crate::failure::Failure;
use crate::flags::find_tool;
use crate::invocation::Invocation;
use crate::project::Project;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forge debug
  forge debug viewer --debugger lldb -- photo.png")]
pub(crate) struct Args {
    /// A gdb or an lldb, by name or path [default: gdb if it is installed, or else lldb]
    #[arg(long, value_name = "PROGRAM")]
    debugger: Option<String>,
    #[command(flatten)]
    program: Program,
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let debugger = find_debugger(args.debugger.as_deref(), &call.cwd)?;
    run::start(call, &args.program, |project, product| {
        require_own_program(project, product)?;
        Ok(debugger_words(debugger, project.sources()))
    })
}

fn find_debugger(given: Option<&str>, cwd: &Path) -> Result<PathBuf, Problem> {
    if let Some(name) = given {
        return find_tool(name, cwd)?
            .ok_or_else(|| Problem::new(format!("the debugger `{name}` was not found")));
    }
    find_tool("gdb", cwd)?
        .or(find_tool("lldb", cwd)?)
        .ok_or_else(|| {
            Problem::new("neither gdb nor lldb is on PATH")
                .hint("install one, or give its path with `--debugger`")
        })
}

/// The debugger would otherwise be given a script or an emulator.
fn require_own_program(project: &Project, product: &Product) -> Result<(), Problem> {
    let (name, first) = (&product.name, Path::new(&product.argv[0]));
    if project.has_built(product, first) {
        return Ok(());
    }
    Err(Problem::new(format!(
        "`{name}` starts {}, which is not one of the project's programs",
        first.display()
    ))
    .hint(format!(
        "to debug that, write `forge run {name} --under 'gdb --args'`"
    )))
}

/// Debug information names the sources from their top folder, so the debugger is told where that is.
fn debugger_words(debugger: PathBuf, sources: &Path) -> Vec<OsString> {
    let name = debugger.file_name().unwrap_or_default().to_string_lossy();
    if name.contains("lldb") {
        let folder = sources.to_string_lossy().replace('\\', r"\\");
        let folder = folder.replace('"', r#"\""#).replace('`', r"\`");
        let map = format!("settings set target.source-map . \"{folder}\"");
        vec![debugger.into(), "-O".into(), map.into(), "--".into()]
    } else {
        let mut words = vec![debugger.into(), "-q".into(), "-d".into()];
        words.extend([sources.into(), "--args".into()]);
        words
    }
}
