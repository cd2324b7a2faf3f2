//! Assembles the lowered actions into a plan. It reports conflicting outputs and cycles, and leaves out the actions
//! that depend on a gap (a target that could not be lowered yet).

use std::collections::BTreeSet;

use foldhash::{HashMap, HashMapExt, HashSet};
use forge_base::{Action, FilePath, Plan, Problem};
use forge_graph::{Graph, Node, NodeKind};

use crate::lower::{Gap, Lowering, Stop, distinct};
use crate::setup::Configs;

#[derive(Clone, Copy, PartialEq)]
enum StepState {
    Unseen,
    Open,
    Ready,
    /// The step is a gap, or depends on one.
    Blocked,
}

/// The dependency graph of the steps. Steps are numbered with the actions first and the gaps after them.
struct StepGraph<'a> {
    graph: &'a Graph,
    configs: &'a Configs<'a>,
    actions: Vec<Action>,
    gaps: Vec<Gap>,
    producers: HashMap<FilePath, usize>,
    needs: Vec<Vec<usize>>,
}

/// A target of which some actions are left out of the plan.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PartialTarget {
    /// The folder of its configuration.
    pub config: FilePath,
    pub label: String,
}

/// Returns the plan, without its scopes and products, and the targets that are only partly planned.
pub(crate) fn assemble(
    lowering: Lowering<'_>,
    goals: Vec<FilePath>,
) -> Result<(Plan, BTreeSet<PartialTarget>), Problem> {
    let Lowering {
        graph,
        configs,
        mut actions,
        gaps,
        warnings,
        ..
    } = lowering;
    actions.extend(configs.checks.actions());
    let mut steps = StepGraph {
        graph,
        configs,
        producers: HashMap::with_capacity(actions.len()),
        actions,
        gaps,
        needs: Vec::new(),
    };
    steps.index()?;
    steps.connect();
    let states = steps.settle()?;
    let goals: Vec<usize> = distinct(
        goals
            .iter()
            .filter_map(|id| steps.producers.get(id).copied()),
    );
    let mut waits = configs.checks.unanswered();
    waits.extend(steps.awaited(&goals, &states)?);

    let blocked = (0..states.len()).filter(|&step| states[step] == StepState::Blocked);
    let partial = blocked
        .map(|step| steps.owner(step))
        .map(|(config, label)| PartialTarget {
            config: config.clone(),
            label: label.to_owned(),
        })
        .collect();
    let goals = goals
        .into_iter()
        .filter(|&step| states[step] == StepState::Ready)
        .map(|step| steps.actions[step].id().clone())
        .collect();
    let (mut actions, mut states) = (steps.actions, states.into_iter());
    actions.retain(|_| states.next() == Some(StepState::Ready));
    let warnings = distinct(warnings.iter().map(Problem::as_warning));
    Ok((
        Plan {
            actions,
            goals,
            waits: distinct(waits),
            warnings,
            ..Plan::default()
        },
        partial,
    ))
}

impl StepGraph<'_> {
    fn owner(&self, step: usize) -> (&FilePath, &str) {
        match self.actions.get(step) {
            Some(action) => (&action.config, &action.target),
            None => {
                let node = &self.graph[self.gaps[step - self.actions.len()].node];
                (self.configs.folder(node.config), &node.label)
            }
        }
    }

    fn node(&self, step: usize) -> Option<&Node> {
        self.graph
            .nodes
            .iter()
            .find(|node| (self.configs.folder(node.config), &*node.label) == self.owner(step))
    }

    fn index(&mut self) -> Result<(), Problem> {
        let outputs = self.actions.iter().enumerate().flat_map(|(step, action)| {
            action
                .outputs
                .iter()
                .map(move |output| (step, &output.path))
        });
        let gaps = self
            .gaps
            .iter()
            .enumerate()
            .map(|(index, gap)| (self.actions.len() + index, &gap.id));
        for (step, path) in outputs.chain(gaps) {
            if let Some(first) = self.producers.insert(path.clone(), step) {
                let cause = match (self.owner(first).1, self.owner(step).1) {
                    (first, second) if first == second => {
                        format!("`{first}` would make `{path}` from two different things")
                    }
                    (first, second) => format!("`{first}` and `{second}` would both make `{path}`"),
                };
                let place = self.node(step).map(|node| node.place.clone());
                return Err(Problem {
                    place,
                    ..Problem::new(cause)
                        .hint("give one another `output-name`, or rename the file that is copied")
                });
            }
        }
        Ok(())
    }

    /// Fills in `needs`. Each action is ordered after the generators whose files it reads. An entry of `after` that no
    /// step produces is dropped.
    fn connect(&mut self) {
        let trees: HashSet<FilePath> = self
            .graph
            .nodes
            .iter()
            .filter(|node| node.kind == NodeKind::Generator)
            .map(Node::out)
            .collect();
        let build = self
            .configs
            .ids()
            .next()
            .and_then(|id| self.configs.folder(id).folder())
            .unwrap_or_default();
        let tree_of = |path: &FilePath| {
            if trees.is_empty() || !path.as_bytes().starts_with(build.as_bytes()) {
                return None;
            }
            std::iter::successors(path.folder(), FilePath::folder)
                .find(|folder| trees.contains(folder))
        };
        for action in &mut self.actions {
            let (mut needs, mut after) = (Vec::new(), Vec::new());
            for path in std::mem::take(&mut action.after) {
                if self.producers.contains_key(&path) {
                    after.push(path);
                } else if let Some(tree) = tree_of(&path) {
                    after.push(tree);
                }
            }
            for input in &action.inputs {
                if let Some(&producer) = self.producers.get(&input.path) {
                    needs.push(producer);
                } else if let Some(tree) = tree_of(&input.path)
                    && !after.contains(&tree)
                {
                    after.push(tree);
                }
            }
            needs.extend(
                after
                    .iter()
                    .chain(&action.late)
                    .filter_map(|id| self.producers.get(id)),
            );
            action.after = after;
            self.needs.push(needs);
        }
        for gap in &self.gaps {
            let waits = if let Stop::Waits(ids) = &gap.stop {
                &ids[..]
            } else {
                &[]
            };
            self.needs.push(
                waits
                    .iter()
                    .filter_map(|id| self.producers.get(id).copied())
                    .collect(),
            );
        }
    }

    /// Decides whether each step is ready or blocked. The walk uses its own stack instead of recursion.
    fn settle(&self) -> Result<Vec<StepState>, Problem> {
        let (mut states, mut path) = (vec![StepState::Unseen; self.needs.len()], Vec::new());
        for start in 0..states.len() {
            if states[start] == StepState::Unseen {
                path.push((start, 0));
            }
            while let Some((step, next)) = path.last_mut() {
                let (step, need) = (*step, self.needs[*step].get(*next).copied());
                *next += 1;
                states[step] = StepState::Open;
                match need.map(|need| (need, states[need])) {
                    Some((need, StepState::Unseen)) => path.push((need, 0)),
                    Some((need, StepState::Open)) => {
                        return Err(self.cycle(
                            path.iter()
                                .map(|&(step, _)| step)
                                .skip_while(|&step| step != need)
                                .collect(),
                        ));
                    }
                    Some(_) => {}
                    None => {
                        let is_blocked = step >= self.actions.len()
                            || self.needs[step]
                                .iter()
                                .any(|&need| states[need] == StepState::Blocked);
                        states[step] = if is_blocked {
                            StepState::Blocked
                        } else {
                            StepState::Ready
                        };
                        path.pop();
                    }
                }
            }
        }
        Ok(states)
    }

    fn cycle(&self, mut steps: Vec<usize>) -> Problem {
        steps.push(steps[0]);
        steps.dedup_by_key(|step| self.owner(*step));
        let mut names: Vec<&str> = steps.iter().map(|&step| self.owner(step).1).collect();
        names.resize(names.len().max(2), names[0]);
        let place = self.node(steps[0]).map(|node| {
            let item = node
                .items
                .iter()
                .find(|item| item.nodes().any(|to| *self.graph[to].label == *names[1]));
            item.map_or(&node.place, |item| item.place()).clone()
        });
        let problem = Problem::new(format!(
            "these targets depend on one another in a cycle: {}",
            names.join(" -> ")
        ));
        Problem {
            place,
            ..problem
                .hint("only static libraries may form a cycle: move what they share into a target of its own")
        }
    }

    /// Returns the actions that can run now and that a goal's gaps wait for. If a goal depends on a gap that failed,
    /// that failure is the error.
    fn awaited(&self, goals: &[usize], states: &[StepState]) -> Result<Vec<FilePath>, Problem> {
        let (mut waits, mut seen) = (Vec::new(), vec![false; states.len()]);
        let mut open: Vec<usize> = goals.iter().rev().copied().collect();
        while let Some(step) = open.pop() {
            if states[step] == StepState::Ready || std::mem::replace(&mut seen[step], true) {
                continue;
            }
            if let Some(gap) = step
                .checked_sub(self.actions.len())
                .map(|index| &self.gaps[index])
            {
                if let Stop::Failed(problem) = &gap.stop {
                    return Err(problem.clone());
                }
                let ready = self.needs[step]
                    .iter()
                    .filter(|&&need| states[need] == StepState::Ready);
                waits.extend(ready.map(|&need| self.actions[need].id().clone()));
            }
            open.extend(&self.needs[step]);
        }
        Ok(waits)
    }
}
