//! Read-only queries about a plan and the last run of each of its actions.

use std::path::PathBuf;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use forge_base::{Action, ActionKind, FilePath, Product};
use forge_cache::{
    FileId, FileSet, FileTable, FileView, NoteTable, Record, RecordStatus, Records, RunTiming,
};
use rayon::prelude::*;

use crate::graph::Graph;
use crate::job::{Job, JobContext};
use crate::machine::ActionId;
use crate::session::Session;
use crate::stored::{PlanMetadata, RecordDetails, StoredPlan, latest_request_note};

/// A read-only view of a plan and its records. Actions are numbered as in [`BuildQuery::actions`].
pub struct BuildQuery<'a> {
    context: Arc<JobContext>,
    graph: &'a Graph,
    metadata: Option<&'a PlanMetadata>,
    records: &'a Records,
}

/// Why an action was last not up to date.
pub struct LastRun {
    pub reason: String,
    /// The actions that made the files which `reason` names.
    pub causes: Vec<usize>,
    /// Why its result is not in the cache.
    pub caveat: Option<String>,
}

impl Session {
    /// Returns a view of its own latest plan, or else of the plan of the latest build that did any work.
    pub fn query(&mut self) -> Option<BuildQuery<'_>> {
        if self.planned.is_none() {
            self.planned = StoredPlan::load(
                &self.state,
                self.state
                    .note(NoteTable::Commands, latest_request_note())?,
                |_| true,
            );
        }
        let (context, planned) = (JobContext::new(self, None, None), self.planned.as_ref()?);
        let records = self.records.get_or_insert_with(|| self.state.records());
        Some(BuildQuery {
            context,
            graph: &planned.graph,
            metadata: planned.metadata.as_ref(),
            records,
        })
    }
}

fn indices(ids: Vec<ActionId>) -> Vec<usize> {
    ids.into_iter().map(|id| id.0).collect()
}

impl<'a> BuildQuery<'a> {
    fn files(&self) -> &FileTable {
        &self.context.state.files
    }

    fn record(&self, index: usize) -> Option<&'a Record> {
        self.records
            .get(self.graph.nodes()[index].id)
            .map(AsRef::as_ref)
    }

    pub fn actions(&self) -> impl ExactSizeIterator<Item = &'a Action> + use<'a> {
        self.graph.nodes().iter().map(|node| &node.action)
    }

    pub fn action(&self, index: usize) -> &'a Action {
        &self.graph.nodes()[index].action
    }

    /// The action that makes `path`, or the tree that it is in.
    pub fn producer(&self, path: &FilePath) -> Option<usize> {
        self.graph.producer_of_tree(path).map(|id| id.0)
    }

    pub fn before(&self, index: usize) -> &'a [usize] {
        self.graph.indices_before(ActionId(index))
    }

    /// The actions that were asked for.
    pub fn goals(&self) -> Vec<usize> {
        match self.metadata {
            Some(metadata) => indices(self.graph.producers(&metadata.goals)),
            None => (0..self.graph.nodes().len()).collect(),
        }
    }

    pub fn products(&self) -> &'a [Product] {
        self.metadata.map_or(&[], |metadata| &metadata.products)
    }

    /// `roots` and all that they need, each after what it needs.
    pub fn needed(&self, roots: &[usize]) -> Vec<usize> {
        let roots: Vec<ActionId> = roots.iter().copied().map(ActionId).collect();
        indices(self.graph.closure(&roots, |_| false).unwrap_or_default())
    }

    /// Returns the rows that the built files among `paths` depend on: the inputs of their producers and of all earlier
    /// actions, and the files that the plan was made from.
    pub fn rows_behind(&self, paths: &[FilePath]) -> FileSet {
        let producers: Vec<usize> = paths
            .iter()
            .filter_map(|path| self.producer(path))
            .collect();
        let mut rows = FileSet::default();
        for index in self.needed(&producers) {
            rows.extend(self.graph.nodes()[index].rows(self.record(index)));
        }
        let facts = self
            .metadata
            .iter()
            .flat_map(|metadata| metadata.facts.rows());
        rows.extend(facts.filter(|&id| self.files().view(id) == FileView::Content));
        rows
    }

    /// When the action was last brought up to date, and whether that failed.
    pub fn run(&self, index: usize) -> Option<(RunTiming, bool)> {
        self.record(index)
            .map(|record| (record.run, record.status == RecordStatus::Failed))
    }

    pub fn last_run(&self, index: usize) -> Option<LastRun> {
        let RecordDetails { reason, caveat, .. } =
            self.context.state.details(self.graph.nodes()[index].id)?;
        let causes = reason
            .files
            .iter()
            .filter_map(|&id| self.producer(&self.files().path(id)))
            .collect();
        Some(LastRun {
            reason: reason.text,
            causes,
            caveat,
        })
    }

    /// Each file that compiles include, with how many do and how many milliseconds they take together.
    pub fn header_costs(&self) -> Vec<(FilePath, usize, u64)> {
        let mut costs: HashMap<FileId, (usize, u64)> = HashMap::default();
        let compiles = (0..self.graph.nodes().len())
            .filter(|&index| self.action(index).kind == ActionKind::Compile);
        for record in compiles.filter_map(|index| self.record(index)) {
            for &id in record.found.iter() {
                let cost = costs.entry(id).or_default();
                *cost = (cost.0 + 1, cost.1 + u64::from(record.ms));
            }
        }
        let read = costs
            .into_iter()
            .filter(|(id, _)| self.files().view(*id) == FileView::Content);
        read.map(|(id, (count, ms))| (self.files().path(id), count, ms))
            .collect()
    }

    /// What the action reads or looks for. A compile that is not up to date is scanned as well, with
    /// every condition taken to hold.
    fn rows(&self, index: usize) -> Vec<FileId> {
        let (node, files, record) = (&self.graph.nodes()[index], self.files(), self.record(index));
        let mut rows: Vec<FileId> = node
            .declared()
            .chain(record.iter().flat_map(|r| r.found.iter().copied()))
            .collect();
        let is_fresh =
            record.is_some_and(|record| node.is_known_fresh(record, files, self.context.checkout));
        if let Some(command) = node.action.command()
            && !is_fresh
        {
            let (previous, inherited, reason) = Default::default();
            let job = Job {
                context: self.context.clone(),
                id: ActionId(index),
                node: node.clone(),
                previous,
                inherited,
                reason,
                needs_trace: false,
                repeats: 0,
                macro_edit: None,
            };
            let deps = job.discover(command, None).deps;
            let found = [&deps.read, &deps.linked, &deps.present]
                .into_iter()
                .flatten();
            rows.extend(found.map(|path| files.id(path, FileView::Content)));
            for (folder, names) in deps.absent.by_folder() {
                rows.extend(names.map(|name| files.find(folder, name).1));
            }
        }
        rows
    }

    /// Returns the actions that read one of `paths`, or would if it existed. `real` converts a path to the form that
    /// `paths` have.
    ///
    /// A file that the plan itself was made from affects the targets with sources in its folder. It affects every
    /// target if it is in the root, or if no target has sources there.
    pub fn readers(
        &self,
        paths: &[PathBuf],
        real: &(dyn Fn(&FilePath) -> PathBuf + Sync),
    ) -> Vec<usize> {
        let (files, count) = (self.files(), self.graph.nodes().len());
        files.validate(
            &(0..count)
                .flat_map(|index| self.graph.nodes()[index].rows(self.record(index)))
                .collect(),
        );
        let rows: Vec<Vec<FileId>> = (0..count)
            .into_par_iter()
            .map(|index| self.rows(index))
            .collect();
        let facts: Vec<FileId> = self
            .metadata
            .iter()
            .flat_map(|metadata| metadata.facts.rows())
            .collect();
        let all: Vec<FileId> = rows
            .iter()
            .flatten()
            .chain(&facts)
            .copied()
            .collect::<FileSet>()
            .iter()
            .collect();
        let places: Vec<(FileId, PathBuf)> = all
            .into_par_iter()
            .map(|id| (id, real(&files.path(id))))
            .collect();

        let (mut readers, facts) = (HashSet::default(), facts.into_iter().collect::<FileSet>());
        for path in paths {
            let mut named: FileSet = places
                .iter()
                .filter(|(_, place)| place.starts_with(path))
                .map(|(id, _)| *id)
                .collect();
            for (id, place) in &places {
                if files.view(*id) == FileView::TracedListing && path.parent() == Some(place) {
                    named.insert(*id);
                }
            }
            let before = readers.len();
            readers.extend(
                (0..count).filter(|&index| rows[index].iter().any(|&id| named.contains(id))),
            );
            let is_read = named
                .iter()
                .any(|id| facts.contains(id) && files.view(id) == FileView::Content);
            let is_listed = |(id, place): &(FileId, PathBuf)| {
                facts.contains(*id)
                    && files.view(*id).is_listing()
                    && Some(&**place) == path.parent()
            };
            let is_deleted_source =
                !path.exists() && readers.len() == before && places.iter().any(is_listed);
            if is_read || is_deleted_source {
                readers.extend(self.planned_from(path, real));
            }
        }
        let mut readers: Vec<usize> = readers.into_iter().collect();
        readers.sort_unstable();
        readers
    }

    fn planned_from(
        &self,
        path: &std::path::Path,
        real: &dyn Fn(&FilePath) -> PathBuf,
    ) -> Vec<usize> {
        let folder = path.parent().filter(|folder| *folder != self.context.root);
        let is_near = |action: &&Action| {
            action
                .source
                .as_ref()
                .zip(folder)
                .is_some_and(|(s, f)| real(s).starts_with(f))
        };
        let near: HashSet<&str> = self
            .actions()
            .filter(is_near)
            .map(|action| &*action.target)
            .collect();
        (0..self.graph.nodes().len())
            .filter(|&i| near.is_empty() || near.contains(&*self.action(i).target))
            .collect()
    }

    /// `starts` and every action that needs one of them.
    pub fn reached_from(&self, starts: &[usize]) -> Vec<usize> {
        let mut reached = vec![false; self.graph.nodes().len()];
        for &index in starts {
            reached[index] = true;
        }
        let mut order = self.needed(&(0..reached.len()).collect::<Vec<_>>());
        order.retain(|&index| {
            reached[index] |= self.before(index).iter().any(|&earlier| reached[earlier]);
            reached[index]
        });
        order
    }
}
