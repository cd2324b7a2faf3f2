//! One configuration of a project: where it is built, and what its tool is told.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use forge_base::{Disk, FilePath, GuardedFolder, MADE_MARKER, Problem};
use forge_manifest::BuiltInProfile;

use crate::BuildSystem;
use crate::settings::{Compilers, InPlaceSettings, cmake_arguments, meson_arguments};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InPlaceProject {
    pub system: BuildSystem,
    /// The top folder of the sources, as a real path.
    pub sources: PathBuf,
    /// The folder that holds the configurations, as a real path.
    pub build_dir: PathBuf,
    /// The name of this configuration's folder in `build_dir`.
    pub config_name: String,
    /// What the tool is told besides the two folders.
    pub(crate) arguments: Vec<OsString>,
    /// They take the place of `CC` and `CXX`.
    pub(crate) compilers: Option<Compilers>,
}

impl InPlaceProject {
    pub fn new(
        system: BuildSystem,
        sources: PathBuf,
        build_dir: PathBuf,
        settings: &InPlaceSettings,
    ) -> Result<Self, Problem> {
        let profile = match (&settings.profile, &settings.preset) {
            (Some(name), _) => Some(profile_named(name, system)?),
            (None, Some(_)) => None,
            (None, None) => BuiltInProfile::named(BuiltInProfile::DEBUG),
        };
        let mut words: Vec<String> = Vec::new();
        if settings.is_second_choice {
            words.push(system.program().into());
        }
        words.extend(settings.preset.clone());
        words.extend(settings.compilers.as_ref().map(|it| it.cc.clone()));
        if let Some(file) = &settings.toolchain_file {
            check_toolchain_file(file, system)?;
            words.push(
                file.file_stem()
                    .unwrap_or_default()
                    .to_string_lossy()
                    .into(),
            );
        }
        words.extend(profile.map(|profile| profile.name.to_owned()));
        let is_plain = |c: char| c.is_alphanumeric() || "-_+".contains(c);
        let mut config_name = words.join("-").replace(|c| !is_plain(c), "_");
        if config_name.is_empty() {
            return Err(Problem::new("the name of the preset is empty"));
        }
        if is_somebody_elses(&build_dir.join(&config_name)) {
            config_name.insert_str(0, "forge-");
        }
        let mut arguments = match system {
            BuildSystem::Cmake => cmake_arguments(profile, settings),
            BuildSystem::Meson => meson_arguments(profile, settings)?,
        };
        for (name, value) in &settings.options {
            arguments.push(format!("-D{name}={value}").into());
        }
        Ok(Self {
            system,
            sources,
            build_dir,
            config_name,
            arguments,
            compilers: settings.compilers.clone(),
        })
    }

    /// What is configured, as in "build/debug with CMake".
    pub fn description(&self) -> String {
        format!(
            "{} with {}",
            FilePath::from_root(&self.sources, self.folder()),
            self.system.name()
        )
    }

    /// The folder in which this configuration is built.
    pub fn folder(&self) -> PathBuf {
        self.build_dir.join(&self.config_name)
    }

    /// The project's own command that installs what has been built in `folder`.
    pub fn install_command(&self, folder: &Path) -> Result<Command, Problem> {
        let program = self.system.find_tool(&Disk::new(folder))?;
        let mut command = Command::new(&*program);
        match self.system {
            BuildSystem::Cmake => command.args(["--install", "."]),
            BuildSystem::Meson => command.args(["install", "--no-rebuild"]),
        };
        command.current_dir(folder);
        Ok(command)
    }

    /// How many files the latest installation from `folder` has, by the tool's own list.
    pub fn installed_files(&self, folder: &Path) -> usize {
        let list = match self.system {
            BuildSystem::Cmake => "install_manifest.txt",
            BuildSystem::Meson => "meson-logs/install-log.txt",
        };
        let text = std::fs::read(folder.join(list)).unwrap_or_default();
        let text = String::from_utf8_lossy(&text);
        text.lines()
            .filter(|line| !line.starts_with('#') && !Path::new(line).is_dir())
            .count()
    }
}

/// Many people have a `build/debug` of their own, for example from a preset.
fn is_somebody_elses(folder: &Path) -> bool {
    if folder.join(MADE_MARKER).exists() {
        return false;
    }
    // Another build may be marking the folder at this moment.
    let is_forges = |name: OsString| {
        name == MADE_MARKER
            || name
                .as_encoded_bytes()
                .starts_with(GuardedFolder::DRAFT_PREFIX.as_bytes())
    };
    match folder.read_dir() {
        Ok(entries) => {
            !entries.flatten().all(|entry| is_forges(entry.file_name()))
                && !folder.join(MADE_MARKER).exists()
        }
        Err(_) => folder.exists(),
    }
}

fn profile_named(name: &str, system: BuildSystem) -> Result<&'static BuiltInProfile, Problem> {
    BuiltInProfile::named(name).ok_or_else(|| {
        let names: Vec<&str> = BuiltInProfile::ALL
            .iter()
            .map(|profile| profile.name)
            .collect();
        Problem::new(format!("there is no profile `{name}`"))
            .suggest(name, names.iter().copied())
            .hint(format!(
                "a {} project has these: {}",
                system.name(),
                names.join(", ")
            ))
    })
}

fn check_toolchain_file(file: &Path, system: BuildSystem) -> Result<(), Problem> {
    if file.is_file() {
        return Ok(());
    }
    let kind = match system {
        BuildSystem::Cmake => "toolchain file",
        BuildSystem::Meson => "cross file",
    };
    Err(
        Problem::new(format!("there is no file {}", file.display())).hint(format!(
            "in a {} project, `--toolchain` takes `gcc`, `clang` or the path of a {kind}",
            system.name()
        )),
    )
}
