//! Asks `pkg-config` for a library, and watches every `.pc` file that the answer did or could come from.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};

use forge_base::{FileKind, FilePath, Problem, World};
use forge_cmake::{Machine, units};
use forge_manifest::Key;
use forge_toolchain::find_program;
use serde::{Deserialize, Serialize};

use crate::{Fixed, Offer};

const ENVIRONMENT: [&str; 9] = [
    "PKG_CONFIG_PATH",
    "PKG_CONFIG_LIBDIR",
    "PKG_CONFIG_SYSROOT_DIR",
    "PKG_CONFIG_ALLOW_SYSTEM_CFLAGS",
    "PKG_CONFIG_ALLOW_SYSTEM_LIBS",
    "PKG_CONFIG_DISABLE_UNINSTALLED",
    "PKG_CONFIG_TOP_BUILD_DIR",
    "CPATH",
    "LIBRARY_PATH",
];
/// Parts of the C library, which must be linked as the rest of it is.
const C_LIBRARY: [&str; 7] = ["c", "m", "dl", "rt", "pthread", "util", "resolv"];

#[derive(Default, Serialize, Deserialize)]
struct Answer {
    cflags: Vec<String>,
    libs: Vec<String>,
    /// The `properties` and standards that `forge install` exported, each element with its variable.
    exported: Vec<(String, String)>,
}

struct Tool<'a> {
    world: &'a dyn World,
    program: FilePath,
    env: Vec<(&'static str, String)>,
}

impl<'a> Tool<'a> {
    fn find(world: &'a dyn World, machine: &Machine) -> Option<Self> {
        let crossing = machine.cross.as_ref().filter(|_| machine.sysroot.is_none());
        if let Some(program) =
            crossing.and_then(|_| find_program(world, format!("{}-pkg-config", machine.triple)))
        {
            return Some(Self { world, program, env: Vec::new() });
        }
        let program = match world.env("PKG_CONFIG").filter(|name| !name.is_empty()) {
            Some(name) => find_program(world, name),
            None => ["pkg-config", "pkgconf"].into_iter().find_map(|name| find_program(world, name)),
        };
        let env = machine.pkg_config_env().into_iter().filter(|(name, _)| world.env(name).is_none());
        Some(Self { world, program: program?, env: env.collect() })
    }

    /// The inner error is what it complained of.
    fn run(&self, args: &[&str]) -> Result<Result<String, String>, Problem> {
        let mut command = Command::new(self.program.as_os_str());
        command.args(args).envs(self.env.clone()).current_dir(self.world.root()).stdin(Stdio::null());
        let output = command.output().map_err(|error| Problem::io("run", &self.program, &error))?;
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_owned();
        Ok(if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) })
    }

    /// Depends on each place for each module that `wanted` leads to. Gives those that export something.
    fn watch(&self, wanted: &str) -> Result<Vec<String>, Problem> {
        let variable = |name: &str| self.world.env(name).map(|value| value.to_string_lossy().into_owned());
        let own =
            self.env.iter().find(|(name, _)| *name == "PKG_CONFIG_LIBDIR").map(|(_, value)| value.clone());
        let usual = match own.or_else(|| variable("PKG_CONFIG_LIBDIR")) {
            Some(folders) => folders,
            None => self.run(&["--variable=pc_path", "pkg-config"])?.unwrap_or_default(),
        };
        let folders = format!("{}:{usual}", variable("PKG_CONFIG_PATH").unwrap_or_default());
        let (mut open, mut seen, mut exporting) = (modules(wanted), BTreeSet::new(), Vec::new());
        while let Some(module) = open.pop() {
            if !seen.insert(module.clone()) {
                continue;
            }
            let files = folders.split(':').filter(|folder| !folder.is_empty());
            let mut files =
                files.flat_map(|folder| ["-uninstalled", ""].map(|end| format!("{folder}/{module}{end}.pc")));
            let Some(text) = files.find_map(|file| self.world.read(&file.as_str().into()).ok()) else {
                continue;
            };
            for line in String::from_utf8_lossy(&text).replace("\\\n", " ").lines() {
                if let Some((_, needs)) =
                    line.split_once(':').filter(|(field, _)| field.trim().starts_with("Requires"))
                {
                    open.extend(modules(needs));
                }
                let name =
                    line.split_once('=').map(|(name, _)| name).filter(|name| name.starts_with("forge_"));
                exporting.extend(name.map(|name| format!("{name} {module}")));
            }
        }
        Ok(exporting)
    }

    fn ask(&self, wanted: &str, is_static: bool) -> Result<Result<Answer, String>, Problem> {
        self.world.depend(&self.program);
        ENVIRONMENT.iter().for_each(|name| _ = self.world.env(name));
        let (exporting, mut answer) = (self.watch(wanted)?, Answer::default());
        let words = |text: String| {
            shlex::split(&text).unwrap_or_else(|| text.split_whitespace().map(str::to_owned).collect())
        };
        for (flag, into) in [("--cflags", &mut answer.cflags), ("--libs", &mut answer.libs)] {
            let args: Vec<&str> =
                is_static.then_some("--static").into_iter().chain(["--print-errors", flag, wanted]).collect();
            match self.run(&args)? {
                Ok(text) => *into = words(text),
                Err(complaint) => return Ok(Err(complaint)),
            }
        }
        for (name, module) in exporting.iter().filter_map(|pair| pair.split_once(' ')) {
            let values = words(self.run(&[&format!("--variable={name}"), module])?.unwrap_or_default());
            answer.exported.extend(values.into_iter().map(|value| (name.to_owned(), value)));
        }
        Ok(Ok(answer))
    }
}

/// The names in a list such as `a >= 1.2, b`.
fn modules(list: &str) -> Vec<String> {
    let spaced = list.replace(',', " ").replace(['<', '>', '=', '!'], " = ");
    let words: Vec<&str> = spaced.split_whitespace().collect();
    let is_name = |at: &usize| words[*at] != "=" && (*at == 0 || words[at - 1] != "=");
    (0..words.len()).filter(is_name).map(|at| words[at].to_owned()).collect()
}

/// The inner error says why the library was not found.
pub(crate) fn find(
    world: &dyn World,
    machine: &Machine,
    wanted: &str,
    is_static: bool,
) -> Result<Result<Vec<Offer>, Problem>, Problem> {
    if modules(wanted).is_empty() || modules(wanted).iter().any(|module| module.starts_with('-')) {
        return Err(Problem::new(format!("`{wanted}` is not the name of a pkg-config module"))
            .hint("write it like \"zlib >= 1.2\""));
    }
    // pkg-config takes `zlib>=1.2` for one name.
    let operator = |c: char| "<>=!".contains(c);
    let chars: Vec<char> = wanted.chars().collect();
    let groups: Vec<String> =
        chars.chunk_by(|a, b| operator(*a) == operator(*b)).map(String::from_iter).collect();
    let wanted = groups.join(" ").split_whitespace().collect::<Vec<_>>().join(" ").replace("==", "=");
    let Some(tool) = Tool::find(world, machine) else {
        return Ok(Err(Problem::new("`pkg-config` is not on PATH")
            .hint("install it, for example with `apt install pkg-config`")));
    };
    let key = format!("pkg-config {:?}", (world.root(), &tool.program, &tool.env, &wanted, is_static));
    let broken =
        |error: serde_json::Error| Problem::new(format!("cannot keep what pkg-config said: {error}"));
    let answer = world.remember(key.as_bytes(), &|world| {
        let tool = Tool { world, program: tool.program.clone(), env: tool.env.clone() };
        serde_json::to_vec(&tool.ask(&wanted, is_static)?).map_err(broken)
    })?;
    Ok(match serde_json::from_slice::<Result<Answer, String>>(&answer).map_err(broken)? {
        Ok(answer) => Ok(offers(world, machine, answer, is_static)),
        Err(complaint) => Err(Problem::new(format!("pkg-config did not find `{wanted}`"))
            .hint(complaint)
            .hint("install its development package, set PKG_CONFIG_PATH, or mark the dependency `optional = true`")),
    })
}

fn offers(world: &dyn World, machine: &Machine, answer: Answer, is_static: bool) -> Vec<Offer> {
    let files = forge_manifest::Files::new(world);
    let path = |text: &str| {
        let path = files.join(&FilePath::default(), text);
        path.strip_prefix(world.root()).map_or(path.clone(), FilePath::new)
    };
    let (mut offers, mut folders) = (Vec::new(), Vec::new());
    let mut offer = |key, value| offers.push(Offer { key, name: None, value });
    for unit in units(answer.cflags) {
        match (unit[0].strip_prefix("-I"), unit[0].strip_prefix("-D"), &unit[..]) {
            (Some(folder), ..) if machine.finds_headers_in(&files.absolute(&path(folder)).to_string()) => {}
            (Some(folder), ..) => offer(Key::SystemIncludeDirs, Fixed::Path(path(folder))),
            (_, Some(define), [_]) => offer(Key::Defines, Fixed::Text(define.to_owned())),
            (.., [flag]) if flag.starts_with("-std=") && flag.contains("++") => {
                offer(Key::CxxFlags, Fixed::Text(flag.clone()))
            }
            _ => unit.into_iter().for_each(|word| offer(Key::Flags, Fixed::Text(word))),
        }
    }
    folders.extend(answer.libs.iter().filter_map(|word| word.strip_prefix("-L")).map(path));
    // Some flags act on the libraries after them, which must then stay among the flags.
    let keeps_order = answer.libs.iter().any(|word| {
        ["whole-archive", "as-needed", "-Bstatic", "-group"].iter().any(|flag| word.contains(flag))
    });
    let archive = |name: &str| {
        let places = folders.iter().cloned().chain(machine.library_dirs.iter().map(|folder| path(folder)));
        places
            .map(|folder| folder.join(format!("lib{name}.a")))
            .find(|file| world.kind(file) == FileKind::File)
    };
    for unit in units(answer.libs.clone()) {
        match (unit[0].strip_prefix("-l"), unit[0].strip_prefix("-L")) {
            (_, Some(folder)) => offer(Key::LinkDirs, Fixed::Path(path(folder))),
            (Some(name), _) if !keeps_order => {
                let file = (is_static && !C_LIBRARY.contains(&name)).then(|| archive(name)).flatten();
                offer(Key::Libs, file.map_or(Fixed::Text(name.to_owned()), Fixed::Path));
            }
            _ if unit[0].starts_with('/') && !keeps_order => offer(Key::Libs, Fixed::Path(path(&unit[0]))),
            _ => unit.into_iter().for_each(|word| offer(Key::LinkFlags, Fixed::Text(word))),
        }
    }
    offers.extend(answer.exported.into_iter().filter_map(|(variable, value)| {
        let (key, name) = match variable.as_str() {
            "forge_c_std" => (Key::CStd, None),
            "forge_cxx_std" => (Key::CxxStd, None),
            other => (Key::Properties, Some(other.strip_prefix("forge_property_")?.replace('.', "-"))),
        };
        Some(Offer {
            key,
            name,
            value: if value.starts_with('/') { Fixed::Path(path(&value)) } else { Fixed::Text(value) },
        })
    }));
    offers
}

#[cfg(test)]
mod tests {
    #[test]
    fn versions_are_not_modules() {
        assert_eq!(super::modules("glib-2.0 >= 2.5, a b<3 c != 1"), ["glib-2.0", "a", "b", "c"]);
    }
}
