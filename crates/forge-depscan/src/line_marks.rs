//! Rewrites the `#line` marks in generated code.

use forge_base::FilePath;

/// Returns `text` with the file of each mark replaced as `from_root` says, or `None` if that changes
/// nothing.
pub fn rebase_line_marks(
    text: &[u8],
    from_root: &dyn Fn(&[u8]) -> Option<FilePath>,
) -> Option<Vec<u8>> {
    let mut known = foldhash::HashMap::default();
    let mut result = Vec::with_capacity(text.len());
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        let Some((before, name, after)) = file_of_mark(line) else {
            result.extend_from_slice(line);
            continue;
        };
        let Some(path) = known.entry(name).or_insert_with(|| from_root(name)) else {
            result.extend_from_slice(line);
            continue;
        };
        result.extend_from_slice(before);
        for &byte in path.as_bytes() {
            if matches!(byte, b'"' | b'\\') {
                result.push(b'\\');
            }
            result.push(byte);
        }
        result.extend_from_slice(after);
    }
    (result != text).then_some(result)
}

/// Splits `#line 5 "name"` or `# 5 "name"` into the name and what stands on either side of it.
fn file_of_mark(line: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let directive = line
        .trim_ascii_start()
        .strip_prefix(b"#")?
        .trim_ascii_start();
    let number = directive
        .strip_prefix(b"line")
        .unwrap_or(directive)
        .trim_ascii_start();
    let digits = number
        .iter()
        .take_while(|byte| byte.is_ascii_digit())
        .count();
    if digits == 0 {
        return None;
    }
    let quoted = number[digits..].trim_ascii_start().strip_prefix(b"\"")?;
    let (name, after) = quoted.split_at(quoted.iter().position(|&byte| byte == b'"')?);
    Some((&line[..line.len() - quoted.len()], name, after))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_marks_that_name_a_file_are_changed() {
        let from_root = |name: &[u8]| (name == b"g.y").then(|| FilePath::from("lang/g.y"));
        let text =
            "#line 5 \"g.y\"\n # 7 \"g.y\" 2\n#line 9 \"<stdout>\"\n#include \"g.y\"\n#line 3\n";
        let expected = text.replacen("g.y", "lang/g.y", 2);
        assert_eq!(
            rebase_line_marks(text.as_bytes(), &from_root),
            Some(expected.into_bytes())
        );
        assert_eq!(rebase_line_marks(b"int x;\n", &from_root), None);
    }
}
