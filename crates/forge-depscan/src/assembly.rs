//! The files that `.incbin` and `.include` hand to the assembler, which no compiler's depfile lists.

use forge_base::FilePath;

use crate::lexer::is_word;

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

/// Whether a string literal, given with its quotes, may be a piece of a directive's name: it ends like `".inc"`, or
/// starts like `"incbin"`. Only the preprocessor can tell what it is joined to.
pub(crate) fn is_piece(literal: &[u8]) -> bool {
    let [b'"', text @ .., b'"'] = literal else {
        return false;
    };
    if let Some((is_source, operand)) = directive(text) {
        return !is_source || operand.starts_with(b"\\\"");
    }
    let Some(at) = memchr::memrchr(b'.', text) else {
        return false;
    };
    let (before, start) = (&text[..at], &text[at + 1..]);
    let starts_a_word = before.last().is_none_or(|byte| b" ;:".contains(byte))
        || matches!(before, [.., b'\\', b'n' | b't']);
    let is_cut_short = |name: &[u8]| {
        (1..name.len()).contains(&start.len()) && name[..start.len()].eq_ignore_ascii_case(start)
    };
    starts_a_word && (is_cut_short(b"incbin") || is_cut_short(b"include"))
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
