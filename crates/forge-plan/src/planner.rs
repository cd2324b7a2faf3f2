//! Drives planning: loads the manifests once, and makes a plan from them as often as it is asked.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashSet};
use std::rc::Rc;

use forge_base::{FilePath, Plan, Problem, Scope, World};
use forge_graph::{ConfigId, Graph, Machines, NodeId, Paths, Resolver};
use forge_manifest::Files;
use forge_packages::Packages;

use crate::goals::{self, Named};
use crate::lower::{Layout, Lowering};
use crate::setup::{self, Configs};
use crate::{GraphFormat, Request, assemble, show};

pub struct Planner<'w> {
    request: Request,
    packages: RefCell<Packages>,
    pub(crate) configs: Configs<'w>,
    done: HashSet<FilePath>,
}

impl<'w> Planner<'w> {
    pub fn new(world: &'w dyn World, request: &Request) -> Result<Self, Problem> {
        let (packages, configs) =
            setup::load(&Rc::new(Files::new(world).building_in(&request.build_dir)), request)?;
        Ok(Self { request: request.clone(), packages: RefCell::new(packages), configs, done: HashSet::new() })
    }

    /// Where the request's own toolchain and profile put their outputs.
    pub fn folder(&self) -> &FilePath {
        self.configs.folder(self.configs.main())
    }

    /// `done` holds the ids, from the `waits` of earlier plans, of the actions that are now up to date.
    pub fn plan(&mut self, done: &HashSet<FilePath>) -> Result<Plan, Problem> {
        self.done.clone_from(done);
        loop {
            match self.attempt(done) {
                Err(_) if self.configs.adopt() => {}
                result => return result,
            }
        }
    }

    fn attempt(&self, done: &HashSet<FilePath>) -> Result<Plan, Problem> {
        let (configs, files) = (&self.configs, &*self.configs.files);
        let has_run = |folder: &FilePath| done.contains(folder);
        loop {
            configs.checks.update(files.world, done)?;
            let (named, graph) = self.resolve(|resolver| Named::from(&self.request, files, resolver))?;
            let (mut plan, mut partial) = (Plan::default(), BTreeSet::new());
            if let Some(graph) = &graph {
                let mut lowering = Lowering::run(Paths { graph, files, has_run: &has_run }, configs)?;
                let (ids, products) = goals::select(&self.request.goal, &named, &mut lowering)?;
                (plan, partial) = assemble::assemble(lowering, ids)?;
                plan.products = products;
            } else {
                (plan.actions, plan.waits) = (configs.checks.actions(), configs.checks.unanswered());
            }
            // A check that is asked for the first time may have run already.
            if configs.checks.unanswered().iter().all(|id| !done.contains(id)) {
                plan.scopes = self.scopes(&plan, graph.as_ref(), &partial);
                return Ok(plan);
            }
        }
    }

    /// The graph of the top project and of what `add` adds, or `None` until some checks have run.
    fn resolve(
        &self,
        add: impl FnOnce(&mut Resolver<'_>) -> Result<Named, Problem>,
    ) -> Result<(Named, Option<Graph>), Problem> {
        let mut packages = self.packages.borrow_mut();
        let mut resolver = Resolver::new(&self.configs.files, &mut packages, &self.configs)?;
        let named = add(&mut resolver)?;
        Ok((named, resolver.finish(&|folder| self.done.contains(folder))?))
    }

    /// Keeps what is declared and is not wholly planned, unless it was found to be disabled.
    fn scopes(
        &self,
        plan: &Plan,
        graph: Option<&Graph>,
        partial: &BTreeSet<(FilePath, String)>,
    ) -> Vec<Scope> {
        let (configs, packages) = (&self.configs, self.packages.borrow());
        let scope = |config: ConfigId| {
            let folder = configs.folder(config);
            let mut settled: foldhash::HashSet<&str> = foldhash::HashSet::default();
            if let Some(graph) = graph {
                settled
                    .extend(graph.nodes.iter().filter(|node| node.config == config).map(|node| &*node.label));
                settled.extend(
                    graph.absent.iter().filter(|(of, _)| *of == config).map(|(_, label)| label.as_str()),
                );
            }
            let mut keep: BTreeSet<String> =
                partial.iter().filter(|(of, _)| of == folder).map(|(_, label)| label.clone()).collect();
            for package in packages.loaded() {
                let targets = package.project.targets.keys().map(|name| package.label(name));
                keep.extend(targets.filter(|label| !settled.contains(label.as_str())));
                // What a dependency that this build never read has built is kept whole.
                let unread = package
                    .project
                    .dependencies
                    .keys()
                    .filter(|name| packages.loaded().all(|read| read.name != **name));
                keep.extend(unread.map(|name| format!("{name}:")));
                let checks = package.project.checks.keys().map(|name| package.label(name));
                keep.extend(checks.filter(|label| !settled.contains(label.as_str())));
            }
            Scope { config: folder.clone(), keep: keep.into_iter().collect() }
        };
        let has_actions =
            |config: &ConfigId| plan.actions.iter().any(|action| action.config == *configs.folder(*config));
        let others = configs.ids().filter(|&config| config != configs.main()).filter(has_actions);
        std::iter::once(configs.main()).chain(others).map(scope).collect()
    }

    pub(crate) fn resolve_names(&self, names: &[&str]) -> Result<(Vec<NodeId>, Graph), Problem> {
        let (named, graph) = self.resolve(|resolver| {
            let mut named = Named::default();
            names.iter().try_for_each(|name| named.add_target(resolver, name))?;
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
        let (roots, graph) = self.resolve_names(&roots.iter().map(String::as_str).collect::<Vec<_>>())?;
        Ok(show::graph(Layout { graph: &graph, configs: &self.configs }, format, &roots))
    }

    /// A target's settings and where each came from, after the final plan. With no `target`, the project.
    pub fn describe(&self, target: Option<&str>, json: bool) -> Result<String, Problem> {
        let (nodes, graph) = self.resolve_names(target.as_slice())?;
        let layout = Layout { graph: &graph, configs: &self.configs };
        match (target, nodes.first()) {
            (None, _) => Ok(show::project(layout, &self.packages.borrow().top, json)),
            (_, Some(&id)) => show::target(layout, id, json),
            (Some(name), None) => {
                Err(Problem::new(format!("the optional dependency `{name}` was not found")))
            }
        }
    }
}
