//! Takes apart the plain command lines of a compiler driver and of an archiver.

use std::ffi::{OsStr, OsString};

use forge_host::OsStrBytes;

use crate::Language;
use crate::flags::Flag;
use crate::linker_file::is_linker_input;
use crate::tool::{COMPILER_CACHES, WRAPPERS, file_name, name_parts};

/// With these flags a driver does something other than a plain compile or link.
const OTHER_JOBS: [&str; 9] = [
    "-E",
    "-S",
    "-M",
    "-MM",
    "-r",
    "-v",
    "-###",
    "-fsyntax-only",
    "--precompile",
];
const OTHER_JOB_PREFIXES: [&str; 9] = [
    "-x",
    "-MJ",
    "-fmodule",
    "-fdeps",
    "-fpch",
    "-fdump",
    "-fopt-info",
    "-Wa,-a",
    "-include-pch",
];

/// One source compiled to one object.
pub struct CompileLine {
    /// The driver, after its wrapper if it has one.
    pub tool: Vec<OsString>,
    pub language: Language,
    /// All the options but `-c`, `-o` and those for a depfile.
    pub flags: Vec<OsString>,
    pub source: OsString,
    pub object: OsString,
}

pub struct LinkLine {
    /// The driver, after its wrapper if it has one.
    pub tool: Vec<OsString>,
    pub output: OsString,
    pub(super) is_cxx: bool,
    /// All the options but `-o` and that for a depfile.
    pub(super) flags: Vec<OsString>,
    /// `flags`, with the objects and libraries in their places.
    pub(super) words: Vec<OsString>,
}

pub enum DriverLine {
    Compile(CompileLine),
    Link(LinkLine),
}

impl DriverLine {
    /// Returns `None` unless `words` start gcc or clang for a plain compile or link.
    pub fn parse(words: &[OsString]) -> Option<Self> {
        // forge's own cache takes the place of a compiler cache, which Meson adds whenever one is installed.
        let words = &words[usize::from(is_compiler_cache(words.first()?))..];
        let has_wrapper = WRAPPERS.contains(&file_name(words.first()?));
        let (tool, rest) = words.split_at_checked(1 + usize::from(has_wrapper))?;
        let (_, driver, _) = name_parts(file_name(tool.last()?))?;
        let is_cxx = driver.ends_with("++");
        let (mut flags, mut words) = (Vec::new(), Vec::new());
        let (mut operands, mut outputs, mut compiles) = (Vec::new(), Vec::new(), false);
        for flag in Flag::group(rest.iter().cloned()) {
            if flag.is(&OTHER_JOBS) || flag.starts(&OTHER_JOB_PREFIXES) {
                return None;
            }
            if flag.is(&["-c"]) {
                compiles = true;
            } else if let Some(output) = flag.value("-o") {
                outputs.push(output.to_owned());
            } else if !flag.starts(&["-"]) {
                operands.extend(flag.words());
                words.extend(flag.words());
            } else if !asks_for_depfile(&flag) {
                flags.extend(flag.words());
                words.extend(flag.words());
            }
        }
        let [output] = <[OsString; 1]>::try_from(outputs).ok()?;
        let tool = tool.to_vec();
        if !compiles {
            let is_input = |word: &OsString| is_linker_input(word.as_bytes());
            return operands
                .iter()
                .all(is_input)
                .then_some(Self::Link(LinkLine {
                    tool,
                    output,
                    is_cxx,
                    flags,
                    words,
                }));
        }
        let [source] = <[OsString; 1]>::try_from(operands).ok()?;
        let language = match Language::of(&source)? {
            _ if Language::is_module_unit(&source) => return None,
            Language::C if is_cxx => Language::Cxx,
            language => language,
        };
        Some(Self::Compile(CompileLine {
            tool,
            language,
            flags,
            source,
            object: output,
        }))
    }
}

/// Whether `program` is ccache or the like.
pub fn is_compiler_cache(program: &OsStr) -> bool {
    COMPILER_CACHES.contains(&file_name(program))
}

fn asks_for_depfile(flag: &Flag) -> bool {
    let is_linkers = |word: &OsString| word.as_bytes().starts_with(b"--dependency-file=");
    flag.is(&["-MD", "-MMD", "-MP"])
        || flag.has_option(&["-MF", "-MT", "-MQ"])
        || matches!(&flag.linker_words()[..], [word] if is_linkers(word))
}

/// A static library that is made afresh from its members.
pub struct ArchiveLine {
    pub archiver: OsString,
    pub output: OsString,
    pub members: Vec<OsString>,
    /// The archiver's operation and modifiers.
    pub(super) letters: String,
}

impl ArchiveLine {
    /// Takes the commands that remove the library, run `ar`, and perhaps run `ranlib`.
    pub fn parse(commands: &[Vec<OsString>]) -> Option<Self> {
        let [remove, archive, index @ ..] = commands else {
            return None;
        };
        let [archiver, letters, output, members @ ..] = &archive[..] else {
            return None;
        };
        let is_removal = match &remove[..] {
            [rm, force, file] => file_name(rm) == "rm" && force == "-f" && file == output,
            [cmake, mode, rm, force, file] => {
                file_name(cmake) == "cmake"
                    && mode == "-E"
                    && (rm == "rm" || rm == "remove")
                    && force == "-f"
                    && file == output
            }
            _ => false,
        };
        let is_indexing = match index {
            [] => true,
            [words] => {
                matches!(&words[..], [ranlib, file] if is_named(ranlib, "ranlib") && file == output)
            }
            _ => false,
        };
        let letters = letters.to_str()?.trim_start_matches('-');
        let is_plain =
            letters.contains(['q', 'r']) && letters.chars().all(|letter| "qrcsDT".contains(letter));
        if !(is_removal && is_indexing && is_plain && is_named(archiver, "ar")) {
            return None;
        }
        // `s` writes the index as `ranlib` would, and `D` leaves the times out. A thin archive, `T`, would stay the same when
        // a member changes, and could not be cached apart from its members.
        let operation = if letters.contains('q') { 'q' } else { 'r' };
        Some(Self {
            archiver: archiver.clone(),
            output: output.clone(),
            members: members.to_vec(),
            letters: format!("{operation}csD"),
        })
    }
}

/// Whether `program` is `tool` under a name such as `aarch64-linux-gnu-ar` or `llvm-ar-19`.
fn is_named(program: &OsStr, tool: &str) -> bool {
    file_name(program).split('-').any(|part| part == tool)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &str) -> Vec<OsString> {
        text.split(' ').map(Into::into).collect()
    }

    #[test]
    fn a_compile_loses_only_its_own_paths() {
        let line = "ccache /usr/bin/c++ -I inc -MD -MT a.o -MF a.d -o a.o -c a.c -O2";
        let Some(DriverLine::Compile(line)) = DriverLine::parse(&words(line)) else {
            panic!("it is a compile");
        };
        assert_eq!(line.tool, words("/usr/bin/c++"));
        assert_eq!(line.flags, words("-I inc -O2"));
        assert_eq!(line.language, Language::Cxx);
    }

    #[test]
    fn a_link_keeps_the_order_of_its_words() {
        let line = "cc -g a.o -Wl,--dependency-file=l.d -o app -lm libz.so.1 -Wl,--as-needed";
        let Some(DriverLine::Link(line)) = DriverLine::parse(&words(line)) else {
            panic!("it is a link");
        };
        assert_eq!(line.words, words("-g a.o -lm libz.so.1 -Wl,--as-needed"));
    }

    #[test]
    fn other_jobs_are_not_taken_for_compiles_or_links() {
        for line in [
            "cc a.c -o a",
            "cc -c a.c b.c -o a.o",
            "cc -c a.c",
            "cc -E a.c -o a.i",
            "cc -x c-header -c a.c -o a.gch",
            "cc -c a.m -o a.o",
            "cc -v a.o -o a",
            "gfortran -c a.f -o a.o",
            "ccache",
        ] {
            assert!(DriverLine::parse(&words(line)).is_none(), "{line}");
        }
    }

    #[test]
    fn an_archive_must_start_empty() {
        let parse = |text: &str| {
            let commands: Vec<_> = text.split(" && ").map(words).collect();
            ArchiveLine::parse(&commands).map(|line| line.letters)
        };
        assert_eq!(
            parse("cmake -E rm -f l.a && ar qc l.a a.o && ranlib l.a").unwrap(),
            "qcsD"
        );
        assert_eq!(parse("rm -f l.a && gcc-ar csrDT l.a a.o").unwrap(), "rcsD");
        assert_eq!(parse("ar qc l.a a.o && ranlib l.a"), None);
        assert_eq!(parse("rm -f l.a && ar qc l.a a.o && strip l.a"), None);
    }
}
