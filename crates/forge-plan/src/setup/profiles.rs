//! The built-in profiles, and what a profile inherits.

use forge_base::Problem;
use forge_manifest::{Key, NamedTable, Project};

/// Name, parent and flags. A later `-O` overrides an inherited one.
const BUILT_IN: [(&str, Option<&str>, &[&str]); 7] = [
    ("debug", None, &["-g"]),
    (
        "asan",
        Some("debug"),
        &["-fsanitize=address,undefined", "-fno-omit-frame-pointer"],
    ),
    ("tsan", Some("debug"), &["-fsanitize=thread"]),
    ("coverage", Some("debug"), &["--coverage"]),
    ("release", None, &["-O3", "-DNDEBUG"]),
    ("relwithdebinfo", Some("release"), &["-O2", "-g"]),
    ("minsize", Some("release"), &["-Os"]),
];

pub(super) fn built_in_flags(name: &str) -> &'static [&'static str] {
    BUILT_IN
        .iter()
        .find(|(known, ..)| *known == name)
        .map_or(&[], |(.., flags)| flags)
}

pub(super) fn declared<'p>(project: &'p Project, name: &str) -> Option<&'p NamedTable> {
    project
        .profiles
        .iter()
        .find(|profile| profile.name.value == name)
}

/// Returns `name` followed by the profiles that it inherits. Every declared profile is validated, chosen or not.
pub(super) fn chain(project: &Project, name: &str) -> Result<Vec<String>, Problem> {
    project
        .profiles
        .iter()
        .try_for_each(|profile| follow(project, &profile.name.value).map(drop))?;
    follow(project, name)
}

fn follow(project: &Project, name: &str) -> Result<Vec<String>, Problem> {
    let (mut chain, mut next) = (Vec::<String>::new(), Some((name, None)));
    while let Some((name, place)) = next {
        let (built_in, table) = (
            BUILT_IN.iter().find(|(known, ..)| *known == name),
            declared(project, name),
        );
        if chain.iter().any(|seen| seen == name) {
            return Err(Problem {
                place,
                ..Problem::new(format!(
                    "profiles inherit in a cycle: {} -> {name}",
                    chain.join(" -> ")
                ))
            });
        }
        if built_in.is_none() && table.is_none() {
            let own = project
                .profiles
                .iter()
                .map(|profile| profile.name.value.as_str());
            return Err(Problem {
                place,
                ..super::unknown(
                    "profile",
                    name,
                    BUILT_IN.iter().map(|(name, ..)| *name).chain(own).collect(),
                )
            });
        }
        chain.push(name.to_owned());
        next = match table.and_then(|profile| profile.table.entry(Key::Inherits)) {
            Some(entry) => Some((&entry.text.value, Some(entry.text.place.clone()))),
            None => built_in.and_then(|(_, parent, _)| Some(((*parent)?, None))),
        };
    }
    Ok(chain)
}
