//! The order in which a compiler searches for headers, worked out from its flags and environment.

use std::collections::HashSet;
use std::ffi::OsStr;

use forge_base::{FilePath, IncludeSearch, World};
use forge_host::OsStrBytes;

use crate::flags::{Flag, Flags, tool_values};
use crate::lookup::{distinct, joined, path_list, real_path};
use crate::probe::{CompilerProbe, MARKER};
use crate::{Family, Language, environment};

/// The lists into which options put folders.
#[derive(Default)]
struct SearchChains {
    quote: Vec<FilePath>,
    bracket: Vec<FilePath>,
    /// What clang puts at the end of `bracket`, after `CPATH` too.
    late_bracket: Vec<FilePath>,
    system: Vec<FilePath>,
    after: Vec<FilePath>,
}

/// What the meaning of a search option depends on.
struct SearchContext<'a> {
    family: Family,
    sysroot: Option<&'a OsStr>,
    /// What `-iwithprefix` starts with until an `-iprefix` says otherwise.
    prefix: &'a OsStr,
}

impl SearchContext<'_> {
    fn folder(&self, value: &OsStr) -> FilePath {
        let bytes = value.as_bytes();
        match (
            self.sysroot,
            bytes
                .strip_prefix(b"=")
                .or_else(|| bytes.strip_prefix(b"$SYSROOT")),
        ) {
            (Some(sysroot), Some(rest)) => FilePath::new(joined(sysroot, OsStr::from_bytes(rest))),
            _ => FilePath::new(value),
        }
    }

    /// Sorts the folders in `flags` into search lists. `flags` must be in the order in which the compiler proper gets
    /// them.
    fn chains<'f>(&self, flags: impl IntoIterator<Item = &'f Flag>) -> SearchChains {
        let mut chains = SearchChains::default();
        let mut late_after = Vec::new();
        let mut prefix = self.prefix.to_owned();
        let gcc = self.family == Family::Gcc;
        for (name, value) in flags.into_iter().filter_map(Flag::option) {
            let prefixed = || FilePath::new(joined(&prefix, value));
            match name {
                "-I" if value == "-" => {
                    chains.quote = [std::mem::take(&mut chains.bracket), chains.quote].concat()
                }
                "-I" => chains.bracket.push(self.folder(value)),
                "-iquote" => chains.quote.push(self.folder(value)),
                "-isystem" => chains.system.push(self.folder(value)),
                "-iwithsysroot" => chains.system.push(FilePath::new(joined(
                    self.sysroot.unwrap_or_default(),
                    value,
                ))),
                "-idirafter" => late_after.push(self.folder(value)),
                "-iprefix" => prefix = value.to_owned(),
                "-iwithprefix" if gcc => chains.system.push(prefixed()),
                "-iwithprefix" => chains.after.push(prefixed()),
                "-iwithprefixbefore" if gcc => chains.bracket.push(prefixed()),
                "-iwithprefixbefore" => chains.late_bracket.push(prefixed()),
                _ => {}
            }
        }
        chains.after.extend(late_after);
        chains
    }
}

pub(crate) fn search(
    world: &dyn World,
    probe: &CompilerProbe,
    language: Language,
    flags: &Flags,
) -> IncludeSearch {
    let family = probe.identity.family;
    let own = Flag::group(probe.front_end.iter().map(Into::into));
    let home = joined(probe.programs[0].folder().unwrap_or_default(), "/");
    let prefix = if family == Family::Gcc {
        home.as_os_str()
    } else {
        OsStr::new("")
    };
    let context = SearchContext {
        family,
        sysroot: own.iter().rev().find_map(|flag| flag.value("-isysroot")),
        prefix,
    };

    // The driver passes every -I, then the other options, then what -Wp holds.
    let (plain, others): (Vec<_>, Vec<_>) =
        flags.all.iter().partition(|flag| flag.has_option(&["-I"]));
    let user = context.chains(
        plain
            .iter()
            .copied()
            .chain(others)
            .chain(&flags.preprocessor),
    );
    let added = context.chains(&own);
    let from_env = |name| {
        path_list(&environment::folder_list(world, name).unwrap_or_default()).collect::<Vec<_>>()
    };
    let mut chains = SearchChains {
        quote: splice(added.quote, user.quote),
        bracket: [
            splice(added.bracket, user.bracket),
            from_env("CPATH"),
            user.late_bracket,
        ]
        .concat(),
        late_bracket: Vec::new(),
        system: splice(added.system, user.system),
        after: splice(added.after, user.after),
    };
    chains
        .system
        .extend(from_env(language.driver().system_include_variable));

    let mut assembler: Vec<_> = match family == Family::Clang && !language.is_assembly() {
        true => [
            &chains.quote[..],
            &chains.bracket,
            &chains.system,
            &probe.built_in,
        ]
        .concat(),
        false => plain
            .iter()
            .filter_map(|flag| flag.value("-I"))
            .map(FilePath::new)
            .collect(),
    };
    let assembler_own: Vec<_> = probe.assembler.iter().flatten().map(Into::into).collect();
    let passed = [&assembler_own, &flags.assembler]
        .into_iter()
        .flat_map(|words| tool_values(words, &["I"]));
    assembler.extend(passed.filter(|folder| *folder != MARKER).map(FilePath::new));

    let every = || own.iter().chain(&flags.all).chain(&flags.preprocessor);
    let values = |name| every().filter_map(move |flag| flag.value(name));
    let (quoted, angled) = merge(world, family, chains, &probe.built_in);
    IncludeSearch {
        quoted,
        angled,
        forced: values("-imacros")
            .chain(values("-include"))
            .map(FilePath::new)
            .collect(),
        embed: every()
            .filter_map(|flag| flag.after("--embed-dir="))
            .map(|dir| context.folder(dir))
            .collect(),
        assembler: distinct(assembler),
        defines: values("-D")
            .map(|define| define.to_string_lossy().into_owned())
            .collect(),
        lto: flags.lto()
            || own
                .iter()
                .any(|flag| flag.is(&["-flto"]) || flag.starts(&["-flto="])),
    }
}

/// `added` with `user` in place of the marker.
fn splice(mut added: Vec<FilePath>, user: Vec<FilePath>) -> Vec<FilePath> {
    let at = added
        .iter()
        .position(|folder| folder.as_bytes() == MARKER.as_bytes());
    added.splice(at.map_or(added.len()..added.len(), |at| at..at + 1), user);
    added
}

/// Returns the search lists for quoted and for angled includes. A repeated folder keeps its first position, except that
/// a system folder keeps its position among the system folders.
fn merge(
    world: &dyn World,
    family: Family,
    chains: SearchChains,
    built_in: &[FilePath],
) -> (Vec<FilePath>, Vec<FilePath>) {
    // The compilers compare inodes. Resolving costs every later build a stat for each component, so
    // it is done only where two spellings of a system folder are likely. A repeat that is missed
    // here only makes forge watch one place more.
    let outside = chains
        .bracket
        .iter()
        .chain(&chains.quote)
        .any(|folder| folder.is_absolute());
    let resolve = outside
        || chains
            .system
            .iter()
            .chain(&chains.after)
            .any(|folder| folder.is_absolute());
    let identity = |folder: &FilePath| {
        if resolve && folder.is_absolute() {
            real_path(world, folder)
        } else {
            folder.clone()
        }
    };
    let keep_new = |folders: Vec<FilePath>, seen: &mut HashSet<FilePath>| -> Vec<FilePath> {
        folders
            .into_iter()
            .filter(|folder| seen.insert(identity(folder)))
            .collect()
    };
    let mut seen = HashSet::new();
    let system = keep_new(
        [&chains.system[..], built_in, &chains.after].concat(),
        &mut seen,
    );
    let mut seen_by_quote = if family == Family::Gcc {
        seen.clone()
    } else {
        HashSet::new()
    };
    let angled = [keep_new(chains.bracket, &mut seen), system].concat();
    let last = chains.quote.last().cloned();
    let mut quoted = keep_new(chains.quote, &mut seen_by_quote);
    let leads_into_angled = quoted.last() == last.as_ref()
        && last.as_ref().map(identity) == angled.first().map(identity);
    if family == Family::Gcc && leads_into_angled {
        quoted.pop();
    }
    (quoted, angled)
}
