//! The replies of CMake's File API, as far as forge reads them.

use forge_base::Problem;
use forge_toolchain::LinkerFile;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::model::{BuildSettings, Group, IncludeFolder};
use crate::shell::{Unit, split, units};
use crate::{ToolchainDescription, disk, path};

#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct ApiTarget {
    pub name: String,
    pub id: String,
    pub paths: ApiPaths,
    pub artifacts: Vec<ApiObject>,
    pub dependencies: Vec<ApiObject>,
    pub install: Option<Value>,
    sources: Vec<ApiObject>,
    compile_groups: Vec<CompileGroup>,
    link: ApiLink,
}

#[derive(Deserialize, Default)]
#[serde(default)]
pub(super) struct ApiPaths {
    pub build: String,
}

/// Any of the API's small objects.
#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct ApiObject {
    pub path: String,
    pub id: String,
    fragment: String,
    define: String,
    header: String,
    is_system: bool,
    compile_group_index: Option<usize>,
}

#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase", default)]
struct CompileGroup {
    language: String,
    compile_command_fragments: Vec<ApiObject>,
    includes: Vec<ApiObject>,
    defines: Vec<ApiObject>,
    precompile_headers: Vec<ApiObject>,
}

#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase", default)]
struct ApiLink {
    command_fragments: Vec<ApiObject>,
}

pub(super) struct Reply {
    /// The top project's folder, where relative sources start.
    pub source: String,
    pub targets: Vec<ApiTarget>,
    pub installers: Vec<Value>,
    pub inputs: Vec<String>,
}

fn load<T: DeserializeOwned>(folder: &str, name: &Value) -> Result<T, Problem> {
    let file = format!("{folder}/{}", name.as_str().unwrap_or("missing"));
    let bytes = disk::try_read(&file).map_err(|error| Problem::io("read", &file, &error))?;
    serde_json::from_str(&String::from_utf8_lossy(&bytes))
        .map_err(|error| Problem::io("read", &file, &error.into()))
}

pub(super) fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The innermost `file:line` of the project in the backtrace of `item`. Only the project's files have relative paths.
fn place(graph: &Value, item: &Value) -> String {
    let element =
        |name: &str, index: &Value| graph[name].get(usize::try_from(index.as_u64()?).ok()?);
    let frames = std::iter::successors(element("nodes", &item["backtrace"]), |frame| {
        element("nodes", &frame["parent"])
    });
    for frame in frames {
        let file = element("files", &frame["file"]).and_then(Value::as_str);
        if let (Some(file), Some(line)) = (file, frame["line"].as_u64())
            && !file.starts_with('/')
        {
            return format!("{file}:{line}");
        }
    }
    String::new()
}

impl Reply {
    pub(super) fn read(binary: &str) -> Result<Self, Problem> {
        let folder = format!("{binary}/.cmake/api/v1/reply");
        let newest = disk::files(&folder)
            .into_iter()
            .rfind(|file| path::name(file).starts_with("index-"));
        let newest = newest.ok_or_else(|| {
            Problem::new("CMake did not describe the project")
                .hint("forge needs CMake 3.21 or later")
        })?;
        let index: Value = load(&folder, &path::name(&newest).into())?;
        let code: Value = load(&folder, &index["reply"]["codemodel-v2"]["jsonFile"])?;
        let files: Value = load(&folder, &index["reply"]["cmakeFiles-v1"]["jsonFile"])?;
        let (source, config) = (
            code["paths"]["source"].as_str().unwrap_or_default(),
            &code["configurations"][0],
        );
        let mut installers = Vec::new();
        for directory in list(&config["directories"])
            .iter()
            .filter(|directory| directory["hasInstallRule"] == true)
        {
            let directory: Value = load(&folder, &directory["jsonFile"])?;
            for installer in list(&directory["installers"])
                .iter()
                .filter(|it| it.is_object())
            {
                let mut installer = installer.clone();
                installer["place"] = place(&directory["backtraceGraph"], &installer).into();
                installers.push(installer);
            }
        }
        let inputs = list(&files["inputs"])
            .iter()
            .filter_map(|input| input["path"].as_str());
        Ok(Self {
            source: source.to_owned(),
            targets: list(&config["targets"])
                .iter()
                .map(|target| load(&folder, &target["jsonFile"]))
                .collect::<Result<_, _>>()?,
            installers,
            inputs: inputs.map(|input| path::join(source, input)).collect(),
        })
    }
}

/// Takes the first occurrence of each of `known` out of `units`.
pub(crate) fn remove_once(units: &mut Vec<Unit>, known: &[Unit]) {
    for unit in known {
        if let Some(at) = units.iter().position(|other| other == unit) {
            units.remove(at);
        }
    }
}

fn words(fragments: &[ApiObject]) -> impl Iterator<Item = String> {
    fragments
        .iter()
        .flat_map(|item| split(&item.fragment.replace(r"\$$", r"\$")))
}

impl ApiTarget {
    pub(super) fn build(
        &self,
        source: &str,
        binary: &str,
        machine: &ToolchainDescription,
    ) -> BuildSettings {
        let mut build = BuildSettings::default();
        build.groups.extend(
            self.compile_groups
                .iter()
                .map(|group| group.read(binary, machine)),
        );
        for item in self
            .sources
            .iter()
            .filter(|item| !path::name(&item.path).starts_with("cmake_pch."))
        {
            let file = path::join(source, &item.path);
            match item
                .compile_group_index
                .and_then(|index| build.groups.get_mut(index))
            {
                Some(group) => group.sources.push(file),
                None => build.listed.push(file),
            }
        }
        build.groups.retain(|group| !group.sources.is_empty());
        let all = words(&self.link.command_fragments);
        build.link =
            units(all.map(
                |word| match word.contains('.') && !word.starts_with(['-', '@']) {
                    true if word.contains(['/'])
                        || word.starts_with("lib")
                        || LinkerFile::Shared.matches(&word)
                        || LinkerFile::Archive.matches(&word) =>
                    {
                        path::join(binary, &word)
                    }
                    _ => word,
                },
            ));
        remove_once(&mut build.link, &units(machine.link_flags.iter().cloned()));
        // CMake repeats the compiler's flags at the link. forge repeats those that matter.
        let base = [
            units(machine.c_flags.iter().cloned()),
            units(machine.cxx_flags.iter().cloned()),
        ]
        .concat();
        let compiled = |unit: &Unit| {
            build
                .groups
                .iter()
                .any(|group| group.options.contains(unit))
        };
        let links = |unit: &Unit| {
            [
                "-Wl,",
                "-l",
                "-L",
                "-static",
                "-rdynamic",
                "-fuse-ld",
                "-Xlinker",
                "-no",
            ]
            .iter()
            .any(|start| unit[0].starts_with(start))
        };
        let link = std::mem::take(&mut build.link).into_iter();
        build.link = link
            .filter(|unit| !base.contains(unit) && (links(unit) || !compiled(unit)))
            .collect();
        build
    }
}

impl CompileGroup {
    fn read(&self, binary: &str, machine: &ToolchainDescription) -> Group {
        let mut flags = units(words(&self.compile_command_fragments));
        remove_once(
            &mut flags,
            &units(machine.flags(&self.language).iter().cloned()),
        );
        if !self.precompile_headers.is_empty() {
            let is_own = |word: &String| {
                word.contains("/cmake_pch.")
                    || word == "-Winvalid-pch"
                    || word == "-fpch-instantiate-templates"
            };
            flags.retain(|unit| !unit.iter().any(is_own));
            let headers = self
                .precompile_headers
                .iter()
                .map(|item| item.header.trim_matches(['<', '>', '"']));
            flags.extend(headers.map(|header| vec!["-include".to_owned(), header.to_owned()]));
        }
        let includes = self.includes.iter().map(|item| IncludeFolder {
            path: path::join(binary, &item.path),
            is_system: item.is_system,
        });
        let defines = self
            .defines
            .iter()
            .map(|item| vec![format!("-D{}", item.define)]);
        Group {
            language: self.language.clone(),
            sources: Vec::new(),
            includes: includes
                .filter(|folder| !machine.finds_headers_in(&folder.path))
                .collect(),
            options: defines.chain(flags).collect(),
        }
    }
}
