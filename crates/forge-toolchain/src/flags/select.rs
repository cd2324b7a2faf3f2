//! Takes options out of link flags, also from inside `-Wl,` and `-Xlinker`.

use std::ffi::{OsStr, OsString};

use forge_host::OsStrBytes;

use super::files::LINKER_WRITES;
use super::link::LinkNeed;
use super::{Flag, is_linker_input};
use crate::lookup::joined;

/// The linker's options whose value looks like a library.
pub(crate) const TAKE_A_LIBRARY_NAME: [&str; 11] = [
    "soname",
    "h",
    "install_name",
    "exclude-libs",
    "out-implib",
    "plugin",
    "dynamic-linker",
    "filter",
    "auxiliary",
    "just-symbols",
    "R",
];

/// The linker's options that find, select or define what a library's code refers to.
#[rustfmt::skip]
const SYMBOL_OPTIONS: &[&str] = &[
    "l", "library", "L", "library-path", "framework", "weak_framework", "rpath", "rpath-link", "R", "just-symbols",
    "Bstatic", "Bdynamic", "static", "dn", "dy", "as-needed", "no-as-needed", "push-state", "pop-state",
    "start-group", "end-group", "(", ")", "whole-archive", "no-whole-archive", "force_load",
    "copy-dt-needed-entries", "wrap", "defsym", "u", "undefined", "require-defined",
    "allow-multiple-definition", "allow-shlib-undefined", "export-dynamic-symbol", "export",
];

/// The linker's options that set a program's memory layout, its entry point and whether it exports its symbols.
const PROGRAM_SETUP_OPTIONS: [&str; 5] = ["script", "e", "entry", "E", "export-dynamic"];

/// Returns, for each word of a static library's private link flags, the part that is passed on to its users.
///
/// Libraries, run-time flags and options such as `--wrap` are passed on, since its code cannot link without them.
/// Options that shape the linked file, such as a version script, are meant for the library's own link. Those that set
/// up a program, such as `-nostartfiles` or `-T`, are passed on only if the library `is_always_static`. Otherwise its
/// users would change with whether it is built static or shared.
pub fn link_flags_for_users(words: &[OsString], is_always_static: bool) -> Vec<Option<OsString>> {
    let keeps_flag = |flag: &Flag| match flag.need() {
        _ if sets_up_the_program(flag) => is_always_static,
        None => flag.starts(&["@", "-F"]),
        Some(LinkNeed::CodeGeneration) => false,
        Some(_) => !flag.is(&["-s", "-symbolic", "-z"]) || flag.emscripten_setting().is_some(),
    };
    let keeps_option = |word: &str| {
        SYMBOL_OPTIONS.contains(&option_name(word))
            || ["-l", "-L"].iter().any(|start| word.starts_with(start))
            || is_always_static
                && (PROGRAM_SETUP_OPTIONS.contains(&option_name(word)) || word.starts_with("-T"))
    };
    select(words, keeps_flag, keeps_option)
}

/// Whether a driver flag decides the linked file's target machine, how it starts, or which defaults it omits.
fn sets_up_the_program(flag: &Flag) -> bool {
    match flag.need() {
        Some(LinkNeed::Machine | LinkNeed::ProgramMode) => true,
        Some(LinkNeed::Mode) => flag.starts(&["-no", "-fno-", "-rdynamic", "-fhardened", "-gz"]),
        Some(LinkNeed::LinkerArgument) => flag.starts(&["-T", "-e", "--entry="]),
        _ => false,
    }
}

/// Link flags less those that have the linker write further files, such as a map.
pub(crate) fn without_side_outputs(words: &[OsString]) -> Vec<OsString> {
    let kept = select(
        words,
        |_| true,
        |word| !LINKER_WRITES.contains(&option_name(word)),
    );
    kept.into_iter().flatten().collect()
}

fn option_name(word: &str) -> &str {
    word.trim_start_matches('-')
        .split('=')
        .next()
        .unwrap_or_default()
}

/// Filters link flags, and returns what is left of each of `words`. A value is kept or dropped with its option, and any
/// other operand is kept.
fn select(
    words: &[OsString],
    keeps_flag: impl Fn(&Flag) -> bool,
    keeps_option: impl Fn(&str) -> bool,
) -> Vec<Option<OsString>> {
    // The option that was just dropped, if the next word may be its value.
    let mut dropped: Option<String> = None;
    let mut keeps = |word: &OsStr, decision: Option<bool>| {
        let (text, before) = (word.to_string_lossy(), dropped.take());
        if !text.starts_with('-') {
            return before.is_none_or(|option| {
                is_linker_input(word.as_bytes())
                    && !TAKE_A_LIBRARY_NAME.contains(&option_name(&option))
            });
        }
        let is_kept = decision.unwrap_or_else(|| keeps_option(&text));
        if !is_kept && !text.contains('=') {
            dropped = Some(text.into_owned());
        }
        is_kept
    };
    let mut left = Vec::with_capacity(words.len());
    for flag in Flag::group(words.iter().cloned()) {
        let mut passed = flag.linker_words();
        if flag.starts(&["-Wl,"]) {
            passed.retain(|word| keeps(word, None));
            left.push((!passed.is_empty()).then(|| joined("-Wl,", passed.join(OsStr::new(",")))));
            continue;
        }
        let is_kept = match passed.first() {
            Some(word) => keeps(word, None),
            None => keeps(&flag.first, Some(keeps_flag(&flag))),
        };
        if passed.is_empty() && flag.second.is_some() {
            // This flag already has its value, so the next word must not be taken for one.
            keeps(OsStr::new("-"), Some(true));
        }
        left.extend(flag.words().map(|word| is_kept.then_some(word)));
    }
    left
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &str) -> Vec<OsString> {
        text.split(' ').map(Into::into).collect()
    }

    #[test]
    fn users_get_what_the_code_needs() {
        let flags = words(
            "-Wl,--version-script,v.map,--wrap=f -s -lm -Xlinker -soname -Xlinker liba.so -z defs x.ld -pthread \
             -Wl,--gc-sections b.a -Wl,--version-script w.map -Wl,-z,now -Wl,-u,g",
        );
        let left: Vec<_> = link_flags_for_users(&flags, false)
            .into_iter()
            .flatten()
            .collect();
        assert_eq!(left, words("-Wl,--wrap=f -lm x.ld -pthread b.a -Wl,-u,g"));
    }

    #[test]
    fn a_second_link_writes_no_map() {
        let flags = words(
            "-Wl,-Map=a.map -s -Wl,-z,now,-Map,b.map,--cref -Xlinker --Map -Xlinker c.map -lm",
        );
        assert_eq!(
            without_side_outputs(&flags),
            words("-s -Wl,-z,now,--cref -lm")
        );
    }
}
