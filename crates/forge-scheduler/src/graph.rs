//! Actions with their paths turned into integer ids. The graph only grows.

use std::sync::Arc;

use foldhash::HashMap;
use forge_base::{Action, ActionKind, FilePath, Input, OutputKind, Recipe, Refresh, Work};
use forge_cache::{Digest, FileId, FileTable, FileView, Hasher, Record, RecordStatus};
use rayon::prelude::*;

use crate::key;
use crate::machine::ActionId;
use crate::traced::UserEnvironment;

/// What the actions of one recipe have in common.
#[derive(Default)]
pub(crate) struct RecipeData {
    /// The hash of the recipe without its tools' paths.
    pub hash: Digest,
    /// The program, its tools, then the files behind its flags.
    pub files: Vec<FileId>,
    /// How many of `files` are the program and its tools.
    tool_count: usize,
    paths_hash: Digest,
}

pub(crate) struct Node {
    pub action: Action,
    /// The row of its first output, under which its record is kept.
    pub id: FileId,
    /// The row of each of the action's inputs, then those of [`copied_rows`].
    pub inputs: Vec<FileId>,
    pub recipe_data: Arc<RecipeData>,
    /// The command hash without tool and output paths. Actions can share a cache key only if they share this hash.
    pub command_hash: Digest,
    /// The command hash with the paths of the tools and outputs. A record holds it as `shape`.
    pub hash_with_paths: Digest,
}

pub(crate) fn output_view(kind: OutputKind) -> FileView {
    if kind == OutputKind::Symlink {
        FileView::Link
    } else {
        FileView::Content
    }
}

fn input_view(action: &Action, input: &Input) -> FileView {
    match action.foreign() {
        _ if input.interface => FileView::Interface,
        Some(foreign) if foreign.timed_inputs.contains(&input.path) => FileView::Modified,
        _ if action.runs_as_written() => FileView::ContentOrStamp,
        _ => FileView::Content,
    }
}

fn paths_digest<'a>(paths: impl Iterator<Item = &'a FilePath>) -> Hasher {
    let mut hasher = Hasher::default();
    for path in paths {
        hasher.field(path.as_bytes());
    }
    hasher
}

/// Returns the rows for what a copy preserves besides content: each file's read permissions, and the target of each
/// symlink that is not an input.
fn copied_rows(action: &Action, files: &FileTable) -> Vec<FileId> {
    let Work::Copy(pairs) = &action.work else {
        return Vec::new();
    };
    let inputs: foldhash::HashSet<&FilePath> = action.input_paths().collect();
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
            hash: key::digest(&key::of_recipe(recipe)),
            files: paths()
                .map(|path| files.id(path, FileView::Content))
                .collect(),
            tool_count: 1 + recipe.tools.len(),
            paths_hash: paths_digest(paths()).finish(),
        }
    }

    /// The rows of the program and its tools.
    pub(crate) fn tools(&self) -> &[FileId] {
        &self.files[..self.tool_count]
    }
}

impl Node {
    fn new(action: Action, recipe_data: Arc<RecipeData>, files: &FileTable) -> Self {
        let command_hash = Hasher::default()
            .field(recipe_data.hash)
            .field(key::digest(&key::of_action(&action)))
            .finish();
        let hash_with_paths = paths_digest(action.outputs.iter().map(|output| &output.path))
            .field(command_hash)
            .field(recipe_data.paths_hash)
            .finish();
        let inputs = action
            .inputs
            .iter()
            .map(|input| files.id(&input.path, input_view(&action, input)));
        Self {
            id: files.id(action.id(), FileView::Content),
            inputs: inputs.chain(copied_rows(&action, files)).collect(),
            action,
            recipe_data,
            command_hash,
            hash_with_paths,
        }
    }

    /// Whether forge writes this file for its own use, as it does a check's source or a header to precompile. Such
    /// actions are not shown to the user.
    pub(crate) fn is_own_write(&self) -> bool {
        matches!(self.action.kind, ActionKind::Check | ActionKind::Write)
            && matches!(self.action.work, Work::Write { .. })
    }

    pub(crate) fn declared(&self) -> impl Iterator<Item = FileId> {
        self.inputs.iter().chain(&self.recipe_data.files).copied()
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

    /// What a record holds as `shape`. `PATH` and `HOME` decide which rows stand for traced inputs, so a traced record
    /// needs a full dirty check after a change to either.
    pub(crate) fn record_hash(&self, is_traced: bool) -> Digest {
        if is_traced {
            Hasher::default()
                .field(self.hash_with_paths)
                .field(UserEnvironment::digest())
                .finish()
        } else {
            self.hash_with_paths
        }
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
            && (record.shape == self.record_hash(false) || record.shape == self.record_hash(true))
            && self.action.refresh != Refresh::Always
            && record.checkout.is_none_or(|named| named == checkout)
            && files.known_unchanged(
                &[&self.inputs, &self.recipe_data.files, &record.found],
                record.tick,
                &record.outputs,
            )
    }
}

#[derive(Default)]
pub(crate) struct Graph {
    nodes: Vec<Arc<Node>>,
    /// For each node, the indices of the nodes that must be done before it.
    before: Vec<Vec<usize>>,
    producers: HashMap<FilePath, ActionId>,
}

/// An action that is needed to make itself.
pub(crate) struct Cycle(pub ActionId);

impl Graph {
    pub(crate) fn node(&self, id: ActionId) -> &Arc<Node> {
        &self.nodes[id.0]
    }

    pub(crate) fn nodes(&self) -> &[Arc<Node>] {
        &self.nodes
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = ActionId> + use<> {
        (0..self.nodes.len()).map(ActionId)
    }

    /// The actions that must be done before `id`.
    pub(crate) fn before(&self, id: ActionId) -> impl DoubleEndedIterator<Item = ActionId> {
        self.before[id.0].iter().copied().map(ActionId)
    }

    /// [`Graph::before`] in the form that queries give out.
    pub(crate) fn indices_before(&self, id: ActionId) -> &[usize] {
        &self.before[id.0]
    }

    /// The action that has `path` as an output.
    pub(crate) fn producer(&self, path: &FilePath) -> Option<ActionId> {
        self.producers.get(path).copied()
    }

    /// The action that makes `path`, or the tree that it is in.
    pub(crate) fn producer_of_tree(&self, path: &FilePath) -> Option<ActionId> {
        path.ancestors()
            .find_map(|above| self.producer(&FilePath::new(above)))
    }

    /// The producer of each of `paths` that has one.
    pub(crate) fn producers<'p>(
        &self,
        paths: impl IntoIterator<Item = &'p FilePath>,
    ) -> Vec<ActionId> {
        paths
            .into_iter()
            .filter_map(|path| self.producer(path))
            .collect()
    }

    /// Adds the actions that are not in the graph yet.
    pub(crate) fn extend(&mut self, mut actions: Vec<Action>, files: &FileTable) {
        actions.retain(|action| !self.producers.contains_key(action.id()));
        let no_recipe = Arc::<RecipeData>::default();
        let mut by_recipe = HashMap::default();
        let mut recipe_data = Vec::with_capacity(actions.len());
        self.producers.reserve(actions.len());
        for (index, action) in (self.nodes.len()..).zip(&actions) {
            for output in &action.outputs {
                self.producers.insert(output.path.clone(), ActionId(index));
            }
            let data = match action.command() {
                Some(command) => by_recipe
                    .entry(Arc::as_ptr(&command.recipe))
                    .or_insert_with(|| Arc::new(RecipeData::new(&command.recipe, files))),
                None => &no_recipe,
            };
            recipe_data.push(data.clone());
        }
        let (before, nodes): (Vec<_>, Vec<_>) = actions
            .into_par_iter()
            .zip(recipe_data)
            .with_min_len(128)
            .map(|(action, data)| {
                let before = self.prerequisites(&action);
                (before, Arc::new(Node::new(action, data, files)))
            })
            .unzip();
        self.before.extend(before);
        self.nodes.extend(nodes);
    }

    /// Makes each of `users` wait for `producer`, except those that `producer` itself waits for.
    pub(crate) fn order_before(&mut self, producer: ActionId, users: &[ActionId]) {
        let mut earlier = self.closure(&[producer], |_| false).unwrap_or_default();
        earlier.sort_unstable();
        for user in users {
            if earlier.binary_search(user).is_err() && !self.before[user.0].contains(&producer.0) {
                self.before[user.0].push(producer.0);
            }
        }
    }

    fn prerequisites(&self, action: &Action) -> Vec<usize> {
        let mut producers = self.producers(action.input_paths().chain(&action.after));
        if let Some(command) = action.command() {
            for path in command.recipe.files.iter().chain([&command.recipe.program]) {
                producers.extend(self.producer(path));
            }
        }
        producers.sort_unstable();
        producers.dedup();
        producers.into_iter().map(|id| id.0).collect()
    }

    /// Returns `roots` and their dependencies, dependencies first. It leaves out the nodes that `skip` accepts, and
    /// those that only they need.
    pub(crate) fn closure(
        &self,
        roots: &[ActionId],
        skip: impl Fn(ActionId) -> bool,
    ) -> Result<Vec<ActionId>, Cycle> {
        #[derive(Clone, Copy, PartialEq)]
        enum Mark {
            New,
            Open,
            Closed,
        }
        enum Step {
            Enter(ActionId),
            Leave(ActionId),
        }
        let mut marks = vec![Mark::New; self.nodes.len()];
        let mut order = Vec::new();
        let mut stack: Vec<Step> = roots.iter().rev().copied().map(Step::Enter).collect();
        while let Some(step) = stack.pop() {
            match step {
                Step::Leave(id) => {
                    marks[id.0] = Mark::Closed;
                    order.push(id);
                }
                Step::Enter(id) if marks[id.0] == Mark::Open => return Err(Cycle(id)),
                Step::Enter(id) if marks[id.0] == Mark::New && !skip(id) => {
                    marks[id.0] = Mark::Open;
                    stack.push(Step::Leave(id));
                    stack.extend(self.before(id).rev().map(Step::Enter));
                }
                Step::Enter(_) => {}
            }
        }
        Ok(order)
    }
}
