//! Turns forge's goals into those of the project's Ninja file, and adds the programs and tests to the plan.

use std::collections::HashSet;
use std::path::PathBuf;

use forge_base::{FileKind, FilePath, Plan, Problem, Product, ProductKind, Tracing, World};
use forge_ninja::{NinjaFile, NinjaPlanner, NodeId, PlanSettings};
use forge_plan::{Goal, GraphFormat, Request};

use crate::configure::configure;
use crate::target::{Model, Target, TargetKind};
use crate::{BuildSystem, InPlaceProject, cmake, listed_tests, meson, show};

/// Meson leaves the programs of its tests out of the default build, and names them with this target.
const MESON_TEST_PROGRAMS: &[u8] = b"meson-test-prereq";

pub struct InPlacePlanner<'w> {
    world: &'w dyn World,
    system: BuildSystem,
    sources: PathBuf,
    request: &'w Request,
    model: Model,
    ninja: NinjaPlanner<'w>,
}

impl<'w> InPlacePlanner<'w> {
    /// Configures the project if that is due. A dry run then gets `None`.
    pub fn new(
        world: &'w dyn World,
        project: &InPlaceProject,
        request: &'w Request,
    ) -> Result<Option<Self>, Problem> {
        let Some(mut model) = configure(world, project, &request.voice, request.policy.dry_run)?
        else {
            return Ok(None);
        };
        let mut target_names = Vec::new();
        for target in &model.targets {
            target_names.extend(
                target
                    .paths()
                    .map(|path| (path, target.name.as_str().into())),
            );
        }
        let settings = PlanSettings {
            skips_regeneration: true,
            target_names,
            ..PlanSettings::default()
        };
        let ninja = NinjaPlanner::new(
            world,
            NinjaFile::load(world, &"build.ninja".into())?,
            settings,
        );
        if project.system == BuildSystem::Meson {
            let names: HashSet<String> = model.names().map(Into::into).collect();
            for target in &mut model.targets {
                let used = target
                    .files
                    .iter()
                    .flat_map(|file| ninja.targets_used_by(file.as_bytes()));
                target.deps = used
                    .filter(|name| *name != target.name && names.contains(name))
                    .collect();
            }
        }
        Ok(Some(Self {
            world,
            system: project.system,
            sources: project.sources.clone(),
            request,
            model,
            ninja,
        }))
    }

    /// `done` holds the `waits` of earlier plans that are now up to date.
    pub fn plan(&mut self, done: &HashSet<FilePath>) -> Result<Plan, Problem> {
        let mut plan = self.ninja.plan(&self.goals()?, done)?;
        if !plan.waits.is_empty() {
            return Ok(plan);
        }
        match &self.request.goal {
            Goal::Run(name) => plan
                .products
                .push(self.product_of(self.program(name.as_deref())?)),
            Goal::Query => plan.products = self.tests()?,
            Goal::Tests {
                filters,
                labels,
                exact,
            } => {
                // CMake discovers some tests by running their programs, so the list is made after the build.
                if self.system == BuildSystem::Cmake && !self.request.policy.dry_run {
                    plan.waits.extend(
                        plan.goals
                            .iter()
                            .filter(|goal| !done.contains(*goal))
                            .cloned(),
                    );
                }
                if plan.waits.is_empty() {
                    plan.products = listed_tests::select(self.tests()?, filters, labels, *exact)?;
                }
            }
            Goal::Default | Goal::All | Goal::Named(_) | Goal::Install | Goal::Nothing => {}
        }
        Ok(plan)
    }

    fn goals(&self) -> Result<Vec<NodeId>, Problem> {
        let file = self.ninja.file();
        let defaults = || file.targets(&[] as &[&str]);
        match &self.request.goal {
            Goal::Nothing => Ok(Vec::new()),
            Goal::Default | Goal::Install => defaults(),
            // Any other target may upload, format or delete, so it is built only by name.
            Goal::All | Goal::Query | Goal::Tests { .. } => {
                Ok([defaults()?, Vec::from_iter(file.find(MESON_TEST_PROGRAMS))].concat())
            }
            Goal::Run(name) => Ok(self.nodes_of(self.program(name.as_deref())?)),
            Goal::Named(names) => {
                let mut goals = Vec::new();
                for name in names {
                    goals.extend(self.named(name)?);
                }
                Ok(goals)
            }
        }
    }

    fn nodes_of(&self, target: &Target) -> Vec<NodeId> {
        let file = self.ninja.file();
        let mut nodes: Vec<NodeId> = target
            .files
            .iter()
            .filter_map(|path| file.find(path.as_bytes()))
            .collect();
        // CMake gives a target's name to a phony edge, which may stand for another target whose file has that name too.
        if nodes.is_empty() {
            nodes.extend(file.find(target.name.as_bytes()));
        }
        nodes
    }

    /// A name is that of a target, of a source, of anything else in the Ninja file, or of a folder with targets.
    fn named(&self, name: &str) -> Result<Vec<NodeId>, Problem> {
        let nodes: Vec<NodeId> = self
            .model
            .named(name)
            .flat_map(|target| self.nodes_of(target))
            .collect();
        if !nodes.is_empty() {
            return Ok(nodes);
        }
        let root = self.world.root();
        let path = FilePath::route(root, &root.join(&self.request.cwd).join(name));
        let file = self.ninja.file();
        let is_source = forge_toolchain::Language::of(&path).is_some();
        let object = is_source.then(|| self.ninja.made_from(&path)).flatten();
        let built = (!path.is_outside_root())
            .then(|| file.find(path.as_bytes()))
            .flatten();
        // CMake has an edge for the build folder itself.
        let by_name = || file.find(name.as_bytes()).filter(|_| name != ".");
        match object.or(built).or_else(by_name) {
            Some(node) => Ok(vec![node]),
            None if self.world.kind(&path) == FileKind::Folder => self.declared_below(&path, name),
            None => Err(self.unknown_target(name)),
        }
    }

    /// The programs and libraries of `folder`. Its other targets may upload, format or delete.
    fn declared_below(&self, folder: &FilePath, name: &str) -> Result<Vec<NodeId>, Problem> {
        let folder = forge_toolchain::real_path(self.world, folder);
        let is_below = |target: &&Target| {
            target.kind != TargetKind::Custom
                && self.sources.join(&target.declared).starts_with(&folder)
        };
        let targets = self.model.targets.iter().filter(is_below);
        let nodes: Vec<NodeId> = targets.flat_map(|target| self.nodes_of(target)).collect();
        if nodes.is_empty() {
            return Err(Problem::new(format!(
                "no program or library is declared in or below the folder `{name}`"
            ))
            .hint("`forge describe` lists the targets"));
        }
        Ok(nodes)
    }

    fn unknown_target(&self, name: &str) -> Problem {
        Problem::new(format!("there is no target `{name}`"))
            .suggest(name, self.model.names())
            .hint("`forge describe` lists the targets")
    }

    fn program(&self, name: Option<&str>) -> Result<&Target, Problem> {
        let is_program =
            |target: &&Target| target.kind == TargetKind::Bin && !target.files.is_empty();
        if let Some(name) = name {
            let has_that_file = |target: &&Target| target.paths().any(|path| path.ends_with(name));
            let by_file = || {
                self.model
                    .targets
                    .iter()
                    .filter(is_program)
                    .find(has_that_file)
            };
            return match self.model.named(name).find(is_program).or_else(by_file) {
                Some(program) => Ok(program),
                None if self.model.named(name).next().is_none() => Err(self.unknown_target(name)),
                None => Err(Problem::new(format!("`{name}` is not a program"))
                    .hint(format!("`forge build {name}` builds it"))),
            };
        }
        match &self
            .model
            .targets
            .iter()
            .filter(is_program)
            .collect::<Vec<_>>()[..]
        {
            [] => Err(Problem::new("the project has no program to run")),
            [only] => Ok(only),
            several => {
                let names: Vec<&str> = several
                    .iter()
                    .take(12)
                    .map(|target| target.name.as_str())
                    .collect();
                let more = if several.len() > names.len() {
                    ", …"
                } else {
                    ""
                };
                Err(
                    Problem::new("the project has several programs").hint(format!(
                        "name one, as in `forge run {}`: {}{more}",
                        names[0],
                        names.join(", ")
                    )),
                )
            }
        }
    }

    /// The program's file, and those of the libraries that it loads.
    fn files_of(&self, program: &Target) -> Vec<FilePath> {
        let reached = self.model.reached_from(vec![program]).into_iter().skip(1);
        let loaded =
            reached.filter(|target| matches!(target.kind, TargetKind::Shared | TargetKind::Module));
        program
            .paths()
            .take(1)
            .chain(loaded.flat_map(Target::paths))
            .collect()
    }

    fn product_of(&self, program: &Target) -> Product {
        Product {
            name: program.name.clone(),
            kind: ProductKind::Program,
            argv: vec![self.world.root().join(&program.files[0]).into()],
            cwd: None,
            env: Vec::new(),
            files: self.files_of(program),
            timeout_ms: None,
            labels: Vec::new(),
            should_fail: false,
            serial: false,
            foreign: None,
            tracing: Tracing::NotNeeded,
            rules: None,
        }
    }

    fn tests(&self) -> Result<Vec<Product>, Problem> {
        let programs = || {
            self.model
                .targets
                .iter()
                .filter(|target| target.kind == TargetKind::Bin)
        };
        let mut tests = match self.system {
            BuildSystem::Meson => meson::list_tests(self.world)?,
            BuildSystem::Cmake => {
                // A program may list its own tests, so the list holds only for the programs as they are.
                for path in programs().flat_map(Target::paths) {
                    self.world.depend(&path);
                }
                cmake::list_tests(self.world)?
            }
        };
        let by_file: std::collections::HashMap<FilePath, &Target> = programs()
            .filter_map(|program| Some((program.paths().next()?, program)))
            .collect();
        for test in &mut tests {
            for word in &test.argv {
                if let Some(program) = by_file.get(&FilePath::from_root(self.world.root(), word)) {
                    test.files.extend(self.files_of(program));
                }
            }
        }
        Ok(tests)
    }

    fn targets_named(&self, names: &[impl AsRef<str>]) -> Result<Vec<&Target>, Problem> {
        let mut targets = Vec::new();
        for name in names.iter().map(AsRef::as_ref) {
            targets.push(
                self.model
                    .named(name)
                    .next()
                    .ok_or_else(|| self.unknown_target(name))?,
            );
        }
        Ok(targets)
    }

    /// Shows which of the targets use which. With no `roots`, it shows them all.
    pub fn graph(&self, format: GraphFormat, roots: &[String]) -> Result<String, Problem> {
        Ok(show::graph(&self.model, format, self.targets_named(roots)?))
    }

    /// Describes one target, or the project.
    pub fn describe(&self, target: Option<&str>, as_json: bool) -> Result<String, Problem> {
        Ok(match self.targets_named(target.as_slice())?.first() {
            Some(target) => show::target(target, self.world.root(), as_json),
            None => show::project(&self.model, as_json),
        })
    }
}
