//! Turns the entry that won into a dependency, and refuses two entries of one name that disagree.

use std::path::PathBuf;
use std::rc::Rc;

use forge_base::{FilePath, Problem};
use forge_manifest::{Key, NamedTable, Project, ProjectFiles};

use super::{Dependency, Packages};
use crate::source::{self, DescribedBy};
use crate::{CmakeDependency, DEFAULT_LIBRARY, OptionChoice, Package, foreign, options};

/// The two things about a dependency that its entries must agree on, each settled by itself.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Aspect {
    /// Where it is fetched from.
    Source,
    /// What it is once it is there, and how it is set up.
    Use,
}

/// What two entries of one name must agree on.
#[derive(PartialEq)]
pub(super) enum DependencyIdentity {
    Project(PathBuf, Vec<(String, String)>),
    /// The words that say where it comes from and how it is set up.
    Other(String),
}

impl Packages {
    pub(super) fn open(
        &mut self,
        files: &ProjectFiles<'_>,
        owner: &Rc<Package>,
        entry: &NamedTable,
        optional: bool,
    ) -> Result<Dependency, Problem> {
        let request =
            [Key::Library, Key::PkgConfig, Key::CmakePackage].map(|key| entry.table.text(key));
        if let Some(origin) = source::origin(files, owner, entry)? {
            self.settle(
                entry,
                Aspect::Source,
                DependencyIdentity::Other(format!("{origin:?}")),
            )?;
        }
        let may_fetch = self.may_look_for(&entry.name.value);
        let dir = source::folder(files, &mut self.fetcher, owner, entry, may_fetch)?;
        match dir
            .as_ref()
            .map(|dir| (dir, source::described(files, entry, dir)))
        {
            Some((dir, Err(_))) if optional => {
                log::debug!(
                    "the optional dependency `{}` has no project in {dir}",
                    entry.name.value
                );
                Ok(Dependency::Missing)
            }
            Some((_, Err(problem))) => Err(problem),
            Some((dir, Ok(DescribedBy::Forge))) => {
                self.load(files, owner, entry, dir).map(Dependency::Project)
            }
            None if request[2].is_none() => {
                self.settle(
                    entry,
                    Aspect::Use,
                    DependencyIdentity::Other(format!("{request:?}")),
                )?;
                Ok(Dependency::Library {
                    owner: owner.clone(),
                    entry: entry.clone(),
                    optional,
                })
            }
            described => {
                let is_meson = matches!(described, Some((_, Ok(DescribedBy::Meson))));
                let settings =
                    foreign::settings(files, owner, entry, &self.chosen_for(&entry.name.value))?;
                let components: Vec<&str> = entry
                    .table
                    .all(Key::Components)
                    .map(|entry| &*entry.text.value)
                    .collect();
                let meaning = (
                    dir.as_ref().map(|dir| files.real(dir)),
                    request,
                    components,
                    &settings,
                );
                self.settle(
                    entry,
                    Aspect::Use,
                    DependencyIdentity::Other(format!("{meaning:?}")),
                )?;
                Ok(Dependency::Cmake(Rc::new(CmakeDependency {
                    owner: owner.clone(),
                    entry: entry.clone(),
                    optional,
                    dir,
                    is_meson,
                    settings,
                })))
            }
        }
    }

    /// The `dependency:option` choices for one dependency, by the option's name.
    fn chosen_for(&self, name: &str) -> Vec<OptionChoice> {
        let own = |choice: &OptionChoice| {
            let (_, option) = choice
                .name
                .split_once(':')
                .filter(|(dependency, _)| *dependency == name)?;
            Some(OptionChoice {
                name: option.to_owned(),
                ..choice.clone()
            })
        };
        self.choices.iter().filter_map(own).collect()
    }

    fn load(
        &mut self,
        files: &ProjectFiles<'_>,
        owner: &Rc<Package>,
        entry: &NamedTable,
        dir: &FilePath,
    ) -> Result<Rc<Package>, Problem> {
        let name = &entry.name.value;
        let mut choices: Vec<OptionChoice> = self
            .choices
            .iter()
            .filter(|choice| choice.name == DEFAULT_LIBRARY)
            .cloned()
            .collect();
        for option in entry.table.all(Key::Options) {
            choices.push(OptionChoice {
                name: option
                    .name
                    .as_ref()
                    .map(|name| name.value.clone())
                    .unwrap_or_default(),
                value: owner
                    .expand(files, &option.text, false)?
                    .to_string_lossy()
                    .into_owned(),
                place: Some(option.key_place.clone()),
            });
        }
        let real = files.real(dir);
        let mut given: Vec<_> = choices
            .iter()
            .map(|choice| (choice.name.clone(), choice.value.clone()))
            .collect();
        given.sort();
        self.settle(
            entry,
            Aspect::Use,
            DependencyIdentity::Project(real.clone(), given),
        )?;
        if let Some(package) = self.loaded.get(&real) {
            return Ok(package.clone());
        }
        choices.extend(self.chosen_for(name));
        let project = Project::load(files, dir)?;
        let options = options::resolve(&project, owner.options.get(DEFAULT_LIBRARY), &choices)?;
        let mut package = Package {
            name: name.clone(),
            project,
            options,
            parent: Some(owner.clone()),
            profile: owner.profile.clone(),
            cmake: None,
            find_package: None,
        };
        package.split_per_source(files)?;
        Ok(self.loaded.entry(real).or_insert(Rc::new(package)).clone())
    }

    /// Records what a dependency's name stands for, and refuses an entry that disagrees. Two projects, neither above
    /// the other, must mean the same thing by one name.
    fn settle(
        &mut self,
        entry: &NamedTable,
        aspect: Aspect,
        meaning: DependencyIdentity,
    ) -> Result<(), Problem> {
        let name = &entry.name.value;
        match self.settled.get(&(name.clone(), aspect)) {
            Some((first, settled)) if *settled != meaning => {
                Err(Problem::new(format!("dependency `{name}` is described differently here and at {}", first.name.place))
                    .at(&entry.name.place)
                    .hint(format!("a name is resolved once for the whole build: add `{name}` to the top project's `[dependencies]` to choose")))
            }
            Some(_) => Ok(()),
            None => {
                self.settled.insert((name.clone(), aspect), (entry.clone(), meaning));
                Ok(())
            }
        }
    }
}
