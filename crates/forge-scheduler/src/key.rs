//! The parts of a command that decide its result.
//!
//! One list of parts gives both the key and the explanation of a rebuild, so they cannot disagree.
//! Keys are in the cache: a change to these lists only costs misses, but it costs every user them.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};

use forge_base::{Action, Recipe, Work};
use forge_cache::{Digest, Hasher};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Facet {
    Program,
    Input,
    Flag,
    /// `NAME=value`, for one that is set.
    Variable,
    /// `name=value`.
    Trait,
    Folder,
    /// The bytes that forge writes itself.
    Contents,
    Output,
}

pub(crate) type Part<'a> = (Facet, Cow<'a, [u8]>);

/// A list of parts as the state keeps it.
pub(crate) type Parts = Vec<(Facet, OsString)>;

fn part(facet: Facet, text: &(impl AsRef<OsStr> + ?Sized)) -> Part<'_> {
    (facet, text.as_ref().as_encoded_bytes().into())
}

fn pair(facet: Facet, name: &str, value: &[u8]) -> Part<'static> {
    (facet, [name.as_bytes(), b"=", value].concat().into())
}

pub(crate) fn of_recipe(recipe: &Recipe) -> Vec<Part<'_>> {
    let mut parts = vec![part(Facet::Program, recipe.program.file_name().unwrap_or_default())];
    parts.push(part(Facet::Folder, &recipe.cwd));
    parts.extend(recipe.args.iter().map(|arg| part(Facet::Flag, arg)));
    let set = recipe.env.iter().filter_map(|(name, value)| Some((name, value.as_ref()?)));
    parts.extend(set.map(|(name, value)| pair(Facet::Variable, name, value.as_encoded_bytes())));
    parts.extend(recipe.traits.iter().map(|(name, value)| pair(Facet::Trait, name, value.as_bytes())));
    parts.extend(recipe.files.iter().map(|path| part(Facet::Input, path)));
    // One compiler in two places may have two sets of built-in folders.
    let mut searched = |name, folders: &mut dyn Iterator<Item = &forge_base::FilePath>| {
        parts.push(pair(Facet::Trait, name, &folders.map(|f| f.as_bytes()).collect::<Vec<_>>().join(&0)));
    };
    if let Some(search) = &recipe.includes {
        searched("the include path", &mut search.quoted.iter().chain(&search.angled));
    }
    if let Some(search) = &recipe.libraries {
        searched("the library path", &mut search.folders.iter());
    }
    parts
}

/// The parts that an action adds to its recipe's. Where its outputs go is not among them.
pub(crate) fn of_action(action: &Action) -> Vec<Part<'_>> {
    let mut parts: Vec<Part<'_>> =
        action.inputs.iter().map(|input| part(Facet::Input, &input.path)).collect();
    match &action.work {
        Work::Run(command) => {
            parts.extend(command.args.iter().map(|arg| part(Facet::Flag, arg)));
            parts
                .extend(command.stdout.iter().chain(&command.required).map(|path| part(Facet::Output, path)));
            parts.extend(command.verdict.then(|| part(Facet::Output, "verdict")));
        }
        Work::Write { path, contents } => {
            parts.push(part(Facet::Output, path));
            parts.push((Facet::Contents, Digest::of(contents).0.to_vec().into()));
        }
        Work::Copy(pairs) => {
            parts.extend(
                pairs.iter().flat_map(|(from, to)| [part(Facet::Flag, from), part(Facet::Output, to)]),
            );
        }
        Work::Symlink(target) => parts.push(part(Facet::Contents, target)),
    }
    parts.push((Facet::Output, action.outputs.iter().map(|output| output.kind as u8).collect()));
    parts
}

pub(crate) fn digest(parts: &[Part<'_>]) -> Digest {
    let mut hasher = Hasher::default();
    for (facet, text) in parts {
        hasher.field([*facet as u8]).field(text);
    }
    hasher.finish()
}

pub(crate) fn to_stored(parts: Vec<Part<'_>>) -> Parts {
    parts.into_iter().map(|(facet, text)| (facet, crate::os::os_string(text.into_owned()))).collect()
}

/// At most three of `items`, and how many more there are.
pub(crate) fn some_of(items: &[String]) -> String {
    match items.len() {
        0..=3 => items.join(", "),
        count => format!("{} and {} more", items[..3].join(", "), count - 3),
    }
}

/// The first way in which two lists of parts differ, in the user's words.
pub(crate) fn difference(old: &Parts, new: &Parts) -> Option<String> {
    use Facet::{Contents, Flag, Folder, Input, Output, Program, Trait, Variable};
    [Program, Variable, Input, Flag, Trait, Folder, Contents, Output].into_iter().find_map(|facet| {
        let of = |parts: &Parts| -> Vec<String> {
            parts
                .iter()
                .filter(|part| part.0 == facet)
                .map(|part| part.1.to_string_lossy().into_owned())
                .collect()
        };
        let (old, new) = (of(old), of(new));
        let only_in = |these: &[String], those: &[String]| -> Vec<String> {
            let those: foldhash::HashSet<&String> = those.iter().collect();
            these.iter().filter(|item| !those.contains(item)).cloned().collect()
        };
        (old != new).then(|| describe(facet, &only_in(&old, &new), &only_in(&new, &old)))
    })
}

fn describe(facet: Facet, removed: &[String], added: &[String]) -> String {
    let noun = match facet {
        Facet::Contents => return "its text changed".into(),
        Facet::Output => return "its list of outputs changed".into(),
        Facet::Variable | Facet::Trait => {
            let names = added
                .iter()
                .chain(removed)
                .filter_map(|pair| pair.rsplit_once('=').and(pair.split('=').next()));
            let mut names: Vec<String> = names.map(str::to_owned).collect();
            names.sort();
            names.dedup();
            let lead = if facet == Facet::Variable { "the variable " } else { "" };
            return format!("{lead}{} changed", some_of(&names));
        }
        Facet::Program => "program",
        Facet::Input => "input",
        Facet::Flag => "flag",
        Facet::Folder => "working folder",
    };
    match (removed, added) {
        ([], []) => format!("the order of its {noun}s changed"),
        ([], _) => format!("{noun} {} added", some_of(added)),
        (_, []) => format!("{noun} {} removed", some_of(removed)),
        _ => format!("{noun} {} changed to {}", some_of(removed), some_of(added)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn explain(change: impl FnOnce(&mut Recipe)) -> Option<String> {
        let old =
            Recipe { program: "/bin/cc".into(), args: vec!["-g".into(), "-O1".into()], ..Recipe::default() };
        let mut new = old.clone();
        change(&mut new);
        let said = difference(&to_stored(of_recipe(&old)), &to_stored(of_recipe(&new)));
        assert_eq!(said.is_some(), digest(&of_recipe(&old)) != digest(&of_recipe(&new)));
        said
    }

    #[test]
    fn whatever_changes_the_key_is_explained() {
        assert_eq!(explain(|r| r.args.push("-DX".into())).unwrap(), "flag -DX added");
        assert_eq!(explain(|r| r.args[1] = "-O2".into()).unwrap(), "flag -O1 changed to -O2");
        assert_eq!(explain(|r| r.args.reverse()).unwrap(), "the order of its flags changed");
        assert_eq!(
            explain(|r| r.env.push(("CPATH".into(), Some("x".into())))).unwrap(),
            "the variable CPATH changed"
        );
    }

    #[test]
    fn the_programs_folder_and_launcher_are_in_no_key() {
        assert_eq!(explain(|r| r.program = "/usr/bin/cc".into()), None);
        assert_eq!(explain(|r| r.launcher.push("distcc".into())), None);
    }
}
