//! Translates CMake's regular expressions to the syntax of the `regex` crate, for matching bytes.

/// In CMake's syntax a backslash only takes the meaning from the next character, and not at all within brackets. Braces are
/// plain characters, and a dot matches a line end too.
pub(crate) fn translate(pattern: &str) -> String {
    let mut translated = String::new();
    // People read these patterns in an imported manifest, so the flags are left out where they change nothing.
    if !pattern.is_ascii()
        || pattern.contains("[^")
        || pattern.replace(r"\\", "").replace(r"\.", "").contains('.')
    {
        translated += "(?s-u)";
    }
    let mut rest = pattern.as_bytes();
    while let [byte, after @ ..] = rest {
        rest = after;
        match (byte, after) {
            (b'\\', [escaped, after @ ..]) => {
                translated += &literal(*escaped);
                rest = after;
            }
            (b'[', _) => rest = class(after, &mut translated),
            (b'^' | b'$' | b'.' | b'*' | b'+' | b'?' | b'|' | b'(' | b')', _) => {
                translated.push(char::from(*byte))
            }
            _ => translated += &literal(*byte),
        }
    }
    translated
}

fn literal(byte: u8) -> String {
    match byte {
        _ if br"\.+*?()|[]{}^$".contains(&byte) => format!("\\{}", char::from(byte)),
        b' '..=b'~' => char::from(byte).into(),
        b'\n' => r"\n".to_owned(),
        _ => format!("\\x{byte:02x}"),
    }
}

/// Translates what follows a `[`, and returns what follows the closing bracket.
fn class<'p>(mut rest: &'p [u8], translated: &mut String) -> &'p [u8] {
    translated.push('[');
    if let [b'^', after @ ..] = rest {
        translated.push('^');
        rest = after;
    }
    // A `]` that comes first is a member.
    let Some(length) = rest
        .iter()
        .skip(1)
        .position(|&byte| byte == b']')
        .map(|at| at + 1)
    else {
        return &[];
    };
    for (index, &byte) in rest[..length].iter().enumerate() {
        if byte == b'-' && index > 0 && index + 1 < length {
            translated.push('-');
        } else if b"-&~".contains(&byte) {
            translated.extend(['\\', char::from(byte)]);
        } else {
            *translated += &literal(byte);
        }
    }
    translated.push(']');
    &rest[length + 1..]
}

#[cfg(test)]
mod tests {
    use super::translate;

    #[test]
    fn only_cmakes_own_operators_keep_their_meaning() {
        for (pattern, expected) in [
            ("^a.*(b|c)+$", "(?s-u)^a.*(b|c)+$"),
            (r"\d{2}\. ok: <1>", r"d\{2\}\. ok: <1>"),
            (r"[^]a-z\-]", r"(?s-u)[^\]a-z\\\-]"),
            ("[a&&b]", r"[a\&\&b]"),
            ("é", r"(?s-u)\xc3\xa9"),
        ] {
            assert_eq!(translate(pattern), expected);
        }
    }
}
