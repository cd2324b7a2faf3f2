//! Actions with their paths turned into integer ids. The graph only grows.

use std::sync::Arc;

use foldhash::HashMap;
use forge_base::{Action, ActionKind, FilePath, OutputKind, Recipe, Refresh, Work};
use forge_cache::{Digest, FileId, FileTable, FileView, Hasher, Record, RecordStatus};
use rayon::prelude::*;

use crate::key;

/// What the actions of one recipe have in common.
#[derive(Default)]
pub(crate) struct RecipeData {
    pub text: Digest,
    /// The program, its tools, then the files behind its flags.
    pub files: Vec<FileId>,
    /// How many of `files` are the program and its tools.
    pub tools: usize,
    paths: Digest,
}

pub(crate) struct Node {
    pub action: Action,
    /// The row of its first output, under which its record is kept.
    pub id: FileId,
    /// The row of each of the action's inputs, then those of [`copied_rows`].
    pub inputs: Vec<FileId>,
    pub shared: Arc<RecipeData>,
    /// The command hash without tool and output paths. Actions can share a cache key only if they share this hash.
    pub text: Digest,
    /// The command hash with the paths of the tools and outputs.
    pub shape: Digest,
}

pub(crate) fn output_view(kind: OutputKind) -> FileView {
    if kind == OutputKind::Symlink {
        FileView::Link
    } else {
        FileView::Content
    }
}

fn paths_digest<'a>(paths: impl Iterator<Item = &'a FilePath>) -> Hasher {
    let mut hasher = Hasher::default();
    paths.for_each(|path| _ = hasher.field(path.as_bytes()));
    hasher
}

/// Returns the rows for what a copy preserves besides content: each file's read permissions, and the target of each
/// symlink that is not an input.
fn copied_rows(action: &Action, files: &FileTable) -> Vec<FileId> {
    let Work::Copy(pairs) = &action.work else {
        return Vec::new();
    };
    let inputs: foldhash::HashSet<&FilePath> =
        action.inputs.iter().map(|input| &input.path).collect();
    let view = |from| {
        if inputs.contains(from) {
            FileView::Readers
        } else {
            FileView::Link
        }
    };
    pairs
        .iter()
        .map(|(from, _)| files.id(from, view(from)))
        .collect()
}

impl RecipeData {
    fn new(recipe: &Recipe, files: &FileTable) -> Self {
        let paths = || {
            std::iter::once(&recipe.program)
                .chain(&recipe.tools)
                .chain(&recipe.files)
        };
        Self {
            text: key::digest(&key::of_recipe(recipe)),
            files: paths()
                .map(|path| files.id(path, FileView::Content))
                .collect(),
            tools: 1 + recipe.tools.len(),
            paths: paths_digest(paths()).finish(),
        }
    }
}

impl Node {
    fn new(action: Action, shared: Arc<RecipeData>, files: &FileTable) -> Self {
        let view = |interface| {
            if interface {
                FileView::Interface
            } else {
                FileView::Content
            }
        };
        let text = Hasher::default()
            .field(shared.text)
            .field(key::digest(&key::of_action(&action)))
            .finish();
        let shape = paths_digest(action.outputs.iter().map(|o| &o.path))
            .field(text)
            .field(shared.paths)
            .finish();
        let inputs = action
            .inputs
            .iter()
            .map(|input| files.id(&input.path, view(input.interface)));
        Self {
            id: files.id(action.id(), FileView::Content),
            inputs: inputs.chain(copied_rows(&action, files)).collect(),
            action,
            shared,
            text,
            shape,
        }
    }

    /// Whether forge writes this file for its own use, as it does a check's source or a header to precompile. Such
    /// actions are not shown to the user.
    pub(crate) fn is_own_write(&self) -> bool {
        matches!(self.action.kind, ActionKind::Check | ActionKind::Write)
            && matches!(self.action.work, Work::Write { .. })
    }

    pub(crate) fn declared(&self) -> impl Iterator<Item = FileId> {
        self.inputs.iter().chain(&self.shared.files).copied()
    }

    /// Every row that decides whether the action is up to date.
    pub(crate) fn rows<'a>(
        &'a self,
        record: Option<&'a Record>,
    ) -> impl Iterator<Item = FileId> + 'a {
        let recorded = record
            .into_iter()
            .flat_map(|r| r.found.iter().copied().chain(r.outputs.iter().map(|o| o.0)));
        self.declared().chain(recorded)
    }

    /// Whether the file table shows that the action is up to date, without reading the disk. After `false`, a full
    /// dirty check may still find it up to date.
    pub(crate) fn is_known_fresh(
        &self,
        record: &Record,
        files: &FileTable,
        checkout: Digest,
    ) -> bool {
        record.status == RecordStatus::Done
            && record.shape == self.shape
            && self.action.refresh != Refresh::Always
            && record.checkout.is_none_or(|named| named == checkout)
            && files.known_unchanged(
                &[&self.inputs, &self.shared.files, &record.found],
                record.tick,
                &record.outputs,
            )
    }
}

#[derive(Default)]
pub(crate) struct Graph {
    pub nodes: Vec<Arc<Node>>,
    /// For each node, the indices of the nodes that must be done before it.
    pub before: Vec<Vec<usize>>,
    producers: HashMap<FilePath, usize>,
}

impl Graph {
    /// The action that has `path` as an output.
    pub(crate) fn producer(&self, path: &FilePath) -> Option<usize> {
        self.producers.get(path).copied()
    }

    /// Adds the actions that are not in the graph yet.
    pub(crate) fn extend(&mut self, mut actions: Vec<Action>, files: &FileTable) {
        actions.retain(|action| !self.producers.contains_key(action.id()));
        let (first, none) = (self.nodes.len(), Arc::<RecipeData>::default());
        let mut by_recipe = HashMap::default();
        let mut shared = Vec::with_capacity(actions.len());
        self.producers.reserve(actions.len());
        for (index, action) in (first..).zip(&actions) {
            self.producers.extend(
                action
                    .outputs
                    .iter()
                    .map(|output| (output.path.clone(), index)),
            );
            shared.push(action.command().map_or_else(
                || none.clone(),
                |command| {
                    let entry = by_recipe.entry(Arc::as_ptr(&command.recipe));
                    entry
                        .or_insert_with(|| Arc::new(RecipeData::new(&command.recipe, files)))
                        .clone()
                },
            ));
        }
        let (before, nodes): (Vec<_>, Vec<_>) =
            (actions.into_par_iter().zip(shared).with_min_len(128))
                .map(|(action, shared)| {
                    (
                        self.producers_for(&action),
                        Arc::new(Node::new(action, shared, files)),
                    )
                })
                .unzip();
        self.before.extend(before);
        self.nodes.extend(nodes);
    }

    fn producers_for(&self, action: &Action) -> Vec<usize> {
        let recipe = action.command().map(|command| &command.recipe);
        let behind = recipe
            .into_iter()
            .flat_map(|recipe| recipe.files.iter().chain([&recipe.program]));
        let paths = action
            .inputs
            .iter()
            .map(|input| &input.path)
            .chain(&action.after)
            .chain(behind);
        let mut producers: Vec<usize> = paths.filter_map(|path| self.producer(path)).collect();
        producers.sort_unstable();
        producers.dedup();
        producers
    }

    /// Returns `roots` and their dependencies, dependencies first. It leaves out the nodes that `skip` accepts, and
    /// those that only they need. On a cycle, the error is one of the cycle's nodes.
    pub(crate) fn closure(
        &self,
        roots: &[usize],
        skip: impl Fn(usize) -> bool,
    ) -> Result<Vec<usize>, usize> {
        #[derive(Clone, Copy, PartialEq)]
        enum Mark {
            New,
            Open,
            Closed,
        }
        let mut marks = vec![Mark::New; self.nodes.len()];
        let mut order = Vec::new();
        let mut stack: Vec<(usize, bool)> = roots.iter().rev().map(|&root| (root, false)).collect();
        while let Some((node, leaving)) = stack.pop() {
            match marks[node] {
                Mark::Open if leaving => {
                    marks[node] = Mark::Closed;
                    order.push(node);
                }
                Mark::Open => return Err(node),
                Mark::New if !skip(node) => {
                    marks[node] = Mark::Open;
                    stack.push((node, true));
                    stack.extend(
                        self.before[node]
                            .iter()
                            .rev()
                            .map(|&earlier| (earlier, false)),
                    );
                }
                Mark::New | Mark::Closed => {}
            }
        }
        Ok(order)
    }
}
