//! Finds a CMake or Meson project, and looks after the folders in which it is built.

use std::fs;
use std::path::{Path, PathBuf};

use forge_base::build_folder::COMPILE_COMMANDS;
use forge_base::{GuardedFolder, MADE_MARKER, OrLog, Problem};
use forge_inplace::{BuildSystem, Compilers, InPlaceProject, InPlaceSettings};
use forge_manifest::MANIFEST;

use crate::flags::{BuildSystemFlag, InstallFlags, SharedFlags, expand_home};
use crate::project::{build_dir_for, resolved};

/// Returns the CMake or Meson project that `cwd` is in, unless a forge.toml comes first.
pub(crate) fn locate(
    cwd: &Path,
    flags: &SharedFlags,
    install: Option<&InstallFlags>,
) -> Result<Option<InPlaceProject>, Problem> {
    let has_manifest = cwd
        .ancestors()
        .any(|folder| folder.join(MANIFEST).is_file());
    let (system, sources) = match flags.build_system {
        Some(BuildSystemFlag::Forge) => return Ok(None),
        Some(BuildSystemFlag::Cmake) => locate_chosen(cwd, BuildSystem::Cmake)?,
        Some(BuildSystemFlag::Meson) => locate_chosen(cwd, BuildSystem::Meson)?,
        None if has_manifest => return Ok(None),
        None => match forge_inplace::locate(cwd, &BuildSystem::ALL) {
            Some(found) => found,
            None => return Ok(None),
        },
    };
    let build_dir = match &flags.build_dir {
        Some(given) => sources.join(build_dir_for(&sources, &cwd.join(given))?),
        None => sources.join("build"),
    };
    let first_choice = forge_inplace::locate(&sources, &BuildSystem::ALL).map(|(system, _)| system);
    let mut preset = flags.preset.clone();
    // Beside a forge.toml, the default names one of that manifest's presets.
    if preset.is_none() && !has_manifest {
        preset = forge_plan::local_settings(&sources)?.default_preset;
    }
    let compilers = flags
        .toolchain
        .as_deref()
        .and_then(|name| Compilers::named(name, cwd));
    let toolchain_file = flags.toolchain.as_ref().filter(|_| compilers.is_none());
    let toolchain_file = toolchain_file
        .map(|file| expand_home(file.into()))
        .transpose();
    let settings = InPlaceSettings {
        profile: flags.profile_name(),
        preset,
        toolchain_file: toolchain_file
            .map_err(Problem::new)?
            .map(|file| cwd.join(file)),
        options: flags.options.clone(),
        compilers,
        install_prefix: install.and_then(|it| it.prefix.clone()),
        install_libdir: install.and_then(|it| it.layout.libdir.clone()),
        is_offline: flags.offline,
        is_second_choice: has_manifest || first_choice != Some(system),
    };
    InPlaceProject::new(system, sources, resolved(&build_dir), &settings).map(Some)
}

fn locate_chosen(cwd: &Path, system: BuildSystem) -> Result<(BuildSystem, PathBuf), Problem> {
    forge_inplace::locate(cwd, &[system]).ok_or_else(|| {
        Problem::new(format!(
            "no {} in {} or any folder above it",
            system.file_name(),
            cwd.display()
        ))
    })
}

/// Makes the configuration's folder, and has editors find its compilation database.
pub(crate) fn make_folder(project: &InPlaceProject) -> Result<(), Problem> {
    let folder = project.folder();
    let hint = "`--build-dir` names another place to build in";
    forge_cache::make_own_folder(&folder)
        .map_err(|error| Problem::io("create", &folder, &error).hint(hint))?;
    if !folder.join(MADE_MARKER).exists() {
        return Err(Problem::new(format!(
            "{} holds files that forge did not make",
            folder.display()
        ))
        .hint(hint));
    }
    let link = project.build_dir.join(COMPILE_COMMANDS);
    let target = Path::new(&project.config_name).join(COMPILE_COMMANDS);
    let is_free = link.symlink_metadata().is_err();
    if is_free || own_link_target(&project.build_dir).is_some_and(|old| old != target) {
        let linked = GuardedFolder::new(&project.build_dir).symlink(&target, &link);
        linked.or_log("link to the compilation database");
    }
    Ok(())
}

/// Where the build folder's compile_commands.json leads, if it is a link that forge made.
pub(crate) fn own_link_target(build_dir: &Path) -> Option<PathBuf> {
    let target = fs::read_link(build_dir.join(COMPILE_COMMANDS)).ok()?;
    let config = build_dir.join(target.parent()?);
    let is_own = target.ends_with(COMPILE_COMMANDS)
        && target.is_relative()
        && target.iter().count() == 2
        && (config.join(MADE_MARKER).exists() || !config.exists());
    is_own.then_some(target)
}
