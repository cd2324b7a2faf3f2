//! `forge clean`: removes what forge made in the build folder.

use std::fs;
use std::path::{Path, PathBuf};

use forge_base::build_folder::COMPILE_COMMANDS;
use forge_base::{Disk, FilePath, GuardedFolder, MADE_MARKER, OrLog, Problem};
use forge_cache::STATE_FOLDER;
use forge_inplace::Activity;
use forge_plan::{Goal, Planner};

use crate::failure::Failure;
use crate::in_place;
use crate::invocation::Invocation;
use crate::output::counted;
use crate::project::{Project, resolved};

pub(crate) fn run(call: &Invocation) -> Result<(), Failure> {
    let project = call.locate()?;
    let flags = &call.flags;
    let is_for_one =
        flags.profile_name().is_some() || flags.toolchain.is_some() || flags.preset.is_some();
    let (folder, count) = match &project.in_place {
        Some(_) if is_for_one => (project.root.clone(), clean_in_place(call, &project.root)?),
        Some(_) => (project.top_build_dir(), clean_all_in_place(call, &project)?),
        None => clean_native(call, &project, is_for_one)?,
    };
    let shown = FilePath::from_root(project.sources(), &folder);
    call.console.status(
        "Removed",
        &format!("{} from {shown}", counted(count, "output", "outputs")),
    );
    if folder
        .read_dir()
        .is_ok_and(|mut entries| entries.next().is_some())
    {
        call.console.status(
            "Kept",
            "the files there that forge has no record of making, or may not remove",
        );
    }
    Ok(())
}

/// Returns the folder that was cleaned, and the number of outputs that were in it.
fn clean_native(
    call: &Invocation,
    project: &Project,
    is_for_one: bool,
) -> Result<(PathBuf, usize), Failure> {
    call.enter(project)?;
    let mut only = None;
    if is_for_one {
        let request = call.planning(project, &Goal::Nothing, true)?;
        only = Some(
            Planner::new(&Disk::new(&project.root), &request)?
                .folder()
                .clone(),
        );
    }
    let mut count = 0;
    if project.build_dir.join(STATE_FOLDER).is_dir() {
        let session = call.open(project)?;
        let loose = super::report::written(project).chain(project.own_ignore_file());
        let loose = loose
            .map(|path| project.relative(&path))
            .chain([project.compile_commands()]);
        let removed = match &only {
            Some(config) => session.clean_config(config),
            None => session.clean(&loose.collect::<Vec<_>>()),
        };
        count = removed.map_err(Failure::Fault)?;
    }
    // The project may have been built in place too, before it got a forge.toml or with `--build-system`.
    if only.is_none() && !in_place_folders(&project.top_build_dir()).is_empty() {
        count += clean_all_in_place(call, project)?;
    }
    Ok((
        project
            .root
            .join(only.as_ref().unwrap_or(&project.build_dir)),
        count,
    ))
}

fn in_place_folders(build_dir: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(build_dir).into_iter().flatten().flatten();
    entries
        .map(|entry| entry.path())
        .filter(|folder| Activity::is_noted_in(folder))
        .collect()
}

fn clean_all_in_place(call: &Invocation, project: &Project) -> Result<usize, Failure> {
    let (build_dir, mut count) = (project.top_build_dir(), 0);
    let mut loose: Vec<PathBuf> = super::report::written(project)
        .chain(project.own_ignore_file())
        .collect();
    if in_place::own_link_target(&build_dir).is_some() {
        loose.push(build_dir.join(COMPILE_COMMANDS));
    }
    for folder in in_place_folders(&build_dir) {
        count += clean_in_place(call, &folder)?;
    }
    for path in loose {
        let removed = GuardedFolder::around(&path).remove(&path);
        removed.map_err(|error| Failure::Fault(Problem::io("remove", &path, &error)))?;
    }
    GuardedFolder::around(&build_dir)
        .remove_empty_folder(&build_dir)
        .or_log("remove the build folder");
    Ok(count)
}

/// Cleans the folder of one configuration of a CMake or Meson project.
fn clean_in_place(call: &Invocation, folder: &Path) -> Result<usize, Failure> {
    if !Activity::is_noted_in(folder) {
        return Ok(0);
    }
    let config = Project::of_ninja_file(&resolved(folder));
    config.enter()?;
    let session = call.open(&config)?;
    let mut count = Activity::remove_what_was_made(&config.root).map_err(Failure::Fault)?;
    count += session.clean(&[]).map_err(Failure::Fault)?;
    // If some of the user's files stay, so does the marker. Otherwise the next build would avoid the folder.
    let guard = GuardedFolder::new(&config.root);
    let is_marker = |name: &std::ffi::OsStr| name == MADE_MARKER || name == ".gitignore";
    let mut entries = fs::read_dir(&config.root).into_iter().flatten().flatten();
    if entries.all(|entry| is_marker(&entry.file_name())) {
        for name in [".gitignore", MADE_MARKER] {
            guard
                .remove(&config.root.join(name))
                .or_log("remove a marker");
        }
        GuardedFolder::around(folder)
            .remove_empty_folder(folder)
            .or_log("remove a configuration's folder");
    }
    Ok(count)
}
