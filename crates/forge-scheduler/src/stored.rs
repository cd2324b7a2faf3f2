//! What the scheduler keeps in a build folder's state, besides files and records.

use std::sync::Arc;

use foldhash::HashMap;
use forge_base::{Absences, Action, FilePath, Product, Recipe, Scope, Work};
use forge_cache::{Digest, FileId, FileSet, Shelf, State};
use serde::{Deserialize, Serialize};

use crate::event::Ending;
use crate::graph::Graph;
use crate::key::Parts;
use crate::session::Planned;
use crate::world::{Facts, Surroundings};

/// Proof that a request has nothing to do, for as long as none of `files` has changed.
#[derive(Serialize, Deserialize)]
pub(crate) struct Seal {
    pub surroundings: Surroundings,
    pub files: FileSet,
    pub actions: usize,
    pub products: Vec<Product>,
    pub warnings: Vec<String>,
}

/// A complete plan, less its actions.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Synopsis {
    pub facts: Facts,
    pub goals: Vec<FilePath>,
    /// The actions whose results the planner used.
    pub waited: Vec<FilePath>,
    pub scopes: Vec<Scope>,
    pub products: Vec<Product>,
    pub warnings: Vec<String>,
}

/// Stands first in a stored plan. It changes with the layout of [`Action`], so that the plan of an
/// earlier forge is passed over and never misread.
const PLAN_LAYOUT: [u8; 6] = *b"plan 2";

#[derive(Serialize, Deserialize)]
#[serde(try_from = "[u8; 6]")]
struct LayoutTag([u8; 6]);

impl TryFrom<[u8; 6]> for LayoutTag {
    type Error = &'static str;

    fn try_from(tag: [u8; 6]) -> Result<Self, Self::Error> {
        if tag == PLAN_LAYOUT { Ok(Self(tag)) } else { Err("another forge stored this plan") }
    }
}

/// Each action comes with the index of its recipe, which would otherwise be stored once for each.
#[derive(Serialize, Deserialize)]
pub(crate) struct StoredPlan<R = Arc<Recipe>, A = Action> {
    layout: LayoutTag,
    pub synopsis: Synopsis,
    recipes: Vec<R>,
    actions: Vec<(A, usize)>,
}

impl StoredPlan {
    pub(crate) fn put(state: &State, request: Digest, synopsis: &Synopsis, graph: &Graph) {
        let (mut recipes, mut numbers) = (Vec::new(), HashMap::default());
        let mut actions = Vec::with_capacity(graph.nodes.len());
        for action in graph.nodes.iter().map(|node| &node.action) {
            let number = action.command().map_or(0, |command| {
                *numbers.entry(Arc::as_ptr(&command.recipe)).or_insert_with(|| {
                    recipes.push(&*command.recipe);
                    recipes.len() - 1
                })
            });
            actions.push((action, number));
        }
        let plan =
            StoredPlan { layout: LayoutTag(PLAN_LAYOUT), synopsis: synopsis.clone(), recipes, actions };
        state.put_note(Shelf::Plans, request, &plan);
    }

    /// The plan of `request`, if there is one and `accept` takes its synopsis.
    pub(crate) fn load(
        state: &State,
        request: Digest,
        accept: impl Fn(&Synopsis) -> bool,
    ) -> Option<Planned> {
        let stored = state.note::<Self>(Shelf::Plans, request).filter(|stored| accept(&stored.synopsis))?;
        let ((synopsis, actions), mut graph) = (stored.into_parts(), Graph::default());
        graph.extend(actions, &state.files);
        Some(Planned { request, synopsis: Some(synopsis), graph })
    }

    pub(crate) fn into_parts(self) -> (Synopsis, Vec<Action>) {
        let attach = |(mut action, number): (Action, usize)| {
            if let (Work::Run(command), Some(recipe)) = (&mut action.work, self.recipes.get(number)) {
                command.recipe = recipe.clone();
            }
            action
        };
        (self.synopsis, self.actions.into_iter().map(attach).collect())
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
        Self { text: text.into(), files: Vec::new() }
    }
}

/// The side of a record that an up-to-date action never needs.
#[derive(Serialize, Deserialize)]
pub(crate) struct Details {
    /// Names the recipe's parts on [`Shelf::Recipes`].
    pub recipe: Digest,
    pub parts: Parts,
    pub tools: Vec<FileId>,
    pub present: Vec<FilePath>,
    pub absent: Absences,
    pub ending: Ending,
    pub reason: Reason,
    pub caveat: Option<String>,
}
