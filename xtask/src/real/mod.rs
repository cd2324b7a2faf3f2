//! Builds real projects from scratch, runs what they make, and checks that an edit to a header
//! recompiles exactly the sources that include it. Every build is audited: no compiler or linker
//! may use a file that forge does not track.

mod programs;
mod remote;
mod sources;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use serde_json::Value;

pub(crate) use self::sources::{Project, libevent_sources};
use crate::shell::{self, Run, command, target};
use crate::tracing;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// All of them, if none is named
    projects: Vec<Project>,
    /// The C compiler, such as gcc or clang. Give it twice to use both in turn
    #[arg(long, default_value = "gcc")]
    cc: Vec<String>,
    /// Compile on buildbox-casd, then restore in a second checkout
    #[arg(long)]
    remote: bool,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let forge = shell::forge()?;
    tracing::ensure_available(&forge)?;
    let projects = if options.projects.is_empty() {
        Project::value_variants()
    } else {
        &options.projects
    };
    let (mut passed, mut failed) = (0, 0);
    for (&project, cc) in projects
        .iter()
        .flat_map(|project| options.cc.iter().map(move |cc| (project, cc)))
    {
        let home = target("real").join(format!("{}-{}", project.name(), cc.replace('/', "_")));
        let checkout = Checkout {
            forge: &forge,
            cc,
            root: home.join("src"),
            home,
        };
        match if options.remote {
            remote::check(&checkout, project)
        } else {
            checkout.check(project)
        } {
            Ok(report) => {
                passed += 1;
                println!("ok    {} with {cc}: {report}", project.name());
            }
            Err(error) => {
                failed += 1;
                println!("FAIL  {} with {cc}: {error:#}", project.name());
            }
        }
    }
    println!("{passed} passed, {failed} failed");
    ensure!(failed == 0, "not every project passed");
    Ok(())
}

/// A copy of a project, with a cache of its own.
struct Checkout<'a> {
    forge: &'a Path,
    cc: &'a str,
    /// Holds `root`, the cache, and scratch files.
    home: PathBuf,
    root: PathBuf,
}

impl Checkout<'_> {
    fn check(&self, project: Project) -> Result<String> {
        shell::remove(&self.home)?;
        project.copy_to(&self.root)?;
        let start = Instant::now();
        let compiled = compiled(&self.build()?).len();
        let seconds = start.elapsed().as_secs_f64();
        let again = self.build()?;
        ensure!(
            again.is_empty(),
            "a second build had work to do: {}",
            again[0]
        );
        let ran = programs::check(project, self)?;
        let header = project.header();
        let reached = self.edit(header)?;
        ensure!(
            reached < compiled,
            "{header} reaches every source, which proves nothing"
        );
        Ok(format!(
            "{compiled} sources in {seconds:.1} s; {ran}; an edit to {header} recompiles {reached}"
        ))
    }

    fn forge(&self) -> Command {
        let mut forge = command(self.forge, &self.root);
        forge
            .env("CC", self.cc)
            .env("FORGE_CACHE_DIR", self.home.join("cache"));
        forge
    }

    fn program(&self, name: &str) -> PathBuf {
        self.root.join("build/debug/bin").join(name)
    }

    /// Builds everything under the audit, and gives the actions that were not up to date.
    fn build(&self) -> Result<Vec<Value>> {
        let (lines, stderr) = self
            .forge()
            .args(["build", "--all", "--message-format", "json"])
            .env("FORGE_TRACE", "audit")
            .text_and_stderr()?;
        tracing::ensure_audit_passed(&stderr)?;
        let messages = lines
            .lines()
            .map(serde_json::from_str)
            .collect::<Result<Vec<Value>, _>>()?;
        Ok(messages
            .into_iter()
            .filter(|message| message["type"] == "action")
            .collect())
    }

    /// Edits `header`, compares what is recompiled with the compiler's own list, and gives the count.
    fn edit(&self, header: &str) -> Result<usize> {
        let path = self.root.join(header).canonicalize()?;
        let expected = self.includers(&path)?;
        ensure!(!expected.is_empty(), "no source includes {header}");
        shell::write(&path, shell::read(&path)? + "\nstruct forge_edited;\n")?;
        let found = compiled(&self.build()?);
        let (missed, needless): (Vec<_>, Vec<_>) = (
            expected.difference(&found).collect(),
            found.difference(&expected).collect(),
        );
        ensure!(
            found == expected,
            "after an edit to {header}, missed {missed:?} and needlessly recompiled {needless:?}"
        );
        Ok(found.len())
    }

    /// The sources for which `-MM` names `header`.
    fn includers(&self, header: &Path) -> Result<BTreeSet<PathBuf>> {
        let database: Vec<Value> = serde_json::from_str(&shell::read(
            &self.root.join("build/compile_commands.json"),
        )?)?;
        let root = self.root.canonicalize()?;
        let mut sources = BTreeSet::new();
        for entry in &database {
            let arguments = entry["arguments"]
                .as_array()
                .context("an entry of the database has no arguments")?;
            let mut words: Vec<_> = arguments
                .iter()
                .filter_map(Value::as_str)
                .filter(|word| *word != "-c")
                .collect();
            let output = words
                .iter()
                .position(|word| *word == "-o")
                .context("a compile has no -o")?;
            words.drain(output..output + 2);
            let rule = command(words[0], &root)
                .args(&words[1..])
                .arg("-MM")
                .text()?;
            if rule.split_whitespace().any(|file| {
                root.join(file)
                    .canonicalize()
                    .is_ok_and(|file| file == header)
            }) {
                let source = Path::new(
                    entry["file"]
                        .as_str()
                        .context("an entry of the database has no file")?,
                );
                sources.insert(source.strip_prefix(&root).unwrap_or(source).to_owned());
            }
        }
        Ok(sources)
    }
}

fn compiled(actions: &[Value]) -> BTreeSet<PathBuf> {
    let compiles = actions.iter().filter(|action| action["kind"] == "compile");
    compiles
        .filter_map(|action| action["source"].as_str())
        .map(PathBuf::from)
        .collect()
}
