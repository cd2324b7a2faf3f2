//! Works out whether a compile can use some macros: by their names in its files, and by what the preprocessor reports.

use foldhash::HashSet;

use super::layout::TokenLayout;
use crate::lexer::{is_word, spliced};

/// Under `-E` other pragmas keep their operands unexpanded, or lose their effect on the predefined macros.
const PLAIN_PRAGMAS: [&[u8]; 3] = [b"GCC diagnostic", b"GCC visibility", b"GCC system_header"];

/// The macros whose definitions an edit has changed.
pub struct MacroNames {
    names: Vec<String>,
    /// Every part of every name.
    parts: HashSet<Vec<u8>>,
}

/// Where a name occurs. A later variant is more likely to be a use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mention {
    #[default]
    Nowhere,
    InDirective,
    InCode,
}

/// What some files have of the names.
#[derive(Clone, Debug, Default)]
pub struct NameUses {
    pub mention: Mention,
    /// The words that are a part of a name, and that `##` could so make it from.
    pieces: HashSet<Vec<u8>>,
}

impl NameUses {
    pub fn add(&mut self, other: &Self) {
        self.mention = self.mention.max(other.mention);
        self.pieces.extend(other.pieces.iter().cloned());
    }
}

fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| !is_word(byte))
        .filter(|word| !word.is_empty())
}

/// The macro's name in a line such as `#define NAME 1`.
fn name_after<'l>(directive: &[u8], line: &'l [u8]) -> Option<&'l [u8]> {
    words(line.strip_prefix(directive)?).next()
}

impl MacroNames {
    /// So many changed macros are seldom all unused, and the parts of a long name are too many to list.
    pub fn new(names: Vec<String>) -> Option<Self> {
        if names.len() > 100 || names.iter().any(|name| name.len() > 100) {
            return None;
        }
        let mut parts = HashSet::default();
        for name in names.iter().map(String::as_bytes) {
            for length in 1..=name.len() {
                parts.extend(name.windows(length).map(<[u8]>::to_vec));
            }
        }
        Some(Self { names, parts })
    }

    fn has(&self, word: &[u8]) -> bool {
        self.names.iter().any(|name| name.as_bytes() == word)
    }

    /// The definitions of the macros for which `is_changed_here` holds are the edit itself, and are not counted. Words in
    /// strings are, since `_Pragma` makes tokens of them.
    pub fn uses_in(&self, text: &[u8], is_changed_here: impl Fn(&str) -> bool) -> NameUses {
        let mut uses = NameUses::default();
        match TokenLayout::code_of(text, is_changed_here) {
            Some([plain, directives]) => {
                self.add_words(&mut uses, &plain, Mention::InCode);
                self.add_words(&mut uses, &directives, Mention::InDirective);
            }
            None => {
                let text = String::from_utf8_lossy(text).replace("??/", "\\");
                self.add_words(&mut uses, text.as_bytes(), Mention::InDirective);
            }
        }
        uses
    }

    /// The same for what `-dD` prints: the macros of the compiler and of the command line. Those in `own` were given to it.
    pub fn uses_in_predefined(&self, listing: &[u8], own: &[&str]) -> NameUses {
        let mut uses = NameUses::default();
        for line in listing.split(|&byte| byte == b'\n') {
            let name = name_after(b"#define ", line).unwrap_or_default();
            if !own.iter().any(|own| own.as_bytes() == name) {
                self.add_words(&mut uses, line, Mention::InDirective);
            }
        }
        uses
    }

    fn add_words(&self, uses: &mut NameUses, text: &[u8], mention: Mention) {
        for word in words(&spliced(text)) {
            if self.parts.contains(word) && !uses.pieces.contains(word) {
                uses.pieces.insert(word.to_vec());
            }
            if self.parts.contains(word) && self.has(word) {
                uses.mention = uses.mention.max(mention);
            }
        }
    }

    /// Whether no token of the compile can be one of the names, given the `uses` of all of its files.
    pub fn cannot_occur(&self, uses: &NameUses) -> bool {
        // The compiler itself may act on a reserved name.
        let may_occur =
            |name: &String| name.starts_with('_') || can_be_pasted(name.as_bytes(), &uses.pieces);
        uses.mention == Mention::Nowhere && !self.names.iter().any(may_occur)
    }

    /// Whether the output of gcc's `-E -dU` shows that no name was expanded or tested. A test of a macro that was not
    /// defined yet counts too, since gcc may then leave out a later use: after `pop_macro`, or as an include guard.
    pub fn are_unused_in(&self, output: &[u8]) -> bool {
        output.split(|&byte| byte == b'\n').all(|line| {
            if let Some(pragma) = line.trim_ascii_start().strip_prefix(b"#pragma ") {
                return PLAIN_PRAGMAS.iter().any(|plain| pragma.starts_with(plain));
            }
            let used = name_after(b"#define ", line).or(name_after(b"#undef ", line));
            used.is_none_or(|name| !self.has(name))
        })
    }
}

/// Whether `name` is a row of `pieces` and digits. `__LINE__` and its like can give any digits.
fn can_be_pasted(name: &[u8], pieces: &HashSet<Vec<u8>>) -> bool {
    let mut is_reached = vec![false; name.len() + 1];
    is_reached[0] = true;
    for end in 1..=name.len() {
        let after_digit = name[end - 1].is_ascii_digit() && is_reached[end - 1];
        is_reached[end] = after_digit
            || (0..end).any(|start| is_reached[start] && pieces.contains(&name[start..end]));
    }
    is_reached[name.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn can_occur(name: &str, text: &str) -> bool {
        let names = MacroNames::new(vec![name.into()]).unwrap();
        !names.cannot_occur(&names.uses_in(text.as_bytes(), |changed| changed == name))
    }

    #[test]
    fn a_name_occurs_in_code_in_strings_and_by_pasting() {
        assert!(!can_occur(
            "HAS_ZLIB",
            "#define HAS_ZLIB 1\n// HAS_ZLIB\nint HAS_ZLIBS, HAS_;"
        ));
        assert!(can_occur("HAS_ZLIB", "#ifdef HAS_ZLIB\n#endif"));
        assert!(can_occur("N", "_Pragma(\"omp parallel num_threads(N)\")"));
        assert!(can_occur("HAS_ZLIB", "#define HAS(x) HAS_##x\nHAS(ZLIB)"));
        assert!(can_occur("AT_12", "CAT(AT_, __LINE__)"));
        assert!(can_occur("HAS_ZLIB", "HAS_\\\nZLIB"));
        assert!(can_occur("_GNU_SOURCE", ""));
    }
}
