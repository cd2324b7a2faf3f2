//! Asks CMake for an installed package, as `find_package` would.

use std::time::SystemTime;

use forge_base::Problem;

use super::{ConfigureContext, ConfiguredDependency};
use crate::configure::ConfigureMode;
use crate::convert::valid_name;
use crate::document::DraftTable;
use crate::model::{Model, PARENT};
use crate::{inputs, read};

/// The target that stands for a package's `X_LIBRARIES` and `X_INCLUDE_DIRS`.
const VARIABLES: &str = "forge-variables";

/// What `find_package` finds, with a library for each imported target. The inner error says why it found nothing.
pub fn package(
    context: &ConfigureContext<'_>,
    wanted: &str,
    components: &[String],
) -> Result<Result<ConfiguredDependency, String>, Problem> {
    find_package(context, wanted, components, true)
}

/// What [`package`] gives, if that is known without running CMake.
pub fn known_package(
    context: &ConfigureContext<'_>,
    wanted: &str,
    components: &[String],
) -> Option<Result<ConfiguredDependency, String>> {
    find_package(context, wanted, components, false).ok()
}

fn find_package(
    context: &ConfigureContext<'_>,
    wanted: &str,
    components: &[String],
    may_run: bool,
) -> Result<Result<ConfiguredDependency, String>, Problem> {
    let mut words = wanted.split_whitespace().filter(|word| *word != ">=");
    let (package, version) = (
        words.next().unwrap_or_default(),
        words.collect::<Vec<_>>().join(";"),
    );
    context.remember(
        &format!("package {wanted} {components:?}"),
        may_run,
        |world, program| {
            context
                .voice
                .say("Finding", &format!("{package} with CMake"));
            let (mut cmake, outer) = context.prepare(world, program, String::new())?;
            cmake.source = format!("{}/{}", cmake.work, PARENT);
            let request = [
                ("FORGE_PACKAGE", package),
                ("FORGE_VERSION", &version),
                ("FORGE_COMPONENTS", &components.join(";")),
            ];
            cmake
                .variables
                .extend(request.map(|(name, value)| (name.to_owned(), value.to_owned())));
            let start = SystemTime::now();
            let run = cmake.run(world, ConfigureMode::Package)?;
            if !run.succeeded {
                // A package's config file may stop CMake with an error when something that it needs is missing.
                inputs::record_failure(world, &cmake, &run, start);
                return Ok(Err(run.messages("CMake Error").join("\n")));
            }
            let model = read::model(&cmake, &run.trace)?;
            inputs::record(world, &cmake, &run, &model, start);
            if !model.about.contains_key("NAME") {
                if let Some(meant) = run.module_like(package) {
                    return Ok(Err(format!("letter case matters: did you mean `{meant}`?")));
                }
                let warnings = run
                    .messages("CMake Warning")
                    .into_iter()
                    .filter(|text| !text.contains("Manually-specified"));
                return Ok(Err(warnings.take(1).collect()));
            }
            context.warn_of_unused(&run);
            context
                .describe(
                    world,
                    &model,
                    context.places(&cmake, None)?,
                    outer,
                    None,
                    |tables| name_main_library(tables, &model, context.name, package, components),
                )
                .map(Ok)
        },
    )
}

/// Makes the dependency's bare name stand for its components, or else for the target named after the package, or else
/// for its variables.
fn name_main_library(
    tables: &mut Vec<DraftTable>,
    model: &Model,
    name: &str,
    package: &str,
    components: &[String],
) {
    let find = |target: String| {
        model
            .targets
            .keys()
            .find(|known| known.eq_ignore_ascii_case(&target))
            .map(|known| valid_name(known))
    };
    let mut meant: Vec<String> = components
        .iter()
        .filter_map(|component| find(format!("{package}::{component}")))
        .collect();
    if meant.is_empty() {
        meant.extend(
            [
                format!("{package}::{package}"),
                package.to_owned(),
                VARIABLES.to_owned(),
            ]
            .into_iter()
            .find_map(find),
        );
    }
    if meant.is_empty() || model.targets.contains_key(name) {
        return;
    }
    let mut main = DraftTable::new("lib", name);
    main.add("public.deps", meant);
    tables.push(main);
}
