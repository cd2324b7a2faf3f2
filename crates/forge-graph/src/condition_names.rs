//! Says what each name in a condition stands for, and refuses conditions that cannot be meant.

use forge_base::Problem;
use forge_manifest::{BuiltInProfile, Condition, Operand, Scalar};
use forge_packages::{Package, THREADS};

const SYSTEMS: [&str; 5] = ["linux", "macos", "windows", "unix", "none"];

const COMPILERS: [&str; 2] = ["gcc", "clang"];

const BUILT_IN: [&str; 14] = [
    "os",
    "arch",
    "compiler",
    "profile",
    "linux",
    "macos",
    "windows",
    "unix",
    "gcc",
    "clang",
    "x86_64",
    "aarch64",
    BuiltInProfile::DEBUG,
    BuiltInProfile::RELEASE,
];

pub(crate) enum NameMeaning<'a> {
    Option(&'a str),
    Check(&'a str),
    Dependency(&'a str),
    BuiltIn(&'a str),
}

pub(crate) fn meaning<'a>(package: &Package, name: &'a str) -> Result<NameMeaning<'a>, Problem> {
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
            let built_in = BuiltInProfile::ALL
                .iter()
                .filter(|profile| profile.catches_misspellings);
            let known: Vec<&str> = own.chain(built_in.map(|profile| profile.name)).collect();
            let is_typo = |near: &&str| {
                near.len().abs_diff(value.len()) <= 1
                    && !value.starts_with(near)
                    && !near.starts_with(value)
            };
            if known.contains(&value) {
                return None;
            }
            forge_base::nearest(value, known.iter().copied().filter(is_typo))?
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
                word @ ("linux"
                | "macos"
                | "windows"
                | "gcc"
                | "clang"
                | "x86_64"
                | "aarch64"
                | BuiltInProfile::DEBUG
                | BuiltInProfile::RELEASE),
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
