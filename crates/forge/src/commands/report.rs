//! `forge report`: writes the last build's timeline as a page or a trace.

use std::io::{Read, Write};
use std::path::PathBuf;

use forge_base::build_folder::{COVERAGE_PAGE, REPORT_PAGE, REPORT_TRACE};
use forge_base::{FilePath, GuardedFolder, Problem};

use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::project::Project;
use crate::report::{SIGNATURE, Timeline};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  xdg-open $(forge report)
  forge report --trace    for ui.perfetto.dev or chrome://tracing")]
pub(crate) struct Args {
    #[arg(short, long, value_name = "FILE", value_parser = crate::flags::path())]
    #[arg(help = format!("Where to write it [default: {REPORT_PAGE} or {REPORT_TRACE} in the build folder]"))]
    output: Option<PathBuf>,
    /// Write the trace-event format instead of a page
    #[arg(long, value_name = "FILE", num_args = 0..=1, value_parser = crate::flags::path())]
    trace: Option<Option<PathBuf>>,
}

fn is_ours(path: &PathBuf) -> bool {
    let mut start = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(256).read_to_end(&mut start));
    read.is_ok() && String::from_utf8_lossy(&start).contains(SIGNATURE)
}

/// The reports in the build folder that forge wrote.
pub(crate) fn written(project: &Project) -> impl Iterator<Item = PathBuf> {
    [REPORT_PAGE, REPORT_TRACE, COVERAGE_PAGE]
        .map(|name| project.top_build_dir().join(name))
        .into_iter()
        .filter(is_ours)
}

/// The path of the report `name` in the build folder, unless a file of the user's is there.
pub(crate) fn own_place(project: &Project, name: &str) -> Result<PathBuf, Problem> {
    let path = project.top_build_dir().join(name);
    if path.exists() && !is_ours(&path) {
        let shown = FilePath::from_root(project.sources(), path);
        return Err(Problem::new(format!("{shown} is not one of forge's")));
    }
    Ok(path)
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let project = call.existing_project()?;
    let timeline = call
        .open_read_only(&project)?
        .query()
        .and_then(|query| Timeline::of(&project.name(), &query, &project.paths()));
    let timeline = timeline.ok_or_else(|| {
        Problem::new("there is no build to report on").hint("run `forge build` first")
    })?;
    let usual = if args.trace.is_some() {
        REPORT_TRACE
    } else {
        REPORT_PAGE
    };
    let given = match &args.trace {
        Some(Some(file)) => Some(file),
        _ => args.output.as_ref(),
    };
    let path = match given {
        Some(given) => call.cwd.join(given),
        None => own_place(&project, usual)
            .map_err(|problem| problem.hint("name another file with `-o`"))?,
    };
    let text = if args.trace.is_some() {
        timeline.trace()
    } else {
        timeline.page()
    };
    let written = match given {
        Some(_) => GuardedFolder::create_named_by_user(&path)
            .and_then(|mut file| file.write_all(text.as_bytes())),
        None => GuardedFolder::around(&path).write(&path, text),
    };
    written.map_err(|error| Failure::Fault(Problem::io("write", &path, &error)))?;
    call.console.data(&format!(
        "{}\n",
        path.strip_prefix(&call.cwd).unwrap_or(&path).display()
    ))
}
