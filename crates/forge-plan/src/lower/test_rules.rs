//! Lowers the keys that say how a test is judged, and which tests run around it.

use std::collections::HashSet;

use forge_base::{Problem, Product, TestRules};
use forge_graph::{Graph, Node, NodeId, ResolvedEntry};
use forge_manifest::{Key, Project, TargetKind};

use super::Lowering;

/// The exit status that skips a test of forge's own, unless it is meant to fail.
const USUAL_SKIP_STATUS: i32 = 77;

/// The keys that name the tests which run whenever another does.
const FIXTURE_KEYS: [Key; 2] = [Key::Setup, Key::Cleanup];

impl Lowering<'_> {
    /// `None` for a test that is judged by its exit status alone, and that has no order.
    pub(super) fn test_rules(&self, id: NodeId) -> Result<Option<Box<TestRules>>, Problem> {
        let node = &self.graph[id];
        let texts = |key| node.own(key).map(|item| item.text().to_owned()).collect();
        let patterns = |key| node.own(key).map(pattern).collect::<Result<Vec<_>, _>>();
        let mut rules = TestRules {
            is_disabled: node.flag(Key::Skip) == Some(true),
            unset_env: texts(Key::UnsetEnv),
            pass_patterns: patterns(Key::PassOutput)?,
            fail_patterns: patterns(Key::FailOutput)?,
            skip_patterns: patterns(Key::SkipOutput)?,
            skip_status: node.item(Key::SkipStatus).map(status).transpose()?,
            after: [labels(node, Key::After)?, labels(node, Key::Setup)?].concat(),
            setups: labels(node, Key::Setup)?,
            cleanups: labels(node, Key::Cleanup)?,
            locks: texts(Key::Locks),
            ..TestRules::default()
        };
        for item in node.own(Key::RequiredFiles) {
            let (file, _) = self.paths.plain(item)?;
            rules.required_files.push(self.paths.files.absolute(&file));
        }
        // A CMake project's tests keep CTest's verdicts.
        if node.package.cmake.is_some() {
            rules.must_exit = true;
        } else if rules == TestRules::default() {
            return Ok(None);
        } else {
            // Output that marks a pass does not make up for a crash.
            rules.must_exit = !rules.pass_patterns.is_empty();
            let usual = usual_rules(node.flag(Key::ShouldFail) == Some(true));
            rules.skip_status = rules.skip_status.or(usual.skip_status);
        }
        Ok(Some(Box::new(rules)))
    }
}

/// The rules that mean the same as having none.
fn usual_rules(should_fail: bool) -> TestRules {
    TestRules {
        skip_status: Some(USUAL_SKIP_STATUS).filter(|_| !should_fail),
        ..TestRules::default()
    }
}

fn pattern(item: &ResolvedEntry) -> Result<String, Problem> {
    let Err(error) = regex::bytes::Regex::new(item.text()) else {
        return Ok(item.text().to_owned());
    };
    // The crate's message repeats the pattern, and ends with the cause.
    let message = error.to_string();
    let cause = message
        .lines()
        .last()
        .unwrap_or_default()
        .trim_start_matches("error: ");
    Err(Problem::new(format!(
        "`{}` is not a regular expression: {cause}",
        item.text()
    ))
    .at(item.place())
    .hint(r"put `\` before a character to match it as it is, in single quotes: '1 \+ \(2\)'"))
}

fn status(item: &ResolvedEntry) -> Result<i32, Problem> {
    item.text().parse::<u8>().map(i32::from).map_err(|_| {
        Problem::new(format!(
            "an exit status is from 0 to 255, and not `{}`",
            item.text()
        ))
        .at(item.place())
    })
}

/// The labels of the tests that `key` names.
fn labels(node: &Node, key: Key) -> Result<Vec<String>, Problem> {
    let (project, mut labels) = (&node.package.project, Vec::new());
    for item in node.own(key) {
        let name = item.text();
        for member in members(project, name) {
            let problem = match project.targets.get(member).map(|target| target.kind) {
                Some(TargetKind::Test) if name == node.name => {
                    Problem::new(format!("`{name}` names itself in `{key}`"))
                }
                Some(TargetKind::Test) => {
                    if member != node.name {
                        labels.push(node.package.label(member).to_string());
                    }
                    continue;
                }
                Some(_) => Problem::new(format!("`{key}` takes tests, and `{name}` is not one"))
                    .hint("what must be built before the test goes in `deps`"),
                None => {
                    let tests = project
                        .targets
                        .iter()
                        .filter(|(_, it)| it.kind == TargetKind::Test);
                    Problem::new(format!("there is no test named `{name}`"))
                        .suggest(name, tests.map(|(name, _)| name.as_str()))
                }
            };
            return Err(problem.at(item.place()));
        }
    }
    Ok(labels)
}

/// The targets that `name` stands for, which are several for a table with `one-per-source`.
fn members<'p>(project: &'p Project, name: &'p str) -> Vec<&'p str> {
    match project.groups.get(name) {
        Some(members) => members.iter().map(String::as_str).collect(),
        None => vec![name],
    }
}

/// The names of the tests that set up or clean up for another, under any condition.
pub(crate) fn fixture_names(project: &Project) -> HashSet<&str> {
    let tables = project.targets.values().map(|target| &target.table);
    let entries = tables.flat_map(|table| FIXTURE_KEYS.into_iter().flat_map(|key| table.all(key)));
    entries
        .flat_map(|entry| members(project, &entry.text.value))
        .collect()
}

/// Adds to `chosen` those of `tests` that set up or clean up for them.
pub(crate) fn add_fixtures(
    graph: &Graph,
    tests: &[NodeId],
    chosen: &mut Vec<NodeId>,
) -> Result<(), Problem> {
    let mut next = 0;
    while let Some(&id) = chosen.get(next) {
        next += 1;
        for key in FIXTURE_KEYS {
            for label in labels(&graph[id], key)? {
                let fixture = tests.iter().find(|&&test| *graph[test].label == *label);
                let is_new = |fixture: &&NodeId| !chosen.contains(fixture);
                chosen.extend(fixture.filter(is_new));
            }
        }
    }
    Ok(())
}

/// Gives each of `tests` what follows from the others naming it: a cleanup comes after the tests that it is for, and the
/// processes that a test starts for later ones stay alive.
pub(crate) fn relate_tests(tests: &mut [Product]) {
    let (mut awaited, mut cleaned) = (HashSet::new(), Vec::new());
    for test in tests.iter() {
        if let Some(rules) = &test.rules {
            awaited.extend(rules.after.iter().cloned());
            cleaned.extend(
                rules
                    .cleanups
                    .iter()
                    .map(|it| (it.clone(), test.name.clone())),
            );
        }
    }
    for test in tests {
        let users = cleaned.iter().filter(|(cleanup, _)| *cleanup == test.name);
        let users: Vec<String> = users.map(|(_, user)| user.clone()).collect();
        let is_setup = awaited.contains(&test.name);
        if is_setup || !users.is_empty() {
            let should_fail = test.should_fail;
            let rules = test
                .rules
                .get_or_insert_with(|| Box::new(usual_rules(should_fail)));
            rules.is_setup = is_setup;
            rules.after.extend(users);
        }
    }
}
