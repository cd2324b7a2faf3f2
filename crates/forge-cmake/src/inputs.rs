//! Tells a [`World`] all that a run of CMake depended on, so that it runs again when any of that changes.
//!
//! CMake itself watches only its code and its templates. Globs, files that were read or tested for,
//! variables of the environment and the places where a search found nothing are watched here too.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::SystemTime;

use forge_base::{FileKind, FilePath, World};

use crate::configure::{Cmake, Run};
use crate::model::Model;
use crate::path;

const ENVIRONMENT: [&str; 12] = [
    "CMAKE_PREFIX_PATH",
    "CMAKE_INCLUDE_PATH",
    "CMAKE_LIBRARY_PATH",
    "CMAKE_PROGRAM_PATH",
    "CPATH",
    "C_INCLUDE_PATH",
    "CPLUS_INCLUDE_PATH",
    "LIBRARY_PATH",
    "PKG_CONFIG",
    "PKG_CONFIG_PATH",
    "PKG_CONFIG_LIBDIR",
    "SOURCE_DATE_EPOCH",
];
/// The modules in which CMake looks for its own tools, none of which forge uses.
const OWN_SEARCHES: [&str; 3] = ["/CMakeDetermine", "FindBinUtils.cmake", "FindMake.cmake"];

struct Inputs<'a> {
    world: &'a dyn World,
    cmake: &'a Cmake<'a>,
    read: BTreeSet<String>,
}

/// Whether a file that CMake read was saved after `start`, so that it may have seen the earlier text.
pub(crate) fn record(
    world: &dyn World,
    cmake: &Cmake<'_>,
    run: &Run,
    model: &Model,
    start: SystemTime,
) -> bool {
    world.look_again();
    let mut inputs = Inputs { world, cmake, read: BTreeSet::new() };
    inputs.read.extend(model.inputs.iter().cloned());
    inputs.read.insert(cmake.program.to_string());
    inputs.read.extend(cmake.machine.cc.iter().take(1).chain(cmake.machine.cxx.first()).cloned());
    ENVIRONMENT.iter().for_each(|name| _ = world.env(name));
    inputs.traced(run, model);
    for message in run.messages("CMake Debug Log") {
        inputs.searched(&message);
    }
    for file in &model.inputs {
        let text = std::fs::read(file).unwrap_or_default();
        for rest in
            String::from_utf8_lossy(&text).split("ENV{").skip(1).filter(|_| !file.contains("/Modules/CMake"))
        {
            let name = rest.split('}').next().unwrap_or_default();
            if !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
                world.env(name);
            }
        }
    }
    inputs.read.retain(|file| path::below(file, &cmake.work).is_none());
    inputs.read.iter().for_each(|file| world.depend(&inputs.short(file)));
    let is_newer = |file: &String| {
        let saved = Path::new(file).metadata().and_then(|meta| meta.modified());
        saved.is_ok_and(|time| time > start && time <= SystemTime::now())
    };
    model.inputs.iter().any(|file| inputs.read.contains(file) && is_newer(file))
}

/// The same for a run that failed. Its trace lacks a file that could not be parsed, and a source that
/// was missing, so the files that its errors name count too, and every folder of the project.
pub(crate) fn record_failure(world: &dyn World, cmake: &Cmake<'_>, run: &Run, start: SystemTime) {
    let mut model = Model::unfinished(run);
    for message in run.messages("CMake Error") {
        let named =
            message.lines().next().and_then(|line| line.split_once(" at ").or(line.split_once(" in ")));
        let file = named.and_then(|(_, rest)| rest.split(':').next());
        model.inputs.extend(file.map(|file| path::join(&cmake.source, file)));
    }
    record(world, cmake, run, &model, start);
    Inputs { world, cmake, read: BTreeSet::new() }.list(&cmake.source, 64);
}

impl Inputs<'_> {
    fn short(&self, file: &str) -> FilePath {
        FilePath::new(Path::new(file).strip_prefix(self.world.root()).unwrap_or(file.as_ref()))
    }

    /// Watches what is at `file`. One absent folder stands for all that would be in it.
    fn kind(&self, file: &str) -> FileKind {
        let mut file = file;
        while file.len() > 1 && !Path::new(path::folder(file)).exists() {
            file = path::folder(file);
        }
        match path::below(file, &self.cmake.work) {
            Some(_) => FileKind::Absent,
            None => self.world.kind(&self.short(file)),
        }
    }

    fn list(&self, folder: &str, depth: usize) {
        if self.kind(folder) != FileKind::Folder {
            return;
        }
        let listing = self.world.list(&self.short(folder)).unwrap_or_default();
        for entry in listing.entries.iter().filter(|entry| depth > 0 && entry.kind == FileKind::Folder) {
            self.list(&path::extend(folder, &entry.name.to_string_lossy()), depth - 1);
        }
    }

    fn traced(&mut self, run: &Run, model: &Model) {
        let machine = self.cmake.machine;
        // A relative path starts at the folder being configured, which the trace does not name.
        let lists = model.inputs.iter().filter(|file| file.ends_with("/CMakeLists.txt"));
        let folders: Vec<&str> = lists.map(|file| path::folder(file)).collect();
        for call in &run.trace.calls {
            let places = |word: &String| match word.starts_with('/') {
                true => vec![path::join("/", word)],
                false if call.file.ends_with("/CMakeLists.txt") => {
                    vec![path::join(path::folder(&call.file), word)]
                }
                false => folders.iter().map(|folder| path::join(folder, word)).collect(),
            };
            let words = call.words();
            match (call.cmd.as_str(), &words[..]) {
                ("file", [verb, _, patterns @ ..]) if verb.starts_with("GLOB") => {
                    let is_pattern = |at: &usize| {
                        !["CONFIGURE_DEPENDS", "RELATIVE", "LIST_DIRECTORIES", "FOLLOW_SYMLINKS"]
                            .contains(&&*patterns[*at])
                            && (*at == 0 || !["RELATIVE", "LIST_DIRECTORIES"].contains(&&*patterns[at - 1]))
                    };
                    for pattern in (0..patterns.len()).filter(is_pattern).flat_map(|at| places(&patterns[at]))
                    {
                        match pattern.find(['*', '?', '[']) {
                            None if verb == "GLOB" => _ = self.kind(&pattern),
                            found => {
                                let (plain, wild) = pattern.split_at(found.unwrap_or(pattern.len()));
                                self.list(
                                    path::folder(plain),
                                    if verb == "GLOB" { wild.matches('/').count() } else { 64 },
                                );
                            }
                        }
                    }
                }
                ("file", [verb, file, ..])
                    if ["READ", "STRINGS", "SIZE", "MD5", "SHA1", "SHA256", "COPY_FILE"]
                        .contains(&&**verb) =>
                {
                    self.read.extend(
                        places(file)
                            .into_iter()
                            .filter(|file| !file.starts_with("/proc/") && !file.starts_with("/dev/")),
                    );
                }
                ("file", [verb, rest @ ..]) if verb == "COPY" || verb == "INSTALL" => {
                    for from in rest.iter().take_while(|word| *word != "DESTINATION").flat_map(places) {
                        self.list(&from, 64);
                        self.read.extend(if Path::new(&from).is_dir() {
                            path::files(&from)
                        } else {
                            vec![from]
                        });
                    }
                }
                ("aux_source_directory", [folder, ..]) => {
                    places(folder).iter().for_each(|folder| self.list(folder, 0))
                }
                ("if" | "elseif", _) => {
                    let tests =
                        call.args.windows(2).filter(|pair| pair[0] == "EXISTS" || pair[0] == "IS_DIRECTORY");
                    tests
                        .filter(|pair| pair[1].starts_with('/'))
                        .for_each(|pair| _ = self.kind(&path::join("/", &pair[1])));
                }
                ("include", [file, ..]) if file.contains(['/', '.']) => {
                    places(file).iter().for_each(|file| _ = self.kind(file))
                }
                ("execute_process" | "try_compile" | "try_run", _) => {
                    let named = words.iter().filter(|word| word.contains(['/', '.'])).flat_map(places);
                    let own = named.filter(|file| {
                        path::below(file, &self.cmake.source).is_some() && Path::new(file).is_file()
                    });
                    self.read.extend(own);
                }
                ("find_package", [name, ..]) => {
                    for variable in [
                        format!("{name}_DIR"),
                        format!("{name}_ROOT"),
                        format!("{}_ROOT", name.to_uppercase()),
                    ] {
                        self.world.env(&variable);
                    }
                }
                ("pkg_check_modules" | "pkg_search_module", [_, modules @ ..]) => {
                    let given = ["PKG_CONFIG_PATH", "PKG_CONFIG_LIBDIR"]
                        .map(|name| self.world.env(name).unwrap_or_default());
                    let given = given
                        .iter()
                        .flat_map(std::env::split_paths)
                        .map(|folder| folder.display().to_string());
                    let usual = machine
                        .library_dirs
                        .iter()
                        .map(String::as_str)
                        .chain(["/usr/share", "/usr/local/lib"]);
                    for folder in given
                        .chain(usual.map(|folder| format!("{folder}/pkgconfig")))
                        .filter(|folder| folder.starts_with('/'))
                    {
                        let names =
                            modules.iter().filter_map(|module| module.split(['<', '>', '=', ' ']).next());
                        let names = names.filter(|name| name.contains(char::is_lowercase));
                        self.read.extend(names.map(|name| path::join(&folder, &format!("{name}.pc"))));
                    }
                }
                ("check_library_exists", [name, ..]) => {
                    for (folder, end) in
                        machine.library_dirs.iter().flat_map(|folder| [(folder, "so"), (folder, "a")])
                    {
                        self.kind(&path::join(folder, &format!("lib{name}.{end}")));
                    }
                }
                (name, _) if name.starts_with("check_") => {
                    for header in words.iter().filter(|word| word.ends_with(".h") || word.ends_with(".hpp")) {
                        machine
                            .header_dirs
                            .iter()
                            .for_each(|folder| _ = self.kind(&path::join(folder, header)));
                    }
                }
                _ => {}
            }
        }
    }

    /// Watches the places that one `find_*` call considered.
    fn searched(&self, message: &str) {
        let heading = message.lines().next().unwrap_or_default();
        if OWN_SEARCHES.iter().any(|module| heading.contains(module)) {
            return;
        }
        let package =
            message.split_once("locations for ").and_then(|(_, rest)| Some(rest.split_once("'s Config")?.0));
        let mut places = BTreeSet::new();
        for line in message.lines().map(str::trim).filter(|line| line.starts_with('/')) {
            match line.split_once('(') {
                // A library, as `/lib/(lib)z(\.so|\.a)` or `/lib/libz(\.so|\.a)`.
                Some(_) if line.ends_with(')') => {
                    let stem =
                        line.rsplit_once('(').map_or(line, |(stem, _)| stem).replace(['(', ')', '\\'], "");
                    places
                        .extend([".so", ".a", ".dll.a"].map(|end| path::join("/", &format!("{stem}{end}"))));
                }
                _ if line.ends_with(".cps") => {}
                _ => _ = places.insert(path::join("/", line)),
            }
        }
        for place in &places {
            let Some(package) = package.filter(|_| self.kind(place) == FileKind::Folder) else {
                self.kind(place);
                continue;
            };
            // CMake names only the folders that exist below a prefix, which is `place` or the folder above a `bin`.
            let prefix = place.strip_suffix("/bin").or(place.strip_suffix("/sbin")).unwrap_or(place);
            for inner in ["", "/lib", "/lib64", "/share", &format!("/lib/{}", self.cmake.machine.triple)] {
                self.list(&format!("{prefix}{inner}/cmake"), 0);
                for name in [package, &package.to_lowercase()] {
                    self.kind(&format!("{prefix}{inner}/{name}"));
                }
            }
        }
    }
}
