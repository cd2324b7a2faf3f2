//! Decides where a user's link flags go among the libraries.
//!
//! A flag such as `--no-as-needed` acts on the libraries after it, while a library such as `-lm` resolves symbols only
//! for those before it. So the flags are cut in two at their first library.

use std::ffi::OsString;

use forge_host::OsStrBytes;

use crate::flags::{Flag, TAKE_A_LIBRARY_NAME};
use crate::linker_file::is_linker_input;

/// The words that go before the target's libraries, and those that go after them.
pub fn split_link_flags(words: Vec<OsString>) -> (Vec<OsString>, Vec<OsString>) {
    const OPENERS: [&str; 7] = [
        "Bstatic",
        "Bdynamic",
        "dn",
        "static",
        "push-state",
        "start-group",
        "(",
    ];
    let flags = Flag::group(words);
    let mut cut = first_library(&flags).unwrap_or(flags.len());
    // An option such as `-Bstatic`, which is set before that library and undone after it, moves with the library.
    if cut < flags.len() {
        cut = flags[..cut]
            .iter()
            .position(|flag| has_linker_option(flag, &OPENERS))
            .unwrap_or(cut);
    }
    // A whole archive must come before the target's libraries. If the linker had already taken members from it, taking
    // all of it would define those twice.
    if let Some(whole) = flags
        .iter()
        .rposition(|flag| has_linker_option(flag, &["whole-archive"]))
    {
        let end = flags[whole..]
            .iter()
            .position(|flag| has_linker_option(flag, &["no-whole-archive", "pop-state"]));
        cut = cut.max(end.map_or(flags.len(), |end| whole + end + 1));
    }
    let words = |flags: &[Flag]| flags.iter().flat_map(Flag::words).collect();
    (words(&flags[..cut]), words(&flags[cut..]))
}

fn has_linker_option(flag: &Flag, options: &[&str]) -> bool {
    flag.linker_words()
        .iter()
        .any(|word| is_option(word, options))
}

fn is_option(word: &OsString, options: &[&str]) -> bool {
    word.to_str().is_some_and(|word| {
        word.starts_with('-') && options.contains(&word.trim_start_matches('-'))
    })
}

fn first_library(flags: &[Flag]) -> Option<usize> {
    let is_library = |word: &OsString| match word.as_bytes() {
        [b'-', b'l', ..] => true,
        [b'-', rest @ ..] => rest.starts_with(b"-library="),
        name => is_linker_input(name),
    };
    let mut value_follows = false;
    flags.iter().position(|flag| {
        let mut passed = flag.linker_words().into_iter();
        flag.words().take(1).any(|word| is_library(&word))
            || passed.any(|word| {
                !std::mem::replace(&mut value_follows, is_option(&word, &TAKE_A_LIBRARY_NAME))
                    && is_library(&word)
            })
    })
}

#[cfg(test)]
mod tests {
    fn split(flags: &str) -> String {
        let (before, after) = super::split_link_flags(flags.split(' ').map(Into::into).collect());
        [before, vec!["|".into()], after]
            .concat()
            .join(" ".as_ref())
            .into_string()
            .unwrap()
    }

    #[test]
    fn libraries_go_last_with_what_brackets_them() {
        for expected in [
            "-rdynamic -Wl,--no-as-needed |",
            "-Lpre -Wl,--no-as-needed | -lpre -s",
            "-Xlinker -soname -Xlinker liba.so -Wl,--exclude-libs -Wl,libz.a |",
            "-s | -Wl,-Bstatic -Lz -lz -Wl,-Bdynamic",
            "-Wl,--whole-archive a.a -Wl,--no-whole-archive | -lm",
            "-Wl,-soname,liba.so | third/libb.so.1",
        ] {
            assert_eq!(split(&expected.replace(" |", "")), expected);
        }
    }
}
