//! Drives planning: loads the manifests once, and makes a plan from them as often as it is asked.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashSet};
use std::rc::Rc;

use forge_base::{FilePath, Plan, Problem, Scope, World};
use forge_graph::{ConfigId, Graph, GraphPaths, NodeId, Resolver, Toolchains};
use forge_manifest::ProjectFiles;
use forge_packages::Packages;

use crate::goals::{self, NamedTargets};
use crate::lower::{Layout, Lowering};
use crate::setup::{self, Configs};
use crate::wanted::{Resolution, Resolved};
use crate::{Goal, GraphFormat, Request, assemble, globs, show};

pub struct Planner<'w> {
    request: Request,
    packages: RefCell<Packages>,
    pub(crate) configs: Configs<'w>,
    done: HashSet<FilePath>,
    /// Planning has failed while some target lacked a dependency, so only the wanted targets are planned.
    plans_only_wanted: bool,
    /// The last failure was that of a wanted target. Planning again would only repeat a fetch that has failed.
    wanted_failed: Cell<bool>,
}

impl<'w> Planner<'w> {
    pub fn new(world: &'w dyn World, request: &Request) -> Result<Self, Problem> {
        let (packages, configs) = setup::load(
            &Rc::new(ProjectFiles::new(world).building_in(&request.build_dir)),
            request,
        )?;
        Ok(Self {
            request: request.clone(),
            packages: RefCell::new(packages),
            configs,
            done: HashSet::new(),
            plans_only_wanted: false,
            wanted_failed: Cell::new(false),
        })
    }

    /// Where the request's own toolchain and profile put their outputs.
    pub fn folder(&self) -> &FilePath {
        self.configs.folder(self.configs.main())
    }

    /// The top project's manifests, in which each source of a `one-per-source` target has its own target.
    pub fn with_project<T>(&self, read: impl FnOnce(&forge_manifest::Project) -> T) -> T {
        read(&self.packages.borrow().top.project)
    }

    /// `done` holds the ids, from the `waits` of earlier plans, of the actions that are now up to date.
    pub fn plan(&mut self, done: &HashSet<FilePath>) -> Result<Plan, Problem> {
        self.done.clone_from(done);
        loop {
            match self.attempt(done) {
                Err(_) if self.configs.add_wanted_toolchain() => {
                    log::debug!("planning again with a dependency's own toolchain");
                }
                Err(_) if !self.plans_only_wanted && self.may_drop_unwanted_targets() => {
                    log::debug!(
                        "planning failed while a dependency was skipped, so only the wanted targets are planned"
                    );
                    self.plans_only_wanted = true;
                }
                result => return result,
            }
        }
    }

    /// Whether the failure may come from a target that the goal does not need and that lacks a dependency.
    fn may_drop_unwanted_targets(&self) -> bool {
        self.packages.borrow().skipped() > 0 && !self.wanted_failed.get()
    }

    fn attempt(&self, done: &HashSet<FilePath>) -> Result<Plan, Problem> {
        let (configs, files) = (&self.configs, &*self.configs.files);
        let has_run = |folder: &FilePath| done.contains(folder);
        loop {
            configs.checks.update(files.world, done)?;
            // With this goal the graph is queried later, and the query may not need the dependency that was missing.
            let goal = match &self.request.goal {
                Goal::Nothing if self.plans_only_wanted => &Goal::Named(Vec::new()),
                goal => goal,
            };
            let Resolved {
                named,
                graph,
                wanted_graph,
            } = self.resolve(goal, &|resolver| {
                NamedTargets::from(&self.request, files, resolver)
            })?;
            let (mut plan, mut partial) = (Plan::default(), BTreeSet::new());
            if let Some(graph) = &graph {
                let paths = GraphPaths {
                    graph,
                    files,
                    has_run: &has_run,
                };
                let mut lowering = Lowering::run(paths, configs)?;
                let top = self.packages.borrow().top.clone();
                let (ids, products) =
                    goals::select(&self.request, &top.project, &named, &mut lowering)?;
                lowering
                    .warnings
                    .extend(globs::unmatched(paths, &self.request));
                (plan, partial) = assemble::assemble(lowering, ids)?;
                plan.products = products;
            } else {
                (plan.actions, plan.waits) =
                    (configs.checks.actions(), configs.checks.unanswered());
            }
            // A check that this pass asked for the first time may have run already. Then the loop reads its answer and
            // plans again.
            if configs
                .checks
                .unanswered()
                .iter()
                .all(|id| !done.contains(id))
            {
                plan.scopes =
                    self.scopes(&plan, wanted_graph.as_ref().or(graph.as_ref()), &partial);
                log::debug!(
                    "planned {} actions, and the plan waits for {}",
                    plan.actions.len(),
                    plan.waits.len()
                );
                return Ok(plan);
            }
        }
    }

    /// Resolves the top project and the targets that `add` adds, with every dependency that those and `goal` need.
    fn resolve(
        &self,
        goal: &Goal,
        add: &dyn Fn(&mut Resolver<'_>) -> Result<NamedTargets, Problem>,
    ) -> Result<Resolved, Problem> {
        let (packages, has_run) = (&mut *self.packages.borrow_mut(), &|folder: &FilePath| {
            self.done.contains(folder)
        });
        let mut resolution = Resolution {
            configs: &self.configs,
            packages,
            has_run,
            add,
            wanted_failed: false,
        };
        let resolved = resolution.run(goal, self.plans_only_wanted);
        self.wanted_failed
            .set(resolution.wanted_failed && !matches!(goal, Goal::Nothing));
        resolved
    }

    /// Lists for each configuration the targets whose outputs must be kept. Those are the targets that are declared but
    /// not fully planned, unless they were found to be disabled.
    fn scopes(
        &self,
        plan: &Plan,
        graph: Option<&Graph>,
        partial: &BTreeSet<assemble::PartialTarget>,
    ) -> Vec<Scope> {
        let (configs, packages) = (&self.configs, self.packages.borrow());
        let scope = |config: ConfigId| {
            let folder = configs.folder(config);
            let mut settled: foldhash::HashSet<&str> = foldhash::HashSet::default();
            if let Some(graph) = graph {
                settled.extend(
                    graph
                        .nodes
                        .iter()
                        .filter(|node| node.config == config)
                        .map(|node| &*node.label),
                );
                settled.extend(
                    graph
                        .absent
                        .iter()
                        .filter(|(of, _)| *of == config)
                        .map(|(_, label)| label.as_str()),
                );
            }
            let mut keep: BTreeSet<String> = partial
                .iter()
                .filter(|target| target.config == *folder)
                .map(|target| target.label.clone())
                .collect();
            for package in packages.loaded() {
                let targets = package
                    .project
                    .targets
                    .keys()
                    .map(|name| package.label(name));
                keep.extend(targets.filter(|label| !settled.contains(label.as_str())));
                // If this build never read a dependency, all of that dependency's earlier outputs are kept.
                let unread = package
                    .project
                    .dependencies
                    .keys()
                    .filter(|name| packages.loaded().all(|read| read.name != **name));
                keep.extend(unread.map(|name| format!("{name}:")));
                let checks = package
                    .project
                    .checks
                    .keys()
                    .map(|name| package.label(name));
                keep.extend(checks.filter(|label| !settled.contains(label.as_str())));
            }
            Scope {
                config: folder.clone(),
                keep: keep.into_iter().collect(),
            }
        };
        let has_actions = |config: &ConfigId| {
            plan.actions
                .iter()
                .any(|action| action.config == *configs.folder(*config))
        };
        let others = configs
            .ids()
            .filter(|&config| config != configs.main())
            .filter(has_actions);
        std::iter::once(configs.main())
            .chain(others)
            .map(scope)
            .collect()
    }

    /// Resolves the graph. `names` get all their dependencies, and other targets get only those that are already
    /// available.
    pub(crate) fn resolve_names(&self, names: &[&str]) -> Result<(Vec<NodeId>, Graph), Problem> {
        self.resolve_for(&Goal::Named(Vec::new()), names)
    }

    /// Like `resolve_names`, except that an empty list means every target.
    fn resolve_shown(&self, names: &[&str]) -> Result<(Vec<NodeId>, Graph), Problem> {
        if names.is_empty() {
            self.resolve_for(&Goal::Query, names)
        } else {
            self.resolve_names(names)
        }
    }

    fn resolve_for(&self, goal: &Goal, names: &[&str]) -> Result<(Vec<NodeId>, Graph), Problem> {
        let Resolved { named, graph, .. } = self.resolve(goal, &|resolver| {
            let mut named = NamedTargets::default();
            for name in names {
                named.add_target(resolver, name)?;
            }
            Ok(named)
        })?;
        let unchecked = || {
            Problem::new("that target depends on checks that have not run")
                .hint("add it to a target's `deps`, or build it first")
        };
        Ok((named.nodes, graph.ok_or_else(unchecked)?))
    }

    /// How the targets use one another, after the final plan. With no `roots`, the whole project.
    pub fn graph(&self, format: GraphFormat, roots: &[String]) -> Result<String, Problem> {
        let (roots, graph) =
            self.resolve_shown(&roots.iter().map(String::as_str).collect::<Vec<_>>())?;
        Ok(show::graph(
            Layout {
                graph: &graph,
                configs: &self.configs,
            },
            format,
            &roots,
        ))
    }

    /// A target's settings and where each came from, after the final plan. With no `target`, the project.
    pub fn describe(&self, target: Option<&str>, json: bool) -> Result<String, Problem> {
        let (nodes, graph) = self.resolve_shown(target.as_slice())?;
        let layout = Layout {
            graph: &graph,
            configs: &self.configs,
        };
        match (target, nodes.first()) {
            (Some(name), Some(&first)) if nodes.len() > 1 => Err(Problem::new(format!(
                "`{name}` has `one-per-source`, so it stands for several targets"
            ))
            .hint(format!(
                "name one of them, such as `{}`",
                graph[first].label
            ))),
            (None, _) => Ok(show::project(layout, &self.packages.borrow().top, json)),
            (_, Some(&id)) => show::target(layout, id, json),
            (Some(name), None) => Err(Problem::new(format!(
                "the optional dependency `{name}` was not found"
            ))),
        }
    }
}
