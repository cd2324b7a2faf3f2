//! Where a user's link flags go among the libraries.
//!
//! A flag such as `--no-as-needed` acts on the libraries after it, while a library such as `-lm`
//! serves only those before it. So the flags are cut in two at their first library.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use crate::flags::{Flag, is_linker_input};

/// The words that go before the target's libraries, and those that go after them.
pub(super) fn split(words: Vec<OsString>) -> (Vec<OsString>, Vec<OsString>) {
    const OPENERS: [&str; 7] = ["Bstatic", "Bdynamic", "dn", "static", "push-state", "start-group", "("];
    let flags = Flag::group(words);
    let mut cut = flags.iter().position(names_library).unwrap_or(flags.len());
    // What is set up for that library, to be undone after it, moves with it.
    if cut < flags.len() {
        let passes_on = |flag: &&Flag| !flag.linker_words().is_empty();
        let run = cut - flags[..cut].iter().rev().take_while(passes_on).count();
        cut = (run..cut).find(|&index| says(&flags[index], &OPENERS)).unwrap_or(cut);
    }
    // A whole archive must come first: taking all of one that has already given members defines
    // those twice.
    if let Some(whole) = flags.iter().rposition(|flag| says(flag, &["whole-archive"])) {
        let end = flags[whole..].iter().position(|flag| says(flag, &["no-whole-archive", "pop-state"]));
        cut = cut.max(end.map_or(flags.len(), |end| whole + end + 1));
    }
    let words = |flags: &[Flag]| flags.iter().flat_map(Flag::words).collect();
    (words(&flags[..cut]), words(&flags[cut..]))
}

fn says(flag: &Flag, options: &[&str]) -> bool {
    let is_one = |word: &str| word.starts_with('-') && options.contains(&word.trim_start_matches('-'));
    flag.linker_words().iter().filter_map(|word| word.to_str()).any(is_one)
}

fn names_library(flag: &Flag) -> bool {
    let is_library = |word: &OsString| match word.as_bytes() {
        [b'-', b'l', ..] => true,
        [b'-', ..] => false,
        name => is_linker_input(name),
    };
    let passed = flag.linker_words();
    let is_value =
        passed.first().is_some_and(|first| first.as_bytes().ends_with(b"-soname") || first == "-h");
    flag.words().take(1).any(|word| is_library(&word)) || !is_value && passed.iter().any(is_library)
}

#[cfg(test)]
mod tests {
    fn split(flags: &str) -> String {
        let (before, after) = super::split(flags.split(' ').map(Into::into).collect());
        [before, vec!["|".into()], after].concat().join(" ".as_ref()).into_string().unwrap()
    }

    #[test]
    fn libraries_go_last_with_what_brackets_them() {
        for expected in [
            "-rdynamic -Wl,--no-as-needed |",
            "-Lpre -Wl,--no-as-needed | -lpre -s",
            "-s | -Wl,-Bstatic -lz -Wl,-Bdynamic",
            "-Wl,--whole-archive a.a -Wl,--no-whole-archive | -lm",
            "-Wl,-soname,liba.so | third/libb.so.1",
        ] {
            assert_eq!(split(&expected.replace(" |", "")), expected);
        }
    }
}
