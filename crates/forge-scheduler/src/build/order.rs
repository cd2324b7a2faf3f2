//! Which actions are wanted, what each still waits for, and which is the most urgent.

use forge_base::{ActionKind, Refresh};
use forge_cache::Records;

use crate::graph::{Graph, Node};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Phase {
    #[default]
    Unwanted,
    /// For the actions before it.
    Waiting,
    /// Being examined, queued or run.
    Active,
    Fresh,
    Rebuilt,
    Failed,
}

#[derive(Clone, Default)]
pub(super) struct Step {
    pub phase: Phase,
    /// The longest path from its start to the end of the build, in milliseconds.
    pub urgency: u64,
    /// It runs whether it is up to date or not.
    pub forced: bool,
    /// Its `late` actions have been asked for.
    pub pulled: bool,
    unfinished: usize,
    waiters: Vec<usize>,
}

#[derive(Default)]
pub(super) struct Order {
    pub steps: Vec<Step>,
    /// Actions that have nothing left to wait for.
    pub ready: Vec<usize>,
}

/// Added to what the planner waits for, since the rest of the plan lies behind it.
pub(super) const PLANNER_WAITS: u64 = 1 << 40;

impl Order {
    pub(super) fn is_done(&self, index: usize) -> bool {
        matches!(self.steps[index].phase, Phase::Fresh | Phase::Rebuilt)
    }

    /// Wants `roots` and all that they need, and returns those that are new. The error is a node on a cycle.
    pub(super) fn want(
        &mut self,
        graph: &Graph,
        records: &Records,
        roots: &[usize],
        urgency: u64,
    ) -> Result<Vec<usize>, usize> {
        self.steps.resize(graph.nodes.len(), Step::default());
        let new = graph.closure(roots, |index| self.steps[index].phase != Phase::Unwanted)?;
        for &index in &new {
            self.steps[index].urgency = urgency;
            self.wait_for(index, &graph.before[index]);
        }
        for &index in new.iter().rev() {
            let node = &graph.nodes[index];
            let own = records.get(node.id).map_or_else(|| guess_ms(node), |record| u64::from(record.ms) + 1);
            self.steps[index].urgency += own;
            for &earlier in &graph.before[index] {
                self.steps[earlier].urgency = self.steps[earlier].urgency.max(self.steps[index].urgency);
            }
        }
        Ok(new)
    }

    pub(super) fn wait_for(&mut self, index: usize, earlier: &[usize]) {
        self.steps[index].phase = Phase::Waiting;
        for &earlier in earlier {
            if !self.is_done(earlier) {
                self.steps[earlier].waiters.push(index);
                self.steps[index].unfinished += 1;
            }
        }
        if self.steps[index].unfinished == 0 {
            self.ready.push(index);
        }
    }

    /// Has each on-link generator behind `late` run, unless it has in this build.
    pub(super) fn force_on_link(&mut self, graph: &Graph, late: &[usize]) {
        for &index in late.iter().flat_map(|&index| &graph.before[index]).chain(late) {
            if graph.nodes[index].action.refresh == Refresh::OnLink {
                self.steps[index].forced = true;
                if self.steps[index].phase == Phase::Fresh {
                    self.wait_for(index, &[]);
                }
            }
        }
    }

    /// Ends an action. Those that wait for a failed one wait for ever.
    pub(super) fn end(&mut self, index: usize, phase: Phase) {
        self.steps[index].phase = phase;
        if phase == Phase::Failed {
            return;
        }
        for waiter in std::mem::take(&mut self.steps[index].waiters) {
            self.steps[waiter].unfinished -= 1;
            if self.steps[waiter].unfinished == 0 {
                self.ready.push(waiter);
            }
        }
    }
}

/// For an action that has never run. Only the order of the guesses matters.
fn guess_ms(node: &Node) -> u64 {
    let source = node.action.source.as_ref().filter(|_| node.action.kind == ActionKind::Compile);
    let Some(source) = source else { return 20 + node.inputs.len() as u64 / 4 };
    let is_light =
        source.extension().is_some_and(|extension| ["c", "s", "S"].iter().any(|light| extension == *light));
    let size = source.metadata().map_or(0, |meta| meta.len());
    if is_light { 20 + size / 200 } else { 300 + size / 40 }
}
