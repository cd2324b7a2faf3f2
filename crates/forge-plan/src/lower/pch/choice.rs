//! Chooses the headers of `pch = "auto"`.
//!
//! A source gets the precompiled header only if it includes every header in it anyway, and before
//! anything that could change their meaning. So no source sees a name that it did not ask for.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use forge_base::{FileKind, FilePath, IncludeSearch, World};
use forge_depscan::{OutlineLine, outline};

use super::standard::{is_heavy, is_standard};

/// The limit on nested includes, which is higher than the compilers' own.
const MAX_DEPTH: usize = 256;
/// The limit on visited files. It ends a walk in which `..` gives one file endlessly many names.
const MAX_FILES: usize = 10_000;

/// Whether defining the macro `name` leaves the standard headers unaffected. A lower-case name may be one that they
/// declare, as in `#define malloc checked_malloc`.
fn spares_standard_headers(name: &str) -> bool {
    !name.starts_with('_') && name != "NDEBUG" && name.contains(|c: char| c.is_ascii_uppercase())
}

/// Reads sources and the project's headers, each once.
pub(super) struct IncludeReader<'a> {
    pub world: &'a dyn World,
    /// Files below this folder are produced by the build, and are not read.
    pub made: FilePath,
    pub outlines: HashMap<FilePath, Rc<[OutlineLine]>>,
}

enum FoundHeader {
    Own(FilePath),
    System,
}

#[derive(Default)]
struct IncludeWalk {
    headers: Vec<FilePath>,
    visited: HashSet<FilePath>,
    /// A macro has been defined, which may affect any header except the standard ones.
    has_macros: bool,
}

impl IncludeReader<'_> {
    /// The system headers that `source` is sure to include with no macro of its own in force, in order.
    /// `own` are the include folders that are not system ones.
    pub(super) fn system_headers(
        &mut self,
        source: &FilePath,
        search: &IncludeSearch,
        own: &[FilePath],
    ) -> Vec<FilePath> {
        let mut walk = IncludeWalk::default();
        self.follow(source, (search, own), &mut walk, true, 0);
        walk.headers
    }

    /// Whether one of `headers`, or a project header that they include, leaves a pragma in force. Each is looked up as
    /// `-include` would look it up.
    pub(super) fn leaves_pragma(
        &mut self,
        headers: Vec<FilePath>,
        search: &IncludeSearch,
        own: &[FilePath],
    ) -> bool {
        let mut open: Vec<_> = headers
            .into_iter()
            .map(|name| (name, Some(FilePath::default())))
            .collect();
        let mut seen = HashSet::default();
        while let Some((name, beside)) = open.pop() {
            let Some(FoundHeader::Own(path)) = self.find(&name, beside.as_ref(), (search, own))
            else {
                continue;
            };
            let is_new = seen.len() < MAX_FILES && seen.insert(path.clone());
            if !is_new {
                continue;
            }
            for line in self.outline(&path).unwrap_or_default().iter() {
                match line {
                    OutlineLine::Pragma => return true,
                    OutlineLine::Include { name, quoted, .. } => {
                        let beside = if *quoted { path.folder() } else { None };
                        open.push((name.clone(), beside));
                    }
                    _ => {}
                }
            }
        }
        false
    }

    fn outline(&mut self, path: &FilePath) -> Option<Rc<[OutlineLine]>> {
        if !self.outlines.contains_key(path) {
            self.outlines.insert(
                path.clone(),
                outline(&self.world.read_for_outline(path).ok()?).into(),
            );
        }
        Some(self.outlines[path].clone())
    }

    /// Looks up an included header. For a quoted name, `beside` is the folder that is searched first.
    fn find(
        &self,
        name: &FilePath,
        beside: Option<&FilePath>,
        (search, own): (&IncludeSearch, &[FilePath]),
    ) -> Option<FoundHeader> {
        let quoted = || {
            let folders = if beside.is_some() {
                &search.quoted[..]
            } else {
                &[]
            };
            beside.into_iter().chain(folders)
        };
        let is_there = |folder: &&FilePath| {
            let path = folder.join(name);
            !path.starts_with(&self.made) && self.world.kind(&path) == FileKind::File
        };
        let folder = quoted().chain(&search.angled).find(is_there)?;
        Some(if quoted().chain(own).any(|other| other == folder) {
            FoundHeader::Own(folder.join(name))
        } else {
            FoundHeader::System
        })
    }

    /// Follows the includes of `path` and adds the system headers to `walk`. Returns `None` at the first line after
    /// which the includes cannot be relied on.
    fn follow(
        &mut self,
        path: &FilePath,
        places: (&IncludeSearch, &[FilePath]),
        walk: &mut IncludeWalk,
        is_sure: bool,
        depth: usize,
    ) -> Option<()> {
        let (lines, beside) = (self.outline(path)?, path.folder()?);
        for line in lines.iter() {
            let (name, quoted, is_sure) = match line {
                OutlineLine::Include {
                    name,
                    quoted,
                    is_sure: here,
                } => (name, *quoted, is_sure && *here),
                OutlineLine::Macro(name) if depth > 0 && spares_standard_headers(name) => {
                    walk.has_macros = true;
                    continue;
                }
                OutlineLine::Macro(_)
                | OutlineLine::Unknown
                | OutlineLine::Module
                | OutlineLine::Pragma => return None,
            };
            match self.find(name, quoted.then_some(&beside), places) {
                Some(FoundHeader::Own(header)) => {
                    if walk.visited.insert(header.clone()) {
                        if depth >= MAX_DEPTH {
                            return None;
                        }
                        self.follow(&header, places, walk, is_sure, depth + 1)?;
                    }
                }
                Some(_) if !is_standard(name) && (walk.has_macros || !is_sure) => return None,
                Some(_) if is_sure && !walk.headers.contains(name) => {
                    walk.headers.push(name.clone())
                }
                // A missing header may be another platform's, which is skipped. If it is quoted or unconditional it may
                // be generated and could define anything, so the walk ends.
                None if is_sure || quoted => return None,
                Some(_) | None => {}
            }
        }
        Some(())
    }
}

/// Chooses the headers to precompile for each source, given its target and its system headers. One set is first chosen
/// for all sources, so that targets can share it. A target gets its own set if the common one fits at most half of its
/// sources.
pub(super) fn assign<T: Ord>(sources: &[(T, &[FilePath])]) -> Vec<Rc<[FilePath]>> {
    let choose_for = |members: &[usize]| -> Rc<[FilePath]> {
        choose(
            &members
                .iter()
                .map(|&index| sources[index].1)
                .collect::<Vec<_>>(),
        )
        .into()
    };
    let served = |members: &[usize], chosen: &[FilePath]| -> Vec<usize> {
        members
            .iter()
            .copied()
            .filter(|&index| !chosen.is_empty() && fits(sources[index].1, chosen))
            .collect()
    };
    let mut all: Vec<usize> = (0..sources.len()).collect();
    let (common, mut assigned) = (choose_for(&all), vec![Rc::default(); sources.len()]);
    all.sort_by_key(|&index| &sources[index].0);
    for members in all.chunk_by(|&a, &b| sources[a].0 == sources[b].0) {
        for index in served(members, &common) {
            assigned[index] = common.clone();
        }
        if 2 * served(members, &common).len() <= members.len() {
            let own = choose_for(members);
            for index in served(members, &own) {
                assigned[index] = own.clone();
            }
        }
    }
    assigned
}

/// Whether all of `chosen` come in `headers` before any library's header that is not chosen.
fn fits(headers: &[FilePath], chosen: &[FilePath]) -> bool {
    let safe = headers
        .iter()
        .take_while(|name| is_standard(name) || chosen.contains(name));
    safe.filter(|name| chosen.contains(name)).count() == chosen.len()
}

/// Given each source's system headers, chooses the set that saves the most while fitting more than half of the sources.
fn choose(sources: &[&[FilePath]]) -> Vec<FilePath> {
    let mut counts: HashMap<&FilePath, usize> = HashMap::default();
    for name in sources.iter().copied().flatten() {
        *counts.entry(name).or_default() += 1;
    }
    let is_most = |count: usize| count >= 2 && 2 * count > sources.len();
    let mut candidates: Vec<&FilePath> = counts
        .keys()
        .copied()
        .filter(|name| is_most(counts[name]))
        .collect();
    // A header that is quick to parse would exclude sources for no gain, and let more edits change the choice.
    if candidates.iter().any(|name| is_heavy(name)) {
        candidates.retain(|name| is_heavy(name));
    }
    let place = |name| {
        sources
            .iter()
            .find_map(|headers| headers.iter().position(|other| other == name))
    };
    candidates.sort_by_cached_key(|name| (std::cmp::Reverse(counts[name]), place(*name), *name));
    let (mut chosen, mut saved) = (Vec::new(), 0);
    for name in candidates {
        chosen.push(name.clone());
        let users = sources
            .iter()
            .filter(|headers| fits(headers, &chosen))
            .count();
        // Standard headers have most of their text in common, so the first counts for the most.
        let saving = users * (chosen.len() + 3);
        if is_most(users) && saving > saved {
            saved = saving;
        } else {
            chosen.pop();
        }
    }
    match sources.iter().find(|headers| fits(headers, &chosen)) {
        // The order is kept, because a library's header may need those before it.
        Some(first) if !chosen.iter().all(is_standard) => first
            .iter()
            .filter(|name| chosen.contains(name))
            .cloned()
            .collect(),
        _ => {
            chosen.sort();
            chosen
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(sources: &[&str]) -> String {
        let lists: Vec<Vec<FilePath>> = sources
            .iter()
            .map(|s| s.split_whitespace().map(Into::into).collect())
            .collect();
        let names = choose(&lists.iter().map(Vec::as_slice).collect::<Vec<_>>());
        names
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[test]
    fn the_heavy_headers_of_most_sources_are_chosen() {
        assert_eq!(
            chosen(&[
                "vector cstdio string",
                "string vector cstdio map",
                "vector string regex",
                ""
            ]),
            "string vector"
        );
        assert_eq!(chosen(&["stdio.h", "stdio.h math.h"]), "stdio.h");
        assert_eq!(chosen(&["vector", "map"]), "");
    }

    #[test]
    fn a_header_is_not_moved_before_a_library_that_came_first() {
        assert_eq!(
            chosen(&["Python.h vector", "Python.h vector"]),
            "Python.h vector"
        );
        assert!(!fits(
            &["Python.h".into(), "vector".into()],
            &["vector".into()]
        ));
    }
}
