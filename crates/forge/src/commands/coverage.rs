//! `forge coverage`: runs the tests, and reports which lines they have reached.

use std::io::Write;
use std::path::PathBuf;

use forge_base::build_folder::COVERAGE_PAGE;
use forge_base::{Disk, FilePath, GuardedFolder, Problem};
use forge_manifest::{Key, ProjectFiles};
use forge_plan::Goal;

use super::report::own_place;
use super::test::{self, TestCall};
use crate::coverage::{Coverage, Instrumented, page};
use crate::driver::Built;
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::project::{Project, resolved};

#[derive(clap::Args)]
#[group(id = "coverage")]
#[command(
    mut_arg("list", |flag| flag.hide(true)),
    mut_arg("changed", |flag| flag.hide(true)),
    after_help = "Examples:
  forge coverage
  forge coverage --exclude tests --lcov lcov.info"
)]
pub(crate) struct Args {
    /// Write an LCOV tracefile too
    #[arg(long, value_name = "FILE", value_parser = crate::flags::path())]
    lcov: Option<PathBuf>,
    /// Leave this file or folder out of the report
    #[arg(long, value_name = "PATH", value_parser = crate::flags::path())]
    exclude: Vec<PathBuf>,
    #[command(flatten)]
    tests: test::Args,
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    if args.tests.list || args.tests.changed {
        return Err(
            Problem::new("`forge coverage` runs every test that is chosen")
                .hint("`--list` and `--changed` are flags of `forge test`")
                .into(),
        );
    }
    let mut excluded = Vec::new();
    for given in &args.exclude {
        let path = call.cwd.join(given);
        path.metadata()
            .map_err(|error| Problem::io("exclude", given, &error))?;
        excluded.push(resolved(&path));
    }
    let mut tests = TestCall::new(call, &args.tests)?;
    // Code that no test links counts as missed, so all of it is built.
    let mut objects = instrumented(call, &mut call.build(&Goal::All, false)?, &Goal::All)?;
    let mut built = tests.build()?;
    objects.extend(instrumented(call, &mut built, &tests.choice.goal())?);
    if objects.is_empty() {
        return Err(Problem::new("none of the project's sources is compiled with `--coverage`")
            .hint("leave out `--profile` and `--release`, or give the profile `inherits = \"coverage\"`")
            .into());
    }
    let counts: Vec<FilePath> = objects.iter().map(Instrumented::counts).collect();
    built
        .session
        .reset_coverage(&counts)
        .map_err(Failure::Fault)?;
    let tested = tests.run_built(&built.project, &mut built.session, &mut built.outcome, None);
    if !matches!(tested, Ok(()) | Err(Failure::Shown)) {
        return tested;
    }
    excluded.extend(dependency_folders(&built.project)?);
    let coverage = Coverage::read(&objects, &built.project, &excluded).map_err(Failure::Fault)?;
    report(call, args, &built.project, &coverage)?;
    tested
}

/// A dependency's headers are compiled into the project's objects, and its folder may lie among the project's own.
fn dependency_folders(project: &Project) -> Result<Vec<PathBuf>, Problem> {
    if project.in_place.is_some() {
        return Ok(Vec::new());
    }
    let disk = Disk::new(&project.root);
    let declared = forge_manifest::Project::load(&ProjectFiles::new(&disk), &".".into())?;
    let paths = declared
        .dependencies
        .values()
        .filter_map(|it| it.table.entry(Key::Path));
    let folders = paths.map(|entry| project.real(&entry.text.dir().join(&entry.text.value)));
    Ok(folders
        .filter(|folder| !project.root.starts_with(folder))
        .collect())
}

fn instrumented(
    call: &Invocation,
    built: &mut Built,
    goal: &Goal,
) -> Result<Vec<Instrumented>, Failure> {
    call.load_plan(built, goal);
    match built.session.query() {
        Some(query) => Instrumented::needed_by(&query, &built.project).map_err(Failure::Fault),
        None => Ok(Vec::new()),
    }
}

fn report(
    call: &Invocation,
    args: &Args,
    project: &Project,
    coverage: &Coverage,
) -> Result<(), Failure> {
    let text = if call.console.json {
        coverage.json()
    } else {
        coverage.table()
    };
    call.console.data(&text)?;
    if let Some(file) = &args.lcov {
        let text = coverage.lcov(project.sources());
        GuardedFolder::create_named_by_user(&call.cwd.join(file))
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .map_err(|error| Failure::Fault(Problem::io("write", file, &error)))?;
    }
    let path = own_place(project, COVERAGE_PAGE).map_err(|problem| problem.hint("move it away"))?;
    project.hide_from_git();
    GuardedFolder::around(&path)
        .write(
            &path,
            page::render(coverage, &project.name(), project.sources()),
        )
        .map_err(|error| Failure::Fault(Problem::io("write", &path, &error)))?;
    let shown = path.strip_prefix(&call.cwd).unwrap_or(&path);
    call.console.status("Wrote", &shown.display().to_string());
    Ok(())
}
