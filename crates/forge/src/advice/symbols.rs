//! Advice for a symbol or a library that the linker did not find.

use std::collections::{HashMap, HashSet};

use forge_base::{FilePath, Problem};
use forge_depscan::definitions;
use forge_toolchain::Language;
use rayon::prelude::*;

use super::Adviser;
use super::outside::installed_library;

const MATH: &str = "acos acosh asin asinh atan atan2 atanh cabs cbrt ceil cexp copysign cos cosh cpow csqrt erf erfc exp \
    exp2 expm1 fabs fdim fegetround fesetround floor fma fmax fmin fmod hypot ilogb lgamma llrint llround log log10 log1p \
    log2 logb lrint lround nan nearbyint nextafter pow remainder remquo rint round sin sincos sinh sqrt tan tanh tgamma trunc";

/// Prefixes of symbol names, each with the manifest key and value that link their library.
const SYSTEM: [(&[&str], &str, &str); 11] = [
    (
        &["pthread_", "sem_", "thrd_", "mtx_", "cnd_"],
        "deps",
        "threads",
    ),
    (
        &["dlopen", "dlsym", "dlclose", "dlerror", "dladdr"],
        "libs",
        "dl",
    ),
    (&["shm_", "mq_", "aio_", "timer_"], "libs", "rt"),
    (&["__atomic_"], "libs", "atomic"),
    (
        &[
            "deflate",
            "inflate",
            "gzopen",
            "zlibVersion",
            "adler32",
            "crc32",
            "compress2",
            "uncompress",
        ],
        "libs",
        "z",
    ),
    (&["initscr", "endwin", "stdscr"], "libs", "ncurses"),
    (&["readline", "add_history"], "libs", "readline"),
    (&["BZ2_"], "libs", "bz2"),
    (&["tgetent", "tputs", "setupterm"], "libs", "tinfo"),
    (&["omp_", "GOMP_", "__kmpc_"], "flags", "-fopenmp"),
    (
        &[
            "std::",
            "operator new",
            "operator delete",
            "__cxa_",
            "__gxx_personality",
        ],
        "libs",
        "stdc++",
    ),
];

/// Maps an unqualified name to each source that defines it, and to whether that definition has C++ linkage.
pub(super) type Index = HashMap<String, Vec<(FilePath, bool)>>;

fn system_library(symbol: &str) -> Option<(&'static str, &'static str)> {
    let is_math = MATH
        .split_whitespace()
        .any(|name| matches!(symbol.strip_prefix(name), Some("" | "f" | "l")));
    let other = SYSTEM
        .iter()
        .find(|(starts, ..)| starts.iter().any(|start| symbol.starts_with(start)));
    is_math
        .then_some(("libs", "m"))
        .or(other.map(|&(_, key, value)| (key, value)))
}

impl Adviser<'_> {
    fn index(&self) -> &Index {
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
            let mut index = Index::new();
            for (source, defined) in found {
                for definition in defined {
                    let is_cxx =
                        Language::of(source) == Some(Language::Cxx) && !definition.is_extern_c;
                    index
                        .entry(definition.name)
                        .or_default()
                        .push((source.clone(), is_cxx));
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
        let qualified = symbol.split(['(', '[']).next()?;
        let (name, wants_cxx) = (
            qualified.rsplit([':', ' ']).next()?,
            qualified != symbol || symbol.contains("::"),
        );
        let places = self
            .index()
            .get(name)
            .filter(|_| !symbol.starts_with("std::"))
            .map_or(&[][..], Vec::as_slice);
        let is_mine = |source: &FilePath| {
            me.linked
                .iter()
                .chain([&user])
                .any(|&t| self.targets[t].sources.contains(source))
        };
        // A variable outside any namespace has one name in both languages.
        let differs =
            |is_cxx: bool| is_cxx != wants_cxx && name != "main" && !qualified.contains("::");

        if let Some((source, _)) = places
            .iter()
            .find(|(source, is_cxx)| is_mine(source) && differs(*is_cxx))
        {
            return Some(match wants_cxx {
                true => Problem::new(format!(
                    "{source} defines `{name}` as C, and C++ code looks for it as C++"
                ))
                .hint(format!(
                    "declare `{name}` inside `extern \"C\" {{ … }}` where C++ sees it"
                )),
                false => Problem::new(format!(
                    "{source} defines `{name}` as C++, and C code looks for it as C"
                ))
                .hint(format!("define `{name}` with `extern \"C\"` in {source}")),
            });
        }
        let class = qualified.rsplit("::").nth(1);
        let is_likely = |source: &FilePath| {
            class.is_none_or(|class| {
                std::fs::read(source)
                    .is_ok_and(|text| String::from_utf8_lossy(&text).contains(class))
            })
        };
        let elsewhere = places
            .iter()
            .map(|(source, _)| source)
            .filter(|source| !is_mine(source) && is_likely(source));
        let owned = elsewhere.map(|source| {
            (
                source,
                self.others(user)
                    .find(|(_, target)| target.sources.contains(source)),
            )
        });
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
        match (best, system_library(symbol)) {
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
            (None, None) => installed_library(symbol).map(|library| {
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
        let name = symbol.split(['(', '[']).next()?.rsplit([':', ' ']).next()?;
        let places = self
            .index()
            .get(name)
            .into_iter()
            .flatten()
            .map(|(source, _)| source);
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
