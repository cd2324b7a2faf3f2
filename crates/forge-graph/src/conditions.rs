//! Gives the names in conditions their values.

use forge_base::Problem;
use forge_manifest::{Condition, Operand, Scalar};
use forge_packages::{Dependency, Package, THREADS};

use crate::Resolver;
use crate::resolve::Scope;

const SYSTEMS: [&str; 5] = ["linux", "macos", "windows", "unix", "none"];
const COMPILERS: [&str; 2] = ["gcc", "clang"];
const BUILT_IN: [&str; 14] = [
    "os", "arch", "compiler", "profile", "linux", "macos", "windows", "unix", "gcc", "clang",
    "x86_64", "aarch64", "debug", "release",
];

enum NameMeaning<'a> {
    Option(&'a str),
    Check(&'a str),
    Dependency(&'a str),
    BuiltIn(&'a str),
}

fn meaning<'a>(package: &Package, name: &'a str) -> Result<NameMeaning<'a>, Problem> {
    let project = &package.project;
    let within = |family: &str| name.strip_prefix(family).unwrap_or(name);
    Ok(if package.options.contains_key(within("option.")) {
        NameMeaning::Option(within("option."))
    } else if project.checks.contains_key(within("check.")) {
        NameMeaning::Check(within("check."))
    } else if project.dependencies.contains_key(within("dep.")) || within("dep.") == THREADS {
        NameMeaning::Dependency(within("dep."))
    } else if BUILT_IN.contains(&name) {
        NameMeaning::BuiltIn(name)
    } else {
        let problem = Problem::new(format!("unknown name `{name}` in a condition"));
        let bare = name.split_once('.').map_or(name, |(_, bare)| bare);
        let own = package
            .options
            .keys()
            .chain(project.checks.keys())
            .chain(project.dependencies.keys());
        let from_cmake = [
            ("WIN32", "windows"),
            ("_WIN32", "windows"),
            ("APPLE", "macos"),
            ("MINGW", "windows"),
        ];
        let from_cmake = from_cmake
            .into_iter()
            .find(|(theirs, _)| *theirs == name)
            .map(|(_, ours)| ours);
        return Err(
            match from_cmake
                .or_else(|| forge_base::nearest(bare, own.map(String::as_str).chain(BUILT_IN)))
            {
                Some(meant) if meant != name => problem.hint(format!("did you mean `{meant}`?")),
                _ => problem.hint(format!(
                    "a name is an option, a check, a dependency or one of {}",
                    BUILT_IN.join(", ")
                )),
            },
        );
    })
}

/// Returns the value that `value` is probably a misspelling of. Any architecture may exist, and a profile may belong to
/// a project that uses this one, so only a near miss counts as a mistake.
fn misspelt<'p>(package: &'p Package, name: &str, value: &str) -> Option<&'p str> {
    let meant = match (name, &*value.to_lowercase()) {
        ("arch", "amd64" | "x64" | "x86-64" | "x86_64") => "x86_64",
        ("arch", "arm64" | "aarch64") => "aarch64",
        ("arch", "i386" | "i686" | "x86") => "x86",
        ("arch", _) => return None,
        _ => {
            let own = package
                .project
                .profiles
                .iter()
                .map(|profile| &*profile.name.value);
            let known: Vec<&str> = own
                .chain(["debug", "release", "relwithdebinfo", "minsize", "coverage"])
                .collect();
            let is_typo = |near: &&str| {
                near.len().abs_diff(value.len()) <= 1
                    && !value.starts_with(near)
                    && !near.starts_with(value)
            };
            forge_base::nearest(value, known.iter().copied().filter(is_typo))
                .filter(|_| !known.contains(&value))?
        }
    };
    (meant != value && package.is_top()).then_some(meant)
}

/// Refuses unknown names, and comparisons that can never be true, even where they would not be evaluated.
pub(crate) fn check(package: &Package, condition: &Condition) -> Result<(), Problem> {
    for (operand, other) in condition.operands() {
        let Operand::Name(name) = operand else {
            continue;
        };
        let valid = match meaning(package, name) {
            Err(problem) if matches!(other, Some(Operand::Name(_))) => {
                return Err(problem.hint(format!("text to compare with goes in quotes: '{name}'")));
            }
            Err(problem) => return Err(problem),
            Ok(NameMeaning::Option(option)) => package.allowed(option),
            Ok(NameMeaning::BuiltIn("os")) => SYSTEMS.to_vec(),
            Ok(NameMeaning::BuiltIn("compiler")) => COMPILERS.to_vec(),
            Ok(NameMeaning::BuiltIn(
                word @ ("linux" | "macos" | "windows" | "gcc" | "clang" | "x86_64" | "aarch64"
                | "debug" | "release"),
            )) if matches!(other, Some(Operand::Name(_))) => {
                return Err(
                    Problem::new(format!("`{word}` is itself a condition")).hint(format!(
                        "write `{word}` alone, or compare with '{word}' in quotes"
                    )),
                );
            }
            Ok(NameMeaning::BuiltIn(open @ ("arch" | "profile"))) => {
                if let Some(Operand::Value(Scalar::Text(value))) = other
                    && let Some(meant) = misspelt(package, open, value)
                    && !condition.text.value.contains(meant)
                {
                    return Err(Problem::new(format!("`{open}` is never '{value}'"))
                        .hint(format!("did you mean '{meant}'?")));
                }
                Vec::new()
            }
            Ok(_) => Vec::new(),
        };
        if let Some(Operand::Value(Scalar::Text(value))) = other
            && !valid.is_empty()
            && !valid.contains(&value.as_str())
        {
            return Err(Problem::new(format!(
                "`{name}` is never '{value}': it is one of {}",
                valid.join(", ")
            ))
            .suggest(value, valid));
        }
    }
    Ok(())
}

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
            NameMeaning::BuiltIn("debug" | "release") => {
                Scalar::Bool(toolchains.profiles().iter().any(|profile| profile == name))
            }
            NameMeaning::BuiltIn(_) => {
                let facts = facts()?;
                Scalar::Bool([facts.os, facts.compiler, &facts.arch].contains(&name))
            }
        }))
    }
}
