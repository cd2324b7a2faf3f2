//! Makes the `#line` marks in a generator's outputs lead to their files from the project's root.
//!
//! A generator runs in its manifest's folder, and tools such as bison and flex write each path as
//! they were given it. The compiler runs in the root, and repeats those paths in its messages and
//! in debug information.

use std::io::Write;

use forge_base::{Disk, FileKind, FilePath, FolderInput, OutputKind};
use forge_depscan::{is_preprocessed, rebase_line_marks};

use super::Job;
use super::outputs::io_failure;

impl Job {
    pub(super) fn rebase_line_marks(&self, cwd: &FilePath) -> Result<(), String> {
        for output in &self.node.action.outputs {
            if output.kind != OutputKind::Tree {
                continue;
            }
            let folder = FolderInput::whole(&Disk::new(&self.context.root), &output.path)
                .map_err(|problem| problem.cause)?;
            let links: Vec<&FilePath> = folder
                .members
                .iter()
                .filter(|member| member.link.is_some())
                .map(|link| &link.path)
                .collect();
            for path in folder.files() {
                if is_preprocessed(path) && !links.iter().any(|link| path.starts_with(link)) {
                    self.rebase_file(path, cwd)?;
                }
            }
        }
        Ok(())
    }

    fn rebase_file(&self, path: &FilePath, cwd: &FilePath) -> Result<(), String> {
        let text = self.disk().read(path).map_err(io_failure("read", path))?;
        let Some(text) = rebase_line_marks(&text, &|name| self.path_from_root(cwd, name)) else {
            return Ok(());
        };
        let stat = self.disk().stat(path).map_err(io_failure("read", path))?;
        self.context
            .guard
            .replace(path, stat.permissions, |file| file.write_all(&text))
            .map_err(io_failure("write", path))
    }

    /// Returns the path from the root to the file that `name` leads to from `cwd`, if there is such a file.
    fn path_from_root(&self, cwd: &FilePath, name: &[u8]) -> Option<FilePath> {
        let path = cwd.join(FilePath::from_bytes(name));
        if name.starts_with(b"/") || self.disk().kind(&path) != FileKind::File {
            return None;
        }
        let real = path.canonicalize().ok()?;
        if path.iter().any(|part| part == "..")
            && let Ok(short) = real.strip_prefix(&self.context.root)
        {
            return Some(FilePath::new(short));
        }
        Some(path)
    }
}
