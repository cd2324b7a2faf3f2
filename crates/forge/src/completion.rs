//! Completes a command line for a shell. The shell's script calls forge again, which offers the project's own names.

use std::collections::BTreeSet;
use std::ffi::OsString;

use clap::{Arg, Command, CommandFactory, FromArgMatches};
use clap_complete::env::Shells;
use clap_complete::{ArgValueCandidates, CompleteEnv, CompletionCandidate, Shell};
use forge_base::{Disk, OrLog, Problem};
use forge_inplace::NameKind;
use forge_manifest::{
    BuiltInProfile, Key, LOCAL_MANIFEST, Manifest, NamedTable, ProjectFiles, TargetKind,
};
use forge_plan::{Planner, Request};

use crate::cli::Cli;
use crate::flags::SharedFlags;
use crate::in_place;
use crate::project::Project;

/// The script sets this variable to its shell's name.
const VARIABLE: &str = "FORGE_COMPLETE";

/// If a shell is asking for completions, this prints them and ends the process.
pub(crate) fn serve() {
    CompleteEnv::with_factory(|| with_offers(Cli::command()))
        .var(VARIABLE)
        .complete();
}

pub(crate) fn script(shell: Shell) -> Result<String, Problem> {
    let (shells, mut script) = (Shells::builtins(), Vec::new());
    let completer = shells.completer(&shell.to_string());
    completer
        .ok_or_else(|| Problem::new(format!("forge has no completions for {shell}")))?
        .write_registration(VARIABLE, "forge", "forge", &own_command(), &mut script)
        .map_err(|error| Problem::io("write", "the script", &error))?;
    let script = String::from_utf8_lossy(&script).into_owned();
    Ok(match shell {
        // Users refer to the function by its usual name, as in `complete -F _forge f`.
        Shell::Bash => script.replace("_clap_complete_forge", "_forge"),
        // From a folder on `fpath`, zsh loads the file as the body of `_forge`, at the first completion.
        Shell::Zsh => {
            script
                + "\nif [[ $funcstack[1] == _forge ]]; then _clap_dynamic_completer_forge \"$@\"; fi\n"
        }
        _ => script,
    })
}

/// The word by which a shell starts this forge: its name if `PATH` leads here, and otherwise its path.
fn own_command() -> String {
    let on_path = forge_toolchain::find_program(&Disk::new("."), "forge");
    match std::env::current_exe() {
        Ok(own) if on_path.and_then(|it| it.canonicalize().ok()).as_ref() != Some(&own) => {
            own.to_string_lossy().into_owned()
        }
        _ => "forge".into(),
    }
}

/// Has each argument of `command` and of those below it offer the names that it takes.
fn with_offers(command: Command) -> Command {
    let starts_a_program = matches!(command.get_name(), "run" | "debug");
    let add_offer = |argument: Arg| {
        let kind = match argument.get_id().as_str() {
            "targets" | "target" | "to" => NameKind::Target,
            "name" if starts_a_program => NameKind::Program,
            "filters" => NameKind::Test,
            "labels" => NameKind::Label,
            "profile" => NameKind::Profile,
            "toolchain" => NameKind::Toolchain,
            "preset" => NameKind::Preset,
            "options" => NameKind::Option,
            _ => return argument,
        };
        argument.add(offer(kind))
    };
    command.mut_args(add_offer).mut_subcommands(with_offers)
}

fn offer(kind: NameKind) -> ArgValueCandidates {
    let built_in: Vec<&str> = match kind {
        NameKind::Profile => BuiltInProfile::ALL.iter().map(|it| it.name).collect(),
        NameKind::Toolchain => vec!["gcc", "clang"],
        _ => Vec::new(),
    };
    ArgValueCandidates::new(move || {
        let own = project_names(kind).map_err(|problem| problem.cause);
        let mut names =
            BTreeSet::from_iter(own.or_log("read the project's names").unwrap_or_default());
        names.extend(built_in.iter().map(ToString::to_string));
        let suffix = if kind == NameKind::Option { "=" } else { "" };
        let candidates = names
            .into_iter()
            .map(|name| CompletionCandidate::new(name + suffix));
        candidates.collect::<Vec<_>>()
    })
}

/// The shared flags of the line that is being completed, as far as it can be read.
fn flags_so_far() -> SharedFlags {
    let mut words: Vec<OsString> = std::env::args_os()
        .skip_while(|word| word != "--")
        .skip(1)
        .collect();
    // The last word is not finished, and the one before may be the flag that it belongs to.
    while words.pop().is_some() {
        if let Ok(matches) = Cli::command().try_get_matches_from(&words)
            && let Ok(flags) = SharedFlags::from_arg_matches(&matches)
        {
            return flags;
        }
    }
    SharedFlags::unset()
}

/// Nothing is built, configured or fetched for this.
fn project_names(kind: NameKind) -> Result<Vec<String>, Problem> {
    let flags = flags_so_far();
    let folder = flags.directory.clone().unwrap_or_else(|| ".".into());
    let cwd = folder
        .canonicalize()
        .map_err(|error| Problem::io("enter", &folder, &error))?;
    if let Some(project) = in_place::locate(&cwd, &flags, None)? {
        return project.known_names(kind);
    }
    let project = Project::locate(&cwd, None)?;
    let disk = Disk::new(&project.root);
    let local =
        Manifest::read(&ProjectFiles::new(&disk), &LOCAL_MANIFEST.into()).unwrap_or_default();
    let request = Request {
        build_dir: project.build_dir,
        ..Request::default()
    };
    Ok(
        Planner::new(&disk, &request)?
            .with_project(|project| declared_names(project, &local, kind)),
    )
}

fn declared_names(
    project: &forge_manifest::Project,
    local: &Manifest,
    kind: NameKind,
) -> Vec<String> {
    let targets_of = |kinds: &[TargetKind]| -> Vec<String> {
        let targets = project
            .targets
            .iter()
            .filter(|(_, target)| kinds.contains(&target.kind));
        targets.map(|(name, _)| name.clone()).collect()
    };
    let names_of = |tables: &[&Vec<NamedTable>]| -> Vec<String> {
        let tables = tables.iter().copied().flatten();
        tables.map(|table| table.name.value.clone()).collect()
    };
    match kind {
        NameKind::Target => project
            .targets
            .keys()
            .chain(project.aliases.keys())
            .chain(project.groups.keys())
            .cloned()
            .collect(),
        NameKind::Program => targets_of(&[TargetKind::Bin, TargetKind::Task, TargetKind::Test]),
        NameKind::Test => targets_of(&[TargetKind::Test]),
        NameKind::Label => {
            let labels = project
                .targets
                .values()
                .flat_map(|it| it.table.all(Key::Labels));
            labels.map(|entry| entry.text.value.clone()).collect()
        }
        NameKind::Profile => names_of(&[&project.profiles]),
        NameKind::Toolchain => names_of(&[&project.toolchains, &local.toolchains]),
        NameKind::Preset => names_of(&[&project.presets, &local.presets]),
        NameKind::Option => project
            .options
            .keys()
            .cloned()
            .chain(["default-library".into()])
            .collect(),
    }
}
