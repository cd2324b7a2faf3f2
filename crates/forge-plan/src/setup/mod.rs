//! Turns the request's preset, profile and toolchain into configurations, and runs checks in them.

mod built_in_toolchains;
mod configs;
mod flags;

mod profiles;
mod tools;

use forge_base::{FileKind, Problem, ScratchDir};
use forge_manifest::{
    BuiltInProfile, Key, LOCAL_MANIFEST, Manifest, NamedTable, Project, ProjectFiles, Table,
};
use forge_packages::{OptionChoice, PackageEnvironment, Packages};

pub(crate) use self::configs::Configs;
pub(crate) use self::flags::{flag_keys, spell, standard_key};
use crate::Request;

pub(crate) fn load<'w>(
    files: &std::rc::Rc<ProjectFiles<'w>>,
    request: &Request,
) -> Result<(Packages, Configs<'w>), Problem> {
    load_project(files, Project::load(files, &".".into())?, request)
}

pub(crate) fn load_project<'w>(
    files: &std::rc::Rc<ProjectFiles<'w>>,
    project: Project,
    request: &Request,
) -> Result<(Packages, Configs<'w>), Problem> {
    let local = match files.world.kind(&LOCAL_MANIFEST.into()) {
        FileKind::Absent => Manifest::default(),
        _ => Manifest::read(files, &LOCAL_MANIFEST.into())?,
    };
    let mut toolchains = merged(&project.toolchains, local.toolchains);
    let presets = merged(&project.presets, local.presets);
    let default = local
        .default_preset
        .as_ref()
        .or(project.default_preset.as_ref());
    let preset = match (&request.preset, default) {
        (Some(name), _) => preset_named(&presets, name)?,
        (None, Some(name)) => {
            preset_named(&presets, &name.value).map_err(|problem| problem.at(&name.place))?
        }
        (None, None) => Table::default(),
    };
    let chosen = |given: &Option<String>, key| match (given, preset.entry(key)) {
        (Some(name), _) => Some((name.clone(), None)),
        (None, entry) => {
            entry.map(|entry| (entry.text.value.clone(), Some(entry.text.place.clone())))
        }
    };
    let placed = |place| {
        move |problem: Problem| Problem {
            place: problem.place.clone().or(place),
            ..problem
        }
    };

    let (name, place) =
        chosen(&request.profile, Key::Profile).unwrap_or((BuiltInProfile::DEBUG.into(), None));
    let chain = profiles::chain(&project, &name).map_err(placed(place))?;
    let from_preset = preset.all(Key::Options).filter_map(|entry| {
        let name = entry.name.as_ref()?.value.clone();
        Some(OptionChoice {
            name,
            value: entry.text.value.clone(),
            place: Some(entry.key_place.clone()),
        })
    });
    let given = request
        .options
        .iter()
        .cloned()
        .map(|(name, value)| OptionChoice {
            name,
            value,
            place: None,
        });
    let workshop = ScratchDir::new(&request.build_dir);
    let environment = PackageEnvironment {
        workshop,
        voice: request.voice.clone(),
        policy: request.policy.clone(),
    };
    let packages = Packages::new(
        files,
        project,
        &name,
        from_preset.chain(given).collect(),
        environment,
    )?;

    let toolchain = chosen(&request.toolchain, Key::Toolchain);
    if let Some((name, place)) = &toolchain
        && toolchains.iter().all(|named| named.name.value != *name)
    {
        toolchains
            .extend(built_in_toolchains::find(files.world, name).map_err(placed(place.clone()))?);
    }
    let mut configs = Configs::new(
        files.clone(),
        packages.top.clone(),
        &request.build_dir,
        chain,
        toolchains,
    );
    if let Some((name, place)) = toolchain {
        configs.choose(&name).map_err(placed(place))?;
    }
    Ok((packages, configs))
}

fn preset_named(presets: &[NamedTable], name: &str) -> Result<Table, Problem> {
    match presets.iter().find(|preset| preset.name.value == name) {
        Some(preset) => Ok(preset.table.clone()),
        None => Err(unknown(
            "preset",
            name,
            presets
                .iter()
                .map(|preset| preset.name.value.as_str())
                .collect(),
        )),
    }
}

/// Merges the project's tables with those of forge.local.toml. A local table replaces the project's of the same name.
fn merged(shared: &[NamedTable], mut local: Vec<NamedTable>) -> Vec<NamedTable> {
    let kept: Vec<NamedTable> = shared
        .iter()
        .filter(|table| local.iter().all(|own| own.name.value != table.name.value))
        .cloned()
        .collect();
    local.extend(kept);
    local
}

fn unknown(what: &str, name: &str, valid: Vec<&str>) -> Problem {
    let problem =
        Problem::new(format!("unknown {what} `{name}`")).suggest(name, valid.iter().copied());
    match valid[..] {
        _ if what == "toolchain" && name.contains("++") => {
            problem.hint("`gcc` and `clang` choose their C++ compilers too")
        }
        [] => problem.hint(format!(
            "declare it as `[{what}.{name}]` in forge.toml or {LOCAL_MANIFEST}"
        )),
        _ => problem.hint(format!("the {what}s are {}", valid.join(", "))),
    }
}
