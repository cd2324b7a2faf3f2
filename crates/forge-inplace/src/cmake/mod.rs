//! Configures a project with CMake, and reads its targets from CMake's File API.

mod tests;

use std::collections::HashMap;
use std::fs;
use std::path::Path;

use forge_base::{FilePath, Problem, World};
use serde_json::Value;

pub(crate) use tests::list_tests;

use crate::json::{self, items, text};
use crate::settings::with_path;
use crate::target::{Model, Target, TargetKind};
use crate::tool::{Configure, STAGING_VARIABLE, ToolRun};

const QUERIES: &str = ".cmake/api/v1/query/client-forge";
pub(crate) const PRESET_FILES: [&str; 2] = ["CMakePresets.json", "CMakeUserPresets.json"];
const REPLIES: &str = ".cmake/api/v1/reply";

/// The variables that CMake itself reads, besides those for compilers.
const VARIABLES: [&str; 12] = [
    "CMAKE_TOOLCHAIN_FILE",
    "CMAKE_INCLUDE_PATH",
    "CMAKE_LIBRARY_PATH",
    "CMAKE_PROGRAM_PATH",
    "CMAKE_INSTALL_PREFIX",
    "CMAKE_BUILD_TYPE",
    "CMAKE_C_COMPILER_LAUNCHER",
    "CMAKE_CXX_COMPILER_LAUNCHER",
    "CMAKE_C_LINKER_LAUNCHER",
    "CMAKE_CXX_LINKER_LAUNCHER",
    "CMAKE_CROSSCOMPILING_EMULATOR",
    "CMAKE_POLICY_VERSION_MINIMUM",
];

pub(crate) fn configure(run: &Configure<'_>) -> Result<Model, Problem> {
    for name in VARIABLES {
        run.world.env(name);
    }
    for query in ["codemodel-v2", "cmakeFiles-v1"] {
        run.write(&Path::new(QUERIES).join(query), "")?;
    }
    let mut ended = run_cmake(run, None)?;
    if !ended.succeeded && ended.errors.contains("-DCMAKE_POLICY_VERSION_MINIMUM=3.5") {
        run.status.say(
            "Note",
            "this CMake refuses the project's minimum version, so it is taken to be 3.5",
        );
        ended = run_cmake(run, Some("-DCMAKE_POLICY_VERSION_MINIMUM=3.5"))?;
    }
    if !ended.succeeded {
        return Err(run.failure(&ended.errors));
    }
    if let Some((_, rest)) = ended
        .errors
        .split_once("Manually-specified variables were not used by the project:")
    {
        for (name, _) in unused_options(run, rest) {
            run.status
                .say("Note", &format!("the project does not use `-D {name}`"));
        }
    }
    let replies = run.world.root().join(REPLIES);
    let index = json::read(&newest_index(&replies)?)?;
    let reply = |name: &str| {
        json::read(&replies.join(text(&index["reply"]["client-forge"][name]["jsonFile"])))
    };
    let files = reply("cmakeFiles-v1")?;
    depend_on_variables(run, &files);
    depend_on_code(run, &files)?;
    read_model(run.world, &reply("codemodel-v2")?, &replies)
}

/// Those of the user's options that `list`, a part of CMake's warning, names.
fn unused_options<'a>(
    run: &'a Configure<'_>,
    list: &'a str,
) -> impl Iterator<Item = (&'a str, &'a str)> {
    let words = run
        .project
        .arguments
        .iter()
        .filter_map(|word| word.to_str());
    let options = words.filter_map(|word| word.strip_prefix("-D")?.split_once('='));
    options.filter(|(name, _)| {
        !name.starts_with("CMAKE_") && list.split_whitespace().any(|word| word == *name)
    })
}

fn run_cmake(run: &Configure<'_>, more: Option<&str>) -> Result<ToolRun, Problem> {
    run.remove("CMakeCache.txt".as_ref())?;
    let mut command = run.command()?;
    command
        .args([
            with_path("-S", &run.project.sources),
            with_path("-B", run.world.root()),
        ])
        .args(&run.project.arguments)
        .args(["-GNinja", "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON"])
        .arg(with_path("-DCMAKE_MAKE_PROGRAM=", &run.ninja()))
        .args(more);
    run.run_tool(command)
}

fn newest_index(replies: &Path) -> Result<std::path::PathBuf, Problem> {
    let entries = fs::read_dir(replies).into_iter().flatten().flatten();
    let indexes =
        entries.filter(|entry| entry.file_name().as_encoded_bytes().starts_with(b"index-"));
    indexes.map(|entry| entry.path()).max().ok_or_else(|| {
        Problem::new("CMake did not describe the project's targets")
            .hint("forge needs CMake 3.15 or later")
    })
}

fn depend_on_code(run: &Configure<'_>, files: &Value) -> Result<(), Problem> {
    let sources = FilePath::new(&run.project.sources);
    let inputs = items(&files["inputs"])
        .iter()
        .filter(|input| input["isCMake"] != true);
    let mut paths: Vec<FilePath> = inputs
        .map(|input| sources.join(text(&input["path"])))
        .collect();
    let has_glob = |path: &FilePath| {
        fs::read(path).is_ok_and(|code| code.windows(4).any(|word| word == b"GLOB"))
    };
    let has_globs = paths.iter().any(has_glob);
    paths.extend(PRESET_FILES.map(|name| sources.join(name)));
    run.depend_without_trace(&paths, has_globs)
}

/// Depends on each variable of the environment that the project's code or presets name.
fn depend_on_variables(run: &Configure<'_>, files: &Value) {
    let code = items(&files["inputs"])
        .iter()
        .map(|input| text(&input["path"]));
    // CMake's code for finding compilers names many variables that have no bearing here, such as `TERM`.
    let code = code.filter(|path| !path.contains("/Modules/CMake"));
    for path in code.chain(PRESET_FILES) {
        let bytes = fs::read(run.project.sources.join(path)).unwrap_or_default();
        let content = String::from_utf8_lossy(&bytes);
        for rest in content
            .split("ENV{")
            .skip(1)
            .chain(content.split("env{").skip(1))
        {
            let name = rest.split('}').next().unwrap_or_default();
            let is_name = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
            if is_name && !name.is_empty() && name != STAGING_VARIABLE {
                run.world.env(name);
            }
        }
        // `find_package(Foo)` looks in the folders that these name.
        for rest in content
            .to_ascii_lowercase()
            .match_indices("find_package(")
            .map(|(at, call)| &content[at + call.len()..])
        {
            let is_name = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
            let package = rest
                .trim_start()
                .split(|c| !is_name(c))
                .next()
                .unwrap_or_default();
            for name in [
                format!("{package}_ROOT"),
                format!("{package}_DIR"),
                format!("{}_ROOT", package.to_uppercase()),
            ] {
                run.world.env(&name);
            }
        }
    }
}

fn read_model(world: &dyn World, codemodel: &Value, replies: &Path) -> Result<Model, Problem> {
    let configuration = &codemodel["configurations"][0];
    let listed = items(&configuration["targets"]);
    let names: HashMap<&str, &str> = listed
        .iter()
        .map(|it| (text(&it["id"]), text(&it["name"])))
        .collect();
    let mut targets = Vec::new();
    for entry in listed {
        let target = json::read(&replies.join(text(&entry["jsonFile"])))?;
        let kind = match text(&target["type"]) {
            "EXECUTABLE" => TargetKind::Bin,
            "STATIC_LIBRARY" => TargetKind::Static,
            "SHARED_LIBRARY" => TargetKind::Shared,
            "MODULE_LIBRARY" => TargetKind::Module,
            "OBJECT_LIBRARY" => TargetKind::Objects,
            _ => TargetKind::Custom,
        };
        let paths = |field: &str| items(&target[field]).iter().map(|it| text(&it["path"]));
        let from_root = |path: &str| match Path::new(path).is_absolute() {
            true => FilePath::route(world.root(), path.as_ref()).to_string(),
            false => path.to_owned(),
        };
        let used = items(&target["dependencies"]).iter();
        let mut deps: Vec<String> = used
            .filter_map(|it| names.get(text(&it["id"])))
            .map(|&name| name.into())
            .collect();
        deps.sort_unstable();
        targets.push(Target {
            name: text(&target["name"]).into(),
            kind,
            files: paths("artifacts").map(from_root).collect(),
            deps,
            declared: declaration(&target).unwrap_or_default(),
            sources: paths("sources")
                .filter(|path| !path.ends_with(".rule"))
                .map(Into::into)
                .collect(),
        });
    }
    Ok(Model {
        name: text(&configuration["projects"][0]["name"]).into(),
        targets,
    })
}

fn declaration(target: &Value) -> Option<String> {
    let graph = &target["backtraceGraph"];
    let call = &graph["nodes"][usize::try_from(target["backtrace"].as_u64()?).ok()?];
    let file = &graph["files"][usize::try_from(call["file"].as_u64()?).ok()?];
    Some(format!("{}:{}", text(file), call["line"].as_u64()?))
}
