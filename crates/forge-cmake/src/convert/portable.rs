//! Rewrites `cmake -E` commands as the POSIX commands that do the same.

use crate::path;
use crate::shell::Token;

/// Whether `word` is the path of one of CMake's programs, or of the one that builds its binary tree.
pub(super) fn is_cmake_tool(word: &str) -> bool {
    let is_own = ["cmake", "ctest", "cpack"].contains(&path::name(word));
    word.starts_with('/') && (is_own || word.ends_with("/tools/ninja"))
}

/// `tokens` is a line without its `cd`. Gives `None` for a command that still needs CMake.
pub(super) fn without_cmake(tokens: &[Token]) -> Option<Vec<Token>> {
    let (mut done, mut rest) = (Vec::new(), tokens);
    while let [first, tail @ ..] = rest {
        rest = tail;
        if !is_cmake_tool(&first.value) {
            done.push(first.clone());
            continue;
        }
        let [switch, verb, args @ ..] = tail else {
            return None;
        };
        rest = args;
        // Only the words up to an operator belong to this command.
        let args = args
            .split(|token| token.is_operator)
            .next()
            .unwrap_or_default();
        let has_option = |start: &str| args.iter().any(|token| token.value.starts_with(start));
        // These forms have no such spelling, or would mean something else in it.
        let is_special = match &*verb.value {
            "env" => has_option("--modify"),
            "copy_directory" | "copy_directory_if_different" | "compare_files" => has_option("-"),
            _ => false,
        };
        if is_special {
            return None;
        }
        let words: &[&str] = match (&*switch.value, &*verb.value) {
            ("-E", "copy" | "copy_if_different" | "copy_if_newer") => &["cp"],
            ("-E", "copy_directory" | "copy_directory_if_different") if args.len() == 2 => {
                &["cp", "-RT"]
            }
            ("-E", "make_directory") => &["mkdir", "-p"],
            ("-E", "remove") => &["rm", "-f"],
            ("-E", "remove_directory") => &["rm", "-rf"],
            ("-E", "rename") => &["mv"],
            ("-E", "create_symlink") => &["ln", "-sfn"],
            ("-E", "touch_nocreate") => &["touch", "-c"],
            ("-E", "echo_append") => &["printf", "%s"],
            ("-E", "chdir") => &["env", "-C"],
            ("-E", "compare_files") if args.len() == 2 => &["cmp"],
            (
                "-E",
                same @ ("cat" | "echo" | "env" | "false" | "md5sum" | "rm" | "sha1sum"
                | "sha256sum" | "sleep" | "touch" | "true"),
            ) => &[same],
            _ => return None,
        };
        done.extend(words.iter().map(|word| Token::word(word)));
    }
    Some(done)
}
