//! Discovers a finished command's dependencies, by giving its depfiles and a file system view to the scanner.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;

use foldhash::HashSet;
use forge_base::{
    ActionKind, Command, DepfileKind, DiscoveredDeps, Disk, FilePath, FolderInput, locked,
};
use forge_cache::{CommandEnd, FileId, FileValue, FileView};
use forge_depscan::{
    CompilerRun, DepsCollector, FileIdentity, FileSystemView, Scan, parse_depfile,
};

use super::{Job, JobContext};

#[derive(Default)]
pub(crate) struct CommandDeps {
    pub evidence: DiscoveredDeps,
    /// Files that did not count, but would have if they had been there all along.
    pub passed_over: Vec<FileId>,
    /// Missing files that the command may have seen all the same, if they were deleted since.
    pub vacant: Vec<FileId>,
    /// Files that a depfile lists, and that are not there now.
    pub missing: Vec<FilePath>,
    pub uncacheable: Option<String>,
    pub untracked: Option<String>,
}

impl FileSystemView for JobContext {
    fn has(&self, folder: &FilePath, name: &FilePath) -> bool {
        self.state.files.find(folder, name).0
    }

    fn identity(&self, path: &FilePath) -> Option<FileIdentity> {
        self.state
            .files
            .identity(self.state.files.id(path, FileView::Kind))
    }

    fn same_content(&self, a: &FilePath, b: &FilePath) -> bool {
        let files = &self.state.files;
        let size = |path| files.size(files.id(path, FileView::Kind));
        let digest = |path| files.value(files.id(path, FileView::Content)).digest();
        size(a) == size(b) && digest(a) == digest(b)
    }

    fn scan(&self, path: &FilePath) -> Option<Arc<Scan>> {
        let files = &self.state.files;
        let id = files.id(path, FileView::Content);
        if let Some(known) = files
            .value(id)
            .digest()
            .and_then(|digest| locked(&self.scans).get(&digest).cloned())
        {
            return Some(known);
        }
        let (value, text) = files.read(id);
        let scan = Arc::new(Scan::of(&text.ok()?));
        locked(&self.scans).insert(value.digest()?, scan.clone());
        Some(scan)
    }
}

fn is_object(path: &FilePath) -> bool {
    path.extension().is_some_and(|extension| extension == "o")
}

/// The members of a folder that a depfile names, less the links that lead into a loop.
fn readable_members(folder: FolderInput) -> impl Iterator<Item = FilePath> {
    let members = folder.members.into_iter();
    members
        .filter(|member| member.kind != forge_base::FileKind::Link || !member.path.exists())
        .map(|member| member.path)
}

impl Job {
    /// Discovers the dependencies of `command`. `succeeded` marks the end of a successful run, and each file in the
    /// depfiles is checked after that mark. With `None`, the result is everything that the sources show it could depend
    /// on.
    pub(crate) fn discover(&self, command: &Command, succeeded: Option<CommandEnd>) -> CommandDeps {
        let (action, recipe, files) = (&self.node.action, &command.recipe, self.files());
        let mut collector = DepsCollector::new(&*self.context);
        let (mut compiled, mut assembled, mut linked) = (None, None, Vec::new());
        let (mut lost, mut missing) = (None, Vec::new());
        for (depfile, end) in command
            .depfiles
            .iter()
            .filter_map(|depfile| Some((depfile, succeeded?)))
        {
            let Ok(text) = std::fs::read(&depfile.path) else {
                lost = Some(format!("it did not write its depfile {}", depfile.path));
                continue;
            };
            let mut paths = parse_depfile(&text, depfile.kind, &|path| path.exists());
            match depfile.kind {
                DepfileKind::Gcc | DepfileKind::Clang => {
                    let is_gone = |path: &&FilePath| {
                        files.restat_after(files.id(path, FileView::Content), end)
                            == FileValue::Absent
                    };
                    let gone = paths.iter().filter(is_gone).last();
                    lost = gone.map(|path| format!("it read {path}, which is not there now"));
                    compiled = Some(paths);
                }
                DepfileKind::Generator => {
                    let below_root = |path: &FilePath| {
                        path.strip_prefix(&self.context.root)
                            .ok()
                            .map(FilePath::new)
                    };
                    for path in paths
                        .iter()
                        .map(|path| below_root(path).unwrap_or_else(|| recipe.cwd.join(path)))
                    {
                        if path.is_dir() {
                            match FolderInput::whole(&Disk::new(&self.context.root), &path) {
                                Ok(folder) => collector.add_read(readable_members(folder)),
                                Err(problem) => lost = Some(problem.cause),
                            }
                        }
                        collector.add_read([path]);
                    }
                }
                DepfileKind::Assembler | DepfileKind::Linker => {
                    // Temporary files have a new name each time, so they must not be added to the file table.
                    let may_be_script = |path: &FilePath| {
                        depfile.kind == DepfileKind::Linker
                            && path.is_relative()
                            && !is_object(path)
                    };
                    for path in paths.extract_if(.., |path| !path.exists() && !may_be_script(path))
                    {
                        if !self.is_temporary(&path) {
                            missing.push(path);
                        }
                    }
                    if depfile.kind == DepfileKind::Linker {
                        linked = paths
                    } else {
                        assembled = Some(paths)
                    }
                }
            }
        }
        if let (Some(search), Some(source)) = (&recipe.includes, &action.source) {
            let is_preprocessed = command
                .depfiles
                .iter()
                .any(|d| matches!(d.kind, DepfileKind::Gcc | DepfileKind::Clang));
            collector.add_compile(&CompilerRun {
                search,
                source,
                listed: if is_preprocessed {
                    compiled.as_deref()
                } else {
                    Some(std::slice::from_ref(source))
                },
                assembled: assembled.as_deref(),
                clock_is_fixed: recipe
                    .env
                    .iter()
                    .any(|(name, value)| name == "SOURCE_DATE_EPOCH" && value.is_some()),
                preprocess: &|| self.preprocess(command),
            });
        } else {
            collector.add_read(compiled.unwrap_or_default());
        }
        // This matters only for a check, because any other command that failed runs again anyway.
        if let Some(path) = collector.unfollowed.as_ref().filter(|_| command.verdict) {
            lost = Some(format!(
                "it is not known which header a macro has {path} include"
            ));
        }
        if let Some(search) = &recipe.libraries {
            let archives = action
                .inputs
                .iter()
                .map(|input| &input.path)
                .filter(|path| path.as_bytes().ends_with(b".a"));
            let declared: HashSet<&FilePath> =
                action.inputs.iter().map(|input| &input.path).collect();
            linked.retain(|path| !declared.contains(path));
            collector.add_link(search, &linked, archives);
        }
        let mut discovered = CommandDeps {
            missing,
            ..self.finish_discovery(collector, lost)
        };
        if command.verdict && succeeded.is_none() {
            // A failed check has no depfile to confirm that these files were missing when it ran.
            for (folder, names) in discovered.evidence.absent.by_folder() {
                let rows = names.map(|name| files.find(folder, name).1);
                discovered
                    .vacant
                    .extend(rows.filter(|&id| !self.context.guard.contains(&files.path(id))));
            }
        }
        discovered
    }

    /// Whether `path`, which a tool read and which is gone, is a file that its driver made for it.
    fn is_temporary(&self, path: &FilePath) -> bool {
        let named = ["TMPDIR", "TMP", "TEMP"]
            .into_iter()
            .filter_map(std::env::var_os)
            .map(PathBuf::from);
        let mut folders = named.chain(["/tmp", "/var/tmp", "/usr/tmp"].map(PathBuf::from));
        let is_in = |folder: PathBuf| {
            path.parent() == Some(Path::new(&folder))
                || is_object(path) && path.starts_with(&folder)
        };
        folders.any(is_in) || self.context.guard.contains(path)
    }

    fn finish_discovery(
        &self,
        mut collector: DepsCollector<'_>,
        lost: Option<String>,
    ) -> CommandDeps {
        let (action, files) = (&self.node.action, self.files());
        let inherited = self.inherited.iter().map(|&id| files.path(id));
        collector.add_read(inherited.clone());
        let passed_over = collector
            .passed_over
            .iter()
            .map(|path| files.id(path, FileView::Kind))
            .collect();
        // Files in the build folder are left out, because forge itself creates and removes them in dependency order.
        let made = action.config.folder().unwrap_or_default();
        let vacant = collector
            .vacant
            .iter()
            .map(|(folder, name)| files.find(folder, name).1);
        let vacant = vacant
            .filter(|&id| !files.path(id).starts_with(&made))
            .collect();
        let (uncacheable, untracked) = (
            collector.uncacheable.take(),
            collector.untracked.take().or(lost),
        );

        // A linker names a library by its soname's link, or by an absolute path from a run path.
        let libraries = self
            .node
            .inputs
            .iter()
            .filter(|&&id| files.view(id) == FileView::Interface);
        let libraries: HashSet<FileIdentity> =
            libraries.filter_map(|&id| files.identity(id)).collect();
        let is_library = |path: &FilePath| {
            !libraries.is_empty()
                && crate::os::identity(path).is_some_and(|identity| libraries.contains(&identity))
        };
        let declared: HashSet<&FilePath> = action
            .inputs
            .iter()
            .map(|input| &input.path)
            .chain(&action.late)
            .collect();
        let is_own = |path: &FilePath| {
            action
                .outputs
                .iter()
                .any(|output| path.starts_with(&output.path))
        };
        let mut evidence = collector
            .into_deps(&|path| declared.contains(path) || is_own(path) || is_library(path));
        if action.kind == ActionKind::Archive {
            evidence.deferred.extend(inherited);
        }
        CommandDeps {
            evidence,
            passed_over,
            vacant,
            missing: Vec::new(),
            uncacheable,
            untracked,
        }
    }

    fn preprocess(&self, command: &Command) -> Option<Vec<u8>> {
        let mut args = Vec::new();
        let mut words = command.args.iter();
        while let Some(word) = words.next() {
            match word.to_str() {
                Some("-o" | "-MF" | "-MT") => _ = words.next(),
                Some("-MD") => {}
                _ => args.push(word),
            }
        }
        let mut process = self.process(command, false);
        let output = process
            .args(&command.recipe.args)
            .args(args)
            .arg("-E")
            .stdin(Stdio::null())
            .output()
            .ok()?;
        output.status.success().then_some(output.stdout)
    }
}
