//! Describes a Meson dependency as a manifest, in which one generator builds the project in place, and each library or
//! program is a prebuilt file of that generator.

use std::collections::BTreeSet;
use std::process::Command;

use forge_base::{FilePath, GuardedFolder, Problem, World};
use serde_json::Value;

use super::{CacheValue, ConfigureContext, ConfiguredDependency};
use crate::configure::{output_of, text_of};
use crate::convert::valid_name;
use crate::document::{DraftTable, literal, render};
use crate::nested::{NestedBuild, built_path};
use crate::shell;
use crate::{Cross, ToolchainDescription, disk, path};

const GENERATOR: &str = "meson-build";

/// Has Meson configure the project in `dir`. If `may_run` is false and no earlier answer holds, that is an error.
pub fn meson_project(
    context: &ConfigureContext<'_>,
    dir: &FilePath,
    may_run: bool,
) -> Result<ConfiguredDependency, Problem> {
    let name = context.name;
    let key = format!(
        "meson {:?}",
        (
            context.world.root(),
            name,
            dir,
            context.machine,
            context.settings
        )
    );
    let answer = context.world.remember(key.as_bytes(), &|world| {
        if !may_run {
            return Err(Problem::new(format!(
                "Meson has not been asked about `{name}`"
            )));
        }
        context
            .voice
            .say("Configuring", &format!("{name} with Meson"));
        Ok(serde_json::to_vec(&configure(context, world, dir)?).unwrap_or_default())
    })?;
    serde_json::from_slice(&answer)
        .map_err(|error| Problem::new(format!("cannot keep what Meson said: {error}")))
}

fn configure(
    context: &ConfigureContext<'_>,
    world: &dyn World,
    dir: &FilePath,
) -> Result<ConfiguredDependency, Problem> {
    let program = forge_toolchain::find_program(world, "meson").ok_or_else(|| {
        Problem::new(format!(
            "dependency `{}` needs `meson`, which is not on PATH",
            context.name
        ))
        .hint("install it, for example with `apt install meson` or `pip install meson`")
    })?;
    let work = text_of(&context.workshop.renew(world, &context.folder())?)?;
    let (source, tree) = (
        text_of(&forge_toolchain::real_path(world, &world.root().join(dir)))?,
        format!("{work}/tree"),
    );
    let options = options(context)?;
    let mut nested = NestedBuild::new(
        world,
        dir,
        ["-C", &source, "--build-system", "meson"]
            .map(Into::into)
            .to_vec(),
    )?;
    nested.flags.extend(options.iter().cloned());

    let (guard, ninja, cross_file) = (
        GuardedFolder::new(&work),
        format!("{work}/ninja"),
        format!("{work}/cross.ini"),
    );
    let linked = guard.symlink(nested.forge.as_ref(), ninja.as_ref());
    linked.map_err(|error| Problem::io("create", &ninja, &error))?;
    #[expect(clippy::disallowed_methods, reason = "the world traces the run")]
    let mut command = Command::new(&*program);
    command
        .args(["setup", &tree, &source])
        .args(&options)
        .env("NINJA", &ninja)
        .env("CCACHE_DISABLE", "1");
    let mut variables = context.machine.pkg_config_env();
    if let Some(cross) = &context.machine.cross {
        let written = guard.write(cross_file.as_ref(), cross_text(context.machine, cross));
        written.map_err(|error| Problem::io("write", &cross_file, &error))?;
        command.arg(format!("--cross-file={cross_file}"));
        nested.flags.extend(["--toolchain".into(), cross_file]);
    } else {
        variables.extend(native_variables(context.machine));
    }
    command.envs(variables.iter().cloned());
    let output = output_of(command, world).map_err(|error| Problem::io("run", &program, &error))?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let errors: Vec<&str> = said.lines().filter(|line| line.contains("ERROR")).collect();
        let problem = Problem::new(format!(
            "Meson could not configure dependency `{}`",
            context.name
        ));
        return Err(problem.hint(if errors.is_empty() {
            said.clone()
        } else {
            errors.join("\n")
        }));
    }
    for name in ["PKG_CONFIG_PATH", "PKG_CONFIG_LIBDIR", "CMAKE_PREFIX_PATH"] {
        world.env(name);
    }
    let project = MesonProject { dir, source, tree };
    for file in items(&project.introspection("buildsystem_files")) {
        world.depend(&FilePath::from(text(file)));
    }
    let mut generator = nested.generator(GENERATOR, &[], "");
    for (name, value) in variables {
        generator.text(&format!("env.{name}"), literal(&value));
    }
    let manifest = render(&project.tables(context.name, generator));
    Ok(ConfiguredDependency {
        stamp: context.keep_manifest(world, &manifest)?.to_string(),
        manifest,
        ..ConfiguredDependency::default()
    })
}

/// The `-D` flags for the project. forge's own flags stand for the build type.
fn options(context: &ConfigureContext<'_>) -> Result<Vec<String>, Problem> {
    let mut options = vec![
        "-Dbuildtype=plain".to_owned(),
        "-Ddefault_library=static".to_owned(),
        "-Db_lundef=false".to_owned(),
    ];
    for (name, value) in context.settings {
        let CacheValue::Text(value) = value else {
            return Err(Problem::new(format!(
                "option `{name}` of `{}`: Meson cannot take a target's file",
                context.name
            )));
        };
        options.push(match (name.as_str(), value.as_str()) {
            ("BUILD_SHARED_LIBS", "ON") => "-Ddefault_library=shared".into(),
            ("BUILD_SHARED_LIBS", _) => continue,
            (_, "ON") => format!("-D{name}=true"),
            (_, "OFF") => format!("-D{name}=false"),
            _ => format!("-D{name}={value}"),
        });
    }
    Ok(options)
}

fn native_variables(machine: &ToolchainDescription) -> Vec<(&'static str, String)> {
    let mut variables = vec![("CPPFLAGS", String::new())];
    for (name, words) in [
        ("CFLAGS", &machine.c_flags),
        ("CXXFLAGS", &machine.cxx_flags),
        ("LDFLAGS", &machine.link_flags),
    ] {
        variables.push((name, shell::join(words)));
    }
    for (name, words) in [("CC", &machine.cc), ("CXX", &machine.cxx)] {
        if !words.is_empty() {
            variables.push((name, shell::join(words)));
        }
    }
    variables
}

fn cross_text(machine: &ToolchainDescription, cross: &Cross) -> String {
    // Meson doubles each backslash of such a file before it parses it, so only a quote needs care.
    let setting = |name: &str, words: &[String]| {
        let quoted: Vec<String> = words.iter().map(|word| format!("'''{word}'''")).collect();
        if words.is_empty() {
            String::new()
        } else {
            format!("{name} = [{}]\n", quoted.join(", "))
        }
    };
    let binaries = [
        ("c", &machine.cc),
        ("cpp", &machine.cxx),
        ("exe_wrapper", &machine.runner),
    ];
    let flags = [
        ("c_args", &machine.c_flags),
        ("cpp_args", &machine.cxx_flags),
        ("c_link_args", &machine.link_flags),
        ("cpp_link_args", &machine.link_flags),
    ];
    let system = if cross.system == "Generic" {
        "none".into()
    } else {
        cross.system.to_lowercase()
    };
    let family = if cross.processor.starts_with("arm") {
        "arm"
    } else {
        &cross.processor
    };
    let is_big = ["s390x", "powerpc64", "powerpc", "mips", "mips64"].contains(&family)
        || cross.processor.ends_with("eb");
    format!(
        "[binaries]\n{}ar = 'ar'\npkgconfig = 'pkg-config'\n[built-in options]\n{}[host_machine]\nsystem = '{system}'\n\
         cpu_family = '{family}'\ncpu = '{}'\nendian = '{}'\n",
        binaries.map(|(name, words)| setting(name, words)).concat(),
        flags.map(|(name, words)| setting(name, words)).concat(),
        cross.processor,
        if is_big { "big" } else { "little" },
    )
}

fn items(array: &Value) -> &[Value] {
    array.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// A project that Meson has configured.
struct MesonProject<'a> {
    /// Its sources, from the top project's root.
    dir: &'a FilePath,
    source: String,
    tree: String,
}

impl MesonProject<'_> {
    fn introspection(&self, name: &str) -> Value {
        serde_json::from_slice(&disk::read(format!(
            "{}/meson-info/intro-{name}.json",
            self.tree
        )))
        .unwrap_or_default()
    }

    /// The manifest's name for a file that Meson names from its build folder.
    fn path(&self, file: &str) -> String {
        let file = path::join(&self.tree, file);
        match (
            path::below(&file, &self.tree),
            path::below(&file, &self.source),
        ) {
            (Some(built), _) => built_path(GENERATOR, built),
            (_, Some(source)) => literal(&self.dir.join(source).to_string()),
            _ => literal(&file),
        }
    }

    fn tables(&self, name: &str, generator: DraftTable) -> Vec<DraftTable> {
        let mut project = DraftTable::new("project", "");
        project.text("name", name);
        let (mut tables, mut names, targets) =
            (Vec::new(), BTreeSet::new(), self.introspection("targets"));
        for target in items(&targets)
            .iter()
            .filter(|target| target["build_by_default"] != false)
        {
            let (section, kind) = match text(&target["type"]) {
                "executable" => ("bin", None),
                "static library" => ("lib", Some("static")),
                "shared library" => ("lib", Some("shared")),
                _ => continue,
            };
            // A program often has the name of its library, and a library may come in both kinds.
            let own = valid_name(text(&target["name"]));
            let mut candidates =
                [own.clone(), format!("{own}-{}", kind.unwrap_or(section))].into_iter();
            let Some(own) = candidates.find(|name| names.insert(name.clone())) else {
                continue;
            };
            let mut table = DraftTable::new(section, &own);
            table.text("prebuilt", self.path(text(&target["filename"][0])));
            if let Some(kind) = kind {
                table.text("kind", kind);
                self.add_usage(&mut table, target, items(&targets));
            }
            tables.push(table);
        }
        [vec![project, generator], tables].concat()
    }

    /// Meson does not say what a library's users need. They get its own include folders, the macros of its pkg-config
    /// file, and whatever the project links anywhere.
    fn add_usage(&self, table: &mut DraftTable, target: &Value, targets: &[Value]) {
        let flags = items(&target["target_sources"])
            .iter()
            .flat_map(|group| items(&group["parameters"]));
        let folders = flags.filter_map(|flag| text(flag).strip_prefix("-I"));
        table.add(
            "interface.include-dirs",
            folders.map(|folder| self.path(folder)),
        );
        let library = format!("-l{}", text(&target["name"]));
        for entry in disk::entries(&format!("{}/meson-uninstalled", self.tree)) {
            let package = String::from_utf8_lossy(&disk::read(entry.path())).into_owned();
            let field = |name| {
                package
                    .lines()
                    .find_map(|line| line.strip_prefix(name))
                    .map(shell::split)
                    .unwrap_or_default()
            };
            if field("Libs:").contains(&library) {
                table.add(
                    "interface.defines",
                    field("Cflags:")
                        .iter()
                        .filter_map(|flag| flag.strip_prefix("-D"))
                        .map(literal),
                );
            }
        }
        if target["type"] != "static library" {
            return;
        }
        let is_other_archive = |other: &&Value| {
            other["type"] == "static library"
                && other["build_by_default"] != false
                && other["id"] != target["id"]
        };
        // Meson lists a library after those that it uses, and a linker needs the opposite order.
        let earlier: Vec<&Value> = targets
            .iter()
            .take_while(|other| other["id"] != target["id"])
            .filter(is_other_archive)
            .collect();
        table.add(
            "libs",
            earlier
                .iter()
                .rev()
                .map(|other| self.path(text(&other["filename"][0]))),
        );
        for word in self.outside_link_flags() {
            match word.strip_prefix("-l") {
                Some(name) => table.add("libs", [literal(name)]),
                None if word == "-pthread" => table.add("deps", ["threads".to_owned()]),
                None if word.starts_with('/') => table.add("libs", [literal(&word)]),
                None => {}
            }
        }
    }

    /// The words of every link in the project, and of every dependency that it found.
    fn outside_link_flags(&self) -> Vec<String> {
        let rules =
            String::from_utf8_lossy(&disk::read(format!("{}/build.ninja", self.tree))).into_owned();
        let links = rules
            .lines()
            .filter_map(|line| line.strip_prefix(" LINK_ARGS = "));
        let mut words: Vec<String> = links.flat_map(shell::split).collect();
        for dependency in items(&self.introspection("dependencies")) {
            words.extend(
                items(&dependency["link_args"])
                    .iter()
                    .map(|word| text(word).to_owned()),
            );
        }
        words.retain(|word| {
            !word.starts_with('/') || forge_toolchain::LinkerFile::is_elf_name(word)
        });
        words
    }
}
