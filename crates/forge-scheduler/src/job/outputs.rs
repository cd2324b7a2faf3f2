//! Removes an action's old outputs before it runs, and takes a snapshot of the new ones afterwards.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use forge_base::{Action, FileKind, FilePath, GuardedFolder, OutputKind};
use forge_cache::{CachedOutput, FileId, FileTable, FileValue, FileView, OutputContent};

use crate::graph::output_view;

pub(super) fn io_failure(verb: &str, path: &Path) -> impl FnOnce(io::Error) -> String {
    move |error| forge_base::Problem::io(verb, path, &error).cause
}

/// Removes an old output. One that lies outside the build folder, such as a linker's map file or a
/// CMake command's result, may be a file of the user's, and is left for the command to overwrite.
pub(super) fn remove(
    guard: &GuardedFolder,
    path: &FilePath,
    kind: OutputKind,
) -> Result<(), String> {
    if !guard.contains(path) {
        return Ok(());
    }
    let removed = match kind {
        OutputKind::Tree => guard.remove_tree(path),
        OutputKind::Folder if path.symlink_metadata().is_ok_and(|meta| meta.is_dir()) => Ok(false),
        _ => guard.remove(path),
    };
    removed.map_err(io_failure("remove", path))?;
    Ok(())
}

pub(super) fn make_folder_of(guard: &GuardedFolder, path: &Path) -> Result<(), String> {
    let Some(folder) = path.parent() else {
        return Ok(());
    };
    let made = if guard.contains(path) {
        guard.make_folder(folder)
    } else {
        fs::create_dir_all(folder)
    };
    made.map_err(io_failure("create", folder))
}

/// Old outputs are unlinked, never overwritten: a program may be running, and an archive would
/// keep its old members. The depfiles of a build that was killed go too, and so do the coverage
/// counts of an old object.
pub(super) fn clear(guard: &GuardedFolder, action: &Action) -> Result<(), String> {
    let is_read = |path: &FilePath| {
        action
            .command()
            .is_some_and(|command| command.recipe.files.contains(path))
    };
    for output in &action.outputs {
        remove(guard, &output.path, output.kind)?;
        if matches!(output.kind, OutputKind::Tree | OutputKind::Folder) {
            guard
                .make_folder(&output.path)
                .map_err(io_failure("create", &output.path))?;
        } else {
            make_folder_of(guard, &output.path)?;
        }
        if let Some(counts) =
            forge_depscan::coverage_counts_beside(&output.path).filter(|counts| !is_read(counts))
        {
            remove(guard, &counts, OutputKind::File)?;
        }
    }
    for depfile in action.depfiles() {
        remove(guard, &depfile.path, OutputKind::File)?;
    }
    Ok(())
}

pub(super) fn path_of(action: &Action, made: &CachedOutput) -> Option<FilePath> {
    let output = &action.outputs.get(made.output as usize)?.path;
    Some(
        made.below
            .as_ref()
            .map_or_else(|| output.clone(), |below| output.join(below)),
    )
}

/// What an action has left on disk.
#[derive(Default)]
pub(super) struct OutputSnapshot {
    pub rows: Vec<(FileId, FileValue)>,
    pub made: Vec<CachedOutput>,
}

impl OutputSnapshot {
    /// Records the action's outputs. The error names a required output that is missing.
    pub(super) fn take(action: &Action, files: &FileTable) -> Result<Self, String> {
        // Any other path may lead through the new link or into the new tree, so every row is invalidated.
        if action
            .outputs
            .iter()
            .any(|output| matches!(output.kind, OutputKind::Tree | OutputKind::Symlink))
        {
            files.invalidate_all();
        }
        let mut snapshot = Self::default();
        for (number, output) in (0..).zip(&action.outputs) {
            files.invalidate_path(&output.path);
            let is_there = match output.kind {
                OutputKind::Tree => {
                    snapshot.add_tree(files, number, &output.path)?;
                    true
                }
                OutputKind::Folder => snapshot.add_folder(files, &output.path),
                kind => snapshot.add(files, number, &output.path, None, output_view(kind)),
            };
            if !is_there && output.kind != OutputKind::Optional {
                return Err(format!("it did not make {}", output.path));
            }
        }
        Ok(snapshot)
    }

    fn add(
        &mut self,
        files: &FileTable,
        output: u32,
        path: &FilePath,
        below: Option<FilePath>,
        view: FileView,
    ) -> bool {
        let id = files.id(path, view);
        let (value, target) = if view == FileView::Link {
            let (value, target) = files.link(id);
            (value, target.ok())
        } else {
            (files.restat(id), None)
        };
        self.rows.push((id, value));
        let FileValue::Data { digest, executable } = value else {
            return false;
        };
        let item = match target {
            Some(target) => OutputContent::Link(target.into_os_string().into_encoded_bytes()),
            None if view.is_listing() => OutputContent::Folder,
            None => OutputContent::File {
                digest,
                size: files.size(id),
                executable,
            },
        };
        let usual = match item {
            OutputContent::File {
                executable: false, ..
            } => 0o644,
            OutputContent::File { .. } | OutputContent::Folder => 0o755,
            OutputContent::Link(_) | OutputContent::Mode(_) => 0,
        };
        self.made.push(CachedOutput {
            output,
            below: below.clone(),
            item,
        });
        let mode = files.permissions(id);
        if mode & usual != usual {
            self.made.push(CachedOutput {
                output,
                below,
                item: OutputContent::Mode(mode),
            });
        }
        true
    }

    /// Records only that `path` is a folder. Its contents are not tracked.
    fn add_folder(&mut self, files: &FileTable, path: &FilePath) -> bool {
        let id = files.id(path, FileView::Kind);
        let value = files.restat(id);
        self.rows.push((id, value));
        value == FileValue::Folder
    }

    /// The files, folders and links, without their permissions.
    pub(super) fn items(&self) -> impl Iterator<Item = &CachedOutput> {
        self.made
            .iter()
            .filter(|made| !matches!(made.item, OutputContent::Mode(_)))
    }

    fn add_tree(&mut self, files: &FileTable, output: u32, root: &FilePath) -> Result<(), String> {
        let mut pending = vec![(None, FileView::FullListing)];
        while let Some((below, view)) = pending.pop() {
            let path = below
                .as_ref()
                .map_or_else(|| root.clone(), |below: &FilePath| root.join(below));
            if !self.add(files, output, &path, below.clone(), view) {
                return Err(format!(
                    "{path} is not a file, folder or link that can be read"
                ));
            }
            if !view.is_listing() {
                continue;
            }
            let start = pending.len();
            for entry in fs::read_dir(&path).map_err(io_failure("list", &path))? {
                let (kind, name) = entry
                    .and_then(|e| Ok((e.file_type()?, e.file_name())))
                    .map_err(io_failure("list", &path))?;
                let view = match FileKind::from(kind) {
                    FileKind::Folder => FileView::FullListing,
                    FileKind::Link => FileView::Link,
                    _ => FileView::Content,
                };
                pending.push((Some(below.clone().unwrap_or_default().join(name)), view));
            }
            pending[start..].sort_unstable_by(|a, b| b.0.cmp(&a.0));
        }
        Ok(())
    }

    /// Whether any output contains the bytes of `text`. A file that cannot be read is assumed to contain them.
    pub(super) fn mentions(&self, action: &Action, text: &[u8]) -> bool {
        let finder = memchr::memmem::Finder::new(text);
        self.made.iter().any(|made| match &made.item {
            OutputContent::Folder | OutputContent::Mode(_) => false,
            OutputContent::Link(target) => finder.find(target).is_some(),
            OutputContent::File { size, .. } => path_of(action, made)
                .is_none_or(|path| file_holds(&path, *size, &finder).unwrap_or(true)),
        })
    }
}

fn file_holds(path: &Path, size: u64, finder: &memchr::memmem::Finder<'_>) -> io::Result<bool> {
    let piece = size.clamp(1, 256 << 10);
    let (file, overlap) = (File::open(path)?, finder.needle().len());
    let mut window = Vec::with_capacity(piece as usize + overlap);
    while (&file).take(piece).read_to_end(&mut window)? > 0 {
        if finder.find(&window).is_some() {
            return Ok(true);
        }
        window.drain(..window.len().saturating_sub(overlap));
    }
    Ok(false)
}
