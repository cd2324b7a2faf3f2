//! Splits a command into words, where that needs no shell.

use std::ffi::OsString;

use forge_host::OsStringBytes;

/// The words of each command in a chain that is joined by `&&`, less the `:` commands with which CMake pads one. It gives
/// `None` if the text uses any other feature of the shell than quoting.
pub(super) fn simple_commands(text: &[u8]) -> Option<Vec<Vec<OsString>>> {
    let (mut commands, mut words) = (Vec::new(), Vec::new());
    let mut rest = text;
    loop {
        while let [b' ' | b'\t', after @ ..] = rest {
            rest = after;
        }
        let next = rest.strip_prefix(b"&&");
        if !rest.is_empty() && next.is_none() {
            words.push(OsString::from_vec(word(&mut rest)?));
            continue;
        }
        // A word with `=` at the start of a command sets a variable.
        if words.first()?.as_encoded_bytes().contains(&b'=') {
            return None;
        }
        let command = std::mem::take(&mut words);
        if command != [":"] {
            commands.push(command);
        }
        match next {
            Some(next) => rest = next,
            None => return Some(commands),
        }
    }
}

fn word(rest: &mut &[u8]) -> Option<Vec<u8>> {
    if let [b'#' | b'~', ..] = rest {
        return None;
    }
    let mut word = Vec::new();
    loop {
        *rest = match *rest {
            [] | [b' ' | b'\t', ..] => return Some(word),
            [b'\'', after @ ..] => {
                let length = after.iter().position(|&byte| byte == b'\'')?;
                word.extend_from_slice(&after[..length]);
                &after[length + 1..]
            }
            [b'"', after @ ..] => double_quoted(after, &mut word)?,
            [b'\\', byte, after @ ..] if *byte != b'\n' => {
                word.push(*byte);
                after
            }
            [byte, ..] if b"\\$`;&|<>()*?[{\n".contains(byte) => return None,
            [byte, after @ ..] => {
                word.push(*byte);
                after
            }
        };
    }
}

/// Appends the text up to the closing quote to `word`, and returns what follows the quote.
fn double_quoted<'t>(mut rest: &'t [u8], word: &mut Vec<u8>) -> Option<&'t [u8]> {
    loop {
        rest = match rest {
            [] | [b'$' | b'`', ..] | [b'\\', b'\n', ..] => return None,
            [b'"', after @ ..] => return Some(after),
            [b'\\', byte @ (b'$' | b'`' | b'"' | b'\\'), after @ ..] | [byte, after @ ..] => {
                word.push(*byte);
                after
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use super::simple_commands;

    #[test]
    fn quotes_are_read_as_the_shell_reads_them() {
        let text = br#": && cc -DA=\"a\ b\" '-DB=$c' "-DC=\$d\e" '' && ar x && :"#;
        let expected: [&[&str]; 2] = [
            &["cc", "-DA=\"a b\"", "-DB=$c", r"-DC=$d\e", ""],
            &["ar", "x"],
        ];
        assert_eq!(simple_commands(text).unwrap(), expected);
    }

    #[test]
    fn whatever_a_shell_would_expand_is_left_to_one() {
        for text in [
            "cc $X",
            "cc \"$X\"",
            "cc `x`",
            "cc *.c",
            "cc a > b",
            "a; b",
            "a | b",
            "a || b",
            "X=1 cc",
            "cc ~/a",
            "cc #a",
            "cc 'a",
            "a &&",
            "",
        ] {
            assert_eq!(simple_commands(text.as_bytes()), None, "{text}");
        }
    }
}
