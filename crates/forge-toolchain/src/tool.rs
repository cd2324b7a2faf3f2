//! Parses a tool as the user names it, such as `ccache gcc -m32`, and derives the names of related tools such as `g++`.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use forge_base::{FilePath, World};
use serde::{Deserialize, Serialize};

use crate::environment::split;
use crate::lookup::{find_program, real_path};

/// Programs that take a compiler's whole command line as their arguments.
pub(crate) const WRAPPERS: [&str; 5] = ["ccache", "sccache", "distcc", "icecc", "buildcache"];

/// The wrappers that cache objects, and may serve one that is out of date.
pub(crate) const COMPILER_CACHES: [&str; 3] = ["ccache", "sccache", "buildcache"];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tool {
    /// Such as ccache. It goes before `program`.
    pub(crate) wrapper: Option<FilePath>,
    pub(crate) program: FilePath,
    /// Words that must directly follow the program, as in `zig cc` or `env X=1 gcc`.
    pub(crate) lead: Vec<OsString>,
    pub(crate) flags: Vec<OsString>,
}

impl Tool {
    /// Looks up `words`. A single word that names no program is split as a shell would split it.
    /// The error is the word that was not found.
    pub(crate) fn find(world: &dyn World, words: &[OsString]) -> Result<Self, OsString> {
        let words = Self::words(world, words);
        let locate = |word: &OsString| {
            let found = find_program(world, word).ok_or_else(|| word.clone())?;
            // clang finds its headers from the folder that it was started in, and records their
            // paths. `/bin` and `/usr/bin` must give the same object.
            let folder = real_path(world, &found.folder().unwrap_or_default());
            Ok::<_, OsString>(folder.join(found.file_name().unwrap_or_default()))
        };
        let (wrapper, first, rest) = match &words[..] {
            [] => return Err(OsString::new()),
            [first, second, rest @ ..]
                if WRAPPERS.contains(&file_name(first)) && !is_flag(second) =>
            {
                (Some(locate(first)?), second, rest)
            }
            [first, rest @ ..] => (None, first, rest),
        };
        // In `python3 -m ziglang cc`, the `-m` is not the compiler's.
        let runs_module =
            file_name(first).starts_with("python") && rest.first().is_some_and(|word| word == "-m");
        let first_flag =
            (usize::from(runs_module)..rest.len()).find(|&index| is_flag(&rest[index]));
        let (lead, flags) = rest.split_at(first_flag.unwrap_or(rest.len()));
        Ok(Self {
            wrapper,
            program: locate(first)?,
            lead: lead.to_vec(),
            flags: flags.to_vec(),
        })
    }

    fn words(world: &dyn World, words: &[OsString]) -> Vec<OsString> {
        match words {
            [one] if find_program(world, one).is_none() => {
                split(one).unwrap_or_else(|| words.to_vec())
            }
            _ => words.to_vec(),
        }
    }

    /// The same command with the other driver: `g++` for `gcc` if `cxx`, and the reverse if not.
    pub(crate) fn sibling(&self, world: &dyn World, cxx: bool) -> Option<Self> {
        let mut sibling = self.clone();
        match sibling.lead.last_mut() {
            Some(word) => *word = other_driver(Path::new(word), cxx)?.as_os_str().to_owned(),
            None => sibling.program = find_beside(world, &other_driver(&self.program, cxx)?)?,
        }
        Some(sibling)
    }

    /// The program to start, and its first arguments.
    pub(crate) fn command(&self) -> (&FilePath, Vec<OsString>) {
        let Some(wrapper) = &self.wrapper else {
            return (&self.program, self.lead.clone());
        };
        let mut args = vec![self.program.as_os_str().to_owned()];
        args.extend_from_slice(&self.lead);
        (wrapper, args)
    }
}

fn is_flag(word: &OsStr) -> bool {
    matches!(word.as_encoded_bytes().first(), Some(b'-' | b'@'))
}

pub(crate) fn file_name(path: &(impl AsRef<Path> + ?Sized)) -> &str {
    path.as_ref()
        .file_name()
        .and_then(OsStr::to_str)
        .unwrap_or_default()
}

/// The program at `path`, or else the one of the same name on `PATH`.
fn find_beside(world: &dyn World, path: &FilePath) -> Option<FilePath> {
    find_program(world, path).or_else(|| {
        Tool::find(world, &[path.file_name()?.to_owned()])
            .ok()
            .map(|tool| tool.program)
    })
}

/// What stands before and after the driver's own name in `aarch64-linux-gnu-gcc-12`, and that name.
pub(crate) fn name_parts(name: &str) -> Option<(&str, &str, &str)> {
    [
        "clang++", "clang", "g++", "gcc", "em++", "emcc", "c++", "cc",
    ]
    .into_iter()
    .find_map(|driver| {
        let (prefix, suffix) = name.rsplit_once(driver)?;
        let stands_alone = (prefix.is_empty() || prefix.ends_with('-'))
            && !suffix.starts_with(|c: char| c.is_alphabetic() || c == '+');
        stands_alone.then_some((prefix, driver, suffix))
    })
}

pub(crate) fn other_driver(path: &Path, cxx: bool) -> Option<FilePath> {
    let (prefix, driver, suffix) = name_parts(file_name(path))?;
    let pairs = [
        ["clang", "clang++"],
        ["gcc", "g++"],
        ["emcc", "em++"],
        ["cc", "c++"],
    ];
    let other = pairs.iter().find(|pair| pair.contains(&driver))?[usize::from(cxx)];
    Some(FilePath::new(
        path.with_file_name(format!("{prefix}{other}{suffix}")),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_other_driver_keeps_prefix_and_suffix() {
        let cases = [
            ("clang-19", "clang++-19"),
            (
                "/opt/gcc/bin/aarch64-linux-gnu-gcc",
                "/opt/gcc/bin/aarch64-linux-gnu-g++",
            ),
            (
                "x86_64-w64-mingw32-gcc-posix",
                "x86_64-w64-mingw32-g++-posix",
            ),
            ("cc", "c++"),
            ("emcc", "em++"),
        ];
        for (c, cxx) in cases {
            assert_eq!(other_driver(c.as_ref(), true), Some(cxx.into()));
            assert_eq!(other_driver(cxx.as_ref(), false), Some(c.into()));
        }
        assert_eq!(other_driver("ccache".as_ref(), true), None);
    }
}
