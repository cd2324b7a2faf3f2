//! Configures a dependency with CMake, and remembers the manifest that describes it.

mod meson;
mod package;

use std::collections::BTreeMap;
use std::time::SystemTime;

use forge_base::{FilePath, GuardedFolder, Problem, ScratchDir, StatusCallback, World};
use forge_toolchain::LinkerFile;
use serde::{Deserialize, Serialize};

pub use self::meson::meson_project;
pub use self::package::{known_package, package};
use crate::configure::{self, Cmake, CmakeRun, ConfigureMode, text_of};
use crate::convert::{Mode, OUTER, convert, valid_name};
use crate::document::{DraftTable, render};
use crate::model::Model;
use crate::nested::NestedBuild;
use crate::searches::{self, Searches};
use crate::{ToolchainDescription, disk, inputs, path, read};

type Pairs = Vec<(String, String)>;

/// The value of a cache variable.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CacheValue {
    Text(String),
    /// The file of a target of the project above.
    File(String),
}

/// The context in which the dependency `name` is configured: where, and for which machine.
pub struct ConfigureContext<'a> {
    pub world: &'a dyn World,
    pub workshop: &'a ScratchDir,
    pub voice: &'a StatusCallback,
    pub machine: &'a ToolchainDescription,
    pub name: &'a str,
    pub settings: &'a [(String, CacheValue)],
}

/// A configured dependency, described as a manifest. Its paths start at the top project's root.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ConfiguredDependency {
    pub manifest: String,
    /// The declared outputs of its generators, which are written in place and not in the generators' own folders.
    pub foretold: Vec<String>,
    /// The folder in which each generator runs.
    pub folders: BTreeMap<String, String>,
    /// The targets that cannot be built, each with the reason.
    pub refused: BTreeMap<String, String>,
    /// A file that changes whenever the binary tree is made anew.
    pub stamp: String,
}

impl ConfigureContext<'_> {
    fn folder(&self) -> String {
        format!("cmake/{}/{}", self.machine.name, self.name)
    }

    /// Returns the cached answer to `question`. If there is none, `ask` runs CMake, or it is an error if `may_run` is
    /// false.
    fn remember<T: Serialize + serde::de::DeserializeOwned>(
        &self,
        question: &str,
        may_run: bool,
        ask: impl Fn(&dyn World, FilePath) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        // This lookup reads PATH, so it is done outside the cached query, whose answer must not depend on PATH.
        let program = configure::program(self.world, &format!("dependency `{}`", self.name))?;
        let key = (
            self.world.root(),
            self.name,
            self.machine,
            self.settings,
            &program,
        );
        let file = self
            .world
            .root()
            .join(self.workshop.path(&self.folder()))
            .join(searches::FILE);
        let unknown = || Problem::new(format!("CMake has not been asked about `{}`", self.name));
        let searches = Searches::read(&file);
        let are_same =
            searches.is_some_and(|searches| searches.repeat(self.world) == searches.found);
        if !are_same && !may_run {
            return Err(unknown());
        } else if !are_same {
            log::debug!(
                "CMake's searches for `{}` are unknown or now find other files",
                self.name
            );
            // The cached answer depends on a file in this folder, so emptying the folder invalidates it.
            self.workshop.renew(self.world, &self.folder())?;
            self.world.look_again();
        }
        let broken = |error: serde_json::Error| {
            Problem::new(format!("cannot keep what CMake said: {error}"))
        };
        let has_run = std::cell::Cell::new(false);
        let answer =
            self.world
                .remember(format!("cmake {question} {key:?}").as_bytes(), &|world| {
                    if !may_run {
                        return Err(unknown());
                    }
                    has_run.set(true);
                    serde_json::to_vec(&ask(world, program.clone())?).map_err(broken)
                });
        if has_run.get()
            && let Some(searches) = Searches::read(&file)
        {
            // The plan depends on the places that the new searches cover.
            searches.repeat(self.world);
        }
        serde_json::from_slice(&answer?).map_err(broken)
    }

    /// Empties the scratch directory and prepares the run. A target's file is not built yet, so an empty archive stands
    /// in for it.
    fn prepare(
        &self,
        world: &dyn World,
        program: FilePath,
        source: String,
    ) -> Result<(Cmake<'_>, Pairs), Problem> {
        let work = text_of(&self.workshop.renew(world, &self.folder())?)?;
        let (mut variables, mut outer) = (Vec::new(), Vec::new());
        for (name, setting) in self.settings {
            let value = match setting {
                CacheValue::Text(text) => text.clone(),
                CacheValue::File(target) => {
                    let file = format!(
                        "{work}/{}",
                        LinkerFile::Archive.file_name(&valid_name(target))
                    );
                    GuardedFolder::new(&work)
                        .write(file.as_ref(), "!<arch>\n")
                        .map_err(|error| Problem::io("write", &file, &error))?;
                    outer.push((file.clone(), format!("{OUTER}{target}")));
                    file
                }
            };
            variables.push((name.clone(), value));
        }
        Ok((
            Cmake {
                program,
                machine: self.machine,
                source,
                work,
                variables,
            },
            outer,
        ))
    }

    fn describe(
        &self,
        world: &dyn World,
        model: &Model,
        places: Pairs,
        outer: Pairs,
        nested: Option<NestedBuild>,
        more: impl Fn(&mut Vec<DraftTable>),
    ) -> Result<ConfiguredDependency, Problem> {
        let build_dir = self.workshop.path("").folder().unwrap_or_default();
        let mut converted = convert(
            model,
            self.machine,
            &Mode::Dependency {
                places: places.clone(),
                outer,
                nested,
                home: format!("{build_dir}/{}/deps/{}", self.machine.name, self.name),
            },
        );
        let mut project = DraftTable::new("project", "");
        project.text(
            "name",
            model
                .about
                .get("NAME")
                .filter(|name| !name.is_empty())
                .map_or(self.name, String::as_str),
        );
        converted.tables.insert(0, project);
        more(&mut converted.tables);
        let manifest = render(&converted.tables);
        let stamp = self.keep_manifest(world, &manifest)?;
        let short = |file: &String| {
            places
                .iter()
                .find_map(|(folder, short)| Some(path::extend(short, path::below(file, folder)?)))
                .unwrap_or(file.clone())
        };
        let is_used = |file: &String| {
            !converted.declared_outputs.contains(file)
                && path::extension(file) != "cmake"
                && path::name(file) != "build.ninja"
        };
        for file in disk::files(&model.binary).into_iter().filter(is_used) {
            world.kind(&short(&file).as_str().into());
        }
        Ok(ConfiguredDependency {
            manifest,
            foretold: converted.declared_outputs.iter().map(short).collect(),
            folders: converted
                .folders
                .iter()
                .map(|(name, folder)| (name.clone(), short(folder)))
                .collect(),
            refused: converted.refused,
            stamp: stamp.to_string(),
        })
    }

    /// Writes `manifest` for people to read, and returns a new stamp file on which the answer depends.
    fn keep_manifest(&self, world: &dyn World, manifest: &str) -> Result<FilePath, Problem> {
        let folder = self.workshop.path(&self.folder());
        let (stamp, time) = (folder.join("stamp"), format!("{:?}", SystemTime::now()));
        for (file, text) in [(&stamp, &*time), (&folder.join("manifest.toml"), manifest)] {
            self.workshop
                .guard(world)
                .write(&world.root().join(file), text)
                .map_err(|error| Problem::io("write", file, &error))?;
        }
        world.look_again();
        world.depend(&stamp);
        Ok(stamp)
    }

    /// Returns the folders whose absolute paths must not reach a command, since they differ between checkouts. Each
    /// comes with its path from the root.
    fn places(&self, cmake: &Cmake<'_>, dir: Option<&FilePath>) -> Result<Pairs, Problem> {
        let root = text_of(self.world.root())?;
        let mut places = vec![
            (
                cmake.work.clone(),
                self.workshop.path(&self.folder()).to_string(),
            ),
            (root.clone(), ".".to_owned()),
        ];
        if let Some(dir) = dir.filter(|dir| dir.is_relative()) {
            places.insert(1, (cmake.source.clone(), dir.to_string()));
            let up: Vec<&str> = dir
                .iter()
                .map_while(|part| (part == "..").then_some(".."))
                .collect();
            let above = path::join(&root, &up.join("/"));
            if !up.is_empty() && above.len() > 1 {
                places.push((above, up.join("/")));
            }
        }
        Ok(places)
    }

    fn warn_of_unused(&self, run: &CmakeRun) {
        for name in run
            .unused(self.settings.iter().map(|(name, _)| name.as_str()))
            .into_iter()
            .filter(|name| *name != "BUILD_SHARED_LIBS")
        {
            self.voice.say(
                "Unused",
                &format!("option `{name}` of `{}`: CMake never read it", self.name),
            );
        }
    }
}

/// Configures the project in `dir` as a subdirectory of an empty project, or as the top project if it only works that
/// way.
pub fn subproject(
    context: &ConfigureContext<'_>,
    dir: &FilePath,
) -> Result<ConfiguredDependency, Problem> {
    configure_project(context, dir, true)
}

/// What [`subproject`] gives, if that is known without running CMake.
pub fn known_subproject(
    context: &ConfigureContext<'_>,
    dir: &FilePath,
) -> Option<ConfiguredDependency> {
    configure_project(context, dir, false).ok()
}

fn configure_project(
    context: &ConfigureContext<'_>,
    dir: &FilePath,
    may_run: bool,
) -> Result<ConfiguredDependency, Problem> {
    context.remember(&format!("project {dir}"), may_run, |world, program| {
        context
            .voice
            .say("Configuring", &format!("{} with CMake", context.name));
        let (cmake, outer) = context.prepare(world, program, text_of(&world.root().join(dir))?)?;
        let (mut role, mut is_first) = (ConfigureMode::Below, true);
        let (run, model) = loop {
            let start = SystemTime::now();
            cmake.reset()?;
            let run = cmake.run(world, role)?;
            if role == ConfigureMode::Below && (!run.succeeded || run.trace.assumes_top) {
                log::debug!(
                    "`{}` does not work as a subdirectory, so it is configured as the top project",
                    context.name
                );
                role = ConfigureMode::Top;
                continue;
            }
            if !run.succeeded {
                inputs::record_failure(world, &cmake, &run, start);
            }
            let log = context.workshop.path(&context.folder()).join("log.txt");
            let run = run.checked(&format!("dependency `{}`", context.name));
            let run =
                run.map_err(|problem| problem.hint(format!("all that it said is in {log}")))?;
            let model = read::model(&cmake, &run.trace)?;
            if !inputs::record(world, &cmake, &run, &model, start) || !std::mem::take(&mut is_first)
            {
                break (run, model);
            }
        };
        context.warn_of_unused(&run);
        // A second forge has no way to the files of the project above.
        let mut nested = None;
        if outer.is_empty() {
            nested = Some(NestedBuild::new(world, dir, cmake.in_place_flags(role)?)?);
        }
        context.describe(
            world,
            &model,
            context.places(&cmake, Some(dir))?,
            outer,
            nested,
            |_| {},
        )
    })
}
