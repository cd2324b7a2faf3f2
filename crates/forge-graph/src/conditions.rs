//! Gives the names in conditions their values.

use forge_base::Problem;
use forge_manifest::{BuiltInProfile, Condition, Scalar};
use forge_packages::Dependency;

use crate::Resolver;
use crate::condition_names::{NameMeaning, meaning};
use crate::resolve::Scope;

impl Resolver<'_> {
    /// Evaluates a condition. Returns `None` if it needs a check that has not run.
    pub(crate) fn holds(
        &mut self,
        scope: Scope<'_>,
        condition: &Condition,
    ) -> Result<Option<bool>, Problem> {
        let holds = condition.evaluate(&mut |name| self.value_of(scope, name))?;
        self.waiting |= holds.is_none();
        Ok(holds)
    }

    fn value_of(&mut self, scope: Scope<'_>, name: &str) -> Result<Option<Scalar>, Problem> {
        let toolchains = self.toolchains;
        let facts = || toolchains.facts(scope.config);
        Ok(Some(match meaning(scope.package, name)? {
            NameMeaning::Option(name) => scope.package.option(name)?.clone(),
            NameMeaning::Check(name) => {
                return toolchains.check(
                    scope.config,
                    scope.package,
                    &scope.package.project.checks[name],
                );
            }
            NameMeaning::Dependency(name) => Scalar::Bool(
                match self.packages.resolve(self.files, scope.package, name)? {
                    Some(Dependency::Library {
                        owner,
                        entry,
                        optional,
                    }) => self
                        .installed(
                            Scope {
                                package: &owner,
                                ..scope
                            },
                            &entry,
                            optional,
                        )?
                        .is_some(),
                    Some(Dependency::Cmake(foreign)) => {
                        self.configure(scope.config, &foreign)?.is_some()
                    }
                    found => !matches!(found, None | Some(Dependency::Missing)),
                },
            ),
            NameMeaning::BuiltIn("os") => Scalar::Text(facts()?.os.to_owned()),
            NameMeaning::BuiltIn("arch") => Scalar::Text(facts()?.arch),
            NameMeaning::BuiltIn("compiler") => Scalar::Text(facts()?.compiler.to_owned()),
            NameMeaning::BuiltIn("profile") => Scalar::Text(toolchains.profiles()[0].clone()),
            NameMeaning::BuiltIn("unix") => Scalar::Bool(facts()?.is_unix),
            NameMeaning::BuiltIn(BuiltInProfile::DEBUG | BuiltInProfile::RELEASE) => {
                Scalar::Bool(toolchains.profiles().iter().any(|profile| profile == name))
            }
            NameMeaning::BuiltIn(_) => {
                let facts = facts()?;
                Scalar::Bool([facts.os, facts.compiler, &facts.arch].contains(&name))
            }
        }))
    }
}
