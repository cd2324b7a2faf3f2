//! Finds the edges that some goals need, in an order in which they could run.

use forge_base::Problem;

use crate::file::{EdgeId, NinjaFile, NodeId};

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    New,
    Open,
    Closed,
}

pub(crate) struct Walk {
    /// Each edge comes after those that it needs.
    pub edges: Vec<EdgeId>,
    /// The goals that were given, then the validations of the edges.
    pub goals: Vec<NodeId>,
    marks: Vec<Mark>,
}

enum Step {
    Enter(NodeId),
    Leave(EdgeId),
}

impl Walk {
    pub(crate) fn from(file: &NinjaFile, goals: &[NodeId]) -> Result<Self, Problem> {
        let mut walk = Self {
            edges: Vec::new(),
            goals: goals.to_vec(),
            marks: vec![Mark::New; file.edges.len()],
        };
        let mut next = 0;
        while let Some(&goal) = walk.goals.get(next) {
            walk.visit(file, goal)?;
            next += 1;
        }
        Ok(walk)
    }

    pub(crate) fn has(&self, edge: EdgeId) -> bool {
        self.marks[edge.0] != Mark::New
    }

    fn visit(&mut self, file: &NinjaFile, goal: NodeId) -> Result<(), Problem> {
        let (mut steps, mut path) = (vec![Step::Enter(goal)], Vec::new());
        while let Some(step) = steps.pop() {
            let node = match step {
                Step::Enter(node) => node,
                Step::Leave(edge) => {
                    self.marks[edge.0] = Mark::Closed;
                    self.edges.push(edge);
                    path.pop();
                    continue;
                }
            };
            let Some(id) = file.node(node).producer else {
                continue;
            };
            match self.marks[id.0] {
                Mark::Closed => {}
                Mark::Open => return Err(cycle(file, &path, node)),
                Mark::New => {
                    self.marks[id.0] = Mark::Open;
                    self.goals.extend(&file.edge(id).validations);
                    path.push(node);
                    steps.push(Step::Leave(id));
                    steps.extend(file.edge(id).prerequisites().rev().map(Step::Enter));
                }
            }
        }
        Ok(())
    }
}

/// `path` leads from a goal to `node`, and holds an output of the edge that makes `node`.
fn cycle(file: &NinjaFile, path: &[NodeId], node: NodeId) -> Problem {
    let is_elsewhere = |other: &&NodeId| file.node(**other).producer != file.node(node).producer;
    let mut names = vec![file.name(node)];
    for &step in path.iter().skip_while(is_elsewhere).skip(1) {
        names.push(file.name(step));
    }
    names.push(file.name(node));
    Problem::new(format!("dependency cycle: {}", names.join(" -> ")))
}
