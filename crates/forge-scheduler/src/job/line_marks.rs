//! Makes the `#line` marks in a generator's outputs lead to their files from the project's root.
//!
//! A generator runs in its manifest's folder, and tools such as bison and flex write each path as
//! they were given it. The compiler runs in the root, and repeats those paths in its messages and
//! in debug information.

use std::io::Write;
use std::path::Path;

use forge_base::{Disk, FileKind, FilePath, FolderInput, OutputKind};

use super::Job;
use super::outputs::io_failure;
use crate::os;

/// The kinds of file that a compiler reads or that a source includes.
const EXTENSIONS: [&str; 19] = [
    "c", "cc", "cpp", "cxx", "c++", "C", "cppm", "S", "h", "hh", "hpp", "hxx", "h++", "inc", "inl",
    "ipp", "tcc", "def", "tab",
];

impl Job {
    pub(super) fn rebase_line_marks(&self, cwd: &FilePath) -> Result<(), String> {
        let (root, guard) = (&self.context.root, &self.context.guard);
        let from_root = |name: &[u8]| {
            let path = cwd.join(FilePath::from_bytes(name));
            if name.starts_with(b"/") || !path.is_file() {
                return None;
            }
            let real = path.canonicalize().ok()?;
            let short = real
                .strip_prefix(root)
                .ok()
                .filter(|_| path.iter().any(|part| part == ".."));
            Some(short.map_or(path, FilePath::new))
        };
        for tree in self
            .node
            .action
            .outputs
            .iter()
            .filter(|output| output.kind == OutputKind::Tree)
        {
            let folder = FolderInput::whole(&Disk::new(root), &tree.path)
                .map_err(|problem| problem.cause)?;
            let links: Vec<&FilePath> = folder
                .members
                .iter()
                .filter(|member| member.link.is_some())
                .map(|link| &link.path)
                .collect();
            for member in &folder.members {
                let path = &member.path;
                if member.kind != FileKind::File
                    || !is_code(path)
                    || links.iter().any(|link| path.starts_with(link))
                {
                    continue;
                }
                let text = std::fs::read(path).map_err(io_failure("read", path))?;
                if let Some(text) = rebased(&text, &from_root) {
                    let mode = os::permissions(path).map_err(io_failure("read", path))?;
                    guard
                        .replace(path, mode, |file| file.write_all(&text))
                        .map_err(io_failure("write", path))?;
                }
            }
        }
        Ok(())
    }
}

fn is_code(path: &Path) -> bool {
    path.extension()
        .is_some_and(|extension| EXTENSIONS.iter().any(|known| extension == *known))
}

/// `text` with the file of each mark replaced as `from_root` says, if that changes any.
fn rebased(text: &[u8], from_root: &dyn Fn(&[u8]) -> Option<FilePath>) -> Option<Vec<u8>> {
    let mut known = foldhash::HashMap::default();
    let mut result = Vec::with_capacity(text.len());
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        let mark = file_of_mark(line).and_then(|(before, name, after)| {
            Some((
                before,
                known
                    .entry(name)
                    .or_insert_with(|| from_root(name))
                    .clone()?,
                after,
            ))
        });
        let Some((before, path, after)) = mark else {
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
    let quoted = number[digits..]
        .trim_ascii_start()
        .strip_prefix(b"\"")
        .filter(|_| digits > 0)?;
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
            rebased(text.as_bytes(), &from_root),
            Some(expected.into_bytes())
        );
        assert_eq!(rebased(b"int x;\n", &from_root), None);
    }
}
