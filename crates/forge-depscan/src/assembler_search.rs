//! Repeats the assembler's search for the files that `.incbin` and `.include` name.

use forge_base::{FilePath, IncludeSearch};

use crate::assembly::AsmFile;
use crate::collector::DepsCollector;
use crate::lexer::{Kind, Lexer};
use crate::scan::Scan;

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
