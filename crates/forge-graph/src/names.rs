//! Finds what a name in `deps` or in a variable stands for.

use forge_base::Problem;
use forge_packages::{Dependency, OUTER, Package, THREADS};

use crate::package_names::{by_last_name, main_library, may_export, unknown};
use crate::resolve::Scope;
use crate::{NodeKind, ResolvedName, Resolver};

/// A chain of aliases that is longer than this is reported as a cycle.
const MAX_ALIASES: usize = 100;

impl Resolver<'_> {
    /// Whether `package` has a target or an alias of this name.
    pub(crate) fn knows(&self, package: &Package, name: &str) -> bool {
        package.project.targets.contains_key(name) || package.project.aliases.contains_key(name)
    }

    /// `hops` counts the aliases that led here.
    pub(crate) fn find(
        &mut self,
        scope: Scope<'_>,
        name: &str,
        hops: usize,
    ) -> Result<ResolvedName, Problem> {
        if self.knows(scope.package, name) {
            return self.member(scope, name, hops);
        }
        if let Some((outer, above)) = name.strip_prefix(OUTER).zip(scope.package.parent.as_ref()) {
            return self.find(
                Scope {
                    package: above,
                    ..scope
                },
                outer,
                hops + 1,
            );
        }
        let (head, target) = name
            .split_once(':')
            .map_or((name, None), |(head, target)| (head, Some(target)));
        let package = match self.packages.resolve(self.files, scope.package, head)? {
            None => return self.imported(scope, name, hops),
            Some(Dependency::Missing) => return Ok(ResolvedName::Nothing),
            Some(Dependency::Threads) => return Ok(self.threads(scope)),
            Some(Dependency::Library {
                owner,
                entry,
                optional,
            }) => {
                return self.library(
                    Scope {
                        package: &owner,
                        ..scope
                    },
                    &entry,
                    optional,
                );
            }
            Some(Dependency::Project(package)) => Some(package),
            Some(Dependency::Cmake(foreign)) => self.configure(scope.config, &foreign)?,
        };
        let Some(package) = package else {
            return Ok(ResolvedName::Nothing);
        };
        let target = match target {
            Some(_) if package.project.aliases.contains_key(name) => name,
            Some(target) => by_last_name(&package, target.trim_start_matches(':')),
            None => main_library(&package, head)?,
        };
        self.member(
            Scope {
                package: &package,
                ..scope
            },
            target,
            hops,
        )
    }

    /// Resolves a name such as `GTest::gtest`, whose first part names no dependency, by searching the dependencies for
    /// it.
    fn imported(
        &mut self,
        scope: Scope<'_>,
        name: &str,
        hops: usize,
    ) -> Result<ResolvedName, Problem> {
        let mut is_excused = false;
        for (dependency, is_namesake) in may_export(scope.package, name) {
            let package = match self
                .packages
                .resolve(self.files, scope.package, dependency)?
            {
                Some(Dependency::Project(package)) => Some(package),
                Some(Dependency::Cmake(foreign)) => self.configure(scope.config, &foreign)?,
                _ if is_namesake => return self.find(scope, dependency, hops + 1),
                _ => None,
            };
            match package {
                Some(package) if self.knows(&package, name) => {
                    return self.member(
                        Scope {
                            package: &package,
                            ..scope
                        },
                        name,
                        hops,
                    );
                }
                Some(package)
                    if is_namesake || name.split(':').next() == Some(&package.project.name) =>
                {
                    let last = by_last_name(&package, name.rsplit(':').next().unwrap_or(name));
                    return self.member(
                        Scope {
                            package: &package,
                            ..scope
                        },
                        if self.knows(&package, last) {
                            last
                        } else {
                            name
                        },
                        hops,
                    );
                }
                Some(_) => {}
                None if is_namesake => return Ok(ResolvedName::Nothing),
                None => is_excused = true,
            }
        }
        if is_excused {
            Ok(ResolvedName::Nothing)
        } else {
            Err(unknown(scope.package, name))
        }
    }

    /// A target or an alias of `scope.package`.
    pub(crate) fn member(
        &mut self,
        scope: Scope<'_>,
        name: &str,
        hops: usize,
    ) -> Result<ResolvedName, Problem> {
        let project = &scope.package.project;
        if let Some(reason) = scope
            .package
            .cmake
            .as_ref()
            .and_then(|cmake| cmake.refused.get(name))
        {
            return Err(Problem::new(format!(
                "dependency `{}`: {reason}",
                scope.package.name
            )));
        }
        if project.targets.contains_key(name) {
            return self.instance(scope, name);
        }
        let Some(alias) = project
            .aliases
            .get(name)
            .and_then(|alias| alias.table.entries.first())
        else {
            let names = project
                .targets
                .keys()
                .chain(project.aliases.keys())
                .map(String::as_str);
            return Err(Problem::new(format!(
                "dependency `{}` has no target `{name}`",
                scope.package.name
            ))
            .suggest(name, names));
        };
        if hops == MAX_ALIASES {
            return Err(
                Problem::new(format!("the alias `{name}` is part of a cycle of aliases"))
                    .at(&alias.text.place),
            );
        }
        let meant = scope.package.expand(self.files, &alias.text, false)?;
        self.find(scope, &meant.to_string_lossy(), hops + 1)
            .map_err(|problem| problem.at(&alias.text.place))
    }

    fn threads(&mut self, scope: Scope<'_>) -> ResolvedName {
        let key = (scope.config, format!(":{THREADS}"));
        if let Some(root) = self.known.get(&key) {
            return root.clone();
        }
        let top = self.packages.top.clone();
        let id = self.push(
            Scope {
                package: &top,
                ..scope
            },
            THREADS,
            &top.project.place,
            None,
        );
        self.graph[id].kind = NodeKind::Threads;
        self.known
            .entry(key)
            .or_insert(ResolvedName::Node(id))
            .clone()
    }
}
