//! Lists a project's names for a shell to complete, from what the latest configure run has left.

use std::path::Path;

use forge_base::build_folder::STATE_FOLDER;
use forge_base::{Disk, FilePath, Problem, Product};

use crate::cmake::PRESET_FILES;
use crate::json::{self, items, text};
use crate::target::{Model, TargetKind};
use crate::{Activity, BuildSystem, InPlaceProject, cmake, meson};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameKind {
    Target,
    /// A target that can be run.
    Program,
    Test,
    Label,
    Profile,
    Toolchain,
    Preset,
    Option,
}

/// The file in a configuration's folder that holds the targets.
pub(crate) fn model_file() -> FilePath {
    FilePath::new(STATE_FOLDER).join("targets.json")
}

impl InPlaceProject {
    /// Only the presets are known before the project has been configured.
    pub fn known_names(&self, kind: NameKind) -> Result<Vec<String>, Problem> {
        let folder = self.folder();
        Ok(match kind {
            NameKind::Target | NameKind::Program => {
                let model =
                    serde_json::from_value::<Model>(json::read(&folder.join(model_file()))?);
                let mut targets = model.map(|model| model.targets).unwrap_or_default();
                targets.retain(|target| kind == NameKind::Target || target.kind == TargetKind::Bin);
                targets.into_iter().map(|target| target.name).collect()
            }
            NameKind::Test => self
                .tests(&folder)?
                .into_iter()
                .map(|test| test.name)
                .collect(),
            NameKind::Label => self
                .tests(&folder)?
                .into_iter()
                .flat_map(|test| test.labels)
                .collect(),
            NameKind::Preset => presets(&self.sources),
            NameKind::Option => match self.system {
                BuildSystem::Cmake => cache_variables(&folder)?,
                BuildSystem::Meson => {
                    let options = json::read(&folder.join("meson-info/intro-buildoptions.json"))?;
                    items(&options)
                        .iter()
                        .map(|option| text(&option["name"]).into())
                        .collect()
                }
            },
            NameKind::Profile | NameKind::Toolchain => Vec::new(),
        })
    }

    fn tests(&self, folder: &Path) -> Result<Vec<Product>, Problem> {
        if !folder.join(model_file()).exists() {
            return Ok(Vec::new());
        }
        // The tool writes a log, which `forge clean` must know for forge's.
        let (disk, activity) = (Disk::new(folder), Activity::begin_clearly(folder));
        let tests = match self.system {
            BuildSystem::Cmake => cmake::list_tests(&disk),
            BuildSystem::Meson => meson::list_tests(&disk),
        };
        if let Some(activity) = activity {
            activity.end_clearly();
        }
        tests
    }
}

fn presets(sources: &Path) -> Vec<String> {
    let mut names = Vec::new();
    for file in PRESET_FILES
        .iter()
        .filter_map(|name| json::read(&sources.join(name)).ok())
    {
        let shown = items(&file["configurePresets"])
            .iter()
            .filter(|preset| preset["hidden"] != true);
        names.extend(shown.map(|preset| text(&preset["name"]).to_owned()));
    }
    names
}

/// The project's own switches and settings, from lines such as `NAME:BOOL=ON`.
fn cache_variables(folder: &Path) -> Result<Vec<String>, Problem> {
    let path = folder.join("CMakeCache.txt");
    let cache = std::fs::read(&path).map_err(|error| Problem::io("read", &path, &error))?;
    let name_of = |line: &str| {
        let (name, kind) = line.split_once('=')?.0.split_once(':')?;
        let is_own = !name.starts_with(['#', '/']) && !name.starts_with("CMAKE_");
        (is_own && matches!(kind, "BOOL" | "STRING")).then(|| name.to_owned())
    };
    Ok(String::from_utf8_lossy(&cache)
        .lines()
        .filter_map(name_of)
        .collect())
}
