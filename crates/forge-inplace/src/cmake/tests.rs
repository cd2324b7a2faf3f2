//! Asks `ctest` for the tests, and turns their properties into forge's rules.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::process::Command;

use forge_base::{FilePath, Problem, Product, TestRules, World};
use serde_json::Value;

use super::pattern;
use crate::json::{self, items, text, texts};
use crate::listed_tests::{output_of, test_product};

/// One entry of `ctest`'s list.
struct Listed<'j> {
    name: &'j str,
    command: Vec<String>,
    properties: HashMap<&'j str, &'j Value>,
}

impl Listed<'_> {
    fn property(&self, name: &str) -> &Value {
        self.properties.get(name).unwrap_or(&&Value::Null)
    }

    fn list(&self, name: &str) -> Vec<String> {
        texts(self.property(name))
    }
}

/// The tests in the order of their declaration. Those that a program lists itself are there only once it is built.
pub(crate) fn list_tests(world: &dyn World) -> Result<Vec<Product>, Problem> {
    let cache = world.read(&"CMakeCache.txt".into()).unwrap_or_default();
    let cache = String::from_utf8_lossy(&cache);
    let ctest = cache
        .lines()
        .find_map(|line| line.strip_prefix("CMAKE_CTEST_COMMAND:INTERNAL="));
    let ctest = ctest.unwrap_or("ctest");
    let mut command = Command::new(ctest);
    command.arg("--show-only=json-v1").current_dir(world.root());
    let answer = json::parse(&output_of(command)?, "the list of tests from ctest")?;
    // `ctest` writes its log as it ends, and that must fall within forge's time of work.
    crate::activity::await_clock_tick();
    let mut listed = Vec::new();
    for test in items(&answer["tests"]) {
        let properties = items(&test["properties"]).iter();
        listed.push(Listed {
            name: text(&test["name"]),
            command: texts(&test["command"]),
            properties: properties
                .map(|it| (text(&it["name"]), &it["value"]))
                .collect(),
        });
    }
    let fixtures = Fixtures::of(&listed);
    let awaited: HashSet<String> = listed
        .iter()
        .flat_map(|test| test.list("DEPENDS"))
        .collect();
    let mut products = Vec::new();
    for (index, test) in listed.iter().enumerate() {
        let mut product = product(world, test, &fixtures);
        if let Some(rules) = &mut product.rules {
            rules.is_setup = !test.list(SETUP).is_empty() || awaited.contains(test.name);
        }
        if product.argv.is_empty() {
            leave_to_ctest(&mut product, ctest, index + 1);
        }
        products.push(product);
    }
    Ok(products)
}

/// `ctest` lists no command for a test whose program does not exist, though an earlier test may yet make it. So it runs
/// and judges that test itself.
fn leave_to_ctest(test: &mut Product, ctest: &str, number: usize) {
    let range = format!("{number},{number}");
    test.argv = [ctest, "--output-on-failure", "-FA", ".*", "-I", &range]
        .map(Into::into)
        .to_vec();
    (test.cwd, test.env, test.should_fail) = (Some(FilePath::default()), Vec::new(), false);
    if let Some(rules) = &mut test.rules {
        for patterns in [
            &mut rules.pass_patterns,
            &mut rules.fail_patterns,
            &mut rules.skip_patterns,
        ] {
            patterns.clear();
        }
        rules.skip_status = None;
    }
}

/// The names of the tests that have each fixture in each of the three properties.
struct Fixtures(HashMap<(&'static str, String), Vec<String>>);

const SETUP: &str = "FIXTURES_SETUP";
const REQUIRED: &str = "FIXTURES_REQUIRED";
const CLEANUP: &str = "FIXTURES_CLEANUP";

impl Fixtures {
    fn of(tests: &[Listed<'_>]) -> Self {
        let mut fixtures: HashMap<_, Vec<String>> = HashMap::new();
        for test in tests {
            for property in [SETUP, REQUIRED, CLEANUP] {
                for fixture in test.list(property) {
                    fixtures
                        .entry((property, fixture))
                        .or_default()
                        .push(test.name.into());
                }
            }
        }
        Self(fixtures)
    }

    /// The other tests that have, in their property `theirs`, a fixture that `test` has in its property `own`.
    fn partners(&self, test: &Listed<'_>, own: &str, theirs: &'static str) -> Vec<String> {
        let lists = test
            .list(own)
            .into_iter()
            .filter_map(|fixture| self.0.get(&(theirs, fixture)));
        lists
            .flatten()
            .filter(|name| *name != test.name)
            .cloned()
            .collect()
    }
}

fn product(world: &dyn World, test: &Listed<'_>, fixtures: &Fixtures) -> Product {
    let patterns = |name| {
        test.list(name)
            .iter()
            .map(|it| pattern::translate(it))
            .collect()
    };
    let is_true = |name| test.property(name) == true;
    let folder = FilePath::new(text(test.property("WORKING_DIRECTORY")));
    let setups = fixtures.partners(test, REQUIRED, SETUP);
    let mut rules = TestRules {
        is_disabled: is_true("DISABLED"),
        required_files: test
            .list("REQUIRED_FILES")
            .iter()
            .map(|file| folder.join(file))
            .collect(),
        pass_patterns: patterns("PASS_REGULAR_EXPRESSION"),
        fail_patterns: patterns("FAIL_REGULAR_EXPRESSION"),
        skip_patterns: patterns("SKIP_REGULAR_EXPRESSION"),
        skip_status: test
            .property("SKIP_RETURN_CODE")
            .as_i64()
            .and_then(|code| code.try_into().ok()),
        must_exit: true,
        after: [
            test.list("DEPENDS"),
            setups.clone(),
            fixtures.partners(test, CLEANUP, REQUIRED),
            fixtures.partners(test, CLEANUP, SETUP),
        ]
        .concat(),
        setups,
        cleanups: fixtures.partners(test, REQUIRED, CLEANUP),
        locks: test.list("RESOURCE_LOCK"),
        ..TestRules::default()
    };
    let mut env = Vec::new();
    for (name, value) in environment(world, test) {
        match value {
            Some(value) => env.push((name, value)),
            None => rules.unset_env.push(name),
        }
    }
    let seconds = test
        .property("TIMEOUT")
        .as_f64()
        .filter(|&seconds| seconds > 0.0);
    Product {
        env,
        timeout_ms: seconds.map(|seconds| (seconds * 1000.0) as u64),
        labels: test.list("LABELS"),
        should_fail: is_true("WILL_FAIL"),
        serial: is_true("RUN_SERIAL"),
        ..test_product(world, test.name, &test.command, &folder, rules)
    }
}

/// The variables that the test sets, or with `None` unsets.
fn environment(world: &dyn World, test: &Listed<'_>) -> BTreeMap<String, Option<OsString>> {
    let mut given = BTreeMap::new();
    for entry in test.list("ENVIRONMENT") {
        match entry.split_once('=') {
            Some((name, value)) => given.insert(name.to_owned(), Some(value.into())),
            None => given.insert(entry, None),
        };
    }
    let mut variables = given.clone();
    for entry in test.list("ENVIRONMENT_MODIFICATION") {
        let Some((name, (operation, value))) = entry
            .split_once('=')
            .and_then(|(name, rest)| Some((name, rest.split_once(':')?)))
        else {
            continue;
        };
        let value_in = |set: &BTreeMap<String, Option<OsString>>| {
            set.get(name).cloned().unwrap_or_else(|| world.env(name))
        };
        let separator = match operation.rsplit_once('_') {
            Some(("path_list", _)) => ":",
            Some(("cmake_list", _)) => ";",
            _ => "",
        };
        let joined = |is_appended: bool| match value_in(&variables).filter(|old| !old.is_empty()) {
            None => value.into(),
            Some(old) if is_appended => [&*old, value.as_ref()].join(OsStr::new(separator)),
            Some(old) => [value.as_ref(), &*old].join(OsStr::new(separator)),
        };
        let new = match operation {
            "reset" => value_in(&given),
            "unset" => None,
            "set" => Some(value.into()),
            _ => Some(joined(operation.ends_with("_append"))),
        };
        variables.insert(name.into(), new);
    }
    variables
}
