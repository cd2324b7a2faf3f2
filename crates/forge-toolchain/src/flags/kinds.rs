//! Sorts flags by what they mean for forge: which to probe with, and which to drop.

use std::ffi::{OsStr, OsString};

use forge_host::OsStrBytes;

use super::link::LinkNeed;
use super::{Flag, Flags};
use crate::Family;

/// These write profile data to an absolute path.
const PROFILERS: &[&str] = &[
    "--coverage",
    "-coverage",
    "-fprofile-arcs",
    "-fprofile-generate",
    "-fprofile-instr-generate",
    "-fcs-profile-generate",
];

impl Flag {
    fn switches_lto(&self) -> bool {
        self.is(&["-flto", "-fno-lto"]) || self.starts(&["-flto="])
    }
}

impl Flags {
    pub(crate) fn for_compiler_probe(&self) -> Vec<OsString> {
        const OPTIONS: &[&str] = &[
            "-imultiarch",
            "-imultilib",
            "-iprefix",
            "-cxx-isystem",
            "-stdlib++-isystem",
        ];
        const PREFIXES: &[&str] = &[
            "-nostdinc",
            "-nostdlibinc",
            "-nobuiltininc",
            "--no-standard-includes",
            "-ffreestanding",
            "-fno-integrated-as",
            "-no-integrated-as",
            "-fintegrated-as",
            "-integrated-as",
            "-fopenmp",
        ];
        self.select(|f| {
            matches!(f.need(), Some(LinkNeed::Machine | LinkNeed::CxxLibrary))
                || f.has_option(OPTIONS)
                || f.starts(PREFIXES)
        })
    }

    pub(crate) fn for_linker_probe(&self) -> Vec<OsString> {
        self.select(|f| {
            matches!(
                f.need(),
                Some(LinkNeed::Machine | LinkNeed::Linker | LinkNeed::CxxLibrary)
            )
        })
    }

    pub(crate) fn splits_dwarf(&self) -> bool {
        let last = self
            .all
            .iter()
            .rfind(|flag| flag.starts(&["-gsplit-dwarf", "-gno-split-dwarf"]));
        last.is_some_and(|flag| !flag.is(&["-gno-split-dwarf"]))
    }

    pub(crate) fn lto(&self) -> bool {
        self.all
            .iter()
            .rfind(|flag| flag.switches_lto())
            .is_some_and(|flag| !flag.is(&["-fno-lto"]))
    }

    pub(crate) fn reads_gcc_profile(&self) -> bool {
        self.has_prefix(&["-fprofile-use", "-fbranch-probabilities"])
    }

    /// Whether the compiler must know the real root, because profile data and split debug information are found by
    /// absolute path.
    pub(crate) fn needs_real_root(&self, family: Family) -> bool {
        self.uses_profile(family) || self.splits_dwarf()
    }

    /// The compile reads profile data, or makes code that writes some.
    pub(crate) fn uses_profile(&self, family: Family) -> bool {
        self.has_prefix(PROFILERS)
            || self.has(&["-ftest-coverage", "-fcoverage-mapping"])
            || family == Family::Gcc && self.reads_gcc_profile()
    }

    /// Whether the object's own path can end up in an output, or decides what is read.
    pub(crate) fn records_output(&self, family: Family) -> bool {
        const PREFIXES: &[&str] = &[
            "-gsplit-dwarf",
            "-gcodeview",
            "-save-temps",
            "--save-temps",
            "-frecord-",
            "-grecord-command-line",
            "-fembed-bitcode",
            "-fsave-optimization-record",
            "-fdump-",
            "-ftime-trace",
        ];
        self.needs_real_root(family)
            || self.has_prefix(PREFIXES)
            || family == Family::Clang && self.has(&["-grecord-gcc-switches"])
    }

    /// Whether the compiler loads a plugin.
    pub(crate) fn loads_plugin(&self) -> bool {
        self.has_prefix(&["-fplugin=", "-fpass-plugin="])
            || self.values("-Xclang").any(|value| value == "-load")
    }

    /// Why forge cannot know what a compile with these flags reads.
    pub(crate) fn untracked(&self) -> Option<String> {
        let explicit_modules = self.has(&["-fno-implicit-modules"]);
        self.all.iter().chain(&self.preprocessor).find_map(|flag| {
            let why = match flag.after("-fplugin=") {
                Some(plugin) if !plugin.as_bytes().contains(&b'/') => {
                    "does not give the plugin's path"
                }
                _ if flag.is(&["-fmodules", "-fmodules-ts"]) && !explicit_modules => {
                    "reads a cache of modules"
                }
                _ if flag.starts(&["-fprebuilt-module-path", "-fmodule-mapper"]) => {
                    "finds modules by itself"
                }
                _ if flag.has_option(&["-ivfsoverlay"]) => "gives files other names",
                // These flags were already dropped everywhere except in a response file passed through -Wp.
                _ if flag.is(&["-MD", "-MMD"]) => "sends the list of headers elsewhere",
                _ => return None,
            };
            Some(format!("{} {why}", flag.first.display()))
        })
    }
}

/// Drops the flags that request or configure a depfile, including those inside `-Wp`.
pub(super) fn without_dependency_flags(flags: Vec<Flag>) -> Vec<Flag> {
    const ALONE: &[&str] = &[
        "-M",
        "-MM",
        "-MD",
        "-MMD",
        "-MG",
        "-MP",
        "-MV",
        "--write-dependencies",
        "--write-user-dependencies",
    ];
    // Given straight to the preprocessor, -MD and -MMD take the file's name too.
    const WITH_VALUE: &[&str] = &["-MD", "-MMD", "-MF", "-MT", "-MQ"];
    let mut value_follows = false;
    let mut keep = |word: &OsString| {
        let is_value = std::mem::take(&mut value_follows);
        value_follows = !is_value && WITH_VALUE.iter().any(|name| word == name);
        !is_value && !word.as_bytes().starts_with(b"-M")
    };
    let kept = flags.into_iter().filter_map(|flag| {
        let passed = flag.passed("-Wp,", "-Xpreprocessor");
        let left: Vec<_> = passed.iter().filter(|word| keep(word)).cloned().collect();
        match left.len() {
            count if count == passed.len() => Some(flag),
            0 => None,
            _ => Flag::group([crate::lookup::joined("-Wp,", left.join(OsStr::new(",")))]).pop(),
        }
    });
    kept.filter(|flag| !flag.is(ALONE) && !flag.has_option(&["-MF", "-MT", "-MQ"]))
        .collect()
}
