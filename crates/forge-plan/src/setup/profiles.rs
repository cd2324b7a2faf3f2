//! Follows what a profile inherits, through the declared and the built-in profiles.

use forge_base::Problem;
use forge_manifest::{BuiltInProfile, Key, NamedTable, Project};

pub(super) fn built_in_flags(name: &str) -> &'static [&'static str] {
    BuiltInProfile::named(name).map_or(&[], |profile| profile.flags)
}

pub(super) fn declared<'p>(project: &'p Project, name: &str) -> Option<&'p NamedTable> {
    project
        .profiles
        .iter()
        .find(|profile| profile.name.value == name)
}

/// Returns `name` followed by the profiles that it inherits. Every declared profile is validated, chosen or not.
pub(super) fn chain(project: &Project, name: &str) -> Result<Vec<String>, Problem> {
    for profile in &project.profiles {
        follow(project, &profile.name.value)?;
    }
    follow(project, name)
}

fn follow(project: &Project, name: &str) -> Result<Vec<String>, Problem> {
    let (mut chain, mut next) = (Vec::<String>::new(), Some((name, None)));
    while let Some((name, place)) = next {
        let (built_in, table) = (BuiltInProfile::named(name), declared(project, name));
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
                    BuiltInProfile::ALL
                        .iter()
                        .map(|profile| profile.name)
                        .chain(own)
                        .collect(),
                )
            });
        }
        chain.push(name.to_owned());
        next = match table.and_then(|profile| profile.table.entry(Key::Inherits)) {
            Some(entry) => Some((&entry.text.value, Some(entry.text.place.clone()))),
            None => built_in.and_then(|profile| Some((profile.parent?, None))),
        };
    }
    Ok(chain)
}
