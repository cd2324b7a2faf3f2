//! The files that `.incbin` and `.include` hand to the assembler, which no compiler's depfile lists.

use forge_base::{FilePath, IncludeSearch};

use crate::collector::DepsCollector;
use crate::lexer::{Kind, Lexer, is_word};
use crate::scan::Scan;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum AsmFile {
    Data(FilePath),
    Source(FilePath),
    /// The name comes from a macro, or from several strings.
    Computed,
}

/// Splits what follows a dot into (is it `include`, the operand), if it is one of the two directives.
fn directive(text: &[u8]) -> Option<(bool, &[u8])> {
    let (word, rest) = text.split_at(text.iter().take_while(|&&b| is_word(b)).count());
    let is_source = word.eq_ignore_ascii_case(b"include");
    let blanks = rest
        .iter()
        .take_while(|b| matches!(b, b' ' | b'\t'))
        .count();
    (is_source || word.eq_ignore_ascii_case(b"incbin")).then_some((is_source, &rest[blanks..]))
}

fn named(is_source: bool, operand: &[u8], quote: &[u8]) -> Option<AsmFile> {
    let inside = operand.strip_prefix(quote)?;
    let end = inside.iter().position(|b| b"\"\\%\n".contains(b))?;
    let name = FilePath::from_bytes(&inside[..end]);
    if !inside[end..].starts_with(quote) {
        return None;
    }
    Some(if is_source {
        AsmFile::Source(name)
    } else {
        AsmFile::Data(name)
    })
}

/// The directive that follows a dot in assembly, or in a macro that may be made into a string.
pub(crate) fn in_code(after_dot: &[u8]) -> Option<AsmFile> {
    let (is_source, operand) = directive(after_dot)?;
    let could_be_name = operand
        .first()
        .is_some_and(|&b| is_word(b) || b"\"\\#".contains(&b));
    named(is_source, operand, b"\"").or(could_be_name.then_some(AsmFile::Computed))
}

/// The directives in a string literal, given with its quotes.
pub(crate) fn in_string(literal: &[u8], raw: bool) -> impl Iterator<Item = AsmFile> {
    memchr::memchr_iter(b'.', literal).filter_map(move |at| {
        let after_escape = at >= 2 && literal[at - 2] == b'\\';
        if at > 0 && is_word(literal[at - 1]) && !after_escape {
            return None;
        }
        let (is_source, mut operand) = directive(&literal[at + 1..])?;
        while let Some(rest) = operand.strip_prefix(b"\\t") {
            operand = rest.trim_ascii_start();
        }
        // Prose and file names contain ".include" too, so it counts only if an operand seems to follow.
        let has_operand =
            operand.starts_with(b"\\") || operand == b"\"" && literal.ends_with(b" \"");
        let name = named(is_source, operand, if raw { b"\"" } else { b"\\\"" });
        name.or((!is_source || has_operand).then_some(AsmFile::Computed))
    })
}

/// The directives in preprocessed text, where adjacent strings are now to be read as one.
pub(crate) fn in_expansion(text: &[u8]) -> Vec<AsmFile> {
    let (mut joined, mut open_at) = (Vec::with_capacity(text.len()), None);
    let lines = text
        .split_inclusive(|&b| b == b'\n')
        .filter(|line| !line.starts_with(b"# "));
    for (kind, token) in (Lexer {
        rest: &lines.collect::<Vec<_>>().concat(),
    }) {
        match (kind, open_at) {
            (Kind::String, Some(end)) => {
                joined.truncate(end);
                joined.extend_from_slice(&token[1..]);
            }
            _ => joined.extend_from_slice(token),
        }
        match kind {
            Kind::String => open_at = Some(joined.len() - 1),
            Kind::Space | Kind::Newline => {}
            _ => open_at = None,
        }
    }
    Scan::of(&joined).asm_files
}

impl DepsCollector<'_> {
    /// Records `files` and what they include in turn. Returns whether every name was known.
    pub(crate) fn assembled(&mut self, search: &IncludeSearch, mut files: Vec<AsmFile>) -> bool {
        let here = FilePath::default();
        let (mut all_known, mut followed) = (true, Vec::new());
        while let Some(file) = files.pop() {
            let (AsmFile::Data(name) | AsmFile::Source(name)) = &file else {
                all_known = false;
                continue;
            };
            let folders = || std::iter::once(&here).chain(&search.assembler);
            let found = self.first(folders(), name);
            // No depfile confirms that these paths were empty, so a file there may have been read and then deleted.
            let empty = folders().take_while(|folder| found != Some(folder.join(name)));
            self.vacant
                .extend(empty.map(|folder| (folder.clone(), name.clone())));
            let Some(path) = found else { continue };
            if matches!(file, AsmFile::Source(_)) && !followed.contains(&path) {
                files.extend(
                    self.fs_view
                        .scan(&path)
                        .iter()
                        .flat_map(|scan| scan.asm_files.clone()),
                );
                followed.push(path.clone());
            }
            if search.lto {
                self.deferred.insert(path.clone());
            }
            self.read.insert(path);
        }
        all_known
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_from_strings_raw_strings_and_assembly() {
        let text = br#"asm("x:\n.incbin \"a\"\n" R"(.include "b")");
            l: .INCBIN "c", 4"#;
        let expected = [
            AsmFile::Data("a".into()),
            AsmFile::Source("b".into()),
            AsmFile::Data("c".into()),
        ];
        assert_eq!(Scan::of(text).asm_files, expected);
    }

    #[test]
    fn a_lone_quote_is_no_string() {
        assert_eq!(in_expansion(b"\"\n\"\n\""), []);
    }

    #[test]
    fn a_name_in_pieces_is_known_after_preprocessing() {
        let text = b"asm(\".incbin \\\"\"\n# 3 \"x.c\"\n \"dir/\" \"a\" \"\\\"\");";
        assert_eq!(Scan::of(text).asm_files, [AsmFile::Computed]);
        assert_eq!(in_expansion(text), [AsmFile::Data("dir/a".into())]);
    }
}
