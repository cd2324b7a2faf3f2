//! Holds the table of the compile flags that a link needs too, and the flag selections that are based on it.
//!
//! The rows come from "Link Options", "Instrumentation Options" and "Directory Options" in gcc's manual, from the link
//! specs of its driver, and from clang's command line reference.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use forge_host::OsStrBytes;

use super::{Flag, Flags};
use crate::lookup::{below_root, distinct};
use crate::{LinkKind, Os};

/// Why a link needs a flag, which decides the links that get it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LinkNeed {
    /// It changes which tools run, for which machine, or where the driver looks by itself.
    Machine,
    /// It chooses the linker or the compiler's support library, or turns link-time optimisation on or off.
    Linker,
    /// Code compiled with it calls a run-time library, so every link that holds such code needs it.
    Runtime,
    /// Like `Runtime`, for a library that measures or checks the program. Build tools are built without these flags.
    Instrument,
    /// It tunes a sanitizer, coverage or profiling, and brings in no library by itself.
    InstrumentSetting,
    /// It brings in a run-time library for MinGW. Elsewhere the C library has that code.
    StackProtector,
    /// It chooses the C++ library, so a link with the C++ driver needs it.
    CxxLibrary,
    /// It tells the driver how to link, wherever it stands on the command line.
    Mode,
    /// Like `Mode`, but only for programs, because it would break a shared library.
    ProgramMode,
    /// It is handed to the linker, where its place among the libraries may matter.
    LinkerArgument,
    /// It steers code generation, which link-time optimisation moves to the link.
    CodeGeneration,
    /// Emscripten's driver needs it to write the JavaScript around a program.
    Emscripten,
}

/// A pattern matches a flag's first word exactly or, if it ends in `*`, as a prefix. The first row that matches is
/// used.
#[rustfmt::skip]
const TABLE: &[(LinkNeed, &[&str])] = &[
    (LinkNeed::Machine, &[
        "-m*", "-B*", "--prefix", "--prefix=*", "-EB", "-EL", "-arch", "-target", "--target=*", "-gcc-toolchain",
        "--gcc-*", "-isysroot*", "--sysroot*", "-resource-dir*", "-specs*", "--specs*", "--config*",
        "--no-default-config", "-no-canonical-prefixes",
    ]),
    (LinkNeed::Linker, &[
        "-fuse-ld=*", "--ld-path=*", "-rtlib=*", "--rtlib=*", "-unwindlib=*", "--unwindlib=*", "-flto", "-flto=*",
        "-fno-lto",
    ]),
    (LinkNeed::Runtime, &[
        "-pthread", "-pthreads", "-fopenmp", "-fopenmp=*", "-fopenmp-targets=*", "-fopenacc", "-foffload=*",
        "--offload-arch=*", "-ftree-parallelize-loops=*", "-fgnu-tm", "-fsplit-stack", "-fvtable-verify=*",
        "-fexperimental-library", "-fveclib=*", "-fwasm-exceptions",
    ]),
    (LinkNeed::Instrument, &[
        "-fsanitize=*", "-fsanitize-coverage=*", "-fsanitize-stats", "--coverage", "-coverage", "-fprofile-arcs",
        "-fcondition-coverage", "-fpath-coverage", "-fprofile-generate", "-fprofile-generate=*",
        "-fprofile-instr-generate*", "-fcs-profile-generate*", "-fcreate-profile", "-forder-file-instrumentation",
        "-fmemory-profile", "-fmemory-profile=*", "-fxray-instrument",
    ]),
    (LinkNeed::InstrumentSetting, &[
        "-fsanitize*", "-fno-sanitize*", "-shared-libsan", "-shared-libasan", "-static-libsan", "-static-libasan",
        "-static-libhwasan", "-static-liblsan", "-static-libtsan", "-static-libubsan", "-p", "-pg",
        "-fno-profile-arcs", "-fno-profile-generate", "-fno-profile-instr-generate", "-fno-xray-instrument",
        "-fxray-modes=*", "-fxray-link-deps", "-fno-xray-link-deps", "-fxray-shared",
    ]),
    (LinkNeed::StackProtector, &["-fstack-protector*"]),
    (LinkNeed::CxxLibrary, &["-stdlib=*", "--stdlib=*"]),
    (LinkNeed::Mode, &[
        "-nostdlib", "-nostdlib++", "-nostartfiles", "-nodefaultlibs", "-nolibc", "-static-libgcc", "-shared-libgcc",
        "-static-libstdc++", "-static-openmp", "-rdynamic", "-s", "-symbolic", "-fhardened", "-fopenmp*",
        "-foffload*", "-fno-openmp", "-fno-openacc", "-fno-gnu-tm", "-fno-split-stack", "-fno-stack-protector",
        "-frtlib-add-rpath", "-fno-rtlib-add-rpath", "-flto-*", "-fuse-linker-plugin", "-fno-use-linker-plugin",
        "-flinker-output=*", "-fwhole-program-vtables", "-gz*",
    ]),
    (LinkNeed::ProgramMode, &[
        "-static", "--static", "-static-pie", "-pie", "-no-pie", "-nopie",
        // These add start-up code that flushes subnormal numbers to zero in the whole process.
        "-Ofast", "-ffast-math", "-fno-fast-math", "-funsafe-math-optimizations", "-fno-unsafe-math-optimizations",
    ]),
    (LinkNeed::LinkerArgument, &[
        "-Wl,*", "-Xlinker", "--for-linker*", "-l*", "-L*", "--library-directory*", "-T*", "-e", "--entry=*", "-u",
        "-z", "-rpath", "-framework",
    ]),
    (LinkNeed::CodeGeneration, &[
        "-O*", "-g*", "-ffile-prefix-map=*", "-fdebug-prefix-map=*", "-ffunction-sections", "-fdata-sections",
        "-fno-strict-aliasing", "-fwrapv", "-ffp-contract=*", "-fcf-protection*", "-femulated-tls",
        "-fsplit-machine-functions", "-fbasic-block-sections=*", "-fprofile-sample-use=*", "-funified-lto",
    ]),
    (LinkNeed::Emscripten, &[
        "-fexceptions", "-fno-exceptions", "-fno-rtti", "--use-port=*", "--bind", "--js-library*", "--pre-js*",
        "--post-js*", "--embed-file*", "--preload-file*",
    ]),
];

/// Compile flags that accompany coverage instrumentation, and that no link needs.
const COVERAGE_COMPILE_FLAGS: [&str; 3] =
    ["-ftest-coverage", "-fcoverage-mapping", "-fcoverage-mcdc"];

/// The link that compile flags are chosen for.
pub(crate) struct LinkTraits {
    pub(crate) kind: LinkKind,
    pub(crate) cxx: bool,
    pub(crate) lto: bool,
    pub(crate) emscripten: bool,
}

impl Flag {
    pub(super) fn need(&self) -> Option<LinkNeed> {
        if self.has_option(&["-D", "-I", "-mllvm"]) {
            return None;
        }
        if self.emscripten_setting().is_some() {
            return Some(LinkNeed::Emscripten);
        }
        let word = self.first.as_bytes();
        let matches = |pattern: &&str| match pattern.strip_suffix('*') {
            Some(start) => word.starts_with(start.as_bytes()),
            None => word == pattern.as_bytes(),
        };
        TABLE
            .iter()
            .find(|(_, patterns)| patterns.iter().any(matches))
            .map(|(need, _)| *need)
    }

    /// The specs file that this flag names, in one spelling.
    fn specs(&self, root: &Path) -> Option<forge_base::FilePath> {
        self.value("-specs")
            .or(self.value("--specs"))
            .map(|file| below_root(root, file))
    }

    /// Whether a linker argument means the same wherever it stands, so that a second copy can go.
    fn is_self_contained(&self) -> bool {
        match &self.linker_words()[..] {
            [] => !self.starts(&["-l"]),
            [only] => self.starts(&["-Wl,"]) && only.as_bytes().contains(&b'='),
            _ => true,
        }
    }
}

/// Whether a flag turns on or tunes a sanitizer, coverage or profiling.
pub fn is_instrumenting(flag: &OsStr) -> bool {
    let need = Flag::group([flag.to_owned()]).first().and_then(Flag::need);
    matches!(
        need,
        Some(LinkNeed::Instrument | LinkNeed::InstrumentSetting)
    ) || COVERAGE_COMPILE_FLAGS.iter().any(|note| flag == *note)
}

impl Flags {
    /// The compile flags that a link repeats, less the arguments for the linker itself.
    pub(crate) fn repeated_at_link(&self, link: &LinkTraits) -> Vec<OsString> {
        let generates_code = link.lto || link.emscripten;
        let level = self.all.iter().rfind(|flag| flag.starts(&["-O"]));
        self.select(|flag| match flag.need() {
            None | Some(LinkNeed::LinkerArgument) => false,
            Some(LinkNeed::CxxLibrary) => link.cxx,
            Some(LinkNeed::CodeGeneration) => generates_code,
            // Emscripten's other flags take a file as the next word, and belong among the link flags.
            Some(LinkNeed::Emscripten) => {
                link.emscripten && (flag.starts(&["-f", "-s", "--use-port=", "--bind"]))
            }
            Some(LinkNeed::ProgramMode) if flag.is(&["-Ofast"]) => {
                generates_code || link.kind == LinkKind::Program && level == Some(flag)
            }
            Some(LinkNeed::ProgramMode) => link.kind == LinkKind::Program,
            Some(_) => true,
        })
    }

    /// The arguments for the linker among these compile flags, less those that `link_flags` has too.
    pub(crate) fn linker_arguments(&self, link_flags: &Flags) -> Vec<OsString> {
        let is_argument = |flag: &Flag| flag.need() == Some(LinkNeed::LinkerArgument);
        let mut given = link_flags.all.iter();
        if self
            .all
            .iter()
            .filter(|flag| is_argument(flag))
            .all(|flag| given.any(|other| other == flag))
        {
            return Vec::new();
        }
        self.select(|flag| {
            is_argument(flag) && !(flag.is_self_contained() && link_flags.all.contains(flag))
        })
    }

    /// The flags of the table that these have and `others` do not.
    pub(crate) fn missing_from(&self, others: &Flags) -> Vec<OsString> {
        let is_for_driver = |flag: &Flag| {
            flag.need()
                .is_some_and(|need| need != LinkNeed::LinkerArgument)
        };
        let for_driver = self.select(|flag| is_for_driver(flag) && !others.all.contains(flag));
        [for_driver, self.linker_arguments(others)].concat()
    }

    /// Returns the words to pass, with each flag of the table once and without those that `later` has. The last copy of
    /// a flag is kept, since it overrides whatever stands between the copies.
    ///
    /// The result is for the start of a command. Linker scripts are dropped, since the link's own flags name them.
    pub(crate) fn words_once(&self, later: &Flags, root: &Path) -> Vec<OsString> {
        let words = Flag::group(self.distinct_words(later, root));
        words
            .iter()
            .filter(|flag| !flag.has_option(&["-T"]))
            .flat_map(Flag::words)
            .collect()
    }

    /// The `-T` flags that are written outside response files.
    pub(crate) fn scripts(&self) -> Vec<OsString> {
        self.written
            .iter()
            .filter(|flag| flag.has_option(&["-T"]))
            .flat_map(Flag::words)
            .collect()
    }

    /// The same as [`Flags::words_once`], with linker scripts kept.
    pub(crate) fn distinct_words(&self, later: &Flags, root: &Path) -> Vec<OsString> {
        let mut words = Vec::new();
        for (index, flag) in self.written.iter().enumerate() {
            let (before, after) = (&self.written[..index], &self.written[index + 1..]);
            let is_repeat = match (flag.need(), flag.specs(root)) {
                (_, Some(file)) => later
                    .all
                    .iter()
                    .any(|other| other.specs(root).as_ref() == Some(&file)),
                // These are searched or read in their order, so the first copy stays.
                _ if flag.has_option(&["-B", "-T"]) => before.contains(flag),
                (None | Some(LinkNeed::LinkerArgument), _) => false,
                (Some(LinkNeed::Emscripten), _) if flag.starts(&["--"]) => false,
                _ => after.contains(flag) || later.all.contains(flag),
            };
            if !is_repeat {
                words.extend(flag.words());
            }
        }
        words
    }

    /// The flags that any link needs if it holds code compiled with these. One that a later flag turns off is left out.
    pub(crate) fn runtime(&self, os: Os) -> Vec<OsString> {
        let mut needed: Vec<String> = Vec::new();
        for flag in &self.all {
            let (Some(need), Some(word)) = (flag.need(), flag.first.to_str()) else {
                continue;
            };
            if let Some(names) = word.strip_prefix("-fno-sanitize=") {
                needed = needed
                    .into_iter()
                    .filter_map(|word| without_sanitizers(word, names))
                    .collect();
            } else if let Some(name) = word.strip_prefix("-fno-") {
                needed.retain(|word| {
                    !word
                        .strip_prefix("-f")
                        .is_some_and(|rest| rest.starts_with(name))
                });
            } else if matches!(
                need,
                LinkNeed::Runtime | LinkNeed::Instrument | LinkNeed::CxxLibrary
            ) || need == LinkNeed::StackProtector && os == Os::Windows
            {
                needed.push(word.to_owned());
            }
        }
        distinct(needed).into_iter().map(Into::into).collect()
    }
}

/// A `-fsanitize=` flag less the sanitizers in `names`. Any other flag is given back as it is.
fn without_sanitizers(word: String, names: &str) -> Option<String> {
    let Some(list) = word.strip_prefix("-fsanitize=") else {
        return Some(word);
    };
    let is_on = |name: &&str| !names.split(',').any(|off| off == *name || off == "all");
    let left: Vec<&str> = list.split(',').filter(is_on).collect();
    (!left.is_empty()).then(|| format!("-fsanitize={}", left.join(",")))
}

/// Drops each specs file that was named before. gcc refuses to read most of them twice.
pub(super) fn without_repeated_specs(mut flags: Vec<Flag>, root: &Path) -> Vec<Flag> {
    let mut seen = std::collections::HashSet::new();
    flags.retain(|flag| flag.specs(root).is_none_or(|file| seen.insert(file)));
    flags
}

#[cfg(test)]
mod tests {
    use forge_base::Disk;

    use super::*;

    fn read(text: &str) -> Flags {
        Flags::read(
            &Disk::new("/project"),
            text.split_whitespace().map(Into::into).collect(),
        )
        .unwrap()
    }

    fn line(words: Vec<OsString>) -> String {
        words.join(OsStr::new(" ")).into_string().unwrap()
    }

    #[test]
    fn a_link_gets_what_its_kind_needs() {
        let flags = read(
            "-Wall -Ofast -static -emit-llvm -undef -mllvm -x -m32 -static-libgcc -g -s A=1 -fgnu-tm",
        );
        let repeated = |kind, emscripten| {
            line(flags.repeated_at_link(&LinkTraits {
                kind,
                cxx: false,
                lto: false,
                emscripten,
            }))
        };
        assert_eq!(
            repeated(LinkKind::Program, false),
            "-Ofast -static -m32 -static-libgcc -fgnu-tm"
        );
        assert_eq!(
            repeated(LinkKind::Shared, false),
            "-m32 -static-libgcc -fgnu-tm"
        );
        assert_eq!(
            repeated(LinkKind::Shared, true),
            "-Ofast -m32 -static-libgcc -g -s A=1 -fgnu-tm"
        );
    }

    #[test]
    fn each_flag_arrives_once() {
        let flags =
            read("-specs=a -pthread --specs ./a -mx -mno-x -mx -lm -lm -specs=b -s A -s B -pg");
        let once = flags.words_once(&read("--specs=/project/b -pg"), Path::new("/project"));
        assert_eq!(line(once), "-specs=a -pthread -mno-x -mx -lm -lm -s A -s B");
        let arguments = |link_flags| {
            line(read("-O2 -T a.ld -Wl,-z,now -lm").linker_arguments(&read(link_flags)))
        };
        assert_eq!(arguments("-T a.ld"), "-Wl,-z,now -lm");
        assert_eq!(arguments("-T a.ld -s -Wl,-z,now -lm"), "");
    }

    #[test]
    fn a_run_time_library_that_is_turned_off_is_not_needed() {
        let flags = read(
            "-fsanitize=address,undefined -fopenmp -fopenmp-simd -fno-sanitize=address -fno-openmp -fgnu-tm -fstack-protector",
        );
        assert_eq!(
            line(flags.runtime(Os::Linux)),
            "-fsanitize=undefined -fgnu-tm"
        );
        assert_eq!(
            line(flags.runtime(Os::Windows)),
            "-fsanitize=undefined -fgnu-tm -fstack-protector"
        );
    }
}
