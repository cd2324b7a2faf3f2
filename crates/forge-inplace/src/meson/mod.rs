//! Configures a project with Meson, and reads its targets from Meson's introspection files.

mod tests;

use std::path::Path;

use forge_base::{FilePath, Problem};

pub(crate) use tests::list_tests;

use crate::json::{self, items, text, texts};
use crate::target::{Model, Target, TargetKind};
use crate::tool::Configure;

/// The variables that Meson itself reads, besides those for compilers.
const VARIABLES: [&str; 6] = [
    "CC_LD",
    "CXX_LD",
    "CC_FOR_BUILD",
    "CXX_FOR_BUILD",
    "BOOST_ROOT",
    "MESON_PACKAGE_CACHE_DIR",
];

pub(crate) fn configure(run: &Configure<'_>) -> Result<Model, Problem> {
    for name in VARIABLES {
        run.world.env(name);
    }
    let (root, sources) = (run.world.root(), &run.project.sources);
    run.remove("meson-private".as_ref())?;
    let mut command = run.command()?;
    command
        .arg("setup")
        .args([root, sources])
        .args(&run.project.arguments)
        .env("NINJA", &*run.ninja());
    // Unless it is told the compilers, Meson starts them through sccache, whose server would outlive the trace.
    let is_cross = run
        .project
        .arguments
        .iter()
        .any(|word| word.as_encoded_bytes().starts_with(b"--cross-file="));
    for (variable, compiler) in [("CC", "cc"), ("CXX", "c++")] {
        if !is_cross
            && run.project.compilers.is_none()
            && run.world.env(variable).is_none()
            && forge_toolchain::find_program(run.world, compiler).is_some()
        {
            command.env(variable, compiler);
        }
    }
    let ended = run.run_tool(command)?;
    if !ended.succeeded {
        let start = ended
            .output
            .find("ERROR:")
            .map(|at| ended.output[..at].rfind('\n').unwrap_or(0));
        let message = start.map_or("", |start| &ended.output[start..]);
        return Err(run.failure(&format!("{message}{}", ended.errors)));
    }
    let code = texts(&json::read(
        &root.join("meson-info/intro-buildsystem_files.json"),
    )?);
    run.depend_without_trace(&code.iter().map(FilePath::new).collect::<Vec<_>>(), false)?;
    let among_sources = |path: &str| FilePath::from_root(sources, path).to_string();
    let mut targets = Vec::new();
    for target in items(&json::read(&root.join("meson-info/intro-targets.json"))?) {
        let kind = match text(&target["type"]) {
            "executable" => TargetKind::Bin,
            "static library" => TargetKind::Static,
            "shared library" => TargetKind::Shared,
            "shared module" => TargetKind::Module,
            _ => TargetKind::Custom,
        };
        let files = items(&target["filename"])
            .iter()
            .map(|path| Path::new(text(path)));
        let listed = items(&target["target_sources"])
            .iter()
            .flat_map(|group| texts(&group["sources"]));
        targets.push(Target {
            name: text(&target["name"]).into(),
            kind,
            files: files
                .map(|path| FilePath::from_root(root, path).to_string())
                .collect(),
            // Meson does not list these, so the planner takes them from the Ninja file.
            deps: Vec::new(),
            declared: among_sources(text(&target["defined_in"])),
            sources: listed.map(|path| among_sources(&path)).collect(),
        });
    }
    let about = json::read(&root.join("meson-info/intro-projectinfo.json"))?;
    Ok(Model {
        name: text(&about["descriptive_name"]).into(),
        targets,
    })
}
