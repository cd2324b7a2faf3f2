//! Repeats a preprocessor's include searches, to learn the paths at which it found no file.
//!
//! Each include of each file that was read is searched for again. If the search ends at a file in the depfile, the
//! paths tried before it are recorded. If not, the include was under a false condition.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use forge_base::{FilePath, IncludeSearch};

use crate::assembler_search;
use crate::collector::{DepsCollector, FileIdentity, Listed};
use crate::header::{Header, Search};
use crate::probes::{Macro, Macros};
use crate::scan::Scan;

/// One run of a compiler.
pub struct CompilerRun<'a> {
    pub search: &'a IncludeSearch,
    pub source: &'a FilePath,
    /// What its depfile lists. Without one, as after a failure, every include is taken to count.
    pub listed: Option<&'a [FilePath]>,
    /// What the assembler's own depfile lists.
    pub assembled: Option<&'a [FilePath]>,
    /// `SOURCE_DATE_EPOCH` is set.
    pub clock_is_fixed: bool,
    /// Gives the preprocessed source. It is called only where a macro names a file for the assembler.
    pub preprocess: &'a dyn Fn() -> Option<Vec<u8>>,
}

/// A file that was read.
struct Visit {
    path: FilePath,
    folder: FilePath,
    scan: Arc<Scan>,
}

struct Walk<'a, 'f> {
    collector: &'a mut DepsCollector<'f>,
    search: &'a IncludeSearch,
    listed: Option<Listed<'a>>,
    /// The depfile's names for the files that a search has led to.
    explained: HashSet<&'a FilePath>,
    visits: Vec<Visit>,
    /// The files visited, by the identity of file and folder. Paths would not do, because `..` gives one file endless
    /// names. The folder counts because a symlink can put a file in a second one.
    visited: HashSet<(Option<FileIdentity>, Option<FileIdentity>)>,
    traced: usize,
    /// Angle-bracket names that are done, since their search is the same from every file.
    angled: HashSet<FilePath>,
}

impl DepsCollector<'_> {
    pub fn add_compile(&mut self, compile: &CompilerRun<'_>) {
        let listed = compile.listed.map(|paths| Listed::new(self.fs_view, paths));
        let mut walk = Walk {
            collector: self,
            search: compile.search,
            listed,
            explained: HashSet::default(),
            visits: Vec::new(),
            visited: HashSet::default(),
            traced: 0,
            angled: HashSet::default(),
        };
        walk.start(compile.source);
        let mut unexplained = Vec::new();
        for path in compile.listed.unwrap_or_default() {
            if !walk.explained.contains(path) {
                unexplained.push(path.clone());
                walk.take(path.clone(), true);
                walk.trace();
            }
        }
        let defines: Vec<u8> = compile
            .search
            .defines
            .iter()
            .flat_map(|text| definition(text))
            .collect();
        let flags = Arc::new(Scan::of(&defines));
        if compile.listed.is_none() {
            walk.follow_macros(&flags);
        }
        walk.infer(unexplained);
        walk.visits.push(Visit {
            path: "a -D flag".into(),
            folder: FilePath::default(),
            scan: flags,
        });
        walk.probe();
        let visits = walk.visits;
        self.note_clock(&visits, compile.clock_is_fixed);
        self.note_assembly(&visits, compile);
    }

    fn note_clock(&mut self, visits: &[Visit], clock_is_fixed: bool) {
        if let Some(visit) = visits
            .iter()
            .find(|visit| visit.scan.timestamp || visit.scan.clock && !clock_is_fixed)
        {
            let name = if visit.scan.timestamp {
                "__TIMESTAMP__"
            } else {
                "__DATE__ or __TIME__"
            };
            self.uncacheable = Some(format!("{} uses {name}", visit.path));
        }
    }

    fn note_assembly(&mut self, visits: &[Visit], compile: &CompilerRun<'_>) {
        let mentioned = visits
            .iter()
            .flat_map(|visit| visit.scan.asm_files.clone())
            .collect();
        let all_known = self.assembled(compile.search, mentioned)
            && !visits.iter().any(|visit| visit.scan.has_asm_piece);
        if let Some(listed) = compile.assembled {
            // It also lists the compiler's temporary file and the name in each `.file`.
            let here = FilePath::default();
            let fs_view = self.fs_view;
            for path in listed.iter().filter(|path| fs_view.has(&here, path)) {
                let names = compile
                    .search
                    .assembler
                    .iter()
                    .filter_map(|folder| path.strip_prefix(folder).ok());
                for name in names.map(FilePath::new) {
                    self.first(
                        std::iter::once(&here).chain(&compile.search.assembler),
                        &name,
                    );
                }
                self.read.insert(path.clone());
            }
        } else if !all_known && compile.listed.is_some() {
            let expanded = (compile.preprocess)().filter(|text| !text.is_empty());
            if !expanded.is_some_and(|text| {
                self.assembled(compile.search, assembler_search::in_expansion(&text))
            }) {
                self.untracked =
                    Some("an assembler macro names the file of an .incbin or .include".into());
            }
        }
    }
}

fn definition(flag: &str) -> Vec<u8> {
    format!("#define {}\n", flag.replacen('=', " ", 1)).into_bytes()
}

/// The folders that are tried for `header`, in order, from a file in `beside`.
fn folders<'a>(
    search: &'a IncludeSearch,
    header: &Header,
    beside: &'a FilePath,
) -> impl Iterator<Item = &'a FilePath> + Clone + use<'a> {
    let (first, rest): (&[FilePath], _) = match header.search {
        Search::Embed => (&[], &search.embed),
        Search::First if !header.quoted => (&[], &search.angled),
        Search::First | Search::Next => (&search.quoted, &search.angled),
    };
    let own_folder = header.quoted.then_some(beside);
    own_folder.into_iter().chain(first).chain(rest)
}

impl Walk<'_, '_> {
    fn start(&mut self, source: &FilePath) {
        let here = FilePath::default();
        let forced = self.search.forced.iter().map(|name| Header {
            name: name.clone(),
            quoted: true,
            search: Search::First,
        });
        for header in forced {
            self.include(&header, &here);
            self.precompiled(&header, &here, &["gch", "pch"]);
        }
        self.take(source.clone(), true);
        let first = self
            .collector
            .fs_view
            .scan(source)
            .and_then(|scan| scan.includes.first().cloned());
        if let Some(header) = first {
            self.precompiled(&header, &source.folder().unwrap_or_default(), &["gch"]);
        }
        self.trace();
    }

    /// Records the search for a precompiled header. At the first include, a compiler silently uses `x.h.gch` in place
    /// of `x.h`, and lists neither in the depfile.
    fn precompiled(&mut self, header: &Header, beside: &FilePath, extensions: &[&str]) {
        for folder in folders(self.search, header, beside) {
            for extension in extensions {
                let found = self
                    .collector
                    .try_in(folder, &header.name.with_suffix(&format!(".{extension}")));
                self.collector.read.extend(found);
            }
            if self.collector.fs_view.has(folder, &header.name) {
                break;
            }
        }
    }

    fn take(&mut self, path: FilePath, is_source: bool) {
        let fs_view = self.collector.fs_view;
        self.explained.extend(
            self.listed
                .as_ref()
                .and_then(|listed| listed.get(fs_view, &path)),
        );
        if !self.collector.read.insert(path.clone()) {
            return;
        }
        let folder = path.folder().unwrap_or_default();
        if is_source
            && self
                .visited
                .insert((fs_view.identity(&path), fs_view.identity(&folder)))
            && let Some(scan) = fs_view.scan(&path)
        {
            self.visits.push(Visit { path, folder, scan });
        }
    }

    fn trace(&mut self) {
        while let Some(visit) = self.visits.get(self.traced) {
            let (scan, folder) = (visit.scan.clone(), visit.folder.clone());
            self.traced += 1;
            for header in &scan.includes {
                self.include(header, &folder);
            }
        }
    }

    fn include(&mut self, header: &Header, beside: &FilePath) {
        let (fs_view, name) = (self.collector.fs_view, &header.name);
        let places = folders(self.search, header, beside);
        if header.search == Search::Next {
            return self.everywhere(places, name);
        }
        if !header.quoted && header.search == Search::First && !self.angled.insert(name.clone()) {
            return;
        }
        let end = places
            .clone()
            .enumerate()
            .find(|(_, folder)| fs_view.has(folder, name));
        let found = end.map(|(_, folder)| folder.join(name));
        if self.listed.is_some() && !found.as_ref().is_some_and(|path| self.was_read(path)) {
            self.collector.passed_over.extend(found);
            return;
        }
        let tried = end.map_or(usize::MAX, |(count, _)| count);
        for folder in places.take(tried) {
            self.collector.lacks(folder, name);
        }
        if let Some(path) = found {
            self.take(path, header.search != Search::Embed);
        }
    }

    /// gcc does not list a header that `#pragma once` made it skip for being a copy of another.
    fn was_read(&self, path: &FilePath) -> bool {
        let fs_view = self.collector.fs_view;
        self.listed
            .as_ref()
            .is_none_or(|listed| listed.get(fs_view, path).is_some())
            || self
                .visits
                .iter()
                .any(|visit| visit.scan.once && fs_view.same_content(&visit.path, path))
    }

    /// Records whether each of `places` has `name`. This serves a search whose start or order is not known.
    fn everywhere<'p>(&mut self, places: impl Iterator<Item = &'p FilePath>, name: &FilePath) {
        for folder in places {
            match self.collector.try_in(folder, name) {
                Some(path) if self.was_read(&path) => self.take(path, true),
                other => self.collector.present.extend(other),
            }
        }
    }

    /// Without a depfile, only the definitions of a macro tell what an include of it may have read.
    /// A header that is found so may define more.
    fn follow_macros(&mut self, flags: &Scan) {
        let mut followed = 0;
        while followed < self.visits.len()
            && self
                .visits
                .iter()
                .any(|visit| !visit.scan.computed.is_empty())
        {
            followed = self.visits.len();
            let all = self
                .visits
                .iter()
                .flat_map(|visit| &visit.scan.macros)
                .chain(&flags.macros);
            let macros = Macros::new(all.collect());
            let (mut answers, mut wanted) = (HashMap::default(), Vec::new());
            for visit in &self.visits {
                for call in &visit.scan.computed {
                    match answers.entry(call).or_insert_with(|| macros.headers(call)) {
                        Ok(headers) => wanted.extend(
                            headers
                                .iter()
                                .map(|header| (header.clone(), visit.folder.clone())),
                        ),
                        Err(_) => self.collector.unfollowed = Some(visit.path.clone()),
                    }
                }
            }
            for (header, beside) in &wanted {
                self.include(header, beside);
            }
            self.trace();
        }
    }

    /// Records the searches that the sources do not spell out, using every name that could have led to each of `paths`.
    /// If any include is of a macro, this is done for every file that was read.
    fn infer(&mut self, mut paths: Vec<FilePath>) {
        let fs_view = self.collector.fs_view;
        let computed = self
            .visits
            .iter()
            .filter(|visit| !visit.scan.computed.is_empty());
        let mut places: Vec<FilePath> = computed.map(|visit| visit.folder.clone()).collect();
        places.sort_unstable();
        places.dedup();
        if !places.is_empty() {
            paths = self.collector.read.iter().cloned().collect();
        }
        places.extend(
            [&self.search.quoted, &self.search.angled, &self.search.embed]
                .into_iter()
                .flatten()
                .cloned(),
        );
        let searched: HashSet<FileIdentity> = places
            .iter()
            .filter_map(|folder| fs_view.identity(folder))
            .collect();
        let is_searched = |folder| {
            fs_view
                .identity(&FilePath::new(folder))
                .is_some_and(|id| searched.contains(&id))
        };
        for path in &paths {
            for folder in path
                .ancestors()
                .skip(1)
                .filter(|folder| is_searched(*folder))
            {
                self.everywhere(
                    places.iter(),
                    &FilePath::new(path.strip_prefix(folder).unwrap_or(path)),
                );
            }
        }
        self.trace();
    }

    fn probe(&mut self) {
        let mut asked: Vec<(Header, FilePath)> = Vec::new();
        let calls = || {
            self.visits
                .iter()
                .flat_map(|visit| visit.scan.calls.iter().map(move |call| (call, visit)))
        };
        if self.visits.iter().any(|visit| visit.scan.wraps_probe)
            || calls().any(|(call, _)| call.is_computed())
        {
            let all: Vec<&Macro> = self
                .visits
                .iter()
                .flat_map(|visit| &visit.scan.macros)
                .collect();
            let macros = Macros::new(all);
            let standing = macros.standing_calls();
            let folders: HashSet<&FilePath> =
                self.visits.iter().map(|visit| &visit.folder).collect();
            let anywhere = standing
                .iter()
                .flat_map(|call| folders.iter().map(move |&folder| (call, folder)));
            for (call, folder) in calls()
                .map(|(call, visit)| (call, &visit.folder))
                .chain(anywhere)
            {
                match macros.headers(call) {
                    Ok(headers) => {
                        asked.extend(headers.into_iter().map(|header| (header, folder.clone())))
                    }
                    Err(call) => {
                        self.collector.untracked =
                            Some(format!("it is not known which header {call} asks for"))
                    }
                }
            }
        } else {
            asked.extend(
                calls().filter_map(|(call, visit)| Some((call.literal()?, visit.folder.clone()))),
            );
        }
        for (header, beside) in &asked {
            let (places, fs_view) = (folders(self.search, header, beside), self.collector.fs_view);
            let empty = places
                .clone()
                .take_while(|folder| !fs_view.has(folder, &header.name));
            self.collector
                .vacant
                .extend(empty.map(|folder| (folder.clone(), header.name.clone())));
            if header.search == Search::Next {
                self.everywhere(places, &header.name);
            } else if let Some(path) = self.collector.first(places, &header.name) {
                // `__has_embed` also tells whether the file is empty.
                let set = if header.search == Search::Embed {
                    &mut self.collector.read
                } else {
                    &mut self.collector.present
                };
                set.insert(path);
            }
        }
    }
}
