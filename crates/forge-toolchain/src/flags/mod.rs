//! Parses a user's flags: it groups each option with its value, and reads response files. Flags are passed on as they
//! were written, except where [`Flags::words`] says otherwise.

mod arguments;
mod files;
mod kinds;
mod link;
mod response;
mod select;

use std::ffi::{OsStr, OsString};
use std::path::Path;

use forge_base::{FilePath, Problem, World};
use forge_host::OsStrBytes;

pub use self::arguments::LinkerArguments;
pub(crate) use self::files::files_at;
pub(crate) use self::link::LinkTraits;
pub use self::link::is_instrumenting;
pub use self::response::response_file_words;
pub use self::select::link_flags_for_users;
pub(crate) use self::select::{TAKE_A_LIBRARY_NAME, without_side_outputs};
use crate::linker_file::is_linker_input;
use crate::lookup::{below_root, joined, operand};

/// The driver's options whose value may be the next word.
#[rustfmt::skip]
const TWO_WORDS: &[&str] = &[
    "-A", "-B", "-D", "-F", "-I", "-L", "-T", "-U", "-e", "-l", "-o", "-u", "-x", "-z", "-MF", "-MJ", "-MQ", "-MT",
    "-Xassembler", "-Xclang", "-Xlinker", "-Xpreprocessor", "-Xanalyzer", "-mllvm", "-arch", "-aux-info",
    "-cxx-isystem", "-dumpbase", "-dumpbase-ext", "-dumpdir", "-framework", "-gcc-toolchain", "-idirafter",
    "-iframework", "-imacros", "-imultiarch", "-imultilib", "-include", "-include-pch", "-iprefix", "-iquote",
    "-isysroot", "-isystem", "-isystem-after", "-ivfsoverlay", "-iwithprefix", "-iwithprefixbefore",
    "-iwithsysroot", "-resource-dir", "-rpath", "-specs", "-stdlib++-isystem", "-target", "-wrapper",
    "-fdebug-compilation-dir", "-serialize-diagnostics", "--config", "--param", "--specs", "--sysroot",
];

/// Long options, with the short ones that they stand for.
const ALIASES: &[(&str, &str)] = &[
    ("--define-macro", "-D"),
    ("--for-assembler", "-Xassembler"),
    ("--for-linker", "-Xlinker"),
    ("--imacros", "-imacros"),
    ("--include", "-include"),
    ("--include-directory", "-I"),
    ("--include-directory-after", "-idirafter"),
    ("--include-prefix", "-iprefix"),
    ("--include-with-prefix", "-iwithprefix"),
    ("--include-with-prefix-after", "-iwithprefix"),
    ("--include-with-prefix-before", "-iwithprefixbefore"),
    ("--language", "-x"),
    ("--library-directory", "-L"),
    ("--prefix", "-B"),
    ("--undefine-macro", "-U"),
];

/// One option as written, in one word or two, or one operand.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Flag {
    first: OsString,
    second: Option<OsString>,
    /// The entry of [`TWO_WORDS`] that it is, in any spelling, and where a joined value starts.
    option: Option<(&'static str, usize)>,
}

impl Flag {
    pub(crate) fn group(words: impl IntoIterator<Item = OsString>) -> Vec<Self> {
        let mut words = words.into_iter().peekable();
        let mut flags = Vec::new();
        while let Some(first) = words.next() {
            let option = Self::option_of(first.as_bytes());
            let second = match option {
                Some((_, start)) if start == first.len() => words.next(),
                _ if first == "-s" => words.next_if(|next| is_setting(next.as_bytes())),
                _ => None,
            };
            flags.push(Self {
                first,
                second,
                option,
            });
        }
        flags
    }

    fn option_of(word: &[u8]) -> Option<(&'static str, usize)> {
        let spellings = TWO_WORDS
            .iter()
            .map(|&name| (name, name))
            .chain(ALIASES.iter().copied());
        let matches = spellings.filter_map(|(spelling, name)| {
            let rest = word.strip_prefix(spelling.as_bytes())?;
            let takes_equals =
                spelling.starts_with("--") || matches!(spelling, "-specs" | "-resource-dir");
            match rest.first() {
                None => Some((name, spelling.len())),
                Some(b'=') if takes_equals => {
                    (rest.len() > 1).then_some((name, spelling.len() + 1))
                }
                Some(_) => (!takes_equals).then_some((name, spelling.len())),
            }
        });
        matches.max_by_key(|&(_, start)| start)
    }

    pub(crate) fn words(&self) -> impl Iterator<Item = OsString> + '_ {
        std::iter::once(&self.first).chain(&self.second).cloned()
    }

    pub(crate) fn is(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.first == *name)
    }

    pub(crate) fn starts(&self, prefixes: &[&str]) -> bool {
        prefixes
            .iter()
            .any(|prefix| self.first.as_bytes().starts_with(prefix.as_bytes()))
    }

    /// What follows `prefix` in a flag such as `-fplugin=x`.
    pub(crate) fn after(&self, prefix: &str) -> Option<&OsStr> {
        self.first
            .as_bytes()
            .strip_prefix(prefix.as_bytes())
            .map(OsStr::from_bytes)
    }

    /// The option's short name and its value, if it is one that takes a value.
    pub(crate) fn option(&self) -> Option<(&'static str, &OsStr)> {
        let (name, start) = self.option?;
        Some((
            name,
            self.second
                .as_deref()
                .unwrap_or(OsStr::from_bytes(&self.first.as_bytes()[start..])),
        ))
    }

    pub(crate) fn value(&self, name: &str) -> Option<&OsStr> {
        self.option()
            .filter(|(own, _)| *own == name)
            .map(|(_, value)| value)
    }

    pub(crate) fn has_option(&self, names: &[&str]) -> bool {
        self.option.is_some_and(|(name, _)| names.contains(&name))
    }

    /// The `NAME` or `NAME=value` of Emscripten's `-sNAME` or `-s NAME`.
    pub(crate) fn emscripten_setting(&self) -> Option<&str> {
        let joined = self.after("-s")?;
        let setting = match &self.second {
            Some(second) if joined.is_empty() => second,
            _ => joined,
        };
        setting.to_str().filter(|text| is_setting(text.as_bytes()))
    }

    /// The words that it hands to another tool, as `-Wl,a,b` and `-Xlinker a` do.
    fn passed(&self, commas: &str, single: &str) -> Vec<OsString> {
        match self.after(commas) {
            Some(list) => list
                .as_bytes()
                .split(|&b| b == b',')
                .map(|w| OsStr::from_bytes(w).into())
                .collect(),
            None => self
                .value(single)
                .map(OsStr::to_owned)
                .into_iter()
                .collect(),
        }
    }

    pub(crate) fn linker_words(&self) -> Vec<OsString> {
        self.passed("-Wl,", "-Xlinker")
    }

    /// The flag with a search folder or forced header that lies below `root` made relative.
    fn relative(self, root: &Path) -> Self {
        const SEARCH: [&str; 7] = [
            "-I",
            "-L",
            "-iquote",
            "-isystem",
            "-idirafter",
            "-include",
            "-imacros",
        ];
        match self.option() {
            Some((name, value)) if SEARCH.contains(&name) && Path::new(value).starts_with(root) => {
                let path = operand(&below_root(root, value));
                let words = if name.len() > 2 {
                    vec![name.into(), path]
                } else {
                    vec![joined(name, path)]
                };
                Self::group(words).pop().unwrap_or(self)
            }
            _ => self,
        }
    }
}

fn is_setting(word: &[u8]) -> bool {
    let name = word.split(|&b| b == b'=').next().unwrap_or_default();
    name.first().is_some_and(u8::is_ascii_uppercase)
        && name
            .iter()
            .all(|b| b.is_ascii_uppercase() || b.is_ascii_digit() || *b == b'_')
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Flags {
    /// The flags to put on the command line. Response files are left unexpanded where possible.
    written: Vec<Flag>,
    /// The flags that the driver sees once it has expanded the response files.
    pub(crate) all: Vec<Flag>,
    /// What `-Wp`, `-Xpreprocessor` and `-Xclang` pass on.
    pub(crate) preprocessor: Vec<Flag>,
    pub(crate) assembler: Vec<OsString>,
    pub(crate) linker: Vec<OsString>,
    responses: Vec<FilePath>,
}

impl Flags {
    pub(crate) fn read(world: &dyn World, words: Vec<OsString>) -> Result<Self, Problem> {
        let mut responses = Vec::new();
        let mut open = |words| response::expand(world, words, &mut responses);
        let written: Vec<_> = Flag::group(words)
            .into_iter()
            .map(|flag| flag.relative(world.root()))
            .collect();
        let opened = Flag::group(open(written.iter().flat_map(Flag::words).collect())?);
        let all = link::without_repeated_specs(
            kinds::without_dependency_flags(opened.clone()),
            world.root(),
        );
        let written = if all == opened { written } else { all.clone() };
        let passed = |commas, single| {
            all.iter()
                .flat_map(|flag| flag.passed(commas, single))
                .collect::<Vec<_>>()
        };
        let front_end = all
            .iter()
            .filter_map(|flag| flag.value("-Xclang"))
            .map(OsStr::to_owned);
        let preprocessor = passed("-Wp,", "-Xpreprocessor")
            .into_iter()
            .chain(front_end)
            .collect();
        let preprocessor = Flag::group(open(preprocessor)?);
        let assembler = open(passed("-Wa,", "-Xassembler"))?;
        let linker = open(passed("-Wl,", "-Xlinker"))?;
        open(
            all.iter()
                .filter_map(|flag| flag.value("--config"))
                .map(|file| joined("@", file))
                .collect(),
        )?;
        Ok(Self {
            written,
            all,
            preprocessor,
            assembler,
            linker,
            responses,
        })
    }

    /// The flags to pass. Those that ask for a depfile are gone, since they would defeat forge's
    /// own, each specs file is named once, and search folders below the root are relative.
    pub(crate) fn words(&self) -> impl Iterator<Item = OsString> + '_ {
        self.written.iter().flat_map(Flag::words)
    }

    /// Like `words`, with response files expanded.
    pub(crate) fn opened_words(&self) -> impl Iterator<Item = OsString> + '_ {
        self.all.iter().flat_map(Flag::words)
    }

    pub(crate) fn has(&self, names: &[&str]) -> bool {
        self.all.iter().any(|flag| flag.is(names))
    }

    pub(crate) fn has_prefix(&self, prefixes: &[&str]) -> bool {
        self.all.iter().any(|flag| flag.starts(prefixes))
    }

    /// What follows `prefix` in the last flag that has it.
    pub(crate) fn last_after(&self, prefix: &str) -> Option<&OsStr> {
        self.all.iter().rev().find_map(|flag| flag.after(prefix))
    }

    pub(crate) fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a OsStr> {
        self.all.iter().filter_map(move |flag| flag.value(name))
    }

    fn select(&self, wanted: impl Fn(&Flag) -> bool) -> Vec<OsString> {
        self.all
            .iter()
            .filter(|flag| wanted(flag))
            .flat_map(Flag::words)
            .collect()
    }
}

/// Drops the second dash of an option if `name` is a long one, which may be written with one dash or two.
fn without_second_dash<'a>(word: &'a [u8], name: &str) -> &'a [u8] {
    match word.strip_prefix(b"-") {
        Some(rest) if name.len() > 1 => rest,
        _ => word,
    }
}

/// The values of a linker's or assembler's option among `words`. A long name matches with one dash
/// or two, before `=` or the next word; a name of one letter also has its value joined to it.
pub(crate) fn tool_values<'a>(words: &'a [OsString], names: &[&str]) -> Vec<&'a OsStr> {
    let value = |index: usize, name: &str| {
        let word = words[index].as_bytes().strip_prefix(b"-")?;
        let word = without_second_dash(word, name);
        match word.strip_prefix(name.as_bytes())? {
            [] => words.get(index + 1).map(OsString::as_os_str),
            rest if name.len() == 1 => Some(OsStr::from_bytes(rest)),
            rest => rest.strip_prefix(b"=").map(OsStr::from_bytes),
        }
    };
    (0..words.len())
        .filter_map(|index| names.iter().find_map(|name| value(index, name)))
        .collect()
}
