//! Gives advice for a symbol or a library that the linker did not find.

use std::collections::{HashMap, HashSet};

use forge_base::{FilePath, Problem};
use forge_depscan::definitions;
use forge_toolchain::Language;
use forge_toolchain::diagnostics::{LinkRequirement, SymbolName};
use rayon::prelude::*;

use super::Adviser;
use super::outside::installed_library;

/// Maps an unqualified name to the sources that define it.
pub(super) type DefinitionIndex = HashMap<String, Vec<Definer>>;

/// A source that defines some name.
pub(super) struct Definer {
    source: FilePath,
    /// The definition has C++ linkage.
    is_cxx: bool,
}

/// The manifest key and the value in it that meet `requirement`.
fn manifest_setting(requirement: LinkRequirement) -> (&'static str, &'static str) {
    match requirement {
        LinkRequirement::Threads => ("deps", "threads"),
        LinkRequirement::Library(name) => ("libs", name),
        LinkRequirement::Flag(flag) => ("flags", flag),
    }
}

/// Advice for a definition in `source` that has the other language's linkage.
fn wrong_linkage(source: &FilePath, name: &str, wants_cxx: bool) -> Problem {
    if wants_cxx {
        Problem::new(format!(
            "{source} defines `{name}` as C, and C++ code looks for it as C++"
        ))
        .hint(format!(
            "declare `{name}` inside `extern \"C\" {{ … }}` where C++ sees it"
        ))
    } else {
        Problem::new(format!(
            "{source} defines `{name}` as C++, and C code looks for it as C"
        ))
        .hint(format!("define `{name}` with `extern \"C\"` in {source}"))
    }
}

impl Adviser<'_> {
    fn index(&self) -> &DefinitionIndex {
        self.definitions.get_or_init(|| {
            let known = self.targets.iter().flat_map(|target| &target.sources);
            let sources: HashSet<&FilePath> = known
                .chain(
                    self.files()
                        .iter()
                        .filter(|file| Language::of(file).is_some()),
                )
                .collect();
            let read = |source: &FilePath| definitions(&std::fs::read(source).unwrap_or_default());
            let mut found: Vec<_> = sources
                .into_par_iter()
                .map(|source| (source, read(source)))
                .collect();
            found.sort_by_key(|(source, _)| *source);
            let mut index = DefinitionIndex::new();
            for (source, defined) in found {
                for definition in defined {
                    let is_cxx =
                        Language::of(source) == Some(Language::Cxx) && !definition.is_extern_c;
                    index.entry(definition.name).or_default().push(Definer {
                        source: source.clone(),
                        is_cxx,
                    });
                }
            }
            index
        })
    }

    pub(super) fn for_symbol(
        &self,
        user: usize,
        symbol: &str,
        inputs: &[FilePath],
    ) -> Option<Problem> {
        let me = &self.targets[user];
        let parsed = SymbolName(symbol);
        let (qualified, name, wants_cxx) =
            (parsed.qualified(), parsed.unqualified(), parsed.is_cxx());
        let definers = match self.index().get(name) {
            Some(definers) if !parsed.is_in_std() => definers.as_slice(),
            _ => &[],
        };
        let is_mine = |source: &FilePath| {
            me.linked
                .iter()
                .chain([&user])
                .any(|&t| self.targets[t].sources.contains(source))
        };
        // A name with a scope cannot be C's, and `main` has the same name in both languages.
        let linkage_differs = |definer: &Definer| {
            definer.is_cxx != wants_cxx && name != "main" && parsed.scope().is_none()
        };
        if let Some(Definer { source, .. }) = definers
            .iter()
            .find(|definer| is_mine(&definer.source) && linkage_differs(definer))
        {
            return Some(wrong_linkage(source, name, wants_cxx));
        }
        let is_likely = |source: &FilePath| {
            parsed.scope().is_none_or(|class| {
                std::fs::read(source)
                    .is_ok_and(|text| String::from_utf8_lossy(&text).contains(class))
            })
        };
        let elsewhere = definers
            .iter()
            .map(|definer| &definer.source)
            .filter(|source| !is_mine(source) && is_likely(source));
        let owned = elsewhere.map(|source| {
            (
                source,
                self.others(user)
                    .find(|(_, target)| target.sources.contains(source)),
            )
        });
        // A library is the best owner, then a source in no target, and a program is the worst.
        let best = owned.min_by_key(|(_, owner)| {
            owner.map_or(1, |(_, target)| if target.is_usable { 0 } else { 2 })
        });
        if best.is_none_or(|(_, owner)| {
            name == "main" && owner.is_none_or(|(_, owner)| !owner.is_usable)
        }) {
            let outside = if name == "main" {
                self.frameworks_main(user)
            } else {
                self.unused_dependency(user, qualified)
            };
            if outside.is_some() {
                return outside;
            }
        }
        let cause = |source, rest: String| format!("`{qualified}` is defined in {source}, {rest}");
        match (best, parsed.system_requirement().map(manifest_setting)) {
            (Some((source, Some((_, owner)))), _) if owner.is_usable => Some(self.add(
                cause(
                    source,
                    format!("in `{}`, which `{}` does not use", owner.name, me.name),
                ),
                user,
                "deps",
                &owner.name,
            )),
            (Some((source, None)), None) => Some(self.add(
                cause(source, "which is in no target".into()),
                user,
                "sources",
                &self.written(user, source),
            )),
            (_, Some((key, value))) => Some(self.add(
                format!(
                    "`{qualified}` is in a system library that `{}` does not link",
                    me.name
                ),
                user,
                key,
                value,
            )),
            _ if name == "main" && !inputs.is_empty() => Some(
                Problem::new(format!(
                    "`{}` is a program, and none of its sources has a `main`",
                    me.name
                ))
                .at(&me.place)
                .hint(format!(
                    "add the source that has it to `sources`, or make it `[lib.{}]`",
                    me.name
                )),
            ),
            (Some((source, Some((_, owner)))), _) => Some(
                Problem::new(cause(source, format!("in the program `{}`", owner.name)))
                    .at(&me.place)
                    .hint(format!(
                        "move {source} to a `[lib.NAME]`, and put that in the `deps` of both"
                    )),
            ),
            (None, None) if wants_cxx => None,
            (None, None) => installed_library(parsed).map(|library| {
                self.add(
                    format!(
                        "`{symbol}` is in lib{library}, which `{}` does not link",
                        me.name
                    ),
                    user,
                    "libs",
                    &library,
                )
            }),
        }
    }

    pub(super) fn for_duplicate(&self, user: usize, symbol: &str) -> Option<Problem> {
        let me = &self.targets[user];
        let name = SymbolName(symbol).unqualified();
        let places = self
            .index()
            .get(name)
            .into_iter()
            .flatten()
            .map(|definer| &definer.source);
        let mut own: Vec<&FilePath> = places
            .filter(|source| me.sources.contains(source))
            .collect();
        own.dedup();
        if let [first, second, ..] = own[..] {
            let place = me
                .keys
                .iter()
                .find(|(key, _)| key == "sources")
                .map_or(&me.place, |(_, place)| place);
            let problem = Problem::new(format!(
                "{first} and {second} both define `{name}`, and `{}` has both",
                me.name
            ));
            return Some(problem.at(place).hint(match name {
                "main" => "give each program a `[bin.NAME]` or a `[test.NAME]`, with what they share in a `[lib.NAME]`",
                _ => "make it `static` in each, or put one of the sources in `exclude`",
            }));
        }
        let text = |file: &FilePath| std::fs::read(file).unwrap_or_default();
        if let [source] = own[..] {
            let line = format!("{}\"", source.file_name()?.to_str()?);
            let includes_it = |other: &&FilePath| {
                String::from_utf8_lossy(&text(other))
                    .lines()
                    .any(|it| it.starts_with("#include") && it.contains(&line))
            };
            let includer = me.sources.iter().find(includes_it)?;
            let cause = format!("{includer} includes {source}, which is also compiled by itself");
            return Some(
                self.add(cause, user, "exclude", &self.written(user, source))
                    .hint("or include a header that only declares what it defines"),
            );
        }
        let defines_it = |file: &&FilePath| {
            Language::is_header(file) && definitions(&text(file)).iter().any(|it| it.name == name)
        };
        let header = self.files().iter().find(defines_it)?;
        Some(
            Problem::new(format!("{header} defines `{name}`, and so does each source that includes it"))
                .hint(format!("in {header}, declare it `extern` or make it `static inline`; a definition belongs in one source")),
        )
    }

    pub(super) fn for_library(&self, user: usize, name: &str) -> Option<Problem> {
        let me = &self.targets[user];
        let place = me
            .keys
            .iter()
            .find(|(key, _)| key.ends_with("libs"))
            .map_or(&me.place, |(_, place)| place);
        Some(match self.others(user).find(|(_, target)| target.is_usable && target.name == name) {
            Some(_) => self.add(
                format!("`{name}` is a target of this project, and `libs` is for installed libraries"),
                user,
                "deps",
                name,
            ),
            None if let Some(bare) = name.strip_prefix("lib") => {
                Problem::new(format!("the linker adds `lib` itself, and so looked for lib{name}"))
                    .at(place)
                    .hint(format!("write {}", crate::tree::quoted(bare)))
            }
            None if let Some(problem) = self.misplaced_library(user, name) => problem,
            None => {
                Problem::new(format!("no lib{name}.so or lib{name}.a is installed where the linker looks"))
                    .at(place)
                    .hint("install its development package, or add its folder to `link-dirs`")
            }
        })
    }
}
