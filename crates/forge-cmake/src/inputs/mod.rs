//! Tells a [`World`] all that a run of CMake depended on, so that it runs again when any of that changes.
//!
//! CMake itself watches only its code and its templates. Globs, files that were read or tested for,
//! variables of the environment and the places where a search found nothing are watched here too.

mod finds;

use std::collections::BTreeSet;
use std::time::SystemTime;

use forge_base::{Disk, FileKind, FilePath, OrLog, World};
use forge_host::paths::{is_device, is_process_info, is_system_info};
use forge_toolchain::LinkerFile;

use crate::configure::{Cmake, CmakeRun};
use crate::model::Model;
use crate::searches::{self, Searches};
use crate::{disk, path};

const ENVIRONMENT: [&str; 10] = [
    "CMAKE_PREFIX_PATH",
    "CMAKE_INCLUDE_PATH",
    "CMAKE_LIBRARY_PATH",
    "CMAKE_PROGRAM_PATH",
    "CPATH",
    "C_INCLUDE_PATH",
    "CPLUS_INCLUDE_PATH",
    "LIBRARY_PATH",
    "CMAKE_FRAMEWORK_PATH",
    "CMAKE_APPBUNDLE_PATH",
];

struct Inputs<'a> {
    world: &'a dyn World,
    cmake: &'a Cmake<'a>,
    read: BTreeSet<String>,
    searches: Searches,
}

/// Records the inputs of a run in `world`. Returns whether a file that CMake read was saved after `start`, in which
/// case CMake may have seen the earlier text.
pub(crate) fn record(
    world: &dyn World,
    cmake: &Cmake<'_>,
    run: &CmakeRun,
    model: &Model,
    start: SystemTime,
) -> bool {
    world.look_again();
    let mut inputs = Inputs {
        world,
        cmake,
        read: BTreeSet::new(),
        searches: Searches::default(),
    };
    // The File API leaves out some code that ran, such as the version file of a package that was passed over.
    let code: BTreeSet<&String> = model.inputs.iter().chain(&run.trace.files).collect();
    inputs.read.extend(code.iter().map(|&file| file.clone()));
    inputs.read.insert(cmake.program.to_string());
    inputs.read.extend(
        cmake
            .machine
            .cc
            .iter()
            .take(1)
            .chain(cmake.machine.cxx.first())
            .cloned(),
    );
    for name in &ENVIRONMENT {
        world.env(name);
    }
    inputs.traced(run, model);
    inputs.watch_finds(run);
    for file in code
        .into_iter()
        .filter(|file| !file.contains("/Modules/CMake"))
    {
        inputs.watch_variables(file, run);
    }
    inputs.keep_searches();
    inputs
        .read
        .retain(|file| path::below(file, &cmake.work).is_none());
    for file in &inputs.read {
        world.depend(&inputs.short(file));
    }
    let is_newer = |file: &String| {
        let saved = disk::modified(file);
        saved.is_some_and(|time| time > start && time <= SystemTime::now())
    };
    model
        .inputs
        .iter()
        .any(|file| inputs.read.contains(file) && is_newer(file))
}

/// Like `record`, for a run that failed. Its trace omits a file that could not be parsed and a source that was missing,
/// so this also watches the files that its errors name and every folder of the project.
pub(crate) fn record_failure(
    world: &dyn World,
    cmake: &Cmake<'_>,
    run: &CmakeRun,
    start: SystemTime,
) {
    let mut model = Model {
        inputs: run.trace.files.iter().cloned().collect(),
        ..Model::default()
    };
    for message in run.messages("CMake Error") {
        let named = message
            .lines()
            .next()
            .and_then(|line| line.split_once(" at ").or(line.split_once(" in ")));
        let file = named.and_then(|(_, rest)| rest.split(':').next());
        model
            .inputs
            .extend(file.map(|file| path::join(&cmake.source, file)));
    }
    record(world, cmake, run, &model, start);
    Inputs {
        world,
        cmake,
        read: BTreeSet::new(),
        searches: Searches::default(),
    }
    .list(&cmake.source, 64);
}

/// The programs that an `execute_process` ran, such as `llvm-config`, and the files that it named in full.
fn files_of_process(words: &[String]) -> Vec<String> {
    let mut files = Vec::new();
    for (before, word) in words.iter().zip(words.iter().skip(1)) {
        if word.starts_with('/') && before != "OUTPUT_FILE" && before != "ERROR_FILE" {
            files.push(path::join("/", word));
        } else if before == "COMMAND" && !word.contains('/') {
            // PATH itself is not watched, because it differs from one shell to the next.
            let folders = disk::variable("PATH")
                .and_then(|list| list.into_string().ok())
                .unwrap_or_default();
            let folders = folders.split(':').filter(|folder| folder.starts_with('/'));
            files.extend(
                folders
                    .map(|folder| path::join(folder, word))
                    .find(|file| disk::is_file(file)),
            );
        }
    }
    let is_kernels = |file: &str| is_process_info(file) || is_system_info(file) || is_device(file);
    files.retain(|file| !is_kernels(file) && disk::is_file(file));
    files
}

impl Inputs<'_> {
    fn short(&self, file: &str) -> FilePath {
        FilePath::from_root(self.world.root(), file)
    }

    /// Watches what is at `file`. If a folder above it is missing, only that folder is watched.
    fn kind(&self, file: &str) -> FileKind {
        let mut file = file;
        while file.len() > 1 && !disk::exists(path::folder(file)) {
            file = path::folder(file);
        }
        match path::below(file, &self.cmake.work) {
            Some(_) => FileKind::Absent,
            None => self.world.kind(&self.short(file)),
        }
    }

    /// Watches the variables of the environment that a file of CMake code names.
    fn watch_variables(&self, file: &str, run: &CmakeRun) {
        let text = String::from_utf8_lossy(&disk::read(file)).into_owned();
        let is_cmakes_own = file.contains("/Modules/") && file.contains("/share/cmake");
        for rest in text.split("ENV{").skip(1) {
            let is_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
            let mut pieces = rest.split('}');
            let name = pieces.next().unwrap_or_default();
            if name.starts_with("${") {
                // In `$ENV{${name}_HOME}`, the inner variable is most likely a package's name.
                let suffix = pieces
                    .next()
                    .filter(|suffix| !suffix.is_empty() && suffix.chars().all(is_name));
                let packages = run
                    .trace
                    .of("find_package")
                    .filter_map(|call| call.args.first());
                for name in packages.filter_map(|package| Some(format!("{package}{}", suffix?))) {
                    self.world.env(&name.to_uppercase());
                    self.world.env(&name);
                }
            } else if !name.is_empty()
                && name.chars().all(is_name)
                && !(is_cmakes_own && name == "PATH")
            {
                self.world.env(name);
            }
        }
        if !is_cmakes_own && text.contains("TIMESTAMP") {
            self.world.env("SOURCE_DATE_EPOCH");
        }
    }

    /// Saves the searches, with what they find now. The cached answer stays valid only while that file is unchanged.
    fn keep_searches(&mut self) {
        self.searches.found = self.searches.repeat(&Disk::new(self.world.root()));
        let file = path::extend(&self.cmake.work, searches::FILE);
        // If this cannot be written, the next build finds no file and runs CMake again.
        self.cmake
            .guard()
            .write(
                file.as_ref(),
                serde_json::to_vec(&self.searches).unwrap_or_default(),
            )
            .or_log(format_args!("write {file}"));
        self.world.look_again();
        self.world.depend(&self.short(&file));
    }

    fn list(&self, folder: &str, depth: usize) {
        if self.kind(folder) != FileKind::Folder {
            return;
        }
        let listing = self.world.list(&self.short(folder)).unwrap_or_default();
        for entry in listing
            .entries
            .iter()
            .filter(|entry| depth > 0 && entry.kind == FileKind::Folder)
        {
            self.list(
                &path::extend(folder, &entry.name.to_string_lossy()),
                depth - 1,
            );
        }
    }

    fn traced(&mut self, run: &CmakeRun, model: &Model) {
        let machine = self.cmake.machine;
        // A relative path starts at the folder being configured, which the trace does not name.
        let lists = model
            .inputs
            .iter()
            .filter(|file| file.ends_with("/CMakeLists.txt"));
        let folders: Vec<&str> = lists.map(|file| path::folder(file)).collect();
        for call in &run.trace.calls {
            let places = |word: &String| match word.starts_with('/') {
                true => vec![path::join("/", word)],
                false if call.file.ends_with("/CMakeLists.txt") => {
                    vec![path::join(path::folder(&call.file), word)]
                }
                false => folders
                    .iter()
                    .map(|folder| path::join(folder, word))
                    .collect(),
            };
            let words = call.words();
            match (call.cmd.as_str(), &words[..]) {
                ("file", [verb, _, patterns @ ..]) if verb.starts_with("GLOB") => {
                    let is_pattern = |at: &usize| {
                        ![
                            "CONFIGURE_DEPENDS",
                            "RELATIVE",
                            "LIST_DIRECTORIES",
                            "FOLLOW_SYMLINKS",
                        ]
                        .contains(&&*patterns[*at])
                            && (*at == 0
                                || !["RELATIVE", "LIST_DIRECTORIES"].contains(&&*patterns[at - 1]))
                    };
                    for pattern in (0..patterns.len())
                        .filter(is_pattern)
                        .flat_map(|at| places(&patterns[at]))
                    {
                        match pattern.find(['*', '?', '[']) {
                            None if verb == "GLOB" => {
                                self.kind(&pattern);
                            }
                            found => {
                                let (plain, wild) =
                                    pattern.split_at(found.unwrap_or(pattern.len()));
                                self.list(
                                    path::folder(plain),
                                    if verb == "GLOB" {
                                        wild.matches('/').count()
                                    } else {
                                        64
                                    },
                                );
                            }
                        }
                    }
                }
                ("file", [verb, file, ..])
                    if [
                        "READ",
                        "STRINGS",
                        "SIZE",
                        "MD5",
                        "SHA1",
                        "SHA256",
                        "COPY_FILE",
                    ]
                    .contains(&&**verb) =>
                {
                    self.read.extend(
                        places(file)
                            .into_iter()
                            .filter(|file| !is_process_info(file) && !is_device(file)),
                    );
                }
                ("file", [verb, rest @ ..]) if verb == "COPY" || verb == "INSTALL" => {
                    for from in rest
                        .iter()
                        .take_while(|word| *word != "DESTINATION")
                        .flat_map(places)
                    {
                        self.list(&from, 64);
                        self.read.extend(if disk::is_dir(&from) {
                            disk::files(&from)
                        } else {
                            vec![from]
                        });
                    }
                }
                ("aux_source_directory", [folder, ..]) => {
                    for folder in places(folder).iter() {
                        self.list(folder, 0);
                    }
                }
                ("if" | "elseif", _) => {
                    let tests = call
                        .args
                        .windows(2)
                        .filter(|pair| pair[0] == "EXISTS" || pair[0] == "IS_DIRECTORY");
                    for pair in tests.filter(|pair| pair[1].starts_with('/')) {
                        self.kind(&path::join("/", &pair[1]));
                    }
                }
                ("include", [file, ..]) if file.contains(['/', '.']) => {
                    for file in places(file).iter() {
                        self.kind(file);
                    }
                }
                ("execute_process" | "try_compile" | "try_run", _) => {
                    let named = words
                        .iter()
                        .filter(|word| word.contains(['/', '.']))
                        .flat_map(places);
                    let own = named.filter(|file| {
                        path::below(file, &self.cmake.source).is_some() && disk::is_file(file)
                    });
                    self.read.extend(own);
                    if call.cmd == "execute_process" {
                        self.read.extend(files_of_process(&words));
                    }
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
                ("check_library_exists", [name, ..]) => {
                    for folder in &machine.library_dirs {
                        for kind in [LinkerFile::Shared, LinkerFile::Archive] {
                            self.kind(&path::join(folder, &kind.file_name(name)));
                        }
                    }
                }
                (name, _) if name.starts_with("check_") => {
                    for header in words
                        .iter()
                        .filter(|word| word.ends_with(".h") || word.ends_with(".hpp"))
                    {
                        for folder in &machine.header_dirs {
                            self.kind(&path::join(folder, header));
                        }
                    }
                }
                _ => {}
            }
        }
    }
}
