//! Works out what a target gets from those that it uses: settings, objects, libraries and run-time files.

use forge_base::Problem;
use forge_manifest::{Key, Reach};
use forge_packages::Package;

use crate::order::{components, reachable};
use crate::{Graph, NodeId, NodeKind, ResolvedEntry};

impl Graph {
    fn edges(
        &self,
        id: NodeId,
        follows: impl Fn(Reach) -> bool,
    ) -> impl DoubleEndedIterator<Item = NodeId> {
        self[id]
            .edges
            .iter()
            .filter(move |edge| follows(edge.reach))
            .map(|edge| edge.to)
    }

    /// The targets that `id` itself uses directly.
    pub fn direct(&self, id: NodeId) -> impl DoubleEndedIterator<Item = NodeId> {
        self.edges(id, Reach::is_own)
    }

    /// The targets whose offered settings `id` gets, each once, the nearest first.
    pub fn visible(&self, id: NodeId) -> Vec<NodeId> {
        let mut seen = reachable(self.direct(id), |used| {
            self.edges(used, move |reach| used != id && reach.is_offered())
        });
        seen.retain(|&used| used != id);
        seen
    }

    /// Whether all the include folders that `used` offers to `id` are system folders, or none. `None` leaves each as it is.
    ///
    /// The `system` key that counts is that of the dependency through which the project of `id` knows `used`.
    pub fn is_system(&self, id: NodeId, used: NodeId) -> Option<bool> {
        fn upward(package: &Package) -> impl Iterator<Item = &Package> {
            std::iter::successors(Some(package), |package| package.parent.as_deref())
        }
        let (user, node) = (&*self[id].package, &self[used]);
        let is_installed = node.declared.is_none() || node.package.find_package.is_some();
        let own_name = node.declared.is_none().then_some(&node.name);
        for name in own_name
            .into_iter()
            .chain(upward(&node.package).map(|package| &package.name))
        {
            if upward(user).any(|package| package.name == *name) {
                return None;
            }
            let mut entries = upward(user)
                .filter_map(|package| package.project.dependencies.get(name))
                .peekable();
            if entries.peek().is_some() {
                // The entry that is nearest to the top project wins.
                let stated = entries
                    .filter_map(|entry| entry.table.flag(Key::System))
                    .last();
                return stated.filter(|&is_system| is_system || is_installed);
            }
        }
        None
    }

    /// The object libraries whose objects go into `id`. A target that cannot hold objects passes them on.
    pub fn objects(&self, id: NodeId) -> Vec<NodeId> {
        let mut seen = reachable(self.direct(id), |used| {
            self.edges(used, move |reach| match self[used].kind {
                NodeKind::Object | NodeKind::Interface => true,
                NodeKind::Generator => reach.is_offered(),
                _ => used != id && reach == Reach::Interface,
            })
        });
        seen.retain(|&used| used != id && self[used].kind == NodeKind::Object);
        seen
    }

    /// The object libraries that reach the link of `id` only inside a static library, as (static library, object
    /// library) pairs. Those that one of its shared libraries holds are left out, so that their code exists once.
    pub fn archived_objects(&self, id: NodeId) -> Vec<(NodeId, NodeId)> {
        let in_archives = |binary: NodeId| {
            // CMake puts such objects in the archive and no further, and its projects rely on that.
            let is_archive = |used: &NodeId| {
                self[*used].kind == NodeKind::Static && self[*used].package.cmake.is_none()
            };
            let archives = self
                .link_order(binary)
                .into_iter()
                .flatten()
                .filter(is_archive);
            archives.flat_map(|archive| {
                self.objects(archive)
                    .into_iter()
                    .map(move |member| (archive, member))
            })
        };
        let mut held = self.objects(id);
        for shared in self
            .link_order(id)
            .into_iter()
            .flatten()
            .filter(|&used| self[used].kind == NodeKind::Shared)
        {
            held.extend(self.objects(shared));
            held.extend(in_archives(shared).map(|(_, member)| member));
        }
        in_archives(id)
            .filter(|(_, member)| !held.contains(member))
            .collect()
    }

    /// Whether a library's private dependencies and link settings reach the link of its users.
    pub fn is_open(&self, id: NodeId) -> bool {
        matches!(
            self[id].kind,
            NodeKind::Static | NodeKind::Object | NodeKind::Interface
        )
    }

    fn linked_through(&self, used: NodeId) -> impl DoubleEndedIterator<Item = NodeId> {
        self.edges(used, move |reach| reach.is_offered() || self.is_open(used))
    }

    /// What takes part in the link of `id`, each before what it needs. A group's members need one another.
    pub fn link_order(&self, id: NodeId) -> Vec<Vec<NodeId>> {
        components(self.direct(id).collect(), |used| {
            self.linked_through(used).filter(|&to| to != id).collect()
        })
    }

    /// Like `link_order`, for a target whose only dependency is `id`.
    pub fn link_order_of_user(&self, id: NodeId) -> Vec<Vec<NodeId>> {
        components(vec![id], |used| self.linked_through(used).collect())
    }

    /// The targets whose offered settings a user of `id` gets through it, `id` first.
    pub fn seen_by_user(&self, id: NodeId) -> Vec<NodeId> {
        reachable([id].into_iter(), |used| self.edges(used, Reach::is_offered))
    }

    /// The nodes that are linked into any of `binaries`.
    pub(crate) fn linked_into(&self, binaries: Vec<NodeId>) -> Vec<NodeId> {
        reachable(
            binaries.into_iter().flat_map(|id| self.direct(id)),
            |used| self.linked_through(used),
        )
    }

    /// Every library that `id` is linked with or loads, however indirectly.
    pub fn libraries(&self, id: NodeId) -> Vec<NodeId> {
        let is_linked = |used| {
            !matches!(
                self[used].kind,
                NodeKind::Program | NodeKind::Module | NodeKind::Generator | NodeKind::Command
            )
        };
        let mut seen = reachable(self.direct(id), |used| {
            self.edges(used, move |reach| reach.is_offered() || is_linked(used))
        });
        seen.retain(|&used| used != id && is_linked(used));
        seen
    }

    /// The targets that `id` names. A generator takes only settings from the libraries in its `deps`.
    pub fn named_by(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        let node = &self[id];
        let for_settings = move |item: &ResolvedEntry, to: NodeId| {
            node.kind == NodeKind::Generator
                && item.entry.key == Key::Deps
                && !matches!(
                    self[to].kind,
                    NodeKind::Generator | NodeKind::Program | NodeKind::Module
                )
        };
        node.items.iter().flat_map(move |item| {
            item.nodes()
                .filter(move |&to| to != id && !for_settings(item, to))
        })
    }

    /// The tasks that `id` depends on, each after those that it depends on, and then `id`.
    pub fn run_order(&self, id: NodeId) -> Result<Vec<NodeId>, Problem> {
        let tasks = |task| {
            self.direct(task)
                .rev()
                .filter(|&used| self[used].kind == NodeKind::Command)
                .collect()
        };
        let groups = components(vec![id], tasks);
        if let Some(cycle) = groups.iter().find(|group| group.len() > 1) {
            let names: Vec<&str> = cycle.iter().map(|&task| &*self[task].label).collect();
            let cause = format!(
                "these tasks depend on one another in a cycle: {}",
                names.join(", ")
            );
            return Err(Problem::new(cause).at(&self[cycle[0]].place));
        }
        Ok(groups.into_iter().rev().flatten().collect())
    }

    /// `roots` and all that is built with them.
    pub fn needed(&self, roots: &[NodeId]) -> Vec<NodeId> {
        reachable(roots.iter().copied(), |id| self.named_by(id))
    }

    /// `id` and what it may use when it runs. Generators are listed, but not what they are made from.
    pub fn at_run_time(&self, id: NodeId) -> Vec<NodeId> {
        reachable([id].into_iter(), |used| {
            let is_generator = self[used].kind == NodeKind::Generator;
            let named = self.named_by(used).filter(move |_| !is_generator);
            named.chain(self.edges(used, move |reach| is_generator && reach.is_offered()))
        })
    }
}
