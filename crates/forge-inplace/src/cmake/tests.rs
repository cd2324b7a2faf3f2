//! Asks `ctest` for the tests, and turns their properties into forge's rules.

use std::process::Command;

use forge_base::{FilePath, Problem, Product, World};
use forge_cmake::ctest::{self, CtestTest};
use serde_json::Value;

use crate::json::{self, items, text, texts};
use crate::listed_tests::{output_of, test_product};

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
    let listed: Vec<CtestTest> = items(&answer["tests"]).iter().map(read_test).collect();
    let settings = ctest::settings(&Vec::from_iter(&listed), &|name| world.env(name));
    let mut products = Vec::new();
    for (index, (test, settings)) in listed.iter().zip(settings).enumerate() {
        let mut product = Product {
            env: settings.env,
            timeout_ms: settings
                .timeout_seconds
                .map(|seconds| (seconds * 1000.0) as u64),
            labels: settings.labels,
            should_fail: settings.should_fail,
            serial: settings.serial,
            ..test_product(
                world,
                &test.name,
                &test.command,
                &settings.folder,
                settings.rules,
            )
        };
        if product.argv.is_empty() {
            leave_to_ctest(&mut product, ctest, index + 1);
        }
        products.push(product);
    }
    Ok(products)
}

fn read_test(test: &Value) -> CtestTest {
    let values = |value: &Value| match value {
        Value::Array(_) => texts(value),
        Value::String(text) => vec![text.clone()],
        other => vec![other.to_string()],
    };
    let properties = items(&test["properties"]).iter();
    CtestTest {
        name: text(&test["name"]).to_owned(),
        command: texts(&test["command"]),
        properties: properties
            .map(|it| (text(&it["name"]).to_owned(), values(&it["value"])))
            .collect(),
    }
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
