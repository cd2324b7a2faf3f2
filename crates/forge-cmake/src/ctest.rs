//! What the properties of CTest's tests mean. Both a converted project and one that is built in place go by this.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::{OsStr, OsString};

use forge_base::{FilePath, TestRules};

use crate::pattern::translate;
use crate::truth::is_true;

const SETUP: &str = "FIXTURES_SETUP";
const REQUIRED: &str = "FIXTURES_REQUIRED";
const CLEANUP: &str = "FIXTURES_CLEANUP";

/// The properties that [`settings`] reads.
pub(crate) const KNOWN_PROPERTIES: [&str; 18] = [
    "DEPENDS",
    "DISABLED",
    "ENVIRONMENT",
    "ENVIRONMENT_MODIFICATION",
    "FAIL_REGULAR_EXPRESSION",
    CLEANUP,
    REQUIRED,
    SETUP,
    "LABELS",
    "PASS_REGULAR_EXPRESSION",
    "REQUIRED_FILES",
    "RESOURCE_LOCK",
    "RUN_SERIAL",
    "SKIP_REGULAR_EXPRESSION",
    "SKIP_RETURN_CODE",
    "TIMEOUT",
    "WILL_FAIL",
    "WORKING_DIRECTORY",
];

/// A test as CTest has it. Every property is a list, and `WORKING_DIRECTORY` is absolute.
#[derive(Clone, Debug, Default)]
pub struct CtestTest {
    pub name: String,
    pub command: Vec<String>,
    pub properties: BTreeMap<String, Vec<String>>,
}

/// How a test is run and judged.
pub struct CtestSettings {
    pub folder: FilePath,
    pub env: Vec<(String, OsString)>,
    pub timeout_seconds: Option<f64>,
    pub labels: Vec<String>,
    pub should_fail: bool,
    pub serial: bool,
    pub rules: TestRules,
}

impl CtestTest {
    pub(crate) fn list(&self, property: &str) -> &[String] {
        self.properties.get(property).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn text(&self, property: &str) -> &str {
        self.list(property).first().map_or("", String::as_str)
    }
}

/// Gives the value that a test would inherit for a variable of the environment.
type Inherited<'a> = &'a dyn Fn(&str) -> Option<OsString>;

/// The settings of each of a project's `tests`, in their order.
pub fn settings(tests: &[&CtestTest], inherited: Inherited<'_>) -> Vec<CtestSettings> {
    let fixtures = Fixtures::of(tests);
    let awaited: HashSet<&String> = tests.iter().flat_map(|it| it.list("DEPENDS")).collect();
    let mut all = Vec::new();
    for test in tests {
        let folder = FilePath::new(test.text("WORKING_DIRECTORY"));
        let mut rules = rules(test, &folder, &fixtures);
        rules.is_setup = !test.list(SETUP).is_empty() || awaited.contains(&test.name);
        let mut env = Vec::new();
        for (name, value) in environment(test, inherited) {
            match value {
                Some(value) => env.push((name, value)),
                None => rules.unset_env.push(name),
            }
        }
        let seconds = test.text("TIMEOUT").parse::<f64>().ok();
        all.push(CtestSettings {
            folder,
            env,
            timeout_seconds: seconds.filter(|&seconds| seconds > 0.0 && seconds.is_finite()),
            labels: test.list("LABELS").to_vec(),
            should_fail: is_true(test.text("WILL_FAIL")),
            serial: is_true(test.text("RUN_SERIAL")),
            rules,
        });
    }
    all
}

fn rules(test: &CtestTest, folder: &FilePath, fixtures: &Fixtures<'_>) -> TestRules {
    let patterns = |name| test.list(name).iter().map(|it| translate(it)).collect();
    let setups = fixtures.partners(test, REQUIRED, SETUP);
    let required = test.list("REQUIRED_FILES").iter();
    TestRules {
        is_disabled: is_true(test.text("DISABLED")),
        required_files: required.map(|file| folder.join(file)).collect(),
        pass_patterns: patterns("PASS_REGULAR_EXPRESSION"),
        fail_patterns: patterns("FAIL_REGULAR_EXPRESSION"),
        skip_patterns: patterns("SKIP_REGULAR_EXPRESSION"),
        skip_status: test.text("SKIP_RETURN_CODE").parse().ok(),
        must_exit: true,
        after: [
            test.list("DEPENDS").to_vec(),
            setups.clone(),
            fixtures.partners(test, CLEANUP, REQUIRED),
            fixtures.partners(test, CLEANUP, SETUP),
        ]
        .concat(),
        setups,
        cleanups: fixtures.partners(test, REQUIRED, CLEANUP),
        locks: test.list("RESOURCE_LOCK").to_vec(),
        ..TestRules::default()
    }
}

/// The names of the tests that have each fixture in each of the three properties.
struct Fixtures<'t>(HashMap<(&'static str, &'t str), Vec<&'t str>>);

impl<'t> Fixtures<'t> {
    fn of(tests: &[&'t CtestTest]) -> Self {
        let mut fixtures: HashMap<_, Vec<&str>> = HashMap::new();
        for test in tests {
            for property in [SETUP, REQUIRED, CLEANUP] {
                for fixture in test.list(property) {
                    let holders = fixtures.entry((property, fixture.as_str())).or_default();
                    holders.push(&test.name);
                }
            }
        }
        Self(fixtures)
    }

    /// The other tests that have, in their property `theirs`, a fixture that `test` has in its property `own`.
    fn partners(&self, test: &CtestTest, own: &str, theirs: &'static str) -> Vec<String> {
        let mut partners = Vec::new();
        for fixture in test.list(own) {
            let holders = self.0.get(&(theirs, fixture)).into_iter().flatten();
            let others = holders.filter(|name| **name != test.name);
            partners.extend(others.map(|name| (*name).to_owned()));
        }
        partners
    }
}

/// The variables that the test sets, or with `None` unsets.
fn environment(test: &CtestTest, inherited: Inherited<'_>) -> BTreeMap<String, Option<OsString>> {
    let mut given = BTreeMap::new();
    for entry in test.list("ENVIRONMENT") {
        match entry.split_once('=') {
            Some((name, value)) => given.insert(name.to_owned(), Some(value.into())),
            None => given.insert(entry.clone(), None),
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
            set.get(name).cloned().unwrap_or_else(|| inherited(name))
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
