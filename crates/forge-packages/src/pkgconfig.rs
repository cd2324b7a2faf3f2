//! Asks `pkg-config` for a library, and watches every `.pc` file that the answer did or could come from.

use std::process::{Command, Stdio};

use forge_base::{FileKind, FilePath, OrLog, Problem, World};
use forge_cmake::pc::{self, modules};
use forge_cmake::{ToolchainDescription, units};
use forge_manifest::Key;
use forge_toolchain::{LinkerFile, find_program};
use serde::{Deserialize, Serialize};

use crate::{FixedValue, LibrarySetting};

/// Parts of the C library, which must be linked as the rest of it is.
const C_LIBRARY: [&str; 7] = ["c", "m", "dl", "rt", "pthread", "util", "resolv"];

/// What pkg-config answered. Its words may contain any bytes, and are stored with one character for each byte.
#[derive(Default, Serialize, Deserialize)]
struct PkgConfigAnswer {
    cflags: Vec<String>,
    libs: Vec<String>,
    /// The `properties` and standards that `forge install` exported, each element with its variable.
    exported: Vec<(String, String)>,
}

fn bytes_of(word: &str) -> Vec<u8> {
    word.chars().map(|c| c as u8).collect()
}

/// pkgconf puts a backslash before each byte over 127, so its output is not text until it is unquoted.
fn words(output: &[u8]) -> Vec<String> {
    let plain = || {
        output
            .split(u8::is_ascii_whitespace)
            .filter(|word| !word.is_empty())
            .map(Vec::from)
            .collect()
    };
    let words = shlex::bytes::split(output).unwrap_or_else(plain);
    words
        .into_iter()
        .map(|word| word.into_iter().map(char::from).collect())
        .collect()
}

struct PkgConfig<'a> {
    world: &'a dyn World,
    program: FilePath,
    env: Vec<(&'static str, String)>,
}

impl<'a> PkgConfig<'a> {
    fn find(world: &'a dyn World, machine: &ToolchainDescription) -> Option<Self> {
        if machine.cross.is_some()
            && machine.sysroot.is_none()
            && let Some(program) = find_program(world, format!("{}-pkg-config", machine.triple))
        {
            return Some(Self {
                world,
                program,
                env: Vec::new(),
            });
        }
        let program = match world.env("PKG_CONFIG").filter(|name| !name.is_empty()) {
            Some(name) => find_program(world, name),
            None => ["pkg-config", "pkgconf"]
                .into_iter()
                .find_map(|name| find_program(world, name)),
        };
        let env = machine
            .pkg_config_env()
            .into_iter()
            .filter(|(name, _)| world.env(name).is_none());
        Some(Self {
            world,
            program: program?,
            env: env.collect(),
        })
    }

    /// Runs pkg-config and returns its output. The inner error is its error message.
    fn run(&self, args: &[&str]) -> Result<Result<Vec<u8>, String>, Problem> {
        log::debug!("running {} {args:?}", self.program);
        #[expect(
            clippy::disallowed_methods,
            reason = "`watch` records what the answer depends on"
        )]
        let mut command = Command::new(self.program.as_os_str());
        command
            .args(args)
            .envs(self.env.clone())
            .current_dir(self.world.root())
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let output = self
            .world
            .spawn(command)
            .and_then(|child| child.wait_with_output())
            .map_err(|error| Problem::io("run", &self.program, &error))?;
        if output.status.code().is_none() {
            // A signal says nothing about the library, and must not be cached as its absence.
            return Err(Problem::new(format!(
                "{} was ended by a signal",
                self.program
            )));
        }
        let complaint = || String::from_utf8_lossy(&output.stderr).trim().to_owned();
        Ok(if output.status.success() {
            Ok(output.stdout.trim_ascii().to_vec())
        } else {
            Err(complaint())
        })
    }

    /// The folders in which it looks for modules.
    fn folders(&self) -> Result<Vec<FilePath>, Problem> {
        let variable = |name: &str| self.world.env(name).map(|value| value.into_encoded_bytes());
        let own = self
            .env
            .iter()
            .find(|(name, _)| *name == "PKG_CONFIG_LIBDIR");
        let usual = match own
            .map(|(_, value)| value.clone().into_bytes())
            .or_else(|| variable("PKG_CONFIG_LIBDIR"))
        {
            Some(folders) => folders,
            None => self
                .run(&["--variable=pc_path", "pkg-config"])?
                .unwrap_or_default(),
        };
        let lists = [variable("PKG_CONFIG_PATH").unwrap_or_default(), usual];
        let folders = lists
            .iter()
            .flat_map(|list| list.split(|&byte| byte == b':'));
        Ok(folders
            .filter(|folder| !folder.is_empty())
            .map(FilePath::from_bytes)
            .collect())
    }

    /// Records a dependency on everything that the answer for `wanted` may come from. Returns each exported variable
    /// with its module.
    fn watch(&self, wanted: &str, folders: &[FilePath]) -> Vec<(String, String)> {
        let is_script = pc::watch_program(self.world, &self.program);
        let locate = |module: &str| {
            if !is_script {
                return None;
            }
            // The inner error only says that the module does not exist.
            let folder = self
                .run(&["--variable=pcfiledir", module])
                .or_log(format_args!("locate the module {module}"))?
                .ok()?;
            (!folder.is_empty()).then(|| FilePath::from_bytes(&folder))
        };
        let mut exporting = Vec::new();
        for (module, names) in pc::watch_modules(self.world, folders, modules(wanted), &locate) {
            let exported = names.into_iter().filter(|name| name.starts_with("forge_"));
            exporting.extend(exported.map(|name| (name, module.clone())));
        }
        // The properties of the wanted modules come before those of the modules that they need.
        exporting.sort_by_key(|(_, module)| !modules(wanted).contains(module));
        exporting
    }

    /// An installed module that the first of `wanted` is likely to stand for, such as `libcurl` for `curl`.
    fn meant(&self, wanted: &str, folders: &[FilePath]) -> Option<String> {
        let entries = folders
            .iter()
            .flat_map(|folder| self.world.list(folder).unwrap_or_default().entries);
        let names: Vec<String> = entries
            .filter_map(|entry| Some(entry.name.to_str()?.strip_suffix(".pc")?.to_owned()))
            .collect();
        let stem = |name: &str| {
            let name = name.to_lowercase();
            let name = name.trim_end_matches(|c: char| !c.is_ascii_alphabetic());
            name.trim_start_matches("lib")
                .trim_end_matches("lib")
                .to_owned()
        };
        let wanted = modules(wanted)
            .into_iter()
            .find(|module| !names.contains(module))?;
        let same = names
            .iter()
            .map(String::as_str)
            .filter(|name| stem(name) == stem(&wanted))
            .max();
        same.or_else(|| forge_base::nearest(&wanted, names.iter().map(String::as_str)))
            .map(str::to_owned)
    }

    fn ask(
        &self,
        wanted: &str,
        is_static: bool,
    ) -> Result<Result<PkgConfigAnswer, String>, Problem> {
        let folders = self.folders()?;
        let (exporting, mut answer) = (self.watch(wanted, &folders), PkgConfigAnswer::default());
        for (flag, into) in [
            ("--cflags", &mut answer.cflags),
            ("--libs", &mut answer.libs),
        ] {
            let mut args = vec!["--print-errors", flag, wanted];
            if is_static {
                args.insert(0, "--static");
            }
            match self.run(&args)? {
                Ok(text) => *into = words(&text),
                Err(complaint) => {
                    let meant = self
                        .meant(wanted, &folders)
                        .map(|name| format!("\ndid you mean `{name}`?"));
                    return Ok(Err(complaint + &meant.unwrap_or_default()));
                }
            }
        }
        for (name, module) in &exporting {
            let values = words(
                &self
                    .run(&[&format!("--variable={name}"), module])?
                    .unwrap_or_default(),
            );
            answer
                .exported
                .extend(values.into_iter().map(|value| (name.to_owned(), value)));
        }
        Ok(Ok(answer))
    }
}

/// Looks up `wanted` with pkg-config. The inner error says why the library was not found. If `may_run` is false and no
/// answer is cached, that is the outer error.
pub(crate) fn find(
    world: &dyn World,
    machine: &ToolchainDescription,
    wanted: &str,
    is_static: bool,
    may_run: bool,
) -> Result<Result<Vec<LibrarySetting>, Problem>, Problem> {
    if modules(wanted).is_empty() || modules(wanted).iter().any(|module| module.starts_with('-')) {
        return Err(
            Problem::new(format!("`{wanted}` is not the name of a pkg-config module"))
                .hint("write it like \"zlib >= 1.2\""),
        );
    }
    // Spaces are put around operators, because pkg-config takes `zlib>=1.2` for one name.
    let operator = |c: char| "<>=!".contains(c);
    let chars: Vec<char> = wanted.chars().collect();
    let groups: Vec<String> = chars
        .chunk_by(|a, b| operator(*a) == operator(*b))
        .map(String::from_iter)
        .collect();
    let wanted = groups
        .join(" ")
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .replace("==", "=");
    let Some(tool) = PkgConfig::find(world, machine) else {
        return Ok(Err(Problem::new("`pkg-config` is not on PATH")
            .hint("install it, for example with `apt install pkg-config`")));
    };
    let key = format!(
        "pkg-config {:?}",
        (world.root(), &tool.program, &tool.env, &wanted, is_static)
    );
    let broken = |error: serde_json::Error| {
        Problem::new(format!("cannot keep what pkg-config said: {error}"))
    };
    let answer = world.remember(key.as_bytes(), &|world| {
        if !may_run {
            return Err(Problem::new(format!(
                "pkg-config has not been asked for `{wanted}`"
            )));
        }
        let tool = PkgConfig {
            world,
            program: tool.program.clone(),
            env: tool.env.clone(),
        };
        serde_json::to_vec(&tool.ask(&wanted, is_static)?).map_err(broken)
    })?;
    Ok(match serde_json::from_slice::<Result<PkgConfigAnswer, String>>(&answer).map_err(broken)? {
        Ok(answer) => {
            let offers = offers(world, machine, answer, is_static).into_iter().map(as_text);
            Ok(offers.collect::<Result<_, _>>()?)
        }
        Err(complaint) => Err(Problem::new(format!("pkg-config did not find `{wanted}`"))
            .hint(complaint)
            .hint("install its development package, set PKG_CONFIG_PATH, or mark the dependency `optional = true`")),
    })
}

/// The value of the variable `name` of `module`, as a path. `None` if the module or the variable does not exist.
pub fn pkg_config_folder(
    world: &dyn World,
    machine: &ToolchainDescription,
    module: &str,
    name: &str,
) -> Result<Option<FilePath>, Problem> {
    let Some(tool) = PkgConfig::find(world, machine) else {
        return Ok(None);
    };
    let key = format!(
        "pkg-config variable {:?}",
        (world.root(), &tool.program, &tool.env, module, name)
    );
    let value = world.remember(key.as_bytes(), &|world| {
        let tool = PkgConfig {
            world,
            program: tool.program.clone(),
            env: tool.env.clone(),
        };
        tool.watch(module, &tool.folders()?);
        Ok(tool
            .run(&[&format!("--variable={name}"), module])?
            .unwrap_or_default())
    })?;
    Ok((!value.is_empty()).then(|| FilePath::from_bytes(&value)))
}

/// Turns the bytes of a flag back into text. Only a path may be other bytes than UTF-8.
fn as_text(offer: LibrarySetting) -> Result<LibrarySetting, Problem> {
    let FixedValue::Text(word) = &offer.value else {
        return Ok(offer);
    };
    match String::from_utf8(bytes_of(word)) {
        Ok(text) => Ok(LibrarySetting {
            value: FixedValue::Text(text),
            ..offer
        }),
        Err(error) => Err(Problem::new(format!(
            "pkg-config gave the flag `{}`, which is not UTF-8",
            String::from_utf8_lossy(error.as_bytes())
        ))),
    }
}

fn offers(
    world: &dyn World,
    machine: &ToolchainDescription,
    answer: PkgConfigAnswer,
    is_static: bool,
) -> Vec<LibrarySetting> {
    let files = forge_manifest::ProjectFiles::new(world);
    let path = |text: &str| {
        let path = files.join(&FilePath::default(), FilePath::from_bytes(&bytes_of(text)));
        FilePath::from_root(world.root(), path)
    };
    let (mut offers, mut folders) = (Vec::new(), Vec::new());
    let mut offer = |key, value| {
        offers.push(LibrarySetting {
            key,
            name: None,
            value,
        })
    };
    for unit in units(answer.cflags) {
        match (
            unit[0].strip_prefix("-I"),
            unit[0].strip_prefix("-D"),
            &unit[..],
        ) {
            (Some(folder), ..)
                if machine.finds_headers_in(&files.absolute(&path(folder)).to_string()) => {}
            (Some(folder), ..) => offer(Key::SystemIncludeDirs, FixedValue::Path(path(folder))),
            (_, Some(define), [_]) => offer(Key::Defines, FixedValue::Text(define.to_owned())),
            (.., [flag]) if flag.starts_with("-std=") && flag.contains("++") => {
                offer(Key::CxxFlags, FixedValue::Text(flag.clone()))
            }
            _ => {
                for word in unit {
                    offer(Key::Flags, FixedValue::Text(word));
                }
            }
        }
    }
    folders.extend(
        answer
            .libs
            .iter()
            .filter_map(|word| word.strip_prefix("-L"))
            .map(path),
    );
    // Some flags act on the libraries after them, which must then stay among the flags.
    let keeps_order = answer.libs.iter().any(|word| {
        ["whole-archive", "as-needed", "-Bstatic", "-group"]
            .iter()
            .any(|flag| word.contains(flag))
    });
    let archive = |name: &str| {
        let places = folders.iter().cloned().chain(
            machine
                .library_dirs
                .iter()
                .map(|folder| files.join(&FilePath::default(), folder)),
        );
        places
            .map(|folder| {
                folder.join(FilePath::from_bytes(&bytes_of(
                    &LinkerFile::Archive.file_name(name),
                )))
            })
            .find(|file| world.kind(file) == FileKind::File)
    };
    for unit in units(answer.libs.clone()) {
        match (unit[0].strip_prefix("-l"), unit[0].strip_prefix("-L")) {
            (_, Some(folder)) => offer(Key::LinkDirs, FixedValue::Path(path(folder))),
            (Some(name), _) if !keeps_order => {
                let file = if is_static && !C_LIBRARY.contains(&name) {
                    archive(name)
                } else {
                    None
                };
                offer(
                    Key::Libs,
                    file.map_or(FixedValue::Text(name.to_owned()), FixedValue::Path),
                );
            }
            _ if unit[0].starts_with('/') && !keeps_order => {
                offer(Key::Libs, FixedValue::Path(path(&unit[0])))
            }
            _ => {
                for word in unit {
                    offer(Key::LinkFlags, FixedValue::Text(word));
                }
            }
        }
    }
    offers.extend(answer.exported.into_iter().filter_map(|(variable, value)| {
        let (key, name) = match variable.as_str() {
            "forge_c_std" => (Key::CStd, None),
            "forge_cxx_std" => (Key::CxxStd, None),
            other => (
                Key::Properties,
                Some(other.strip_prefix("forge_property_")?.replace('.', "-")),
            ),
        };
        Some(LibrarySetting {
            key,
            name,
            value: if value.starts_with('/') {
                FixedValue::Path(path(&value))
            } else {
                FixedValue::Text(value)
            },
        })
    }));
    offers
}
