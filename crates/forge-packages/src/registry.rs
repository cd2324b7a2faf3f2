//! Decides what each dependency's name stands for. The entry of the project nearest the top wins.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::rc::Rc;

use forge_base::{FileKind, FilePath, Problem};
use forge_manifest::{Files, Key, MANIFEST, Named, Project};

use crate::{Choice, DEFAULT_LIBRARY, Package, options};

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
        entry: Named,
        optional: bool,
    },
    Threads,
    /// It is optional, and its folder holds no project.
    Missing,
}

pub struct Packages {
    pub top: Rc<Package>,
    /// From the preset, then from the command line.
    choices: Vec<Choice>,
    /// Each project by its real folder.
    loaded: BTreeMap<PathBuf, Rc<Package>>,
    /// The entry that settled each name, and what it came to.
    settled: BTreeMap<String, (Named, Meaning)>,
}

/// What two entries of one name must agree on.
#[derive(PartialEq)]
enum Meaning {
    Project(PathBuf, Vec<(String, String)>),
    Library(String),
}

impl Packages {
    pub fn new(
        files: &Files<'_>,
        project: Project,
        profile: &str,
        choices: Vec<Choice>,
    ) -> Result<Self, Problem> {
        let own: Vec<Choice> = choices.iter().filter(|choice| !choice.name.contains(':')).cloned().collect();
        let options = options::resolve(&project, None, &own)?;
        let top = Rc::new(Package {
            name: String::new(),
            project,
            options,
            parent: None,
            profile: profile.to_owned(),
        });
        let loaded = BTreeMap::from([(files.world.root().to_owned(), top.clone())]);
        let mut packages = Self { top, choices: choices.clone(), loaded, settled: BTreeMap::new() };
        for choice in choices {
            if let Some((name, _)) = choice.name.split_once(':') {
                packages.project(files, name).map_err(|problem| Problem {
                    place: problem.place.clone().or(choice.place),
                    ..problem
                })?;
            }
        }
        Ok(packages)
    }

    /// The projects that have been read so far.
    pub fn loaded(&self) -> impl Iterator<Item = &Rc<Package>> {
        self.loaded.values()
    }

    /// The project that the user means by `name`, at whatever depth it is a dependency.
    pub fn project(&mut self, files: &Files<'_>, name: &str) -> Result<Rc<Package>, Problem> {
        let (mut reached, mut next) = (vec![self.top.clone()], 0);
        while let Some(from) = reached.get(next).cloned() {
            next += 1;
            match self.resolve(files, &from, name)? {
                Some(Dependency::Project(package)) => return Ok(package),
                Some(_) => {
                    return Err(Problem::new(format!(
                        "dependency `{name}` is not a forge project that is present"
                    )));
                }
                None => {}
            }
            // One that cannot be read is an error only where it is used.
            for other in from.project.dependencies.keys() {
                if let Ok(Some(Dependency::Project(package))) = self.resolve(files, &from, other)
                    && !reached.iter().any(|seen| Rc::ptr_eq(seen, &package))
                {
                    reached.push(package);
                }
            }
        }
        let names =
            reached.iter().flat_map(|package| package.project.dependencies.keys()).map(String::as_str);
        Err(Problem::new(format!("unknown dependency `{name}`")).suggest(name, names))
    }

    /// What `from` gets for `name`, or `None` if it declares no such dependency.
    pub fn resolve(
        &mut self,
        files: &Files<'_>,
        from: &Rc<Package>,
        name: &str,
    ) -> Result<Option<Dependency>, Problem> {
        let own = from.project.dependencies.get(name);
        if own.is_none() && name != THREADS {
            return Ok(None);
        }
        let lineage = from.lineage();
        let Some((owner, entry)) = lineage.iter().find_map(|p| Some((p, p.project.dependencies.get(name)?)))
        else {
            return Ok(Some(Dependency::Threads));
        };
        let is_optional = |entry: &Named| entry.table.flag(Key::Optional) == Some(true);
        let optional = is_optional(entry) && own.is_some_and(is_optional);
        let Some(path) = entry.table.entry(Key::Path) else {
            self.settle(
                entry,
                Meaning::Library(entry.table.text(Key::Library).unwrap_or_default().to_owned()),
            )?;
            return Ok(Some(Dependency::Library { owner: owner.clone(), entry: entry.clone(), optional }));
        };
        let mut dir = owner.path(files, &path.text)?;
        if let Some(subdir) = entry.table.entry(Key::Subdir) {
            dir = files
                .join(&dir, owner.expand(files, &subdir.text, false)?.to_string_lossy().replace('\\', "/"));
        }
        if files.world.kind(&dir.join(MANIFEST)) == FileKind::Absent {
            return if optional {
                Ok(Some(Dependency::Missing))
            } else {
                Err(no_project(files, &dir).at(&path.text.place))
            };
        }
        if lineage.len() > MAX_DEPTH {
            return Err(Problem::new(format!("dependencies nest more deeply than the limit of {MAX_DEPTH}"))
                .at(&entry.name.place));
        }
        let package = self.load(files, owner, entry, &dir).map_err(|problem| problem.at(&path.text.place))?;
        Ok(Some(Dependency::Project(package)))
    }

    fn load(
        &mut self,
        files: &Files<'_>,
        owner: &Rc<Package>,
        entry: &Named,
        dir: &FilePath,
    ) -> Result<Rc<Package>, Problem> {
        let name = &entry.name.value;
        let mut choices: Vec<Choice> =
            self.choices.iter().filter(|choice| choice.name == DEFAULT_LIBRARY).cloned().collect();
        for option in entry.table.all(Key::Options) {
            choices.push(Choice {
                name: option.name.as_ref().map(|name| name.value.clone()).unwrap_or_default(),
                value: owner.expand(files, &option.text, false)?.to_string_lossy().into_owned(),
                place: Some(option.key_place.clone()),
            });
        }
        let real = files.real(dir);
        let mut given: Vec<_> =
            choices.iter().map(|choice| (choice.name.clone(), choice.value.clone())).collect();
        given.sort();
        self.settle(entry, Meaning::Project(real.clone(), given))?;
        if let Some(package) = self.loaded.get(&real) {
            return Ok(package.clone());
        }
        choices.extend(self.choices.iter().filter_map(|choice| {
            let (_, option) = choice.name.split_once(':').filter(|(dependency, _)| dependency == name)?;
            Some(Choice { name: option.to_owned(), ..choice.clone() })
        }));
        let project = Project::load(files, dir)?;
        let options = options::resolve(&project, owner.options.get(DEFAULT_LIBRARY), &choices)?;
        let package = Package {
            name: name.clone(),
            project,
            options,
            parent: Some(owner.clone()),
            profile: owner.profile.clone(),
        };
        Ok(self.loaded.entry(real).or_insert(Rc::new(package)).clone())
    }

    /// Two projects, neither above the other, may use one name only for one thing.
    fn settle(&mut self, entry: &Named, meaning: Meaning) -> Result<(), Problem> {
        let name = &entry.name.value;
        match self.settled.get(name) {
            Some((first, settled)) if *settled != meaning => {
                Err(Problem::new(format!("dependency `{name}` is described differently here and at {}", first.name.place))
                    .at(&entry.name.place)
                    .hint(format!("a name is resolved once for the whole build: add `{name}` to the top project's `[dependencies]` to choose")))
            }
            Some(_) => Ok(()),
            None => {
                self.settled.insert(name.clone(), (entry.clone(), meaning));
                Ok(())
            }
        }
    }
}

fn no_project(files: &Files<'_>, dir: &FilePath) -> Problem {
    match files.world.kind(dir) {
        FileKind::Absent => files.missing("the folder", dir),
        _ if files.world.kind(&dir.join("CMakeLists.txt")) == FileKind::File => Problem::new(format!(
            "`{dir}` has no {MANIFEST}, and CMake projects as dependencies are not supported yet"
        )),
        _ => Problem::new(format!("`{dir}` has no {MANIFEST}"))
            .hint("`path` names the folder of a forge project"),
    }
}
