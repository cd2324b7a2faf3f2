//! Turns values into paths and globs, and looks into a generator's folder only once it has run.

use forge_base::{FileKind, FilePath, Problem};
use forge_manifest::{MatchKind, Pattern, ProjectFiles};

use crate::{Graph, NodeId, Piece, ResolvedEntry};

#[derive(Clone, Copy)]
pub struct GraphPaths<'a> {
    pub graph: &'a Graph,
    pub files: &'a ProjectFiles<'a>,
    /// Whether the generator with this folder is up to date.
    pub has_run: &'a dyn Fn(&FilePath) -> bool,
}

/// The result of resolving a path or a glob.
pub struct PathMatches {
    pub pattern: Pattern,
    /// The generator in whose folder it lies.
    pub generator: Option<NodeId>,
    /// `None` for a glob whose generator has not run.
    pub paths: Option<Vec<FilePath>>,
}

impl GraphPaths<'_> {
    /// `value` as a pattern that starts at `dir`, and the generator that it leads into.
    pub fn pattern_from(
        &self,
        dir: &FilePath,
        value: &[Piece],
    ) -> Result<(Pattern, Option<NodeId>), Problem> {
        let (base, generator, rest) = match value {
            [Piece::Path(base), rest @ ..] => (Some(base.clone()), None, rest),
            [Piece::Out(id), rest @ ..] => (Some(self.graph[*id].out()), Some(*id), rest),
            [Piece::File(id), ..] => {
                return Err(Problem::new(format!(
                    "the file of `{}` cannot be used here",
                    self.graph[*id].label
                )));
            }
            _ => (None, None, value),
        };
        let text = match rest {
            [] => "",
            [Piece::Text(text)] => text,
            _ => {
                return Err(Problem::new(
                    "a variable that is a path must start the path",
                ));
            }
        };
        if base.is_some() && !text.is_empty() && !text.starts_with(['/', '\\']) {
            return Err(Problem::new("a `/` must follow the folder's variable"));
        }
        let text = if base.is_some() {
            text.trim_start_matches(['/', '\\'])
        } else {
            text
        };
        if generator.is_some() && text.split(['/', '\\']).any(|part| part == "..") {
            return Err(Problem::new(
                "a path in a generator's folder cannot hold `..`",
            ));
        }
        let mut pattern = Pattern::new(
            self.files,
            base.as_ref().unwrap_or(dir),
            text,
            generator.is_none(),
        );
        pattern.base = FilePath::from_root(self.files.world.root(), &pattern.base);
        Ok((pattern, generator))
    }

    pub fn pattern(&self, item: &ResolvedEntry) -> Result<(Pattern, Option<NodeId>), Problem> {
        self.pattern_from(&item.entry.text.dir(), &item.value)
            .map_err(|problem| problem.at(item.place()))
    }

    /// The one path that `item` names, whether or not it exists.
    pub fn plain(&self, item: &ResolvedEntry) -> Result<(FilePath, Option<NodeId>), Problem> {
        match self.pattern(item)? {
            (pattern, generator) if pattern.is_plain() => Ok((pattern.base, generator)),
            _ => Err(
                Problem::new(format!("`{}` takes one path, not a glob", item.entry.key))
                    .at(item.place()),
            ),
        }
    }

    pub fn is_readable(&self, generator: Option<NodeId>) -> bool {
        generator
            .is_none_or(|id| !self.graph[id].is_on_link() && (self.has_run)(&self.graph[id].out()))
    }

    /// What `item` matches. A plain path is given whether or not it exists.
    pub fn find(&self, item: &ResolvedEntry, wanted: MatchKind) -> Result<PathMatches, Problem> {
        let (pattern, generator) = self.pattern(item)?;
        let mut paths = None;
        if pattern.is_plain() || self.is_readable(generator) {
            let found = pattern.find(self.files, wanted);
            paths = Some(found.map_err(|problem| problem.at(item.place()))?);
        }
        Ok(PathMatches {
            pattern,
            generator,
            paths,
        })
    }

    /// Refuses a `path` that is not a file. `what` names it in the message.
    pub fn require_file(&self, what: &str, path: &FilePath) -> Result<(), Problem> {
        if self.graph.foretold.contains(path) {
            return Ok(());
        }
        match self.files.world.kind(path) {
            FileKind::File => Ok(()),
            FileKind::Absent => Err(self.files.missing(what, path)),
            FileKind::Folder => Err(Problem::new(format!("{what} `{path}` is a folder"))
                .hint("name the files in it, or use a glob such as `src/*.c`")),
            _ => Err(Problem::new(format!(
                "{what} `{path}` is not a regular file"
            ))),
        }
    }
}
