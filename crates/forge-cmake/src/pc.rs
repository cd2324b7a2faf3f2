//! Watches everything that an answer of pkg-config did or could come from, whether forge or a CMake project runs it.

use std::collections::{BTreeMap, BTreeSet};

use forge_base::{FileKind, FilePath, World};

use crate::{ToolchainDescription, disk, path, shell};

/// What pkgconf and freedesktop.org's pkg-config read, apart from the variables that only make them log.
const ENVIRONMENT: [&str; 26] = [
    "PKG_CONFIG_PATH",
    "PKG_CONFIG_LIBDIR",
    "PKG_CONFIG_SYSROOT_DIR",
    "PKG_CONFIG_ALLOW_SYSTEM_CFLAGS",
    "PKG_CONFIG_ALLOW_SYSTEM_LIBS",
    "PKG_CONFIG_DISABLE_UNINSTALLED",
    "PKG_CONFIG_DONT_DEFINE_PREFIX",
    "PKG_CONFIG_DONT_RELOCATE_PATHS",
    "PKG_CONFIG_FDO_SYSROOT_RULES",
    "PKG_CONFIG_IGNORE_CONFLICTS",
    "PKG_CONFIG_MAXIMUM_TRAVERSE_DEPTH",
    "PKG_CONFIG_MSVC_SYNTAX",
    "PKG_CONFIG_PKGCONF1_SYSROOT_RULES",
    "PKG_CONFIG_PRELOADED_FILES",
    "PKG_CONFIG_PURE_DEPGRAPH",
    "PKG_CONFIG_RELOCATE_PATHS",
    "PKG_CONFIG_SYSTEM_INCLUDE_PATH",
    "PKG_CONFIG_SYSTEM_LIBRARY_PATH",
    "PKG_CONFIG_TOP_BUILD_DIR",
    "CPATH",
    "C_INCLUDE_PATH",
    "CPLUS_INCLUDE_PATH",
    "OBJC_INCLUDE_PATH",
    "LIBRARY_PATH",
    "DESTDIR",
    "POSIXLY_CORRECT",
];
/// Every shell has these, and they differ between terminals without changing what a wrapper does.
const SHELL_VARIABLES: [&str; 6] = ["PATH", "PWD", "OLDPWD", "SHLVL", "IFS", "TERM"];
/// A file whose variables expand beyond this is refused by pkg-config too.
const MAX_VALUE_BYTES: usize = 1 << 20;

/// The names in a list such as `a >= 1.2, b`.
pub fn modules(list: &str) -> Vec<String> {
    let spaced = list.replace(',', " ").replace(['<', '>', '=', '!'], " = ");
    let words: Vec<&str> = spaced.split_whitespace().collect();
    let is_name = |at: &usize| words[*at] != "=" && (*at == 0 || words[at - 1] != "=");
    (0..words.len())
        .filter(is_name)
        .map(|at| words[at].to_owned())
        .collect()
}

/// Records a dependency on `program` and on the variables that it reads. Returns whether it is a script, which may
/// choose search folders of its own. Each variable that a script names is a dependency too.
pub fn watch_program(world: &dyn World, program: &FilePath) -> bool {
    for name in ENVIRONMENT {
        world.env(name);
    }
    let bytes = world.read(program).unwrap_or_default();
    if !bytes.starts_with(b"#!") {
        return false;
    }
    for rest in String::from_utf8_lossy(&bytes).split('$').skip(1) {
        let name = rest
            .trim_start_matches('{')
            .split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
            .next();
        if let Some(name) = name
            .filter(|name| name.starts_with(char::is_uppercase) && !SHELL_VARIABLES.contains(name))
        {
            world.env(name);
        }
    }
    // Nix's wrapper builds these names at run time, so they do not appear in its text.
    for name in ["PKG_CONFIG_PATH_FOR_BUILD", "PKG_CONFIG_PATH_FOR_TARGET"] {
        world.env(name);
    }
    true
}

#[derive(Default)]
struct PcFile {
    variables: BTreeMap<String, String>,
    requires: Vec<String>,
    provides: Vec<String>,
    /// The words of `Cflags` and `Libs`.
    flags: Vec<String>,
}

impl PcFile {
    /// `overriding` gives the value that the environment has for one of the file's variables.
    fn parse(bytes: &[u8], folder: &FilePath, overriding: &dyn Fn(&str) -> Option<String>) -> Self {
        let mut file = Self::default();
        file.variables
            .insert("pcfiledir".into(), folder.to_string());
        let text = String::from_utf8_lossy(bytes)
            .replace("\r\n", "\n")
            .replace("\\\n", "");
        for line in text.lines() {
            let line = line.split('#').next().unwrap_or(line);
            let Some(at) = line.find([':', '=']) else {
                continue;
            };
            let (name, value) = (line[..at].trim(), file.expand(line[at + 1..].trim()));
            if line[at..].starts_with('=') {
                // Only some versions of pkg-config use the environment's value, so the modules of both values count.
                let both = overriding(name).map(|other| format!("{value} {other}"));
                file.variables
                    .insert(name.to_owned(), both.unwrap_or(value));
            } else if name.to_lowercase().starts_with("requires") {
                file.requires.extend(modules(&value));
            } else if name.eq_ignore_ascii_case("provides") {
                file.provides.extend(modules(&value));
            } else if ["cflags", "libs"].contains(&name.to_lowercase().as_str()) {
                file.flags.extend(shell::split(&value));
            }
        }
        file
    }

    fn expand(&self, text: &str) -> String {
        let mut pieces = text.split("${");
        let mut expanded = pieces.next().unwrap_or_default().to_owned();
        for (name, rest) in pieces.filter_map(|piece| piece.split_once('}')) {
            if expanded.len() < MAX_VALUE_BYTES {
                expanded += self
                    .variables
                    .get(name)
                    .map_or("", |value| value.trim_matches(['"', '\'']));
                expanded += rest;
            }
        }
        expanded
    }
}

/// Records a dependency on every place in `folders` that could hold a module that `wanted` needs, directly or
/// indirectly. `locate` may name one more folder for a module. Returns the names of the variables that each module
/// defines.
pub fn watch_modules(
    world: &dyn World,
    folders: &[FilePath],
    wanted: Vec<String>,
    locate: &dyn Fn(&str) -> Option<FilePath>,
) -> BTreeMap<String, BTreeSet<String>> {
    let mut folders: BTreeSet<FilePath> = folders.iter().cloned().collect();
    let (mut open, mut defined) = (wanted, BTreeMap::new());
    while let Some(module) = open.pop() {
        if defined.contains_key(&module) {
            continue;
        }
        folders.extend(locate(&module));
        folders.retain(|folder| world.kind(folder) == FileKind::Folder);
        let overriding = |variable: &str| {
            let name = format!("PKG_CONFIG_{module}_{variable}").to_uppercase();
            let value = world.env(&name.replace(|c: char| !c.is_ascii_alphanumeric(), "_"))?;
            Some(value.to_string_lossy().into_owned())
        };
        let read = |path: FilePath| {
            Some(PcFile::parse(
                &world.read(&path).ok()?,
                &path.folder()?,
                &overriding,
            ))
        };
        let mut files = Vec::new();
        if module.ends_with(".pc") {
            files.extend(read(module.as_str().into()));
        }
        for folder in &folders {
            files.extend(
                ["-uninstalled", ""]
                    .iter()
                    .filter_map(|end| read(folder.join(format!("{module}{end}.pc")))),
            );
        }
        if files.is_empty() {
            files = providers(world, &folders, &module);
        }
        open.extend(files.iter().flat_map(|file| file.requires.clone()));
        defined.insert(
            module,
            files
                .into_iter()
                .flat_map(|file| file.variables.into_keys())
                .collect(),
        );
    }
    defined
}

/// What a module of this machine states by itself, without those that it requires.
pub(crate) struct InstalledModule {
    pub name: String,
    pub includes: Vec<String>,
    pub libs: Vec<String>,
    /// How many others it requires.
    pub requires: usize,
}

/// The modules beside the toolchain's libraries and on `PKG_CONFIG_PATH`.
pub(crate) fn installed_modules(machine: &ToolchainDescription) -> Vec<InstalledModule> {
    let listed = disk::variable("PKG_CONFIG_PATH").unwrap_or_default();
    let mut folders = BTreeSet::from_iter(listed.to_string_lossy().split(':').map(str::to_owned));
    folders.extend(
        machine
            .library_dirs
            .iter()
            .map(|it| path::join(it, "pkgconfig")),
    );
    folders.insert("/usr/share/pkgconfig".to_owned());
    let mut modules = Vec::new();
    for file in folders.iter().flat_map(|folder| disk::files(folder)) {
        let Some(name) = path::name(&file).strip_suffix(".pc") else {
            continue;
        };
        let parsed = PcFile::parse(&disk::read(&file), &path::folder(&file).into(), &|_| None);
        let values = |flag| {
            parsed
                .flags
                .iter()
                .filter_map(move |it| it.strip_prefix(flag))
        };
        modules.push(InstalledModule {
            name: name.to_owned(),
            includes: values("-I").map(|folder| path::join("/", folder)).collect(),
            libs: values("-l").map(str::to_owned).collect(),
            requires: parsed.requires.len(),
        });
    }
    modules
}

/// For a module with no file of its name, pkgconf reads every file in search of one that `Provides` it.
fn providers(world: &dyn World, folders: &BTreeSet<FilePath>, module: &str) -> Vec<PcFile> {
    let mut providers = Vec::new();
    for folder in folders {
        let entries = world.list(folder).unwrap_or_default().entries;
        for entry in entries
            .iter()
            .filter(|entry| entry.name.as_encoded_bytes().ends_with(b".pc"))
        {
            let file = PcFile::parse(
                &world.read(&folder.join(&entry.name)).unwrap_or_default(),
                folder,
                &|_| None,
            );
            if file.provides.iter().any(|provided| provided == module) {
                providers.push(file);
            }
        }
    }
    providers
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_are_not_modules() {
        assert_eq!(
            modules("glib-2.0 >= 2.5, a b<3 c != 1"),
            ["glib-2.0", "a", "b", "c"]
        );
    }

    #[test]
    fn requirements_are_read_through_variables() {
        let text = "a=x11\r\nb = gdk-${a}\nURL: http://x?y=z\nrequires.private: ${b} >= 2, \\\n more # not-this\n";
        assert_eq!(
            PcFile::parse(text.as_bytes(), &"/pc".into(), &|_| None).requires,
            ["gdk-x11", "more"]
        );
    }
}
