//! Reads the cause of a compiler's failure from its exit status and the form of its messages, in
//! whatever human language they are.

use std::process::ExitStatus;

/// Whether a compiler that ended with `status` rejected its input. gcc uses 4 for a crash, and clang,
/// shells and wrappers use higher statuses for a child that was killed or could not be started.
pub fn is_rejection(status: ExitStatus) -> bool {
    matches!(status.code(), Some(1..=3))
}

/// Whether the log has a place such as `check.c:3:`, whose form is the same in every language.
pub fn names_a_line(log: &[u8]) -> bool {
    // gcc reports errors that come from a macro defined by a flag at places such as `<command-line>:`.
    if memchr::memmem::find(log, b">:").is_some() {
        return true;
    }
    let fields: Vec<&[u8]> = log.split(|&byte| byte == b':').collect();
    fields.windows(3).any(|fields| {
        // A digit before the colon suggests a time of day, such as `12:30:00`, and not a file name.
        let follows_a_name = fields[0].last().is_some_and(|byte| !byte.is_ascii_digit());
        follows_a_name && !fields[1].is_empty() && fields[1].iter().all(u8::is_ascii_digit)
    })
}

/// Whether clang-tidy's stderr says that a `.clang-tidy` is wrong. It then goes on with its default checks, and succeeds.
pub fn has_unread_settings(log: &[u8]) -> bool {
    log.split(|&byte| byte == b'\n')
        .any(|line| line.starts_with(b"Error parsing "))
}

#[cfg(test)]
mod tests {
    use super::names_a_line;

    #[test]
    fn a_place_is_known_by_its_form() {
        assert!(names_a_line(
            "\x1b[1mcheck.c:1:10:\x1b[m schwerwiegender Fehler".as_bytes()
        ));
        assert!(names_a_line(
            b"{standard input}:12: Error: no such instruction"
        ));
        assert!(names_a_line(b"<Kommandozeile>: y.h fehlt"));
        assert!(!names_a_line(b"cc1: kein Speicher mehr"));
        assert!(!names_a_line(b"12:30:45 wrapper: no licence"));
    }
}
