//! The parts of a command that decide its result.
//!
//! One list of parts gives both the key and the explanation of a rebuild, so they cannot disagree. Keys are stored in
//! the cache, so a change to these lists causes cache misses for every user, though no wrong results.
//!
//! Each type that describes an action is taken apart here with no `..` in the pattern. So a new field does not compile
//! until it is either added to the key or declared irrelevant, with the reason.

#![deny(
    unused_variables,
    reason = "a field that is named here must reach the key"
)]

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};

use forge_base::{
    Action, ActionKind, Command, Depfile, DepfileKind, FileKind, FilePath, FolderInput,
    FolderMember, ForeignCommand, IncludeSearch, Input, LibrarySearch, Output, Recipe, Tracing,
    Work,
};
use forge_cache::{Digest, Hasher};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PartKind {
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
    /// The number from [`version`].
    Version,
}

pub(crate) type Part<'a> = (PartKind, Cow<'a, [u8]>);

/// A list of parts as the state keeps it.
pub(crate) type Parts = Vec<(PartKind, OsString)>;

fn part(part_kind: PartKind, text: &(impl AsRef<OsStr> + ?Sized)) -> Part<'_> {
    (part_kind, text.as_ref().as_encoded_bytes().into())
}

fn pair(part_kind: PartKind, name: &str, value: &[u8]) -> Part<'static> {
    (part_kind, [name.as_bytes(), b"=", value].concat().into())
}

/// The version of the keys of one kind of action. Raise it when a released forge may have stored
/// wrong results of that kind: they are then never served, and those of the other kinds still are.
fn version(kind: ActionKind) -> u8 {
    match kind {
        // Version 1 missed hidden files, a depfile that was added later, inputs that vanished, file
        // permissions, and libraries that a tool loaded from elsewhere.
        ActionKind::Generate => 2,
        // Version 1 took most failures of the environment for the answer "no".
        ActionKind::Check => 2,
        ActionKind::Compile
        | ActionKind::PrecompileHeader
        | ActionKind::PrecompileModule
        | ActionKind::CheckSyntax
        | ActionKind::Tidy
        | ActionKind::Scan
        | ActionKind::Archive
        | ActionKind::Link
        | ActionKind::Copy
        | ActionKind::Symlink
        | ActionKind::Write => 1,
    }
}

fn path_list<'a>(name: &str, folders: impl Iterator<Item = &'a FilePath>) -> Part<'static> {
    pair(
        PartKind::Trait,
        name,
        &folders.map(FilePath::as_bytes).collect::<Vec<_>>().join(&0),
    )
}

pub(crate) fn of_recipe(recipe: &Recipe) -> Vec<Part<'_>> {
    let Recipe {
        program,
        args,
        cwd,
        env,
        files,
        traits,
        includes,
        libraries,
        tracing,
        // Their content is hashed into the key with that of the inputs, and their paths do not count.
        tools: _,
        // These decide how the command is started, and not what it writes.
        launcher: _,
        response_files: _,
        jobserver: _,
        // The result of such a command is stored only if it was traced.
        untracked: _,
    } = recipe;
    let mut parts = vec![part(
        PartKind::Program,
        program.file_name().unwrap_or_default(),
    )];
    parts.push(part(PartKind::Folder, cwd));
    parts.extend(args.iter().map(|arg| part(PartKind::Flag, arg)));
    for (name, value) in env {
        if let Some(value) = value {
            parts.push(pair(PartKind::Variable, name, value.as_encoded_bytes()));
        }
    }
    parts.extend(
        traits
            .iter()
            .map(|(name, value)| pair(PartKind::Trait, name, value.as_bytes())),
    );
    // A result that was made without a trace may lack dependencies, so it must not serve a build that traces.
    if *tracing == Tracing::On {
        parts.push(pair(PartKind::Trait, "tracing", b"on"));
    }
    parts.extend(files.iter().map(|path| part(PartKind::Input, path)));
    // One compiler in two places may have two sets of built-in folders. The other fields of a search
    // only repeat what the flags and the traits say.
    if let Some(IncludeSearch {
        quoted,
        angled,
        forced: _,
        embed: _,
        assembler: _,
        defines: _,
        lto: _,
    }) = includes
    {
        parts.push(path_list("the include path", quoted.iter().chain(angled)));
    }
    if let Some(LibrarySearch {
        folders,
        patterns: _,
        names: _,
    }) = libraries
    {
        parts.push(path_list("the library path", folders.iter()));
    }
    parts
}

/// The parts that an action adds to its recipe's.
pub(crate) fn of_action(action: &Action) -> Vec<Part<'_>> {
    let Action {
        kind,
        work,
        inputs,
        outputs,
        // It is among the inputs.
        source: _,
        // These say whose action it is, so that two targets can share one result.
        target: _,
        config: _,
        // These decide when it runs. Only an action with `Refresh::OnChange` and nothing late is stored.
        after: _,
        late: _,
        refresh: _,
        // This is for editors, and never runs.
        plain: _,
    } = action;
    // `interface` chooses which digest of the file is hashed into the key.
    let mut parts: Vec<Part<'_>> = inputs
        .iter()
        .map(|Input { path, interface: _ }| part(PartKind::Input, path))
        .collect();
    match work {
        Work::Run(command) => add_command(command, &mut parts),
        Work::Write { path, contents } => {
            parts.push(part(PartKind::Output, path));
            parts.push((PartKind::Contents, Digest::of(contents).0.to_vec().into()));
        }
        Work::Copy(pairs) => {
            for (from, to) in pairs {
                parts.extend([part(PartKind::Flag, from), part(PartKind::Output, to)]);
            }
        }
        Work::Symlink(target) => parts.push(part(PartKind::Contents, target)),
    }
    // A command that runs as written may find the place of its outputs in any way.
    if action.runs_as_written() {
        parts.extend(
            outputs
                .iter()
                .map(|output| part(PartKind::Output, &output.path)),
        );
    }
    // Where an output goes counts only if an argument says so.
    parts.push((
        PartKind::Output,
        outputs
            .iter()
            .map(|Output { kind, path: _ }| *kind as u8)
            .collect(),
    ));
    // Keys of version 1 were released without this part.
    if version(*kind) > 1 {
        parts.push((PartKind::Version, vec![version(*kind)].into()));
    }
    parts
}

fn add_command<'a>(command: &'a Command, parts: &mut Vec<Part<'a>>) {
    let Command {
        args,
        depfiles,
        stdout,
        required,
        verdict,
        folders,
        // It has parts of its own, which many actions share.
        recipe: _,
        // By definition these cannot change the bytes of an output.
        unkeyed: _,
        // They only decide whether there is a result at all.
        controls: _,
        // They follow from the arguments and the inputs, since a file at one of them would be an input.
        absent: _,
        foreign,
    } = command;
    if let Some(ForeignCommand {
        mode,
        response_file,
        // `args` hold it, in one form or another.
        text: _,
        // These decide when it runs, what is shown, and what is tidied up.
        description: _,
        pool: _,
        keeps_depfile: _,
        keeps_response_file: _,
        include_prefix: _,
        optional_inputs: _,
        // This chooses which digest of a file is hashed into the key.
        timed_inputs: _,
        // A result that holds one of them is bound to its checkout.
        named_folders: _,
    }) = foreign.as_deref()
    {
        parts.push(pair(PartKind::Trait, "the way it runs", &[*mode as u8]));
        if let Some((path, text)) = response_file {
            parts.push(part(PartKind::Output, path));
            parts.push((PartKind::Contents, Digest::of(text).0.to_vec().into()));
        }
    }
    parts.extend(args.iter().map(|arg| part(PartKind::Flag, arg)));
    parts.extend(
        stdout
            .iter()
            .chain(required)
            .map(|path| part(PartKind::Output, path)),
    );
    if *verdict {
        parts.push(part(PartKind::Output, "verdict"));
    }
    for Depfile { path, kind } in depfiles {
        match kind {
            DepfileKind::Generator => {
                parts.push(pair(PartKind::Trait, "its depfile", path.as_bytes()))
            }
            // Whether a tool writes one follows from the tool and its flags.
            DepfileKind::Gcc
            | DepfileKind::Clang
            | DepfileKind::Assembler
            | DepfileKind::Linker => {}
        }
    }
    for FolderInput {
        path,
        glob,
        members,
    } in folders
    {
        // Only a glob's matches matter, and they are already in the key as inputs.
        if glob.is_some() {
            continue;
        }
        let mut layout = Hasher::default();
        for FolderMember { path, kind, link } in members {
            if *kind != FileKind::File || link.is_some() {
                layout.field(path.as_bytes()).field([*kind as u8]);
                layout.field(link.as_deref().unwrap_or_default().as_encoded_bytes());
            }
        }
        let name = format!("the folders and links in {path}");
        parts.push(pair(
            PartKind::Trait,
            &name,
            layout.finish().to_string().as_bytes(),
        ));
    }
}

pub(crate) fn digest(parts: &[Part<'_>]) -> Digest {
    let mut hasher = Hasher::default();
    for (part_kind, text) in parts {
        hasher.field([*part_kind as u8]).field(text);
    }
    hasher.finish()
}

pub(crate) fn to_stored(parts: Vec<Part<'_>>) -> Parts {
    parts
        .into_iter()
        .map(|(part_kind, text)| (part_kind, crate::os::os_string(text.into_owned())))
        .collect()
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
    use PartKind::{Contents, Flag, Folder, Input, Output, Program, Trait, Variable, Version};
    [
        Version, Program, Variable, Input, Flag, Trait, Folder, Contents, Output,
    ]
    .into_iter()
    .find_map(|part_kind| {
        let of = |parts: &Parts| -> Vec<String> {
            parts
                .iter()
                .filter(|part| part.0 == part_kind)
                .map(|part| part.1.to_string_lossy().into_owned())
                .collect()
        };
        let (old, new) = (of(old), of(new));
        let only_in = |these: &[String], those: &[String]| -> Vec<String> {
            let those: foldhash::HashSet<&String> = those.iter().collect();
            these
                .iter()
                .filter(|item| !those.contains(item))
                .cloned()
                .collect()
        };
        (old != new).then(|| describe(part_kind, &only_in(&old, &new), &only_in(&new, &old)))
    })
}

fn describe(part_kind: PartKind, removed: &[String], added: &[String]) -> String {
    let noun = match part_kind {
        PartKind::Version => return "an earlier forge made it".into(),
        PartKind::Contents => return "its text changed".into(),
        PartKind::Output => return "its list of outputs changed".into(),
        PartKind::Variable | PartKind::Trait => {
            let names = added
                .iter()
                .chain(removed)
                .filter_map(|pair| pair.rsplit_once('=').and(pair.split('=').next()));
            let mut names: Vec<String> = names.map(str::to_owned).collect();
            names.sort();
            names.dedup();
            let lead = if part_kind == PartKind::Variable {
                "the variable "
            } else {
                ""
            };
            return format!("{lead}{} changed", some_of(&names));
        }
        PartKind::Program => "program",
        PartKind::Input => "input",
        PartKind::Flag => "flag",
        PartKind::Folder => "working folder",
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
        let old = Recipe {
            program: "/bin/cc".into(),
            args: vec!["-g".into(), "-O1".into()],
            ..Recipe::default()
        };
        let mut new = old.clone();
        change(&mut new);
        let said = difference(&to_stored(of_recipe(&old)), &to_stored(of_recipe(&new)));
        assert_eq!(
            said.is_some(),
            digest(&of_recipe(&old)) != digest(&of_recipe(&new))
        );
        said
    }

    #[test]
    fn whatever_changes_the_key_is_explained() {
        assert_eq!(
            explain(|r| r.args.push("-DX".into())).unwrap(),
            "flag -DX added"
        );
        assert_eq!(
            explain(|r| r.args[1] = "-O2".into()).unwrap(),
            "flag -O1 changed to -O2"
        );
        assert_eq!(
            explain(|r| r.args.reverse()).unwrap(),
            "the order of its flags changed"
        );
        assert_eq!(
            explain(|r| r.env.push(("CPATH".into(), Some("x".into())))).unwrap(),
            "the variable CPATH changed"
        );
    }

    /// Users' caches hold compiles and links under keys that were made from just these parts.
    #[test]
    fn compiles_and_links_keep_their_released_parts() {
        let depfiles = vec![Depfile {
            path: "a.o.d".into(),
            kind: DepfileKind::Gcc,
        }];
        let command = Command {
            args: vec!["-c".into()],
            unkeyed: vec!["-o".into()],
            depfiles,
            ..Command::default()
        };
        let parts_of = |kind| {
            let mut action = Action::new(
                kind,
                "t".into(),
                "b".into(),
                Work::Run(command.clone()),
                "a.o".into(),
            );
            action.inputs.push(FilePath::from("a.c").into());
            of_action(&action)
                .into_iter()
                .map(|(part_kind, text)| (part_kind as u8, text.into_owned()))
                .collect::<Vec<_>>()
        };
        let released = [(1, b"a.c".to_vec()), (2, b"-c".to_vec()), (7, vec![0])];
        for kind in [ActionKind::Compile, ActionKind::Archive, ActionKind::Link] {
            assert_eq!(parts_of(kind), released);
        }
        for kind in [ActionKind::Generate, ActionKind::Check] {
            assert_ne!(parts_of(kind), released);
        }
    }

    #[test]
    fn the_programs_folder_and_launcher_are_in_no_key() {
        assert_eq!(explain(|r| r.program = "/usr/bin/cc".into()), None);
        assert_eq!(explain(|r| r.launcher.push("distcc".into())), None);
    }
}
