//! Works out the files that a target compiles.

use std::ffi::OsString;
use std::path::PathBuf;

use foldhash::{HashMap, HashSet};
use forge_base::{FileKind, FilePath, Problem};
use forge_manifest::{Key, Manifest, MatchKind, Matcher, Pattern};

use crate::{GraphPaths, NodeId, NodeSource, PathMatches, ResolvedEntry, Toolchains};

#[derive(Default)]
pub(crate) struct GatheredSources {
    pub sources: Vec<NodeSource>,
    pub headers: Vec<NodeSource>,
    pub awaits: Vec<NodeId>,
    /// Some sources come from a generator's listing, so there may be none yet.
    pub open_ended: bool,
    /// Some file was named, even if it was only a header or an excluded file.
    pub matched: bool,
}

struct SourceGatherer<'a> {
    paths: GraphPaths<'a>,
    toolchains: &'a dyn Toolchains,
    excluded: Vec<Matcher>,
    /// The globs of the `files` tables that set a language.
    forced: Vec<Matcher>,
    /// A number for each real folder. `spellings` maps each path that leads to a folder to that number.
    folders: HashMap<PathBuf, usize>,
    spellings: HashMap<FilePath, usize>,
    seen: HashSet<(usize, OsString)>,
    /// The target says `automoc`, so the headers that it lists are looked into.
    runs_qt_tools: bool,
    gathered: GatheredSources,
}

pub(crate) fn gather(
    paths: GraphPaths<'_>,
    toolchains: &dyn Toolchains,
    id: NodeId,
) -> Result<GatheredSources, Problem> {
    let (graph, node) = (paths.graph, &paths.graph[id]);
    let (excluded, forced, folders, spellings, seen, gathered) = Default::default();
    let mut gatherer = SourceGatherer {
        paths,
        toolchains,
        excluded,
        forced,
        folders,
        spellings,
        seen,
        runs_qt_tools: node.flag(Key::Automoc) == Some(true),
        gathered,
    };
    for item in &node.items {
        gatherer.prepare(item)?;
    }
    for item in node.own(Key::Sources) {
        gatherer
            .add_pattern(item)
            .map_err(|problem| problem.at(item.place()))?;
    }
    for item in node.own(Key::SourceLists) {
        gatherer
            .add_lists(item)
            .map_err(|problem| problem.at(item.place()))?;
    }
    if node.may_compile() {
        for item in source_providers(graph, id)
            .into_iter()
            .flat_map(|used| graph[used].offered(Key::Sources))
        {
            gatherer
                .add_pattern(item)
                .map_err(|problem| problem.at(item.place()))?;
        }
    }
    Ok(gatherer.gathered)
}

/// The targets whose `interface.sources` `id` compiles: those it uses directly, or through one that cannot compile.
fn source_providers(graph: &crate::Graph, id: NodeId) -> Vec<NodeId> {
    crate::order::reachable(graph.direct(id), |used| {
        let passes_all = !graph[used].may_compile();
        let passed = graph[used]
            .edges
            .iter()
            .filter(move |edge| !edge.reach.is_own() || (passes_all && edge.reach.is_offered()));
        passed.map(|edge| edge.to)
    })
}

impl SourceGatherer<'_> {
    /// Records the glob of an `exclude` or `language` item, and checks that a file which an item lists exists.
    fn prepare(&mut self, item: &ResolvedEntry) -> Result<(), Problem> {
        let (value, text) = match (&item.only, &item.entry.files, item.entry.key) {
            (Some(only), Some(glob), _) => (only, glob),
            (_, _, Key::Exclude | Key::ExtraFiles) => (&item.value, &item.entry.text),
            _ => return Ok(()),
        };
        let placed = |problem: Problem| problem.at(&text.place);
        let (pattern, generator) = self
            .paths
            .pattern_from(&text.dir(), value)
            .map_err(placed)?;
        if pattern.is_plain()
            && generator.is_none()
            && !self.paths.graph.foretold.contains(&pattern.base)
            && self.paths.files.world.kind(&pattern.base) == FileKind::Absent
        {
            return Err(placed(self.paths.files.missing("the file", &pattern.base)));
        }
        match item.entry.key {
            Key::Exclude => self.excluded.push(pattern.matcher().map_err(placed)?),
            Key::Language => self.forced.push(pattern.matcher().map_err(placed)?),
            _ => {}
        }
        Ok(())
    }

    fn add_pattern(&mut self, item: &ResolvedEntry) -> Result<(), Problem> {
        let PathMatches {
            pattern,
            generator,
            mut paths,
        } = self.paths.find(item, MatchKind::Files)?;
        if let Some(id) = generator
            && !pattern.is_plain()
        {
            if self.paths.graph[id].is_on_link() {
                paths = Some(self.declared_outputs(id, &pattern)?);
            } else if self.toolchains.is_header(&pattern.written())
                && self.forced.is_empty()
                && !self.runs_qt_tools
            {
                self.gathered.matched = true;
                return Ok(());
            } else {
                self.gathered.open_ended = true;
                if paths.is_none() {
                    self.gathered.awaits.push(id);
                }
            }
        }
        for path in paths.unwrap_or_default() {
            self.add(
                NodeSource { path, generator },
                &pattern,
                generator.is_none(),
            )?;
        }
        Ok(())
    }

    /// An `on-link` generator cannot be run to see what it makes, so a glob sees what it declares.
    fn declared_outputs(
        &self,
        generator: NodeId,
        pattern: &Pattern,
    ) -> Result<Vec<FilePath>, Problem> {
        let (node, matcher) = (&self.paths.graph[generator], pattern.matcher()?);
        let mut declared = Vec::new();
        for item in [Key::Stdout, Key::Outputs, Key::Output]
            .into_iter()
            .flat_map(|key| node.own(key))
        {
            declared.push(self.paths.pattern_from(&node.out(), &item.value)?.0.base);
        }
        declared.retain(|path| matcher.covers(path));
        if declared.is_empty() {
            let cause = format!(
                "`{}` runs only at a link, so a glob cannot see its files",
                node.label
            );
            return Err(Problem::new(cause).hint("name each file, here or in its `outputs`"));
        }
        Ok(declared)
    }

    fn add_lists(&mut self, item: &ResolvedEntry) -> Result<(), Problem> {
        let PathMatches {
            generator,
            paths: lists,
            ..
        } = self.paths.find(item, MatchKind::Files)?;
        self.gathered.open_ended |= generator.is_some();
        if let Some(id) = generator
            && !self.paths.is_readable(generator)
        {
            if self.paths.graph[id].is_on_link() {
                return Err(Problem::new(
                    "a list of sources cannot come from a generator that runs only at a link",
                ));
            }
            self.gathered.awaits.push(id);
            return Ok(());
        }
        for list in lists.into_iter().flatten() {
            self.paths.require_file("the list of sources", &list)?;
            let bytes = self
                .paths
                .files
                .world
                .read(&list)
                .map_err(|error| Problem::io("read", &list, &error))?;
            for (number, line) in Manifest::decode(&bytes).lines().map(str::trim).enumerate() {
                if !line.is_empty() && !line.starts_with('#') {
                    let origin = |problem: Problem| {
                        problem.hint(format!("it is named at {list}:{}", number + 1))
                    };
                    self.add_line(line, &list, &item.entry.text.dir(), generator)
                        .map_err(origin)?;
                }
            }
        }
        Ok(())
    }

    fn add_line(
        &mut self,
        line: &str,
        list: &FilePath,
        manifest: &FilePath,
        generator: Option<NodeId>,
    ) -> Result<(), Problem> {
        let files = self.paths.files;
        let from = |dir: &FilePath| -> Result<(Pattern, Vec<FilePath>), Problem> {
            let (pattern, _) = self
                .paths
                .pattern_from(dir, &[crate::Piece::Text(line.to_owned())])?;
            let found = pattern.find(files, MatchKind::Files)?;
            Ok((pattern, found))
        };
        let (mut pattern, mut found) = from(&list.folder().unwrap_or_default())?;
        if found
            .first()
            .is_none_or(|path| files.world.kind(path) == FileKind::Absent)
        {
            (pattern, found) = from(manifest)?;
        }
        for path in found {
            let generator = generator.filter(|&id| path.starts_with(self.paths.graph[id].out()));
            self.add(NodeSource { path, generator }, &pattern, true)?;
        }
        Ok(())
    }

    /// Records `source`, and returns whether it is new. A file that is reached both directly and through a symlinked
    /// folder is one source.
    fn is_new(&mut self, source: &NodeSource) -> bool {
        let (files, path) = (self.paths.files, &source.path);
        let folder = path.folder().unwrap_or_default();
        let count = self.folders.len();
        let index = *self.spellings.entry(folder).or_insert_with_key(|folder| {
            let real = if source.generator.is_some() {
                folder.to_path_buf()
            } else {
                files.real(folder)
            };
            *self.folders.entry(real).or_insert(count)
        });
        self.seen
            .insert((index, path.file_name().unwrap_or_default().to_owned()))
    }

    /// A glob may match files that are not sources. A file that is named must be a source or a header.
    fn add(
        &mut self,
        source: NodeSource,
        pattern: &Pattern,
        may_look: bool,
    ) -> Result<(), Problem> {
        let (path, is_named) = (&source.path, pattern.is_plain());
        self.gathered.matched = true;
        if self.excluded.iter().any(|matcher| matcher.covers(path)) {
            return Ok(());
        }
        if is_named && may_look {
            self.paths.require_file("the source", path)?;
        }
        let is_header = || self.toolchains.is_header(path);
        let extension = || {
            path.extension()
                .and_then(|extension| extension.to_str())
                .unwrap_or_default()
        };
        // GTK has `.ui` files too, and only `automoc` can use Qt's.
        let is_unusable = !self.runs_qt_tools && matches!(extension(), "ui" | "qrc");
        let is_spelled_out = || is_named || !is_unusable && pattern.spells_extension(extension());
        if self.toolchains.is_source(path)
            || (self.toolchains.is_explicit_source(path) && is_spelled_out())
            || (self.forced.iter().any(|matcher| matcher.covers(path))
                && (is_named || !is_header()))
        {
            if self.is_new(&source) {
                self.gathered.sources.push(source);
            }
        } else if is_header() {
            let is_kept = if extension() == "def" {
                is_spelled_out()
            } else {
                self.runs_qt_tools
            };
            if is_kept && self.is_new(&source) {
                self.gathered.headers.push(source);
            }
        } else if is_named {
            let hint = match extension() {
                "a" | "so" | "lib" => "a file that is already compiled goes in `libs`",
                "" if !may_look => {
                    "name the files in the generator's folder, or use a glob such as `${out:NAME}/*.c`"
                }
                _ => {
                    "list it in `extra-files`, or say what it is with `files.\"NAME\".language = \"c\"`"
                }
            };
            return Err(Problem::new(format!(
                "`{path}` is not C, C++, assembly or a header, by its name"
            ))
            .hint(hint));
        }
        Ok(())
    }
}
