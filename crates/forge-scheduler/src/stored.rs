//! What the scheduler keeps in a build folder's state, besides files and records.

use std::sync::Arc;

use foldhash::HashMap;
use forge_base::{Absences, Action, DiscoveredDeps, FilePath, Product, Recipe, Scope, Work};
use forge_cache::{BuildState, Digest, FileId, FileSet, FileTable, NoteTable};
use serde::{Deserialize, Serialize};

use crate::event::Ending;
use crate::graph::Graph;
use crate::key::Parts;
use crate::world::{Environment, RecordedFacts};

/// The no-op stamp. It proves that a request has nothing to do, for as long as none of `files` has changed.
#[derive(Serialize, Deserialize)]
pub(crate) struct NoOpStamp {
    pub environment: Environment,
    pub files: FileSet,
    pub actions: usize,
    pub products: Vec<Product>,
    pub warnings: Vec<String>,
}

/// Everything in a complete plan except its actions.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct PlanMetadata {
    pub facts: RecordedFacts,
    pub goals: Vec<FilePath>,
    /// The actions whose results the planner used.
    pub waited: Vec<FilePath>,
    pub scopes: Vec<Scope>,
    pub products: Vec<Product>,
    pub warnings: Vec<String>,
}

impl PlanMetadata {
    /// The outputs that must be up to date for the request to be done.
    pub(crate) fn needed_outputs(&self) -> impl Iterator<Item = &FilePath> {
        self.goals.iter().chain(&self.waited)
    }

    /// Whether all that the plan was made from is unchanged.
    pub(crate) fn still_holds(&self, files: &FileTable) -> bool {
        let change = self.facts.first_change(files);
        if let Some(change) = &change {
            log::debug!("the plan is made again, because {change} has changed");
        }
        change.is_none()
    }
}

/// A plan in the form in which a session keeps it between builds.
pub(crate) struct LoadedPlan {
    pub request: Digest,
    /// `None` if planning did not get to its end.
    pub metadata: Option<PlanMetadata>,
    pub graph: Graph,
}

/// The name of the note that holds the request of the latest build that did anything.
pub(crate) fn latest_request_note() -> Digest {
    Digest::of(b"latest request")
}

/// This tag starts a stored plan and a record's details. It changes with their layout and that of [`Action`], so that
/// what an earlier forge stored is ignored and never misread.
const PLAN_LAYOUT: [u8; 6] = *b"plan 5";

#[derive(Serialize, Deserialize)]
#[serde(try_from = "[u8; 6]")]
pub(crate) struct LayoutTag([u8; 6]);

impl Default for LayoutTag {
    fn default() -> Self {
        Self(PLAN_LAYOUT)
    }
}

impl TryFrom<[u8; 6]> for LayoutTag {
    type Error = &'static str;

    fn try_from(tag: [u8; 6]) -> Result<Self, Self::Error> {
        if tag == PLAN_LAYOUT {
            Ok(Self(tag))
        } else {
            Err("another forge stored this plan")
        }
    }
}

/// A plan in its stored form. Each action holds the index of its recipe, so that a shared recipe is stored once.
#[derive(Serialize, Deserialize)]
pub(crate) struct StoredPlan<R = Arc<Recipe>, A = Action> {
    layout: LayoutTag,
    pub metadata: PlanMetadata,
    recipes: Vec<R>,
    actions: Vec<(A, usize)>,
}

impl StoredPlan {
    pub(crate) fn put(state: &BuildState, request: Digest, metadata: &PlanMetadata, graph: &Graph) {
        let (mut recipes, mut numbers) = (Vec::new(), HashMap::default());
        let mut actions = Vec::with_capacity(graph.nodes().len());
        for action in graph.nodes().iter().map(|node| &node.action) {
            let number = action.command().map_or(0, |command| {
                *numbers
                    .entry(Arc::as_ptr(&command.recipe))
                    .or_insert_with(|| {
                        recipes.push(&*command.recipe);
                        recipes.len() - 1
                    })
            });
            actions.push((action, number));
        }
        let plan = StoredPlan {
            layout: LayoutTag::default(),
            metadata: metadata.clone(),
            recipes,
            actions,
        };
        state.put_note(NoteTable::Plans, request, &plan);
    }

    /// Loads the plan of `request`, if there is one and `accept` returns true for its metadata.
    pub(crate) fn load(
        state: &BuildState,
        request: Digest,
        accept: impl Fn(&PlanMetadata) -> bool,
    ) -> Option<LoadedPlan> {
        let Some(stored) = state.note::<Self>(NoteTable::Plans, request) else {
            log::debug!("no plan is stored for this request and this version of forge");
            return None;
        };
        if !accept(&stored.metadata) {
            return None;
        }
        let (metadata, graph) = stored.into_graph(&state.files);
        Some(LoadedPlan {
            request,
            metadata: Some(metadata),
            graph,
        })
    }

    pub(crate) fn into_graph(self, files: &FileTable) -> (PlanMetadata, Graph) {
        let (metadata, actions) = self.into_parts();
        let mut graph = Graph::default();
        graph.extend(actions, files);
        (metadata, graph)
    }

    pub(crate) fn into_parts(self) -> (PlanMetadata, Vec<Action>) {
        let attach = |(mut action, number): (Action, usize)| {
            if let (Work::Run(command), Some(recipe)) = (&mut action.work, self.recipes.get(number))
            {
                command.recipe = recipe.clone();
            }
            action
        };
        (
            self.metadata,
            self.actions.into_iter().map(attach).collect(),
        )
    }
}

/// Why an action is not up to date.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Reason {
    pub text: String,
    /// The files that `text` names.
    pub files: Vec<FileId>,
}

impl<T: Into<String>> From<T> for Reason {
    fn from(text: T) -> Self {
        Self {
            text: text.into(),
            files: Vec::new(),
        }
    }
}

/// The part of a record that is not needed while the action is up to date.
#[derive(Serialize, Deserialize)]
pub(crate) struct RecordDetails {
    pub layout: LayoutTag,
    /// The key of the recipe's parts in the table [`NoteTable::Recipes`].
    pub recipe: Digest,
    pub parts: Parts,
    pub tools: Vec<FileId>,
    pub ending: Ending,
    pub reason: Reason,
    pub caveat: Option<String>,
    /// The command is known to have printed nothing.
    pub is_quiet: bool,
    pub deps: RecordedDeps,
}

/// What a record's rows do not tell of its discovered dependencies.
#[derive(Serialize, Deserialize)]
pub(crate) enum RecordedDeps {
    /// The rows give the files that were read.
    Scanned {
        present: Vec<FilePath>,
        absent: Absences,
    },
    /// The rows of traced inputs cannot be told from the others, so everything is kept.
    Traced(DiscoveredDeps),
}

impl RecordedDeps {
    pub(crate) fn new(deps: &DiscoveredDeps, is_traced: bool) -> Self {
        if is_traced {
            Self::Traced(deps.clone())
        } else {
            Self::Scanned {
                present: deps.present.clone(),
                absent: deps.absent.clone(),
            }
        }
    }
}
