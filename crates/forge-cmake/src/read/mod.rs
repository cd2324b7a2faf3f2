//! Makes the model of a project from all that a run of CMake left behind.

mod api;
mod checks;
mod configured;
mod ctest;
mod installs;
mod ninja;
mod places;

use std::collections::BTreeMap;

use forge_base::Problem;

use self::api::Reply;
pub(crate) use self::api::remove_once;
pub(crate) use self::configured::configured_files;
use crate::configure::Cmake;
use crate::model::{BuildSettings, CmakeTarget, CmakeTargetKind, Model, PARENT, Template};
use crate::path;
use crate::trace::Trace;
use crate::truth::is_true;

const BASELINE: &str = "forge-probe-0";

pub(crate) fn model(cmake: &Cmake<'_>, trace: &Trace) -> Result<Model, Problem> {
    let (binary, reply) = (cmake.binary(), Reply::read(&cmake.binary())?);
    let mut model = Model {
        source: cmake.source.clone(),
        binary: binary.clone(),
        ..Model::default()
    };
    let probes = read_notes(&mut model, trace);
    let by_name: BTreeMap<&str, &api::ApiTarget> = reply
        .targets
        .iter()
        .map(|target| (&*target.name, target))
        .collect();
    let names: BTreeMap<&str, &String> = reply
        .targets
        .iter()
        .map(|target| (&*target.id, &target.name))
        .collect();
    let build = |name: &str| {
        by_name
            .get(name)
            .map(|target| target.build(&reply.source, &binary, cmake.machine))
    };
    let baseline = build(BASELINE).unwrap_or_default();
    for (name, target) in &mut model.targets {
        if let Some(usage) = build(&probes[name]) {
            target.usage = beyond(
                usage,
                &baseline,
                target.property("INTERFACE_COMPILE_DEFINITIONS"),
            );
        }
        target.is_excluded |= is_true(target.property("EXCLUDE_FROM_ALL"));
        // An interface library has no build dependencies of its own, so those of its probe are used.
        let ordered = by_name
            .get(name.as_str())
            .or(by_name.get(probes[name].as_str()));
        let follows = ordered
            .iter()
            .flat_map(|found| &found.dependencies)
            .filter_map(|item| names.get(&*item.id));
        target.follows = follows.map(|name| (*name).clone()).collect();
        let Some(found) = by_name.get(name.as_str()) else {
            continue;
        };
        target.own = build(name).unwrap_or_default();
        target.artifacts = found
            .artifacts
            .iter()
            .map(|item| path::join(&binary, &item.path))
            .collect();
        (target.folder, target.is_installed) = (
            path::join(&binary, &found.paths.build),
            found.install.is_some(),
        );
    }
    ninja::read(&mut model)?;
    places::find_places(&mut model, trace);
    for call in trace.of("add_library").chain(trace.of("add_executable")) {
        if let [alias, word, target] = &call.args[..]
            && word == "ALIAS"
            && model.targets.contains_key(target)
        {
            model.aliases.insert(alias.clone(), target.clone());
        }
    }
    for name in trace.of("install").flat_map(|call| call.after("TARGETS")) {
        if let Some(target) = model.targets.get_mut(&name) {
            target.is_installed = true;
        }
    }
    model.inputs = reply.inputs;
    ctest::read(&mut model, trace, &cmake.machine.build_type);
    for installer in &reply.installers {
        installs::read_installer(&mut model, installer, &reply.source, trace);
    }
    model.checks = checks::checks(trace, &binary, cmake.machine);
    Ok(model)
}

/// Reads what `observe.cmake` reported, and gives the name of each target's probe.
fn read_notes(model: &mut Model, trace: &Trace) -> BTreeMap<String, String> {
    let mut probes = BTreeMap::new();
    for call in trace.of("forge_note") {
        match call.args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["project", key, value] => {
                model.about.insert(key.to_owned(), value.to_owned());
            }
            ["target", name, kind, probe, excluded] => {
                let kind = match kind {
                    "EXECUTABLE" => CmakeTargetKind::Program,
                    "STATIC_LIBRARY" => CmakeTargetKind::Static,
                    "SHARED_LIBRARY" => CmakeTargetKind::Shared,
                    "MODULE_LIBRARY" => CmakeTargetKind::Module,
                    "OBJECT_LIBRARY" => CmakeTargetKind::Object,
                    "UTILITY" => CmakeTargetKind::Utility,
                    _ => CmakeTargetKind::Interface,
                };
                model.targets.insert(
                    name.to_owned(),
                    CmakeTarget {
                        kind,
                        is_excluded: is_true(excluded),
                        ..CmakeTarget::default()
                    },
                );
                probes.insert(name.to_owned(), probe.to_owned());
            }
            ["property", name, key, value] => {
                if let Some(target) = model.targets.get_mut(name) {
                    target.properties.insert(key.to_owned(), value.to_owned());
                }
            }
            ["template", from, to, options] => {
                model.templates.retain(|earlier| earlier.to != to);
                model.templates.push(Template {
                    from: from.into(),
                    to: to.into(),
                    options: options.into(),
                    place: call.place(&model.source),
                    ..Template::default()
                });
            }
            ["value", name, value] => {
                if let Some(template) = model.templates.last_mut() {
                    template.values.insert(name.to_owned(), value.to_owned());
                }
            }
            _ => {}
        }
    }
    probes
}

/// Returns the settings that a probe has and the baseline probe, which links nothing, does not. A define that both have
/// is kept if the library states it.
fn beyond(mut usage: BuildSettings, baseline: &BuildSettings, stated: &str) -> BuildSettings {
    for group in &mut usage.groups {
        group
            .sources
            .retain(|source| path::name(path::folder(source)) != PARENT);
        if let Some(plain) = baseline
            .groups
            .iter()
            .find(|plain| plain.language == group.language)
        {
            let is_stated = |flag: &str| {
                flag.strip_prefix("-D")
                    .is_some_and(|define| stated.split(';').any(|own| own == define))
            };
            let common: Vec<_> = plain
                .options
                .iter()
                .filter(|unit| !is_stated(&unit[0]))
                .cloned()
                .collect();
            remove_once(&mut group.options, &common);
            group
                .includes
                .retain(|folder| !plain.includes.contains(folder));
        }
        group.options.retain(|unit| unit[0] != "-fPIE");
    }
    remove_once(&mut usage.link, &baseline.link);
    usage
}
