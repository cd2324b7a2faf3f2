//! What the `find_*` commands and pkg-config looked at, from CMake's debug log and its trace.
//!
//! The log's sentences differ between versions of CMake, so only its paths and command names are relied on.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};

use forge_base::{FilePath, OrLog};

use super::Inputs;
use crate::configure::CmakeRun;
use crate::searches::path_folders;
use crate::trace::Trace;
use crate::{disk, path, pc};

/// The modules in which CMake looks for its own tools, none of which forge uses.
const OWN_SEARCHES: [&str; 3] = ["/CMakeDetermine", "FindBinUtils.cmake", "FindMake.cmake"];

/// The files that one line of the log stands for. A library is `/lib/(lib)z(\.so|\.a)` or `/lib/libz(\.so|\.a)`.
fn places_of(line: &str) -> Vec<String> {
    let Some((stem, suffixes)) = line
        .strip_suffix(')')
        .and_then(|rest| rest.rsplit_once("(\\."))
    else {
        return vec![path::join("/", line)];
    };
    let (folder, name) = stem.rsplit_once('/').unwrap_or(("", stem));
    let (prefixes, name) = name
        .strip_prefix('(')
        .and_then(|rest| rest.split_once(')'))
        .unwrap_or(("", name));
    let mut places = Vec::new();
    for prefix in prefixes.split('|') {
        for suffix in format!(".{suffixes}").split('|') {
            places.push(path::join(
                "/",
                &format!(
                    "{folder}/{}",
                    format!("{prefix}{name}{suffix}").replace('\\', "")
                ),
            ));
        }
    }
    places
}

/// The names after `NAMES:` in a message.
fn names_in(message: &str) -> Vec<&str> {
    let lines = message
        .split_once("NAMES:")
        .into_iter()
        .flat_map(|(_, rest)| rest.lines());
    lines
        .map_while(|line| line.trim().strip_prefix('"')?.strip_suffix('"'))
        .collect()
}

impl Inputs<'_> {
    pub(super) fn watch_finds(&mut self, run: &CmakeRun) {
        for message in run.messages("CMake Debug Log") {
            let heading = message.lines().next().unwrap_or_default();
            if OWN_SEARCHES.iter().any(|module| heading.contains(module)) {
                continue;
            }
            let lines = message
                .lines()
                .map(str::trim)
                .filter(|line| line.starts_with('/'));
            let mut places: BTreeSet<String> = lines.flat_map(places_of).collect();
            if heading.contains("(find_package)") {
                self.note_package(&message, &places, &run.trace);
                // Only the `.cps` files are watched here. The other files are many, and the recorded package searches
                // cover them.
                self.read.extend(
                    places
                        .extract_if(.., |place| place.ends_with(".cps"))
                        .filter(|file| disk::is_file(file)),
                );
            } else {
                self.note_item(&message, &mut places);
            }
            for place in &places {
                self.kind(place);
            }
        }
        for call in run
            .trace
            .calls
            .iter()
            .filter(|call| call.cmd.starts_with("find_"))
        {
            if OWN_SEARCHES.iter().any(|module| call.file.contains(module)) {
                continue;
            }
            let words = call.words();
            for pair in words
                .windows(2)
                .filter(|pair| pair[0] == "ENV" && pair[1] != "PATH")
            {
                self.world.env(&pair[1]);
            }
            match call.cmd.as_str() {
                "find_library" => {
                    self.world.env("LIB");
                }
                "find_path" | "find_file" => {
                    self.world.env("INCLUDE");
                }
                "find_package" => {
                    let suffixes = call.after("PATH_SUFFIXES").join("/").to_lowercase();
                    self.searches
                        .suffixes
                        .extend(suffixes.split('/').map(str::to_owned));
                }
                _ => {}
            }
        }
        self.watch_pkg_config(&run.trace);
    }

    /// Records a search for a program, a library or a header.
    fn note_item(&mut self, message: &str, places: &mut BTreeSet<String>) {
        let names = names_in(message);
        if message.contains("(find_library)") {
            // A name such as `libz.a` is also tried as it is.
            let folders: BTreeSet<String> = places
                .iter()
                .map(|place| path::folder(place).to_owned())
                .collect();
            for name in names
                .iter()
                .filter(|name| name.ends_with(".a") || name.contains(".so"))
            {
                places.extend(folders.iter().map(|folder| path::join(folder, name)));
            }
        }
        for folder in path_folders(disk::variable("PATH")) {
            for below in places
                .iter()
                .filter_map(|place| path::below(place, &folder))
            {
                self.searches.on_path.insert(below.to_owned());
                self.searches
                    .on_path
                    .extend(names.iter().map(|&name| name.to_owned()));
            }
        }
    }

    /// Records a search for a package. Its message lists the prefixes, and the config files that were tried.
    fn note_package(&mut self, message: &str, places: &BTreeSet<String>, trace: &Trace) {
        let (files, mut prefixes): (BTreeSet<String>, BTreeSet<String>) = places
            .iter()
            .cloned()
            .partition(|place| place.ends_with(".cmake") || place.ends_with(".cps"));
        if prefixes.is_empty() {
            return;
        }
        prefixes.retain(|prefix| path::below(prefix, &self.cmake.work).is_none());
        let mut names: Vec<&str> = files
            .iter()
            .filter_map(|file| path::name(file).strip_suffix("Config.cmake"))
            .collect();
        if names.is_empty() {
            // The call chose the files' names itself, or none of its prefixes exists yet.
            let asked = trace
                .of("find_package")
                .filter(|call| message.contains(path::name(&call.file)));
            names.extend(
                asked
                    .filter_map(|call| call.args.first())
                    .map(String::as_str),
            );
        }
        for name in names {
            self.searches
                .packages
                .entry(name.to_owned())
                .or_default()
                .extend(prefixes.iter().cloned());
        }
    }

    /// Watches the inputs of the pkg-config calls. FindPkgConfig adds folders to the search variables while it runs, so
    /// every value that they were given counts.
    fn watch_pkg_config(&mut self, trace: &Trace) {
        let (mut programs, mut modules) = (BTreeSet::new(), Vec::new());
        for call in trace.of("execute_process") {
            let words = call.words();
            let Some(at) = words.iter().position(|word| word == "COMMAND") else {
                continue;
            };
            let Some(program) = words.get(at + 1) else {
                continue;
            };
            if !program.contains('/') {
                self.searches.on_path.insert(program.clone());
            }
            if program.ends_with("pkg-config") || program.ends_with("pkgconf") {
                programs.insert(program.clone());
                let is_keyword =
                    |word: &str| word.contains('_') && !word.contains(char::is_lowercase);
                let arguments = words[at + 2..].iter().take_while(|word| !is_keyword(word));
                modules.extend(
                    arguments
                        .filter(|word| !word.starts_with('-'))
                        .flat_map(|word| pc::modules(word)),
                );
            }
        }
        if modules.is_empty() {
            return;
        }
        let mut lists: Vec<String> = trace
            .of("set")
            .filter_map(|call| call.args.get(1).cloned())
            .collect();
        lists.extend(
            self.cmake
                .machine
                .pkg_config_env()
                .into_iter()
                .map(|(_, value)| value),
        );
        for name in ["PKG_CONFIG_PATH", "PKG_CONFIG_LIBDIR"] {
            lists.extend(
                self.world
                    .env(name)
                    .map(|value| value.to_string_lossy().into_owned()),
            );
        }
        for program in &programs {
            pc::watch_program(self.world, &self.short(program));
            #[expect(
                clippy::disallowed_methods,
                reason = "the program and its variables have just been recorded"
            )]
            let asked = Command::new(program)
                .args(["--variable=pc_path", "pkg-config"])
                .stdin(Stdio::null())
                .output();
            if let Some(output) = asked.or_log(format_args!("ask {program} for its search path")) {
                lists.push(String::from_utf8_lossy(&output.stdout).trim().to_owned());
            }
        }
        // FindPkgConfig adds a prefix's folders only if they exist, so the folders that it tested count too.
        for test in trace
            .calls
            .iter()
            .flat_map(|call| call.args.windows(2))
            .filter(|pair| pair[0] == "EXISTS")
        {
            if test[1].ends_with("/pkgconfig") {
                lists.push(test[1].clone());
            }
        }
        let folders = lists
            .iter()
            .flat_map(|list| list.split(':'))
            .filter(|folder| folder.starts_with('/'));
        let folders: Vec<FilePath> = folders.map(|folder| self.short(folder)).collect();
        pc::watch_modules(self.world, &folders, modules, &|_| None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_library_is_read_as_each_version_writes_it() {
        for line in [
            r"/a (1)/lib/(lib)z(\.so|\.a)",
            r"/a (1)/lib//libz(\.so|\.a)",
        ] {
            assert_eq!(places_of(line), ["/a (1)/lib/libz.so", "/a (1)/lib/libz.a"]);
        }
        assert_eq!(places_of("/opt/x (64)"), ["/opt/x (64)"]);
        assert_eq!(
            names_in("VAR: L\n  NAMES: \"a\"\n   \"b\"\n  Documentation: \"c\""),
            ["a", "b"]
        );
    }
}
