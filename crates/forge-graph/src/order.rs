//! Walks over nodes without recursion, so that a chain of any length fits on the stack.

use foldhash::{HashMap, HashSet};

use crate::NodeId;

/// `starts` and all that they lead to, each once, depth first and in the order written.
pub(crate) fn reachable<I>(
    starts: impl DoubleEndedIterator<Item = NodeId>,
    next: impl Fn(NodeId) -> I,
) -> Vec<NodeId>
where
    I: Iterator<Item = NodeId>,
{
    let (mut order, mut seen) = (Vec::new(), HashSet::default());
    let mut stack: Vec<NodeId> = starts.rev().collect();
    while let Some(id) = stack.pop() {
        if seen.insert(id) {
            order.push(id);
            let before = stack.len();
            stack.extend(next(id));
            stack[before..].reverse();
        }
    }
    order
}

/// The groups of nodes that lead to one another, each before the groups that it leads to, and
/// otherwise in the order written. This is Tarjan's algorithm.
pub(crate) fn components(
    starts: Vec<NodeId>,
    next: impl Fn(NodeId) -> Vec<NodeId>,
) -> Vec<Vec<NodeId>> {
    /// `start` is the node's position in `open`, and `low` the earliest position that it leads to.
    struct Frame {
        start: usize,
        low: usize,
        rest: Vec<NodeId>,
    }
    const CLOSED: usize = usize::MAX;
    let (mut groups, mut open) = (Vec::new(), Vec::new());
    let mut position: HashMap<NodeId, usize> = HashMap::default();
    let mut frames = vec![Frame {
        start: CLOSED,
        low: 0,
        rest: starts,
    }];
    while let Some(frame) = frames.last_mut() {
        if let Some(id) = frame.rest.pop() {
            if let Some(&at) = position.get(&id) {
                frame.low = frame.low.min(at);
            } else {
                position.insert(id, open.len());
                frames.push(Frame {
                    start: open.len(),
                    low: open.len(),
                    rest: next(id),
                });
                open.push(id);
            }
            continue;
        }
        let (start, low) = (frame.start, frame.low);
        frames.pop();
        if low == start {
            let group = open.split_off(start);
            position.extend(group.iter().map(|&id| (id, CLOSED)));
            groups.push(group);
        } else if let Some(parent) = frames.last_mut() {
            parent.low = parent.low.min(low);
        }
    }
    groups.reverse();
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    fn groups(edges: &[&[usize]], starts: &[usize]) -> Vec<Vec<usize>> {
        let ids = |list: &[usize]| list.iter().copied().map(NodeId).collect::<Vec<_>>();
        let found = components(ids(starts), |id| ids(edges[id.0]));
        found
            .iter()
            .map(|group| group.iter().map(|id| id.0).collect())
            .collect()
    }

    #[test]
    fn a_diamond_keeps_the_written_order_with_its_base_last() {
        assert_eq!(
            groups(&[&[1, 2], &[3], &[3], &[]], &[0]),
            [[0], [1], [2], [3]]
        );
    }

    #[test]
    fn a_cycle_is_one_group_before_what_it_needs() {
        assert_eq!(
            groups(&[&[1], &[0, 2], &[]], &[2, 0]),
            [vec![0, 1], vec![2]]
        );
    }

    #[test]
    fn a_long_chain_needs_no_deep_stack() {
        let next = |id: NodeId| (id.0 < 200_000).then_some(NodeId(id.0 + 1)).into_iter();
        assert_eq!(
            components(vec![NodeId(0)], |id| next(id).collect()).len(),
            200_001
        );
        assert_eq!(reachable([NodeId(0)].into_iter(), next).len(), 200_001);
    }
}
