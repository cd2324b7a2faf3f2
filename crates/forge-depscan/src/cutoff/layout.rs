//! Reduces a source to what a compiler can tell of it: its tokens with their lines and columns, and the few things about
//! comments and blank space that warnings depend on.

use std::collections::BTreeSet;
use std::ops::Range;

use memchr::memmem;

use super::lines::{LogicalLine, SplitSource, Syntax, split};
use crate::lexer::{Kind, Lexer, is_word, spliced};

/// The line of these directives shows neither in an object nor in `__LINE__`.
const DIRECTIVES_WITHOUT_PLACE: [&[u8]; 6] =
    [b"ifdef", b"ifndef", b"else", b"endif", b"undef", b"define"];

/// Two texts with the same `form` differ only in harmless ways, and in their `defines`.
#[derive(Debug, PartialEq, Eq)]
pub struct TokenLayout {
    pub form: Vec<u8>,
    /// The `#define` lines that may come, go or change without any other effect than on their macro.
    pub defines: Vec<Define>,
    /// The line and column of the file's end. gcc puts the code that it adds by itself at the end of the main source.
    pub end: (usize, usize),
    pub syntax: Syntax,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Define {
    pub name: String,
    /// How many other lines with code come before it.
    pub position: usize,
    pub takes_arguments: bool,
    pub form: Vec<u8>,
    /// Where it is in the text, without a comment at its end.
    pub range: Range<usize>,
}

impl TokenLayout {
    /// It is `None` if compilers might disagree on where the comments of `text` are.
    pub fn of(text: &[u8]) -> Option<Self> {
        let source = split(text)?;
        let reader = Reader {
            text,
            source: &source,
        };
        let (mut form, mut defines) = (Vec::with_capacity(text.len()), Vec::new());
        let (mut gap_start, mut gap_has_define) = (0, false);
        let (mut position, mut line_number, mut counted_to) = (0, 0, 0);
        for (index, line) in source.lines.iter().enumerate() {
            if let Some(name) = reader.removable_define(index) {
                defines.push(Define {
                    takes_arguments: reader.operand(line)[name.len()..].starts_with(b"("),
                    name,
                    position,
                    form: reader.masked(line),
                    range: line.start..line.code.end,
                });
                gap_has_define = true;
                continue;
            }
            line_number += newlines(&text[counted_to..line.start]);
            counted_to = line.start;
            let place = if reader.has_place(line) {
                line_number + 1
            } else {
                0
            };
            add_field(
                &mut form,
                &reader.gap(gap_start..line.start, Some(line), gap_has_define),
            );
            form.extend((place as u64).to_le_bytes());
            add_field(&mut form, &reader.masked(line));
            (gap_start, gap_has_define, position) = (line.code.end, false, position + 1);
        }
        add_field(
            &mut form,
            &reader.gap(gap_start..text.len(), None, gap_has_define),
        );
        form.push(u8::from(gap_has_define && reader.has_mistyped_guard()));
        let last_line = text
            .rsplit(|&byte| byte == b'\n')
            .next()
            .unwrap_or_default();
        // clang may warn of a missing newline at the end, and a byte-order mark may shift the first line's columns.
        form.extend([
            u8::from(last_line.is_empty()),
            u8::from(text.starts_with(b"\xef\xbb\xbf")),
        ]);
        Some(Self {
            form,
            defines,
            end: (newlines(text), last_line.len()),
            syntax: source.syntax,
        })
    }

    /// The text without its comments, and without the `#define` lines of the macros for which `is_dropped` holds.
    pub fn code_of(text: &[u8], is_dropped: impl Fn(&str) -> bool) -> Option<[Vec<u8>; 2]> {
        let source = split(text)?;
        let reader = Reader {
            text,
            source: &source,
        };
        let (mut plain, mut directives) = (Vec::new(), Vec::new());
        for (index, line) in source.lines.iter().enumerate() {
            if reader
                .removable_define(index)
                .is_some_and(|name| is_dropped(&name))
            {
                continue;
            }
            let kept = if line.directive.is_some() {
                &mut directives
            } else {
                &mut plain
            };
            let mut from = line.code.start;
            for comment in reader.comments_in(&line.code) {
                kept.extend(&text[from..comment.start]);
                kept.push(b' ');
                from = comment.end;
            }
            kept.extend(&text[from..line.code.end]);
            kept.push(b'\n');
        }
        Some([plain, directives])
    }
}

fn newlines(text: &[u8]) -> usize {
    memchr::memchr_iter(b'\n', text).count()
}

fn add_field(form: &mut Vec<u8>, field: &[u8]) {
    form.extend((field.len() as u32).to_le_bytes());
    form.extend(field);
}

fn has_literal_with_suffix(text: &[u8]) -> bool {
    let text = spliced(text);
    let tokens: Vec<(Kind, &[u8])> = Lexer { rest: &text }.collect();
    tokens
        .windows(2)
        .any(|pair| pair[1].0 == Kind::Word && matches!(pair[0].1.last(), Some(b'"' | b'\'')))
}

fn indent(line: &[u8]) -> &[u8] {
    &line[..line.iter().take_while(|byte| b" \t".contains(byte)).count()]
}

struct Reader<'a> {
    text: &'a [u8],
    source: &'a SplitSource,
}

impl Reader<'_> {
    fn directive(&self, line: &LogicalLine) -> Option<&[u8]> {
        Some(&self.text[line.directive.clone()?])
    }

    /// What follows a directive's name.
    fn operand(&self, line: &LogicalLine) -> &[u8] {
        let start = line
            .directive
            .as_ref()
            .map_or(line.code.end, |name| name.end);
        self.text[start..line.code.end].trim_ascii_start()
    }

    fn has_place(&self, line: &LogicalLine) -> bool {
        match self.directive(line) {
            Some(b"include") => !matches!(self.operand(line), [b'<' | b'"', ..]),
            Some(b"pragma") => self.operand(line) != b"once",
            Some(name) => !DIRECTIVES_WITHOUT_PLACE.contains(&name),
            None => true,
        }
    }

    /// The macro's name, if line number `index` of those with code is a `#define` that only its macro's users can notice.
    fn removable_define(&self, index: usize) -> Option<String> {
        let (lines, line) = (&self.source.lines, &self.source.lines[index]);
        // clang checks that the first definition is the include guard, and compilers warn of one among a macro's arguments.
        let may_be_guard = index == 1
            && self
                .directive(&lines[0])
                .is_some_and(|name| name.starts_with(b"if"));
        if self.directive(line) != Some(b"define") || may_be_guard || line.may_be_in_parentheses {
            return None;
        }
        let operand = self.operand(line);
        let (name, rest) =
            operand.split_at(operand.iter().take_while(|&&byte| is_word(byte)).count());
        let is_plain = name
            .iter()
            .all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
        // In C++, a word that touches a literal draws a warning if some other line has made it a macro.
        let has_suffix = has_literal_with_suffix(rest);
        (is_plain && !name.is_empty() && !rest.starts_with(b"\\") && !has_suffix)
            .then(|| String::from_utf8_lossy(name).into())
    }

    /// clang warns of an include guard that defines another name than it tests, unless something follows its `#endif`.
    fn has_mistyped_guard(&self) -> bool {
        let [first, second, ..] = &self.source.lines[..] else {
            return false;
        };
        let name = |line| {
            self.operand(line)
                .split(|&byte| !is_word(byte))
                .rfind(|word| !word.is_empty())
        };
        let defined = self.operand(second).split(|&byte| !is_word(byte)).next();
        self.directive(first)
            .is_some_and(|it| it.starts_with(b"if"))
            && self.directive(second) == Some(b"define")
            && name(first) != defined
    }

    fn comments_in(&self, range: &Range<usize>) -> &[Range<usize>] {
        let comments = &self.source.comments;
        let first = comments.partition_point(|comment| comment.start < range.start);
        let count = comments[first..].partition_point(|comment| comment.start < range.end);
        &comments[first..first + count]
    }

    /// The line up to the end of its last token. In a comment there, only what moves a column is kept.
    fn masked(&self, line: &LogicalLine) -> Vec<u8> {
        let range = line.start..line.code.end;
        let mut masked = self.text[range.clone()].to_vec();
        for comment in self.comments_in(&range) {
            let text = &self.text[comment.clone()];
            if is_heeded(text) || text.contains(&b'\n') {
                continue;
            }
            for byte in &mut masked[comment.start - range.start + 2..comment.end - range.start - 2]
            {
                if *byte == b' ' || byte.is_ascii_graphic() {
                    *byte = b'x';
                }
            }
        }
        masked
    }

    /// What counts of the comments, blanks and removable definitions in `range`, which `next` follows.
    fn gap(&self, range: Range<usize>, next: Option<&LogicalLine>, has_define: bool) -> Vec<u8> {
        let (comments, text) = (self.comments_in(&range), &self.text[range.clone()]);
        if comments
            .iter()
            .any(|comment| is_heeded(&self.text[comment.clone()]))
        {
            return [b"!", text].concat();
        }
        let Some(next) = next else {
            return Vec::new();
        };
        let (code, next_indent) = (
            &self.text[next.code.clone()],
            indent(&self.text[next.start..]),
        );
        let mut summary = Vec::new();
        // At gcc's lowest level, any comment before a label marks a fall-through.
        if !comments.is_empty() && (code.starts_with(b"case") || code.starts_with(b"default")) {
            summary.push(b'/');
        }
        // A directive keeps a macro's name apart from its arguments, and stops clang's warning of misleading indentation.
        if has_define && (code.starts_with(b"(") || !next_indent.is_empty() || !summary.is_empty())
        {
            summary.push(b'#');
        }
        if next_indent.is_empty() {
            return summary;
        }
        // gcc gives that warning only if no line in between is indented less.
        let lines = text
            .split(|&byte| byte == b'\n')
            .skip(usize::from(range.start > 0));
        let indents = lines
            .filter(|line| !line.trim_ascii().is_empty())
            .map(indent);
        let may_be_less =
            |indent: &&[u8]| next.directive.is_some() || !indent.starts_with(next_indent);
        for indent in indents.filter(may_be_less).collect::<BTreeSet<_>>() {
            summary.push(b'|');
            summary.extend(indent);
        }
        summary
    }
}

/// Whether a compiler may act on the comment or warn of it, with flags that are in common use.
fn is_heeded(comment: &[u8]) -> bool {
    let has = |text: &[u8], part: &[u8]| memmem::find(text, part).is_some();
    let is_nested = comment.starts_with(b"/*") && has(&comment[1..], b"/*");
    let is_spliced = has(comment, b"\\\n") || has(comment, b"\\\r");
    // Without line comments, as in C90, this starts a block comment after a division.
    let is_ambiguous = comment.starts_with(b"//*");
    let has_odd_character = match str::from_utf8(comment) {
        Ok(text) => text.chars().any(|character| match character {
            '\t' | '\n' | '\r' => false,
            // These change the direction of the text.
            '\u{61c}'
            | '\u{200e}'
            | '\u{200f}'
            | '\u{202a}'..='\u{202e}'
            | '\u{2066}'..='\u{2069}' => true,
            _ => character.is_control(),
        }),
        Err(_) => true,
    };
    let lower = comment.to_ascii_lowercase();
    let marks_fall_through = has(&lower, b"fall") && has(&lower, b"thr");
    is_nested || is_spliced || is_ambiguous || has_odd_character || marks_fall_through
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_same(a: &str, b: &str) -> bool {
        let [a, b] = [a, b].map(|text| TokenLayout::of(text.as_bytes()));
        a.zip(b).is_some_and(|(a, b)| a.form == b.form)
    }

    #[test]
    fn comments_and_blanks_that_move_no_token_do_not_count() {
        for (a, b) in [
            (
                "// one\nint a; /* two */\n",
                "/* uno */\nint a;   // dos, más\n",
            ),
            (
                "f(/*a*/ 1);\n\n\n  g();\n",
                "f(/*b*/ 1);\n  /* new\n   * text */\n  g();\n",
            ),
            (
                "#ifndef G\n#define G\nint a;\n#endif\n",
                "#ifndef G\n#define G // c\nint a;\n\n#define B 1\n#endif\n// end\n",
            ),
            (
                "#include <a//b>\nchar *s = \"//\"; // a\n",
                "#include <a//b> // c\nchar *s = \"//\"; // b\n",
            ),
            ("int a; // a\r\n", "int a; // b\n"),
        ] {
            assert!(is_same(a, b), "{a:?} and {b:?}");
        }
    }

    #[test]
    fn whatever_a_compiler_may_notice_counts() {
        for (a, b) in [
            ("int a;\n", "\nint a;\n"),
            ("int a;\n", "int  a;\n"),
            ("/* a */ int a;\n", "/*\ta */ int a;\n"),
            ("int a;\n", "int a;"),
            ("// a\nint a;\n", "// \\\nint a;\n"),
            ("// a\n", "// ??/\n"),
            ("/* a */\n", "/* /* */\n"),
            ("/* a */\n", "/* \u{202e} */\n"),
            ("a; // falls through\nL: b;\n", "a; // goes on\nL: b;\n"),
            ("a; // x\ncase 1:\n", "a;\ncase 1:\n"),
            ("if (a)\n  b;\n// c\n  d;\n", "if (a)\n  b;\n  // c\n  d;\n"),
            ("R\"(\n// a\n)\"\n", "R\"(\n// b\n)\"\n"),
            ("1'0 // a'\n", "1'0 // b'\n"),
            ("#error it's // a\n", "#error it's // b\n"),
            ("#if H(<a//b>)\n", "#if H(<a//c>)\n"),
            ("#line 5\n\nint a;\n", "\n#line 5\nint a;\n"),
            ("#if __LINE__\n\n", "\n#if __LINE__\n"),
            ("F\n\n(1)\n", "F\n#define A\n(1)\n"),
            ("F(\n\n1)\n", "F(\n#define A\n1)\n"),
            (
                "#ifndef G\n#define G\n#endif\n",
                "#ifndef G\n#define H\n#endif\n",
            ),
            ("\n", "#define F \"%\"PRId64\n"),
            (
                "#ifndef G\n#define GG\n#endif\n#define A\n",
                "#ifndef G\n#define GG\n#endif\n",
            ),
            (
                "(\n#if A\n)\n#else\n)\n#endif\nF(\n\n1)\n",
                "(\n#if A\n)\n#else\n)\n#endif\nF(\n#define A\n1)\n",
            ),
            ("a /\\\n/ b\n", "a /\\\n/ c\n"),
        ] {
            assert!(!is_same(a, b), "{a:?} and {b:?}");
        }
    }

    #[test]
    fn a_definition_has_its_place_among_the_code_and_no_trailing_comment() {
        let layout = TokenLayout::of(b"int a;\n#define B(x) \\\n  x // c\nint d;\n").unwrap();
        let [define] = &layout.defines[..] else {
            panic!()
        };
        assert_eq!(
            (&*define.name, define.position, &*define.form),
            ("B", 1, &b"#define B(x) \\\n  x"[..])
        );
    }
}
