//! Fetches sources and imports CMake projects. Both need manifests or toolchains, but neither makes a plan.

use std::rc::Rc;

use forge_base::{Problem, World};
use forge_cmake::ImportedProject;
use forge_graph::Toolchains;
use forge_manifest::{BuiltInProfile, MANIFEST, Manifest, Project, ProjectFiles};

use crate::{Request, setup};

/// Fetches and pins every source that the project declares, as the request's policy says.
pub fn fetch(world: &dyn World, request: &Request) -> Result<(), Problem> {
    let files = Rc::new(ProjectFiles::new(world).building_in(&request.build_dir));
    setup::load(&files, request)?.0.fetch_all(&files)
}

/// A manifest for the CMake project at the root. The request's options are CMake's cache variables.
pub fn import(world: &dyn World, request: &Request) -> Result<ImportedProject, Problem> {
    let files = Rc::new(ProjectFiles::new(world));
    let machine = |profile: &str| {
        let empty = Manifest::parse(&MANIFEST.into(), b"project.name = 'import'")?;
        let request = Request {
            profile: Some(profile.to_owned()),
            options: Vec::new(),
            ..request.clone()
        };
        let (_, configs) =
            setup::load_project(&files, Project::of(&files, empty, &".".into())?, &request)?;
        configs.machine(configs.main())
    };
    let stated = request
        .options
        .iter()
        .rfind(|(name, _)| name == "CMAKE_BUILD_TYPE");
    let profile = stated.map(|(_, build_type)| BuiltInProfile::for_cmake_build_type(build_type));
    let (first, release) = match profile.or(request.profile.as_deref()) {
        Some(only) => (machine(only)?, None),
        None => (
            machine(BuiltInProfile::DEBUG)?,
            Some(machine(BuiltInProfile::RELEASE)?),
        ),
    };
    let imported = forge_cmake::import(
        world,
        &first,
        release.as_deref(),
        &request.options,
        &request.voice,
    )?;
    Manifest::parse(&MANIFEST.into(), imported.manifest.as_bytes())
        .and_then(|manifest| Project::of(&files, manifest, &".".into()))
        .map_err(|problem| {
            problem.hint("this is in the manifest that the import came to, which was not written")
        })?;
    Ok(imported)
}
