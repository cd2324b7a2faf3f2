//! Finds the files that a command reads because of its flags, and that no depfile lists.

use std::ffi::{OsStr, OsString};

use forge_base::{FileKind, FilePath, World};
use forge_host::OsStrBytes;
use forge_host::paths::{is_device, is_process_info};

use super::{Flag, Flags, tool_values};
use crate::Family;
use crate::linker_file::is_linker_input;
use crate::lookup::{below_root, distinct};

/// Flags whose value is a file that is read, whether or not it exists yet.
const READS: &[&str] = &[
    "-fplugin=",
    "-fpass-plugin=",
    "-fauto-profile=",
    "-fprofile-sample-use=",
    "-fprofile-list=",
    "-fprofile-remapping-file=",
    "-fsanitize-ignorelist=",
    "-fsanitize-blacklist=",
    "-fsanitize-coverage-allowlist=",
    "-fsanitize-coverage-ignorelist=",
];

/// Options whose value is a name, a folder, an output, or a file that the depfile lists.
#[rustfmt::skip]
const OTHER_OPTIONS: &[&str] = &[
    "-A", "-B", "-D", "-F", "-I", "-L", "-U", "-e", "-l", "-o", "-u", "-x", "-z", "-MJ", "-Xassembler", "-Xclang",
    "-Xlinker", "-Xpreprocessor", "-aux-info", "-dumpbase", "-dumpdir", "-idirafter", "-imacros", "-include",
    "-iprefix", "-iquote", "-isysroot", "-isystem", "-iwithprefix", "-iwithprefixbefore", "-rpath",
    "-serialize-diagnostics", "-target", "--param", "--sysroot",
];

#[rustfmt::skip]
const OTHER_PREFIXES: &[&str] = &[
    "@", "-W", "-O", "-g", "-std=", "-stdlib=", "-march=", "-mtune=", "-mcpu=", "--target=", "-fuse-ld=", "--ld-path=",
    "-flto", "-fsanitize=", "-fno-", "-fvisibility", "-fdiagnostics-", "-fdebug-", "-ffile-", "-fmacro-",
    "-fcoverage-", "-frandom-seed=", "-fdump-", "-fopt-info", "-ftime-trace", "-foptimization-record-file=",
    "-fprofile-generate", "-fprofile-instr-generate", "-fcs-profile-generate", "-fprofile-dir=", "-fprofile-note=",
    "-fprofile-prefix-", "-fproc-stat-report", "-fcrash-diagnostics", "-save-temps", "--embed-dir=",
];

/// The linker's options that name a file to read.
const LINKER_READS: &[&str] = &[
    "version-script",
    "dynamic-list",
    "retain-symbols-file",
    "symbol-ordering-file",
    "export-dynamic-symbol-list",
];

/// The linker's options that name a file to write.
pub(super) const LINKER_WRITES: &[&str] = &[
    "Map",
    "out-implib",
    "output-def",
    "why-extract",
    "print-archive-stats",
    "reproduce",
];

const LINKER_OTHERS: &[&str] = &[
    "soname",
    "rpath",
    "rpath-link",
    "dynamic-linker",
    "dependency-file",
    "library-path",
    "thinlto-cache-dir",
    "exclude-libs",
    "defsym",
    "wrap",
    "entry",
    "undefined",
    "sysroot",
    "L",
    "z",
];

impl Flags {
    pub(crate) fn files_for_compile(&self, world: &dyn World, family: Family) -> Vec<FilePath> {
        let mut files = self.driver_files(world, family);
        // Both compilers take a precompiled header that lies beside a forced one.
        for header in self.values("-include").map(FilePath::new) {
            let precompiled = [".gch", ".pch"].map(|suffix| header.with_suffix(suffix));
            files.extend(precompiled.iter().flat_map(|path| files_at(world, path)));
        }
        let is_listing = |word: &&OsString| word.as_bytes().starts_with(b"-a");
        let skipped = tool_values(&self.assembler, &["I", "MD", "defsym"]);
        let words = self.assembler.iter().filter(|word| !is_listing(word));
        let named = words
            .flat_map(|word| pieces(word))
            .filter(|piece| !skipped.contains(piece));
        files.extend(named.filter_map(|piece| plausible_file(world, piece)));
        tidy(world, files)
    }

    /// Returns two lists: the files that no depfile lists, and the objects and libraries, which a link's depfile does
    /// list.
    pub(crate) fn files_for_link(
        &self,
        world: &dyn World,
        family: Family,
    ) -> (Vec<FilePath>, Vec<FilePath>) {
        let mut files = self.driver_files(world, family);
        files.extend(
            tool_values(&self.linker, LINKER_READS)
                .into_iter()
                .map(FilePath::new),
        );
        let skipped = tool_values(&self.linker, &[LINKER_WRITES, LINKER_OTHERS].concat());
        let scripts = tool_values(&self.linker, &["T"]);
        let named = self
            .linker
            .iter()
            .filter(|word| !skipped.contains(&word.as_os_str()))
            .flat_map(|word| pieces(word));
        let named = named
            .chain(scripts)
            .filter(|piece| !skipped.contains(piece));
        files.extend(named.filter_map(|piece| plausible_file(world, piece)));
        // Libraries are left to the linker's depfile, where a shared library counts only by its interface.
        let plugins = tool_values(&self.linker, &["plugin", "load-pass-plugin"]);
        let is_listed = |file: &FilePath| {
            is_linker_input(file.as_bytes()) && !plugins.contains(&file.as_os_str())
        };
        let (listed, others) = files.into_iter().partition(is_listed);
        (tidy(world, others), tidy(world, listed))
    }

    /// What the linker is told to write beside `output`.
    pub(crate) fn linker_outputs(&self, world: &dyn World, output: &FilePath) -> Vec<FilePath> {
        let mut files = Vec::new();
        for &option in LINKER_WRITES {
            let Some(value) = tool_values(&self.linker, &[option])
                .pop()
                .filter(|value| *value != "-")
            else {
                continue;
            };
            let path = below_root(world.root(), value);
            let percent = value.as_bytes().iter().position(|&b| b == b'%');
            files.push(match percent {
                Some(at) if option == "Map" => {
                    let (head, tail) = (&value.as_bytes()[..at], &value.as_bytes()[at + 1..]);
                    FilePath::from_bytes(
                        &[
                            head,
                            output.as_bytes(),
                            if tail.is_empty() { b".map" } else { tail },
                        ]
                        .concat(),
                    )
                }
                _ if option == "Map" && is_map_folder(world, &path) => path
                    .join(output.file_name().unwrap_or_default())
                    .with_suffix(".map"),
                _ => path,
            });
        }
        files.retain(|path| !is_device(path) && !is_process_info(path));
        files
    }

    fn driver_files(&self, world: &dyn World, family: Family) -> Vec<FilePath> {
        let mut files = self.responses.clone();
        for flag in self.all.iter().chain(&self.preprocessor) {
            if let Some(file) = READS.iter().find_map(|prefix| flag.after(prefix)) {
                files.push(FilePath::new(file));
            } else if let Some(profile) = profile(world, flag, family) {
                files.extend(profile);
            } else if !flag.has_option(OTHER_OPTIONS) && !flag.starts(OTHER_PREFIXES) {
                let value = flag
                    .option()
                    .map_or(flag.first.as_os_str(), |(_, value)| value);
                files.extend(pieces(value).filter_map(|piece| plausible_file(world, piece)));
            }
        }
        files
    }
}

/// Returns `None` unless `flag` reads profile data. The inner value is the file that all sources share, if there is
/// one; gcc usually has a separate file for each object.
fn profile(world: &dyn World, flag: &Flag, family: Family) -> Option<Option<FilePath>> {
    if flag.is(&["-fauto-profile"]) {
        return Some(Some("fbdata.afdo".into()));
    }
    let value = flag
        .after("-fprofile-use")
        .or_else(|| flag.after("-fprofile-instr-use"))?
        .as_bytes();
    let path = FilePath::from_bytes(value.strip_prefix(b"=").unwrap_or(value));
    Some(match family {
        Family::Gcc if path.as_bytes().ends_with(b".gcda") => Some(path),
        Family::Gcc => None,
        Family::Clang if world.kind(&path) == FileKind::Folder => {
            Some(path.join("default.profdata"))
        }
        Family::Clang => Some(path),
    })
}

/// Whether `-Map` names a folder. Only a name with no extension is looked up, because a map file appears with the first
/// link, and that must not make forge plan again.
fn is_map_folder(world: &dyn World, path: &FilePath) -> bool {
    path.extension().is_none() && world.kind(path) == FileKind::Folder
}

/// The parts of a word that could be paths: all that follows its first `=`, and each part between
/// commas and equals signs.
fn pieces(word: &OsStr) -> impl Iterator<Item = &OsStr> {
    let bytes = word.as_bytes();
    let whole = bytes
        .splitn(2, |&b| b == b'=')
        .nth(1)
        .filter(|rest| !rest.contains(&b'='));
    let parts = bytes.split(|b| b",=".contains(b)).chain(whole);
    parts
        .filter(|part| !matches!(part.first(), None | Some(b'-' | b'@')))
        .map(OsStr::from_bytes)
}

/// `piece` if it names a file, or looks like the path of one that the build is yet to make.
fn plausible_file(world: &dyn World, piece: &OsStr) -> Option<FilePath> {
    let path = FilePath::new(piece);
    match world.kind(&path) {
        FileKind::File => Some(path),
        FileKind::Absent if piece.as_bytes().contains(&b'/') && path.extension().is_some() => {
            Some(path)
        }
        _ => None,
    }
}

/// The file at `path`, or the files directly in the folder at `path`.
pub(crate) fn files_at(world: &dyn World, path: &FilePath) -> Vec<FilePath> {
    match world.kind(path) {
        FileKind::File => vec![path.clone()],
        FileKind::Folder => {
            let entries = world.list(path).unwrap_or_default().entries.into_iter();
            entries
                .filter(|entry| entry.kind != FileKind::Folder)
                .map(|entry| path.join(entry.name))
                .collect()
        }
        _ => Vec::new(),
    }
}

fn tidy(world: &dyn World, files: Vec<FilePath>) -> Vec<FilePath> {
    distinct(files.iter().map(|file| below_root(world.root(), file)))
}
