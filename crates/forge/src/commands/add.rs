//! `forge add`: declares a dependency, and has a target use it.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use forge_base::{Disk, FilePath, Problem};
use forge_inplace::{InPlaceProject, NameKind};
use forge_manifest::{DeclaredTarget, MANIFEST, ProjectFiles, TargetKind};
use forge_plan::Goal;

use crate::add::edit::ManifestEdit;
use crate::add::{Dependency, Pin, Source, snippet};
use crate::failure::Failure;
use crate::invocation::Invocation;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forge add zlib
  forge add ../util --to app
  forge add https://example.org/fmt.git --tag 11.0.2")]
pub(crate) struct Args {
    /// An installed library's name, a git address, or a project's folder
    #[arg(value_name = "LIBRARY", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    library: String,
    /// A target that is to use it [default: the only program or library]
    #[arg(long, value_name = "TARGET")]
    to: Vec<String>,
    /// Its name in the manifest
    #[arg(long)]
    name: Option<String>,
    /// The git tag to use
    #[arg(long, group = "pin")]
    tag: Option<String>,
    /// The git branch to use
    #[arg(long, group = "pin")]
    branch: Option<String>,
    /// The git commit to use
    #[arg(long, group = "pin")]
    rev: Option<String>,
}

impl Args {
    fn pin(&self) -> Option<Pin> {
        let pins = [
            ("tag", &self.tag),
            ("branch", &self.branch),
            ("rev", &self.rev),
        ];
        pins.into_iter()
            .find_map(|(key, value)| Some((key, value.clone()?)))
    }
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let project = call.locate()?;
    let mut dependency = Dependency::find(&args.library, args.pin(), &call.cwd, project.sources())?;
    if let Source::BuiltIn = dependency.source {
        dependency.name = "threads".into();
    } else if let Some(name) = &args.name {
        dependency.name.clone_from(name);
    }
    if let Some(in_place) = &project.in_place {
        return print_lines(call, args, in_place, &dependency);
    }
    call.enter(&project)?;
    let disk = Disk::new(&project.root);
    let declared = forge_manifest::Project::load(&ProjectFiles::new(&disk), &".".into())?;
    require_free_name(&declared, &dependency)?;
    let users = users(&declared, &args.to)?;

    let (name, mut hint) = (&dependency.name, None);
    if users.is_empty() {
        try_edit(call, &declared, &dependency, &[])?;
        hint = Some(
            Problem::new(format!("no target uses `{name}` yet")).hint(format!(
                "add \"{name}\" to a target's `deps`, or run this again with `--to TARGET`"
            )),
        );
    } else if let Err(failure) = try_edit(call, &declared, &dependency, &users) {
        // A project with several libraries is a fine dependency, but the user must say which of them is meant.
        let (Failure::Mistake(problem), true) = (&failure, dependency.is_project()) else {
            return Err(failure);
        };
        let is_about_deps = problem.place.as_ref().is_some_and(|place| {
            place
                .source
                .text
                .get(place.span.clone())
                .is_some_and(|text| text.trim_matches('"') == name)
        });
        if !is_about_deps || try_edit(call, &declared, &dependency, &[]).is_err() {
            return Err(failure);
        }
        let mut note = Problem::new(format!("no target uses it yet, because {}", problem.cause));
        note.hints = problem
            .hints
            .iter()
            .filter(|it| *it != UNCHANGED)
            .cloned()
            .collect();
        hint = Some(note);
    }
    let keys = dependency.keys();
    let kind = keys.first().map_or("built in", |(key, _)| key);
    let mut text = format!("{name} ({kind})");
    if hint.is_none() {
        let names: Vec<&str> = users.iter().map(|target| &*target.name.value).collect();
        text += &format!(" to {}", names.join(", "));
    }
    call.console.status("Added", &text);
    if let Some(hint) = hint {
        call.console.advice(&hint);
    }
    Ok(())
}

const UNCHANGED: &str = "nothing was added: the manifest is as it was";

/// An entry that says the same may stay, so that a second call can add it to another target.
fn require_free_name(
    project: &forge_manifest::Project,
    dependency: &Dependency,
) -> Result<(), Problem> {
    let name = &dependency.name;
    let taken = match (project.dependencies.get(name), project.targets.get(name)) {
        (Some(known), _) => {
            let has = |(key, value): &(&str, &str)| {
                let mut entries = known.table.entries.iter();
                entries.any(|entry| entry.key.name() == *key && entry.text.value == *value)
            };
            if dependency.keys().iter().all(has) {
                return Ok(());
            }
            &known.name.place
        }
        (None, Some(target)) => &target.name.place,
        (None, None) => return Ok(()),
    };
    Err(Problem::new(format!("the name `{name}` is taken"))
        .at(taken)
        .hint("choose another with `--name`"))
}

fn users<'p>(
    project: &'p forge_manifest::Project,
    names: &[String],
) -> Result<Vec<&'p DeclaredTarget>, Problem> {
    if names.is_empty() {
        let is_built =
            |target: &&DeclaredTarget| matches!(target.kind, TargetKind::Bin | TargetKind::Lib);
        let built: Vec<_> = project.targets.values().filter(is_built).collect();
        return Ok(if built.len() == 1 { built } else { Vec::new() });
    }
    let find = |name: &String| {
        project.targets.get(name).ok_or_else(|| {
            Problem::new(format!("there is no target `{name}`"))
                .suggest(name, project.targets.keys().map(String::as_str))
        })
    };
    names.iter().map(find).collect()
}

/// Edits the manifests, and plans with them. If that fails, they are put back.
fn try_edit(
    call: &Invocation,
    declared: &forge_manifest::Project,
    dependency: &Dependency,
    users: &[&DeclaredTarget],
) -> Result<(), Failure> {
    let mut top = ManifestEdit::open(MANIFEST.as_ref())?;
    if !declared.dependencies.contains_key(&dependency.name) {
        top.add_dependency(dependency);
    }
    let mut edits = BTreeMap::from([(FilePath::new(MANIFEST), top)]);
    for user in users {
        let path = &user.name.place.source.path;
        let edit = match edits.entry(path.clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(free) => free.insert(ManifestEdit::open(path)?),
        };
        edit.add_use(user.kind, &user.name.value, &dependency.name);
    }
    let goal = match users {
        // Asking for a dependency's tests has it fetched and read, without naming any of its targets.
        [] if dependency.is_project() => Goal::Tests {
            filters: vec![format!("{}:", dependency.name)],
            labels: Vec::new(),
            exact: true,
        },
        _ => Goal::Named(users.iter().map(|user| user.name.value.clone()).collect()),
    };
    forge_host::signals::catch_interrupts(&call.interrupted);
    let saved = edits
        .values()
        .try_for_each(ManifestEdit::save)
        .map_err(Failure::Fault);
    let Err(failure) = saved.and_then(|()| call.plan(&goal, None)) else {
        return Ok(());
    };
    edits
        .values()
        .try_for_each(ManifestEdit::undo)
        .map_err(Failure::Fault)?;
    Err(match failure {
        Failure::Mistake(problem) => Failure::Mistake(problem.hint(UNCHANGED)),
        other => other,
    })
}

fn print_lines(
    call: &Invocation,
    args: &Args,
    project: &InPlaceProject,
    dependency: &Dependency,
) -> Result<(), Failure> {
    let programs = project.known_names(NameKind::Program).unwrap_or_default();
    let target = match (&args.to[..], &programs[..]) {
        ([], [only]) | ([only], _) => only,
        ([], _) => "TARGET",
        _ => return Err(Problem::new("give one `--to` for this kind of project").into()),
    };
    let file = project.system.file_name();
    call.console.status(
        "Found",
        &format!("{}; add these lines to {file}:", dependency.name),
    );
    call.console
        .data(&snippet::lines(project.system, dependency, target))
}
