//! Decides what each dependency's name stands for. The entry of the project nearest the top wins.

mod open;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::rc::Rc;

use forge_base::Problem;
use forge_fetch::{Fetcher, Update};
use forge_manifest::{Key, NamedTable, Project, ProjectFiles};

use self::open::{Aspect, DependencyIdentity};
use crate::source::{self};
use crate::{
    CmakeDependency, OptionChoice, Package, PackageEnvironment, ToolchainDescription, options,
};

/// The dependency that every project has.
pub const THREADS: &str = "threads";
/// How deeply projects may depend on projects.
const MAX_DEPTH: usize = 1000;

#[derive(Clone, Debug)]
pub enum Dependency {
    Project(Rc<Package>),
    /// A library to look for with each toolchain, as `entry` in the manifest of `owner` says.
    Library {
        owner: Rc<Package>,
        entry: NamedTable,
        optional: bool,
    },
    /// It becomes a project through [`Packages::configure`].
    Cmake(Rc<CmakeDependency>),
    Threads,
    /// It is optional, and its folder holds no project. Or it was skipped: see [`Packages::set_looking`].
    Missing,
}

pub struct Packages {
    pub top: Rc<Package>,
    /// From the preset, then from the command line.
    choices: Vec<OptionChoice>,
    /// Each project by its real folder.
    loaded: BTreeMap<PathBuf, Rc<Package>>,
    /// For each name and aspect, the first entry that was seen and what it resolved to.
    settled: BTreeMap<(String, Aspect), (NamedTable, DependencyIdentity)>,
    /// The result of configuring each CMake dependency, by its name and its configuration's name.
    configured: BTreeMap<(String, String), Result<Rc<Package>, Problem>>,
    environment: PackageEnvironment,
    fetcher: Fetcher,
    is_looking: bool,
    /// The names that have been resolved while `is_looking` was set.
    looked_for: BTreeSet<String>,
    skipped: usize,
}

impl Packages {
    pub fn new(
        files: &ProjectFiles<'_>,
        project: Project,
        profile: &str,
        choices: Vec<OptionChoice>,
        environment: PackageEnvironment,
    ) -> Result<Self, Problem> {
        let own: Vec<OptionChoice> = choices
            .iter()
            .filter(|choice| !choice.name.contains(':'))
            .cloned()
            .collect();
        let options = options::resolve(&project, None, &own)?;
        let mut top = Package {
            name: String::new(),
            project,
            options,
            parent: None,
            profile: profile.to_owned(),
            cmake: None,
            find_package: None,
        };
        top.split_per_source(files)?;
        let top = Rc::new(top);
        let loaded = BTreeMap::from([(files.world.root().to_owned(), top.clone())]);
        let fetcher = Fetcher::new(
            environment.policy.clone(),
            environment.workshop.clone(),
            environment.voice.clone(),
        );
        let (settled, configured, looked_for) = Default::default();
        let mut packages = Self {
            top,
            choices: choices.clone(),
            loaded,
            settled,
            configured,
            environment,
            fetcher,
            is_looking: true,
            looked_for,
            skipped: 0,
        };
        for choice in choices {
            let Some((name, _)) = choice.name.split_once(':') else {
                continue;
            };
            // An option for one of the top project's dependencies is no reason to fetch it.
            let entry = packages.top.project.dependencies.get(name);
            if entry.is_none_or(|entry| {
                [Key::Git, Key::Url]
                    .iter()
                    .all(|&key| entry.table.entry(key).is_none())
            }) {
                packages.project(files, name).map_err(|problem| Problem {
                    place: problem.place.clone().or(choice.place),
                    ..problem
                })?;
            }
        }
        packages.looked_for.clear();
        Ok(packages)
    }

    /// Sets whether dependencies may be looked for, and returns the earlier setting. While this is off, nothing is
    /// fetched and neither CMake nor pkg-config is run, except for the names that were resolved while it was on. Any
    /// other dependency that is not already available is skipped, as if it were optional and missing.
    pub fn set_looking(&mut self, is_looking: bool) -> bool {
        std::mem::replace(&mut self.is_looking, is_looking)
    }

    pub fn may_look_for(&self, name: &str) -> bool {
        self.is_looking || self.looked_for.contains(name)
    }

    /// How many names may be looked for even while looking is off.
    pub fn looked_for(&self) -> usize {
        self.looked_for.len()
    }

    /// Forgets the names that were resolved, so that none may be looked for while looking is off.
    pub fn forget_looked_for(&mut self) {
        self.looked_for.clear();
    }

    /// How often a dependency has been skipped.
    pub fn skipped(&self) -> usize {
        self.skipped
    }

    pub fn note_skipped(&mut self) {
        self.skipped += 1;
    }

    /// The projects that have been read so far.
    pub fn loaded(&self) -> impl Iterator<Item = &Rc<Package>> {
        self.loaded
            .values()
            .chain(self.configured.values().flatten())
    }

    /// The package that CMake describes for `machine`. The inner error says why an installed one was not found.
    /// If it may not be looked for and is not known, that is the outer error.
    pub fn configure(
        &mut self,
        files: &ProjectFiles<'_>,
        foreign: &CmakeDependency,
        machine: &ToolchainDescription,
    ) -> Result<Result<Rc<Package>, Problem>, Problem> {
        let key = (foreign.entry.name.value.clone(), machine.name.clone());
        if !self.configured.contains_key(&key) {
            let placed = |problem: Problem| problem.at(&foreign.entry.name.place);
            let package = foreign
                .configure(files, &self.environment, machine, self.may_look_for(&key.0))
                .map_err(placed)?;
            self.configured
                .insert(key.clone(), package.map(Rc::new).map_err(placed));
        }
        Ok(self.configured[&key].clone())
    }

    /// Fetches every source that any project declares, used or not, and drops all other pins.
    pub fn fetch_all(&mut self, files: &ProjectFiles<'_>) -> Result<(), Problem> {
        let mut is_whole = true;
        let (mut reached, mut next, mut fetched) = (vec![self.top.clone()], 0, Vec::new());
        while let Some(from) = reached.get(next).cloned() {
            next += 1;
            for name in from.project.dependencies.keys() {
                match self.resolve(files, &from, name) {
                    Ok(Some(Dependency::Project(package)))
                        if !reached.iter().any(|seen| Rc::ptr_eq(seen, &package)) =>
                    {
                        reached.push(package)
                    }
                    Err(problem)
                        if source::origin(files, &from, &from.project.dependencies[name])?
                            .is_some() =>
                    {
                        return Err(problem);
                    }
                    // A dependency that cannot be read is an error only where it is used. It may declare pinned
                    // sources, though, so no pin is dropped.
                    Err(problem) => {
                        log::debug!(
                            "no pin is dropped, because `{name}` cannot be read: {}",
                            problem.cause
                        );
                        is_whole = false;
                    }
                    _ => {}
                }
                if self.fetcher.has(name) {
                    fetched.push(name.clone());
                }
            }
        }
        if let Update::Named(names) = &self.environment.policy.update
            && let Some(name) = names.iter().find(|name| !fetched.contains(name))
        {
            let problem = Problem::new(format!("there is no `git` or `url` dependency `{name}`"));
            return Err(problem.suggest(name, fetched.iter().map(String::as_str)));
        }
        if is_whole {
            self.fetcher.prune(files.world)
        } else {
            Ok(())
        }
    }

    /// The project that the user means by `name`, at whatever depth it is a dependency.
    /// It is a [`Dependency::Project`] or a [`Dependency::Cmake`].
    pub fn project(&mut self, files: &ProjectFiles<'_>, name: &str) -> Result<Dependency, Problem> {
        let (mut reached, mut next) = (vec![self.top.clone()], 0);
        while let Some(from) = reached.get(next).cloned() {
            next += 1;
            match self.resolve(files, &from, name)? {
                Some(found @ (Dependency::Project(_) | Dependency::Cmake(_))) => return Ok(found),
                Some(_) => {
                    return Err(Problem::new(format!(
                        "dependency `{name}` is not a project that is present"
                    )));
                }
                None => {}
            }
            // A dependency that cannot be read is skipped here, since it is an error only where it is used.
            for other in from.project.dependencies.keys() {
                if let Ok(Some(Dependency::Project(package))) = self.resolve(files, &from, other)
                    && !reached.iter().any(|seen| Rc::ptr_eq(seen, &package))
                {
                    reached.push(package);
                }
            }
        }
        let names = reached
            .iter()
            .flat_map(|package| package.project.dependencies.keys())
            .map(String::as_str);
        Err(Problem::new(format!("unknown dependency `{name}`")).suggest(name, names))
    }

    /// What `from` gets for `name`, or `None` if it declares no such dependency.
    pub fn resolve(
        &mut self,
        files: &ProjectFiles<'_>,
        from: &Rc<Package>,
        name: &str,
    ) -> Result<Option<Dependency>, Problem> {
        let own = from.project.dependencies.get(name);
        if own.is_none() && name != THREADS {
            return Ok(None);
        }
        let lineage = from.lineage();
        let Some((owner, entry)) = lineage
            .iter()
            .find_map(|p| Some((p, p.project.dependencies.get(name)?)))
        else {
            return Ok(Some(Dependency::Threads));
        };
        let is_optional = |entry: &NamedTable| entry.table.flag(Key::Optional) == Some(true);
        let optional = is_optional(entry) && own.is_some_and(is_optional);
        let origin = [
            Key::Path,
            Key::Git,
            Key::Url,
            Key::PkgConfig,
            Key::CmakePackage,
            Key::Library,
        ];
        let place = &origin
            .iter()
            .find_map(|key| entry.table.entry(*key))
            .map_or(&entry.name, |found| &found.text)
            .place;
        if lineage.len() > MAX_DEPTH {
            return Err(Problem::new(format!(
                "dependencies nest more deeply than the limit of {MAX_DEPTH}"
            ))
            .at(&entry.name.place));
        }
        if self.is_looking {
            self.looked_for.insert(name.to_owned());
        }
        match self.open(files, owner, entry, optional) {
            Err(_) if !self.may_look_for(name) => {
                log::debug!("skipping the dependency `{name}` until a wanted target needs it");
                self.note_skipped();
                Ok(Some(Dependency::Missing))
            }
            opened => opened.map(Some).map_err(|problem| problem.at(place)),
        }
    }
}
