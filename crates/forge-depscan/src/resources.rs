//! Reads the files that only Windows has: resource scripts and module definitions.

use forge_base::FilePath;

/// The files that a resource script may take in, such as icons and manifests. No resource compiler lists them.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct ResourceScan {
    /// Every word and string that stands where a file's name can. Most of them name no file.
    pub names: Vec<FilePath>,
    /// A string there has an escape, which resource compilers read in different ways.
    pub has_unclear_name: bool,
}

/// No file's name is longer than this.
const MAX_NAME: usize = 255;

impl ResourceScan {
    /// Scans a script that has been through the preprocessor.
    pub fn of(text: &[u8]) -> Self {
        let (mut scan, mut depth, mut is_in_header) = (Self::default(), 0_usize, false);
        for line in text.split(|&b| b == b'\n') {
            if let Some(directive) = line.trim_ascii_start().strip_prefix(b"#") {
                // A resource compiler skips the declarations that come from a header.
                if directive
                    .trim_ascii_start()
                    .first()
                    .is_some_and(u8::is_ascii_digit)
                {
                    is_in_header = memchr::memmem::find(directive, b".h\"").is_some();
                }
            } else if !is_in_header {
                scan.add_line(line, &mut depth);
            }
        }
        scan.names.sort_unstable();
        scan.names.dedup();
        scan
    }

    /// `depth` counts the blocks that are open. A file can be named only outside all of them.
    fn add_line(&mut self, mut line: &[u8], depth: &mut usize) {
        let ends_word = |byte: &u8| byte.is_ascii_whitespace() || b"\",{}".contains(byte);
        while let [first, rest @ ..] = line {
            let length = match first {
                b'"' => 1 + string_length(rest),
                _ => line.iter().position(ends_word).unwrap_or(line.len()).max(1),
            };
            let token;
            (token, line) = line.split_at(length);
            if token == b"{" || token.eq_ignore_ascii_case(b"BEGIN") {
                *depth += 1;
            } else if token == b"}" || token.eq_ignore_ascii_case(b"END") {
                *depth = depth.saturating_sub(1);
            } else if *depth > 0 {
                continue;
            } else if let [b'"', name @ .., b'"'] = token {
                self.add_name(name);
            } else if !ends_word(first) && !token.iter().all(u8::is_ascii_digit) {
                self.add_name(token);
            }
        }
    }

    fn add_name(&mut self, name: &[u8]) {
        let is_too_long = name
            .split(|&b| b == b'/' || b == b'\\')
            .any(|part| part.len() > MAX_NAME);
        if name.is_empty() || name.contains(&0) || is_too_long {
            return;
        }
        self.has_unclear_name |= name.contains(&b'\\') || name.contains(&b'"');
        self.names.push(FilePath::from_bytes(name));
    }
}

/// The length of the rest of a string, with its closing quote. Two quotes in a row stand for one.
fn string_length(rest: &[u8]) -> usize {
    let mut at = 0;
    while at < rest.len() {
        match rest[at..] {
            [b'"', b'"', ..] | [b'\\', _, ..] => at += 2,
            [b'"', ..] => return at + 1,
            _ => at += 1,
        }
    }
    rest.len()
}

/// Whether a `.def` file is a module definition for the linker. Lists of macro calls for `#include` have the same
/// extension.
pub fn is_module_definition(text: &[u8]) -> bool {
    const STATEMENTS: [&str; 9] = [
        "LIBRARY",
        "NAME",
        "EXPORTS",
        "IMPORTS",
        "DESCRIPTION",
        "VERSION",
        "STACKSIZE",
        "HEAPSIZE",
        "SECTIONS",
    ];
    let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text);
    let mut lines = text.split(|&b| b == b'\n').map(<[u8]>::trim_ascii);
    let Some(line) = lines.find(|line| !line.is_empty() && !line.starts_with(b";")) else {
        return false;
    };
    let (word, rest) = line.split_at(
        line.iter()
            .take_while(|b| crate::lexer::is_word(**b))
            .count(),
    );
    STATEMENTS
        .iter()
        .any(|statement| word.eq_ignore_ascii_case(statement.as_bytes()))
        && !matches!(rest.trim_ascii_start().first(), Some(b'(' | b','))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_taken_outside_blocks_and_headers() {
        let script = b"# 1 \"a.h\" 1\nint f(void) {\n# 2 \"a.rc\" 2\n1 ICON \"a b.ico\"\n\
            STRINGTABLE BEGIN 1, \"END \"\"x\" END\n2 24 app.xml\n";
        let names = ["ICON", "STRINGTABLE", "a b.ico", "app.xml"].map(FilePath::from);
        assert_eq!(ResourceScan::of(script).names, names);
        assert!(!ResourceScan::of(script).has_unclear_name);
        assert!(ResourceScan::of(br#"1 ICON "res\\a.ico""#).has_unclear_name);
    }

    #[test]
    fn a_module_definition_is_told_from_a_list_of_macro_calls() {
        assert!(is_module_definition(
            b"; The API.\r\n\r\nLIBRARY \"api\"\r\nEXPORTS\r\n"
        ));
        for text in ["NAME(add)", "OP(add)\nEXPORTS", "/* EXPORTS */", ""] {
            assert!(!is_module_definition(text.as_bytes()), "{text}");
        }
    }
}
