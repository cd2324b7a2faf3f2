//! Reads Meson's list of tests, and turns their settings into forge's rules.

use std::ffi::OsString;
use std::process::Command;

use forge_base::{FilePath, Problem, Product, TestRules, World};
use serde_json::Value;

use crate::BuildSystem;
use crate::json::{self, items, text, texts};
use crate::listed_tests::{output_of, test_product};

/// By a convention of GNU's, these two exit statuses say that a test was skipped, and that it could not be set up.
const SKIPPED: i32 = 77;
const HARD_ERROR: i32 = 99;

pub(crate) fn list_tests(world: &dyn World) -> Result<Vec<Product>, Problem> {
    let path = FilePath::from("meson-info/intro-tests.json");
    let listed = world
        .read(&path)
        .map_err(|error| Problem::io("read", &path, &error))?;
    let listed = json::parse(&listed, &path)?;
    if items(&listed).is_empty() {
        return Ok(Vec::new());
    }
    let settings = world.remember(b"the settings of Meson's tests", &|world| {
        world.depend(&"meson-private/meson_test_setup.dat".into());
        let mut command = Command::new(&*BuildSystem::Meson.find_tool(world)?);
        command
            .args(["runpython", "-c", include_str!("verdict_settings.py")])
            .current_dir(world.root());
        output_of(command)
    })?;
    let settings = json::parse(&settings, "the list of tests from Meson")?;
    let tests = items(&listed).iter().enumerate();
    Ok(tests
        .map(|(index, test)| product(world, test, &settings[index]))
        .collect())
}

fn product(world: &dyn World, test: &Value, settings: &Value) -> Product {
    let rules = TestRules {
        skip_status: Some(SKIPPED),
        error_status: Some(HARD_ERROR),
        success_status: settings["success_status"]
            .as_i64()
            .and_then(|code| code.try_into().ok())
            .unwrap_or(0),
        unset_env: texts(&settings["unset"]),
        speaks_tap: test["protocol"] == "tap",
        ..TestRules::default()
    };
    let command = [texts(&settings["wrapper"]), texts(&test["cmd"])].concat();
    let variables = test["env"].as_object().into_iter().flatten();
    // A suite is written `PROJECT:NAME`, and either part chooses it.
    let mut labels = texts(&test["suite"]);
    for suite in labels.clone() {
        if let Some((project, name)) = suite.split_once(':') {
            labels.extend([project.to_owned(), name.to_owned()]);
        }
    }
    let folder = FilePath::new(text(&test["workdir"]));
    let mut env: Vec<(String, OsString)> = variables
        .map(|(name, value)| (name.clone(), text(value).into()))
        .collect();
    for (name, value) in &mut env {
        if let Some((before, after)) = text(&settings["extended"][&*name]).split_once('\0')
            && let Some(inherited) = world.env(name)
        {
            *value = [before.as_ref(), &*inherited, after.as_ref()]
                .into_iter()
                .collect();
        }
    }
    // Meson has glibc fill new and freed memory with a random byte. A fixed one finds the same faults, and repeatably.
    for (name, value) in [("MALLOC_PERTURB_", "165"), ("MESON_TEST_ITERATION", "1")] {
        if env.iter().all(|(set, _)| set != name) && world.env(name).is_none() {
            env.push((name.into(), value.into()));
        }
    }
    Product {
        env,
        timeout_ms: test["timeout"]
            .as_u64()
            .filter(|&seconds| seconds > 0)
            .map(|seconds| seconds.saturating_mul(1000)),
        labels,
        should_fail: settings["should_fail"] == true,
        serial: test["is_parallel"] == false,
        ..test_product(world, text(&test["name"]), &command, &folder, rules)
    }
}
