//! Rewrites `cmake -E` commands as the POSIX commands that do the same.

use crate::path;
use crate::shell::Token;

/// `tokens` is a line without its `cd`. Gives `None` for a command that still needs CMake.
pub(super) fn without_cmake(tokens: &[Token]) -> Option<Vec<Token>> {
    let (mut done, mut rest) = (Vec::new(), tokens);
    while let [first, tail @ ..] = rest {
        rest = tail;
        if !["cmake", "ctest", "cpack"].contains(&path::name(&first.value))
            || !first.value.starts_with('/')
        {
            done.push(first.clone());
            continue;
        }
        let [switch, verb, args @ ..] = tail else {
            return None;
        };
        rest = args;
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
