//! Turns what the user asked for into targets, and those into actions.

use forge_base::{ActionKind, FileKind, FilePath, Problem, Product};
use forge_graph::{Graph, NodeId, NodeKind, ResolvedName, Resolver};
use forge_manifest::{DeclaredTarget, Key, Project, ProjectFiles, TargetKind};

use crate::lower::test_rules::{add_fixtures, fixture_names, relate_tests};
use crate::lower::{Gap, Lowering, distinct, installed};
use crate::{Goal, Request};

/// The targets and source files that the request names, collected before the graph is finished.
#[derive(Default)]
pub(crate) struct NamedTargets {
    pub nodes: Vec<NodeId>,
    pub sources: Vec<FilePath>,
    /// The targets of a named folder. Each is built only if a plain build would make it.
    if_default: Vec<NodeId>,
}

impl NamedTargets {
    pub(crate) fn add_target(
        &mut self,
        resolver: &mut Resolver<'_>,
        name: &str,
    ) -> Result<(), Problem> {
        let top = resolver.top();
        if let Some(members) = top.project.groups.get(name) {
            let is_member = |name: &str, _| members.iter().any(|member| member == name);
            self.nodes.extend(resolver.add_all(&top, is_member)?);
            return Ok(());
        }
        match resolver.add_named(name)? {
            ResolvedName::Node(node) => self.nodes.push(node),
            ResolvedName::Disabled(condition) => {
                return Err(Problem::new(format!(
                    "`{name}` is disabled: its condition is false in this build"
                ))
                .at(&condition.place));
            }
            ResolvedName::Nothing => {}
        }
        Ok(())
    }

    /// Adds what a plain build makes of the targets that are declared in `folder` or below. If it would make none of
    /// them, this adds the tests, generators and others that are there.
    fn add_folder(
        &mut self,
        resolver: &mut Resolver<'_>,
        folder: &FilePath,
    ) -> Result<(), Problem> {
        let top = resolver.top();
        let targets = &top.project.targets;
        let is_below =
            |target: &DeclaredTarget| folder.is_root() || target.name.dir().starts_with(folder);
        if !targets.values().any(is_below) {
            return Err(Problem::new(format!("no target is declared in the folder `{folder}` or below it"))
                .hint("a folder stands for the targets of the forge.toml files in it that `subdirs` leads to")
                .hint("name a target or a source instead; `forge describe` lists the targets"));
        }
        let defaults = resolver.add_all(&top, |name, _| {
            is_below(&targets[name]) && targets[name].may_be_default()
        })?;
        if defaults.is_empty() {
            self.nodes.extend(resolver.add_all(&top, |name, kind| {
                is_below(&targets[name]) && kind != TargetKind::Task
            })?);
        }
        self.if_default.extend(defaults);
        Ok(())
    }

    pub(crate) fn from(
        request: &Request,
        files: &ProjectFiles<'_>,
        resolver: &mut Resolver<'_>,
    ) -> Result<Self, Problem> {
        let mut named = Self::default();
        match &request.goal {
            Goal::Named(names) => {
                for name in names {
                    let Err(problem) = named.add_target(resolver, name) else {
                        continue;
                    };
                    let path = files.join(&request.cwd, name);
                    let path = FilePath::from_root(files.world.root(), path);
                    let is_source = forge_toolchain::Language::of(&path).is_some();
                    match problem.place {
                        Some(_) => return Err(problem),
                        None if (is_source && path.starts_with(&request.build_dir))
                            || files.world.kind(&path) == FileKind::File =>
                        {
                            named.sources.push(path)
                        }
                        None if files.world.kind(&path) == FileKind::Folder => {
                            named.add_folder(resolver, &path)?
                        }
                        None if is_source => return Err(files.missing("the source", &path)),
                        None => return Err(problem),
                    }
                }
            }
            Goal::Run(Some(name)) if resolver.top().project.groups.contains_key(name) => {
                // The resolver's error says which names would do.
                resolver.add_named(name)?;
            }
            Goal::Run(Some(name)) => {
                named
                    .add_target(resolver, name)
                    .map_err(|problem| match problem.place {
                        None => problem.hint(format!(
                            "to pass it to the program, write `forge run -- {name}`"
                        )),
                        Some(_) => problem,
                    })?
            }
            Goal::Tests { filters, exact, .. } => {
                for (dependency, _) in filters.iter().filter_map(|filter| filter.split_once(':')) {
                    let package = resolver.dependency(dependency)?;
                    let fixtures = fixture_names(&package.project);
                    let is_wanted = |name: &str, kind| {
                        kind == TargetKind::Test
                            && (fixtures.contains(name)
                                || passes(filters, *exact, &package.label(name)))
                    };
                    named.nodes.extend(resolver.add_all(&package, is_wanted)?);
                }
            }
            _ => {}
        }
        Ok(named)
    }
}

/// Whether the test `label` passes the filters. `dep:text` selects the tests of `dep` whose name contains `text`.
pub(crate) fn passes(filters: &[String], exact: bool, label: &str) -> bool {
    let holds = |filter: &String| match (filter.split_once(':'), label.split_once(':')) {
        _ if exact => filter == label,
        (Some((wanted, text)), Some((dependency, name))) => {
            wanted == dependency && name.contains(text)
        }
        (None, None) => label.contains(filter.as_str()),
        _ => false,
    };
    filters.is_empty() || filters.iter().any(holds)
}

/// Returns the targets to build. `forge run` and `forge test` also start each of them.
fn roots(
    goal: &Goal,
    project: &Project,
    graph: &Graph,
    named: &NamedTargets,
) -> Result<Vec<NodeId>, Problem> {
    let (top, is_test) = (graph.top.iter().copied(), |id: NodeId| {
        graph[id].declared == Some(TargetKind::Test)
    });
    Ok(match goal {
        Goal::Default => top.filter(|&id| graph[id].is_default()).collect(),
        Goal::All => top
            .filter(|&id| graph[id].is_default() || is_test(id))
            .collect(),
        Goal::Named(_) => {
            let defaults = named
                .if_default
                .iter()
                .filter(|&&id| graph[id].is_default());
            named.nodes.iter().chain(defaults).copied().collect()
        }
        Goal::Run(None) => vec![only_program(graph)?],
        Goal::Run(Some(name)) => match named.nodes[..] {
            [id] if matches!(graph[id].kind, NodeKind::Program | NodeKind::Command) => {
                graph.run_order(id)?
            }
            _ => {
                return Err(Problem::new(format!(
                    "`{name}` is not a program, a test or a task, so it cannot be run"
                ))
                .hint(format!("`forge build {name}` builds it")));
            }
        },
        Goal::Tests {
            filters,
            labels,
            exact,
        } => {
            // The name of a `one-per-source` table is a whole name for each of its tests.
            let members = |filter: &String| match project.groups.get(filter) {
                Some(members) if *exact && !members.is_empty() => members.clone(),
                _ => vec![filter.clone()],
            };
            let filters: &[String] = &filters.iter().flat_map(members).collect::<Vec<_>>();
            let has_label = |id: NodeId| {
                labels.is_empty()
                    || graph[id]
                        .own(Key::Labels)
                        .any(|item| labels.iter().any(|label| label == item.text()))
            };
            let tests = distinct(
                top.chain(named.nodes.iter().copied())
                    .filter(|&id| is_test(id)),
            );
            check_choice(project, graph, &tests, filters, labels, *exact)?;
            let mut chosen = tests.clone();
            chosen.retain(|&id| passes(filters, *exact, &graph[id].label) && has_label(id));
            add_fixtures(graph, &tests, &mut chosen)?;
            chosen
        }
        Goal::Query => top.collect(),
        Goal::Install | Goal::Nothing => Vec::new(),
    })
}

/// Refuses a filter or label that matches no test, because a misspelling would let the run pass without testing
/// anything. One that matches only a disabled test is accepted.
fn check_choice(
    project: &Project,
    graph: &Graph,
    tests: &[NodeId],
    filters: &[String],
    labels: &[String],
    exact: bool,
) -> Result<(), Problem> {
    let declared = || {
        project
            .targets
            .iter()
            .filter(|(_, target)| target.kind == TargetKind::Test)
    };
    let names: Vec<&str> = distinct(
        declared()
            .map(|(name, _)| &**name)
            .chain(tests.iter().map(|&id| &*graph[id].label)),
    );
    let fits_none = |filter: &&String| {
        !names
            .iter()
            .any(|name| passes(std::slice::from_ref(filter), exact, name))
    };
    if let Some(filter) = filters
        .iter()
        .filter(|filter| !filter.ends_with(':'))
        .find(fits_none)
    {
        let problem = Problem::new(format!(
            "no test's name {} `{filter}`",
            if exact { "is" } else { "holds" }
        ));
        return Err(problem
            .suggest(filter, names)
            .hint("a dependency's tests are chosen as `DEPENDENCY:TEXT`"));
    }
    let written = declared()
        .flat_map(|(_, target)| target.table.all(Key::Labels))
        .map(|entry| &*entry.text.value);
    let known: Vec<&str> = written
        .chain(
            tests
                .iter()
                .flat_map(|&id| graph[id].own(Key::Labels))
                .map(|item| item.text()),
        )
        .collect();
    match labels.iter().find(|label| !known.contains(&label.as_str())) {
        Some(label) => {
            Err(Problem::new(format!("no test has the label `{label}`")).suggest(label, known))
        }
        None => Ok(()),
    }
}

fn only_program(graph: &Graph) -> Result<NodeId, Problem> {
    let programs: Vec<NodeId> = graph
        .top
        .iter()
        .copied()
        .filter(|&id| graph[id].declared == Some(TargetKind::Bin))
        .collect();
    let only = |fits: &dyn Fn(NodeId) -> bool| match programs
        .iter()
        .copied()
        .filter(|&id| fits(id))
        .collect::<Vec<_>>()[..]
    {
        [id] => Some(id),
        _ => None,
    };
    let found = only(&|_| true)
        .or_else(|| only(&|id| graph[id].is_default() && graph[id].prebuilt.is_none()))
        .or_else(|| only(&|id| graph[id].name == graph[id].package.project.name));
    found.ok_or_else(|| {
        match programs
            .iter()
            .map(|&id| &*graph[id].label)
            .collect::<Vec<_>>()
        {
            names if names.is_empty() => Problem::new("this project has no program to run")
                .hint("a program is declared as `[bin.NAME]`"),
            names => Problem::new(format!(
                "this project has several programs: {}",
                names.join(", ")
            ))
            .hint(format!("name one: `forge run {}`", names[0])),
        }
    })
}

/// The ids of the actions and gaps that the goal stands for, and what is to be started afterwards.
pub(crate) fn select(
    request: &Request,
    project: &Project,
    named: &NamedTargets,
    lowering: &mut Lowering<'_>,
) -> Result<(Vec<FilePath>, Vec<Product>), Problem> {
    let (graph, goal) = (lowering.graph, &request.goal);
    if matches!(goal, Goal::Install) {
        let chosen = installed(graph, forge_graph::Toolchains::main(lowering.configs));
        return lowering
            .install(&chosen, &request.install)
            .map(|(ids, tree)| (ids, vec![tree]));
    }
    let roots = roots(goal, project, graph, named)?;
    let needed = graph
        .needed(&roots)
        .into_iter()
        .filter(|&id| !graph[id].is_on_link());
    let mut ids: Vec<FilePath> = needed
        .flat_map(|id| lowering.outcomes[id.0].made.clone())
        .collect();
    for source in &named.sources {
        ids.extend(compiles_of(lowering, source)?);
    }
    let mut products = Vec::new();
    let is_started = |node: &&NodeId| match goal {
        Goal::Query => graph[**node].declared == Some(TargetKind::Test),
        _ => matches!(goal, Goal::Run(_) | Goal::Tests { .. }),
    };
    for &node in roots.iter().filter(is_started) {
        match lowering.product(node) {
            Ok(product) => products.push(product),
            Err(stop) => {
                let id = graph[node]
                    .home
                    .join("obj")
                    .join(&graph[node].name)
                    .join("@start");
                ids.push(id.clone());
                lowering.gaps.push(Gap { id, node, stop });
            }
        }
    }
    relate_tests(&mut products);
    Ok((ids, products))
}

/// Returns the id of each compile of `source`, or else of the gaps that stand in for those compiles.
fn compiles_of(lowering: &Lowering<'_>, source: &FilePath) -> Result<Vec<FilePath>, Problem> {
    let compiles = lowering.actions.iter().filter(|action| {
        action.kind == ActionKind::Compile
            && action.inputs.iter().any(|input| input.path == *source)
    });
    let mut ids: Vec<FilePath> = compiles.map(|action| action.id().clone()).collect();
    if ids.is_empty() {
        let graph = lowering.graph;
        let may_have_it = |gap: &&Gap| {
            let node = &graph[gap.node];
            node.sources.iter().any(|own| own.path == *source)
                || node
                    .awaits
                    .iter()
                    .any(|&id| source.starts_with(graph[id].out()))
        };
        ids.extend(
            lowering
                .gaps
                .iter()
                .filter(may_have_it)
                .map(|gap| gap.id.clone()),
        );
    }
    if ids.is_empty() {
        return Err(Problem::new(format!("no target compiles `{source}`"))
            .hint("add it to a target's `sources`, or name a target"));
    }
    Ok(ids)
}
