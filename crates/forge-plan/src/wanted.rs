//! Resolves the graph so that a dependency is fetched or searched for only when a wanted target needs it.
//!
//! The graph should still hold every target: editors need their commands, and a shared library that nobody asked for
//! decides how the code that it shares is compiled. So all targets are first resolved with only the dependencies that
//! are already available. If one is missing, the wanted targets are resolved alone, which fetches what they need. The
//! other targets stay in the graph without their missing dependencies, and none of their actions is a goal.

use std::collections::BTreeSet;

use forge_base::Problem;
use forge_graph::{Graph, Resolver};
use forge_manifest::{DeclaredTarget, Key, Project, TargetKind};
use forge_packages::Packages;

use crate::Goal;
use crate::goals::{NamedTargets, passes};
use crate::lower::test_rules::fixture_names;
use crate::setup::Configs;

pub(crate) struct Resolved {
    pub named: NamedTargets,
    /// `None` until some checks have run.
    pub graph: Option<Graph>,
    /// The graph of the wanted targets alone, if others in `graph` may lack a dependency.
    pub wanted_graph: Option<Graph>,
}

pub(crate) struct Resolution<'a> {
    pub configs: &'a Configs<'a>,
    pub packages: &'a mut Packages,
    pub has_run: &'a dyn Fn(&forge_base::FilePath) -> bool,
    /// Adds what the user has named.
    pub add: &'a dyn Fn(&mut Resolver<'_>) -> Result<NamedTargets, Problem>,
    /// Set if the wanted targets could not be resolved even alone.
    pub wanted_failed: bool,
}

impl Resolution<'_> {
    fn pass(&mut self, is_in: &dyn Fn(&str) -> bool) -> Result<Resolved, Problem> {
        let files = &self.configs.files;
        let mut resolver =
            Resolver::with_targets(files, self.packages, self.configs, |name, _| is_in(name))?;
        let named = (self.add)(&mut resolver)?;
        Ok(Resolved {
            named,
            graph: resolver.finish(self.has_run)?,
            wanted_graph: None,
        })
    }

    /// Like `pass`, but uses only the dependencies that are already available. It also returns whether any was skipped.
    fn pass_without_looking(
        &mut self,
        is_in: &dyn Fn(&str) -> bool,
    ) -> (Result<Resolved, Problem>, bool) {
        self.packages.set_looking(false);
        let before = self.packages.skipped();
        let resolved = self.pass(is_in);
        self.packages.set_looking(true);
        (resolved, self.packages.skipped() > before)
    }

    /// With `plans_only_wanted`, the graph has only the wanted targets if any other lacks a dependency.
    pub(crate) fn run(
        &mut self,
        goal: &Goal,
        plans_only_wanted: bool,
    ) -> Result<Resolved, Problem> {
        let (mut all, mut has_skipped) = self.pass_without_looking(&|_| true);
        if !has_skipped || all.as_ref().is_ok_and(|all| all.graph.is_none()) {
            return all;
        }
        log::debug!("a dependency is not available yet, so the wanted targets are resolved alone");
        let (top, before) = (self.packages.top.clone(), self.packages.looked_for());
        let owners = self.owners_of_sources(goal, all.as_ref().ok());
        let fixtures = match goal {
            Goal::Tests { .. } => fixture_names(&top.project),
            _ => Default::default(),
        };
        let wanted = self.pass(&|name| {
            fixtures.contains(name)
                || may_want(goal, &top.project, &top.project.targets[name])
                || owners.as_ref().is_none_or(|owners| owners.contains(name))
        });
        if wanted.is_err() {
            self.wanted_failed = true;
            self.packages.forget_looked_for();
        }
        let wanted = wanted?;
        if plans_only_wanted || wanted.graph.is_none() {
            return Ok(wanted);
        }
        if self.packages.looked_for() > before {
            (all, has_skipped) = self.pass_without_looking(&|_| true);
        }
        Ok(Resolved {
            wanted_graph: if has_skipped { wanted.graph } else { None },
            ..all?
        })
    }

    /// The top project's targets that compile the sources which the goal names. `None` if any target may.
    fn owners_of_sources(
        &mut self,
        goal: &Goal,
        all: Option<&Resolved>,
    ) -> Option<BTreeSet<String>> {
        let (mut owners, mut alone) = (BTreeSet::new(), Vec::new());
        let Goal::Named(names) = goal else {
            return Some(owners);
        };
        if all.is_none() {
            if names
                .iter()
                .all(|name| forge_toolchain::Language::of(name).is_none())
            {
                return Some(owners);
            }
            // Some target cannot be resolved without its dependency, so each is tried by itself.
            for name in self.packages.top.clone().project.targets.keys() {
                alone.extend(self.pass_without_looking(&|own| own == name).0);
            }
        }
        let graphs = || {
            all.into_iter()
                .chain(&alone)
                .filter_map(|resolved| resolved.graph.as_ref())
        };
        for source in &all.or(alone.first())?.named.sources {
            let nodes = graphs().flat_map(|graph| graph.top.iter().map(|&id| &graph[id]));
            let mut holders = nodes
                .filter(|node| node.sources.iter().any(|own| own.path == *source))
                .peekable();
            holders.peek()?;
            owners.extend(holders.map(|node| node.name.clone()));
        }
        Some(owners)
    }
}

/// Whether `goal` can choose `target` without naming it. This must hold for all that `goals::select` chooses.
fn may_want(goal: &Goal, project: &Project, target: &DeclaredTarget) -> bool {
    let is_default = target.may_be_default();
    let (name, is_test) = (&target.name.value, target.kind == TargetKind::Test);
    match goal {
        Goal::Default => is_default,
        Goal::All => is_default || is_test,
        Goal::Named(_) | Goal::Run(Some(_)) => false,
        Goal::Run(None) => {
            // A program that is always enabled, and always built, rules out those that are not built by default.
            let is_sure = |other: &DeclaredTarget| {
                other.kind == TargetKind::Bin
                    && [Key::Default, Key::Enabled, Key::Prebuilt]
                        .iter()
                        .all(|&key| other.table.all(key).next().is_none())
            };
            target.kind == TargetKind::Bin
                && (is_default || *name == project.name || !project.targets.values().any(is_sure))
        }
        Goal::Tests {
            filters,
            labels,
            exact,
        } => {
            let has_label = target
                .table
                .all(Key::Labels)
                .any(|entry| labels.contains(&entry.text.value));
            is_test && passes(filters, *exact, name) && (labels.is_empty() || has_label)
        }
        Goal::Install => {
            // An override can install a dependency's target, and any target may be the one that uses that dependency.
            let overrides = project
                .overrides
                .iter()
                .any(|named| named.table.all(Key::Install).next().is_some());
            overrides || target.may_be_on(Key::Install, is_default && !is_test)
        }
        Goal::Query | Goal::Nothing => true,
    }
}
