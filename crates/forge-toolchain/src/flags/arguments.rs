//! Link flags as the linker sees them, whether they are written plainly, in `-Wl,` or after `-Xlinker`.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::path::Path;

use forge_base::{FilePath, World};
use forge_host::OsStrBytes;

use super::{TAKE_A_LIBRARY_NAME, is_linker_input, without_second_dash};
use crate::lookup::{joined, real_path};

/// Link flags, taken apart so that single arguments can be read, changed or dropped.
pub struct LinkerArguments<'a> {
    words: &'a [OsString],
    /// Each argument with the index of the word that holds it. A dropped one is `None`.
    arguments: Vec<(usize, Option<OsString>)>,
}

impl<'a> LinkerArguments<'a> {
    pub fn new(words: &'a [OsString]) -> Self {
        let mut arguments = Vec::new();
        for (index, word) in words.iter().enumerate() {
            if let Some(list) = word.as_bytes().strip_prefix(b"-Wl,") {
                let parts = list.split(|&byte| byte == b',');
                arguments
                    .extend(parts.map(|part| (index, Some(OsStr::from_bytes(part).to_owned()))));
            } else if word != "-Xlinker" {
                arguments.push((index, Some(word.clone())));
            }
        }
        Self { words, arguments }
    }

    /// The flags as they now are, each in the spelling that it had.
    pub fn words(&self) -> Vec<OsString> {
        let mut words = Vec::new();
        for held in self.arguments.chunk_by(|a, b| a.0 == b.0) {
            let index = held[0].0;
            let parts: Vec<OsString> = held.iter().filter_map(|(_, part)| part.clone()).collect();
            if parts.is_empty() {
                continue;
            }
            if index > 0 && self.words[index - 1] == "-Xlinker" {
                words.push("-Xlinker".into());
            }
            let start = if self.words[index].as_bytes().starts_with(b"-Wl,") {
                "-Wl,"
            } else {
                ""
            };
            words.push(joined(start, parts.join(OsStr::new(","))));
        }
        words
    }

    fn get(&self, index: usize) -> Option<&OsStr> {
        self.arguments.get(index)?.1.as_deref()
    }

    /// If the argument at `index` is one of the options `names`, its value and the index of the argument that holds it.
    fn value(&self, index: usize, names: &[&str]) -> Option<(&OsStr, usize)> {
        let word = self.get(index)?.as_bytes().strip_prefix(b"-")?;
        names.iter().find_map(|name| {
            let word = without_second_dash(word, name);
            match word.strip_prefix(name.as_bytes())? {
                [] => Some((self.get(index + 1)?, index + 1)),
                rest if name.len() == 1 => Some((OsStr::from_bytes(rest), index)),
                rest => Some((OsStr::from_bytes(rest.strip_prefix(b"=")?), index)),
            }
        })
    }

    /// The folders that are searched for libraries.
    pub fn folders(&self) -> Vec<FilePath> {
        let values =
            (0..self.arguments.len()).filter_map(|index| self.value(index, &["library-path", "L"]));
        values.map(|(folder, _)| FilePath::new(folder)).collect()
    }

    /// The `-l` names for which the linker may take a shared library.
    pub fn shared_names(&self) -> Vec<String> {
        let (mut names, mut is_static) = (Vec::new(), false);
        for index in 0..self.arguments.len() {
            match self.get(index).and_then(OsStr::to_str) {
                Some("-Bstatic" | "-static" | "-dn") => is_static = true,
                Some("-Bdynamic" | "-dy" | "--pop-state") => is_static = false,
                _ => {}
            }
            if !is_static && let Some((name, _)) = self.value(index, &["library", "l"]) {
                names.push(name.to_string_lossy().into_owned());
            }
        }
        names
    }

    fn file(&self, index: usize) -> Option<FilePath> {
        let word = self.get(index)?.as_bytes();
        let before = index
            .checked_sub(1)
            .and_then(|before| self.get(before)?.to_str()?.strip_prefix('-'));
        let is_value = before
            .is_some_and(|option| TAKE_A_LIBRARY_NAME.contains(&option.trim_start_matches('-')));
        (is_linker_input(word) && !word.starts_with(b"-") && !is_value)
            .then(|| FilePath::from_bytes(word))
    }

    /// The libraries and objects that are named by their paths.
    pub fn files(&self) -> Vec<FilePath> {
        (0..self.arguments.len())
            .filter_map(|index| self.file(index))
            .collect()
    }

    /// Makes the linker search for `file` by its name, so that it does not record the path.
    pub fn search_for(&mut self, file: &FilePath) {
        for index in 0..self.arguments.len() {
            if self.file(index).as_ref() == Some(file) {
                self.arguments[index].1 = Some(joined("-l:", file.file_name().unwrap_or_default()));
            }
        }
    }

    /// Turns each run path that `is_unwanted` accepts into `-rpath-link`, which the link searches but does not record.
    pub fn unrecord_run_paths(&mut self, is_unwanted: impl Fn(&FilePath) -> bool) {
        for index in 0..self.arguments.len() {
            let Some((folder, last)) = self.value(index, &["rpath"]) else {
                continue;
            };
            let is_plain = !folder.as_bytes().iter().any(|byte| b"$:".contains(byte));
            // The driver itself knows `-rpath`, but not `-rpath-link`.
            let word = self.arguments[index].0;
            let is_passed_on = self.words[word].as_bytes().starts_with(b"-Wl,")
                || word > 0 && self.words[word - 1] == "-Xlinker";
            if is_plain && is_passed_on && is_unwanted(&FilePath::new(folder)) {
                let option = if last == index {
                    joined("-rpath-link=", folder)
                } else {
                    "-rpath-link".into()
                };
                self.arguments[index].1 = Some(option);
            }
        }
    }

    /// Drops each linker script that was named before, since GNU ld refuses to read one twice. Returns whether any was
    /// dropped.
    pub(crate) fn drop_repeated_scripts(&mut self, world: &dyn World) -> bool {
        const ADDRESSES: [&str; 7] = [
            "Ttext",
            "Tdata",
            "Tbss",
            "Ttext-segment",
            "Trodata-segment",
            "Tldata-segment",
            "Tdata-segment",
        ];
        let (mut seen, mut has_dropped) = (HashSet::new(), false);
        for index in 0..self.arguments.len() {
            let Some((script, last)) = self.value(index, &["script", "T"]) else {
                continue;
            };
            if self.value(index, &ADDRESSES).is_none()
                && !seen.insert(real_path(world, Path::new(script)))
            {
                self.arguments[index].1 = None;
                self.arguments[last].1 = None;
                has_dropped = true;
            }
        }
        has_dropped
    }
}
