//! What the tests of CMake and of Meson have in common.

use std::process::{Command, Stdio};

use forge_base::{FilePath, Problem, Product, ProductKind, TestRules, Tracing, World};

/// Runs a tool that lists tests, and returns what it prints.
pub(crate) fn output_of(mut command: Command) -> Result<Vec<u8>, Problem> {
    let output = command.stdin(Stdio::null()).output();
    let program = command.get_program();
    let output = output.map_err(|error| Problem::io("run", program, &error))?;
    if output.status.success() {
        return Ok(output.stdout);
    }
    Err(
        Problem::new(format!("{} could not list the tests", program.display()))
            .hint(String::from_utf8_lossy(&output.stderr).trim()),
    )
}

/// A test with no other settings than these.
pub(crate) fn test_product(
    world: &dyn World,
    name: &str,
    command: &[String],
    folder: &FilePath,
    rules: TestRules,
) -> Product {
    // An argument may name a file that the test writes, so only its program is declared. The trace shows the rest.
    let program = command.first().filter(|word| word.starts_with('/'));
    let files = Vec::from_iter(program.map(|path| FilePath::from_root(world.root(), path)));
    Product {
        name: name.into(),
        kind: ProductKind::Test,
        argv: command.iter().map(Into::into).collect(),
        cwd: Some(FilePath::from_root(world.root(), folder)),
        env: Vec::new(),
        files,
        timeout_ms: None,
        labels: Vec::new(),
        should_fail: false,
        serial: false,
        foreign: None,
        tracing: Tracing::wanted(world, None),
        rules: Some(Box::new(rules)),
    }
}

/// The tests that `filters` and `labels` choose, with the fixtures that those need.
pub(crate) fn select(
    tests: Vec<Product>,
    filters: &[String],
    labels: &[String],
    is_exact: bool,
) -> Result<Vec<Product>, Problem> {
    let fits = |test: &Product, filter: &String| {
        test.name == *filter || !is_exact && test.name.contains(filter)
    };
    if let Some(filter) = filters
        .iter()
        .find(|filter| !tests.iter().any(|test| fits(test, filter)))
    {
        let names = tests.iter().map(|test| test.name.as_str());
        return Err(Problem::new(format!("no test's name fits `{filter}`")).suggest(filter, names));
    }
    if let Some(label) = labels
        .iter()
        .find(|label| !tests.iter().any(|test| test.labels.contains(label)))
    {
        let known = tests
            .iter()
            .flat_map(|test| &test.labels)
            .map(String::as_str);
        return Err(Problem::new(format!("no test has the label `{label}`")).suggest(label, known));
    }
    let is_asked_for = |test: &Product| {
        (filters.is_empty() || filters.iter().any(|filter| fits(test, filter)))
            && (labels.is_empty() || labels.iter().any(|label| test.labels.contains(label)))
    };
    let mut is_chosen: Vec<bool> = tests.iter().map(is_asked_for).collect();
    Product::add_fixtures(&tests, &mut is_chosen);
    let chosen = tests
        .into_iter()
        .zip(is_chosen)
        .filter(|(_, is_chosen)| *is_chosen);
    Ok(chosen.map(|(test, _)| test).collect())
}
