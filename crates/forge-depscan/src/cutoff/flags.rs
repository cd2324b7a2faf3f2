//! Tells from a compile's command whether the compiler takes more from a source than its tokens and their places.

use std::ffi::OsStr;
use std::path::Path;

use forge_base::{Command, DepfileKind};

use super::lines::Syntax;

/// These warnings look at comments or blank space. A pragma may turn them on too.
pub(super) const LAYOUT_WARNINGS: [&str; 7] = [
    "documentation",
    "everything",
    "implicit-fallthrough=1",
    "trailing-whitespace",
    "leading-whitespace",
    "traditional",
    "c90-c99-compat",
];

/// A flag that starts with one of these puts comments, macros or source text into an output, reads the text in another way,
/// or may hide a flag that does.
#[rustfmt::skip]
const REVEALING_PREFIXES: [&str; 27] = [
    "@", "-Xclang", "-Xpreprocessor", "-Xassembler", "-Wa,-a", "-specs", "-traditional", "-fno-show-source-location",
    "-fdiagnostics-format", "-save-temps", "-fpreprocessed", "-fdirectives-only", "-finput-charset", "-fdebug-macro",
    "-fcoverage-mapping", "-fembed", "-emit-llvm", "-ftime-trace", "-fsave-optimization-record", "-fdump-", "-fopt-info",
    "-fplugin", "-fmodule", "-fms-extensions", "-fasm-blocks", "-gembed-source", "-gcodeview",
];

/// Most flags have a long spelling too, such as `--debug=3` for `-g3`. These are the long flags that are known to be harmless.
const PLAIN_LONG_FLAGS: [&str; 7] = [
    "--target",
    "--sysroot",
    "--std=",
    "--coverage",
    "--param",
    "--gcc-",
    "--pedantic",
];

const OLD_C_STANDARDS: [&str; 4] = ["89", "90", "iso9899:1990", "iso9899:199409"];

/// How one compile reads its sources.
#[derive(Clone, Copy, Debug)]
pub struct LayoutRules {
    has_line_comments: bool,
    has_raw_strings: bool,
    /// The preprocessor can list the macros that it has used.
    pub lists_used_macros: bool,
}

impl LayoutRules {
    /// The error says why every edit to a source counts for this compile.
    pub fn of(command: &Command, source: &Path) -> Result<Self, String> {
        let words: Vec<&str> = command
            .argv()
            .skip(1)
            .map(|word| word.to_str().unwrap_or_default())
            .collect();
        // These are the options that a wrapper, a configuration file or the driver's defaults add.
        let traits = command
            .recipe
            .traits
            .iter()
            .filter(|(name, _)| name.starts_with("implied"));
        let implied: Vec<&str> = traits.flat_map(|(_, text)| text.split(' ')).collect();
        let all = || implied.iter().chain(&words).copied();
        // The implied options have those of the probe itself among them.
        let is_given_only = |word: &&str| {
            let is_long = word.starts_with("--")
                && !PLAIN_LONG_FLAGS.iter().any(|flag| word.starts_with(flag));
            is_long || matches!(*word, "-E" | "-S") || word.len() == 3 && word.starts_with("-d")
        };
        if let Some(flag) = all()
            .find(|word| is_revealing(word))
            .or(words.iter().copied().find(is_given_only))
        {
            return Err(format!("it has the flag {flag}"));
        }
        if command
            .recipe
            .includes
            .as_ref()
            .is_none_or(|search| search.lto)
        {
            return Err("its object holds intermediate code".into());
        }
        let is_gcc = match command.depfiles[..] {
            [ref only] if only.kind.is_preprocessors() => only.kind == DepfileKind::Gcc,
            _ => return Err("it is not a plain compile of C or C++".into()),
        };
        let version = all().rfind(|word| word.starts_with("-gdwarf"));
        let has_checksums = !matches!(version, Some("-gdwarf-2" | "-gdwarf-3" | "-gdwarf-4"));
        if !is_gcc && has_checksums && all().any(asks_for_debug_information) {
            return Err("clang's DWARF 5 holds a checksum of each source".into());
        }
        let forced = words.iter().rposition(|word| word.starts_with("-x"));
        let language = match forced {
            Some(at) if words[at] == "-x" => words.get(at + 1).copied(),
            Some(at) => Some(&words[at][2..]),
            None => source.extension().and_then(OsStr::to_str),
        };
        if !matches!(language, Some("c" | "cc" | "cpp" | "cxx" | "c++" | "C")) {
            return Err("its language is neither C nor C++".into());
        }
        let mut standards =
            all().filter_map(|word| word.trim_start_matches('-').strip_prefix("std="));
        let is_old = |standard: &str| {
            OLD_C_STANDARDS
                .iter()
                .chain(&["++98", "++03"])
                .any(|end| standard.ends_with(end))
        };
        let is_old = standards.any(is_old) || all().any(|word| word == "-ansi");
        let is_cxx = language != Some("c");
        Ok(Self {
            has_line_comments: is_cxx || !is_old,
            has_raw_strings: is_cxx && !is_old,
            lists_used_macros: is_gcc,
        })
    }

    /// Whether the compiler finds the comments of a text with `syntax` where [`super::TokenLayout`] does.
    pub fn can_read(self, syntax: Syntax) -> bool {
        (self.has_line_comments || !syntax.has_line_comment)
            && (self.has_raw_strings || !syntax.has_raw_string)
    }
}

fn is_revealing(word: &str) -> bool {
    if let Some(passed) = word.strip_prefix("-Wp,") {
        return !passed
            .split(',')
            .all(|it| it.starts_with("-D") || it.starts_with("-U"));
    }
    let warning = word
        .strip_prefix("-Werror=")
        .or(word.strip_prefix("-W"))
        .unwrap_or_default();
    let has_macros = word.starts_with("-g") && word.ends_with('3') && word != "-gdwarf-3";
    has_macros
        || matches!(word, "-C" | "-CC" | "-debug-info-macro")
        || word.contains(".incbin")
        || LAYOUT_WARNINGS.iter().any(|name| warning.starts_with(name))
        || REVEALING_PREFIXES
            .iter()
            .any(|prefix| word.starts_with(prefix))
}

fn asks_for_debug_information(word: &str) -> bool {
    let is_other = word == "-g0" || word.starts_with("-gno-") || word.starts_with("-gcc-");
    word.starts_with("-g") && !is_other || word.starts_with("-debug-info-kind")
}

/// The arguments that preprocess `other` in the place of the compile's `source`. Both have the same extension.
pub fn arguments_for_other_source<'a>(
    command: &'a Command,
    source: &Path,
    other: &'a Path,
) -> Option<Vec<&'a OsStr>> {
    let mut arguments = crate::preprocess_arguments(command);
    let is_source =
        |word: &&OsStr| Path::new(word).strip_prefix(".").unwrap_or(word.as_ref()) == source;
    let at = arguments.iter().rposition(is_source)?;
    arguments[at] = other.as_os_str();
    Some(arguments)
}
