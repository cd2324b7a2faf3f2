//! Discovers a finished command's dependencies, by giving its depfiles and a file system view to the scanner.

use std::process::Stdio;
use std::sync::Arc;

use foldhash::HashSet;
use forge_base::{
    ActionKind, Command, Depfile, DepfileKind, DiscoveredDeps, Disk, FileKind, FilePath,
    FolderInput, OrLog, Problem, locked,
};
use forge_cache::{CommandEnd, FileId, FileSet, FileValue, FileView};
use forge_depscan::{
    CompilerRun, DepsCollector, FileIdentity, FileSystemView, Scan, has_fixed_clock,
    is_driver_temporary, may_be_script_name, parse_depfile, preprocess_arguments,
};

use super::{Job, JobContext};

/// A command's discovered dependencies, with what it takes to tell whether they changed while it ran.
#[derive(Default)]
pub(crate) struct CommandDeps {
    pub deps: DiscoveredDeps,
    /// Files that did not count, but would have if they had been there all along.
    pub passed_over: Vec<FileId>,
    /// Missing files that the command may have seen all the same, if they were deleted since.
    pub unconfirmed_absent: Vec<FileId>,
    /// Files that a depfile lists, and that are not there now.
    pub missing: Vec<FilePath>,
    pub uncacheable: Option<String>,
    /// Why the dependencies are incomplete, in a way that a trace would not mend.
    pub untracked: Option<String>,
    /// Why the scan, or the trace if there is one, may have missed a dependency.
    pub unsure: Option<String>,
    pub(super) trace: Option<TraceFindings>,
}

/// What a trace adds to a command's discovered dependencies, besides the inputs themselves.
#[derive(Default)]
pub(super) struct TraceFindings {
    /// An input that changed while the command ran.
    pub changed: Option<FilePath>,
    /// The rows for which the trace has settled that, so that their timestamps need not be asked.
    pub settled_rows: FileSet,
    /// The inputs in the build folder.
    pub built: Vec<FilePath>,
    /// The files that a command which runs as written has changed.
    pub altered: Vec<FilePath>,
    /// The result holds only for this checkout.
    pub names_root: bool,
    pub warning: Option<Problem>,
    /// The command changed a file that is not its output.
    pub has_effects: bool,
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

/// What a command's depfiles list.
#[derive(Default)]
struct Listed {
    compiled: Option<Vec<FilePath>>,
    assembled: Option<Vec<FilePath>>,
    linked: Vec<FilePath>,
    /// Listed files that are not there now.
    missing: Vec<FilePath>,
    /// Why the depfiles do not tell all that the command read.
    incomplete: Option<String>,
}

impl Job {
    /// Discovers the dependencies of `command`. `succeeded` marks the end of a successful run, and each file in the
    /// depfiles is checked after that mark. With `None`, the result is everything that the sources show it could depend
    /// on.
    pub(crate) fn discover(&self, command: &Command, succeeded: Option<CommandEnd>) -> CommandDeps {
        let (action, recipe, files) = (&self.node.action, &command.recipe, self.files());
        let mut collector = DepsCollector::new(&*self.context);
        let mut listed = Listed::default();
        if let Some(end) = succeeded {
            for depfile in &command.depfiles {
                self.read_depfile(command, depfile, end, &mut listed, &mut collector);
            }
        }
        if let (Some(search), Some(source)) = (&recipe.includes, &action.source) {
            let is_preprocessed = command
                .depfiles
                .iter()
                .any(|depfile| depfile.kind.is_preprocessors());
            collector.add_compile(&CompilerRun {
                search,
                source,
                listed: if is_preprocessed {
                    listed.compiled.as_deref()
                } else {
                    Some(std::slice::from_ref(source))
                },
                assembled: listed.assembled.as_deref(),
                clock_is_fixed: has_fixed_clock(recipe),
                preprocess: &|| self.preprocess(command),
            });
        } else {
            collector.add_read(listed.compiled.unwrap_or_default());
        }
        // This matters only for a check, because any other command that failed runs again anyway.
        if command.is_check()
            && let Some(path) = &collector.unfollowed
        {
            collector.untracked = Some(format!(
                "it is not known which header a macro has {path} include"
            ));
        }
        if let Some(search) = &recipe.libraries {
            let declared: HashSet<&FilePath> = action.input_paths().collect();
            listed.linked.retain(|path| !declared.contains(path));
            collector.add_link(search, &listed.linked, action.input_paths());
        }
        let mut discovered = self.finish_discovery(collector);
        discovered.missing = listed.missing;
        discovered.unsure = recipe.untracked.clone().or(discovered.unsure);
        discovered.untracked = listed.incomplete;
        if command.is_check() && succeeded.is_none() {
            // A failed check has no depfile to confirm that these files were missing when it ran.
            for (folder, names) in discovered.deps.absent.by_folder() {
                for name in names {
                    let (_, id, _) = files.find(folder, name);
                    if !self.context.guard.contains(&files.path(id)) {
                        discovered.unconfirmed_absent.push(id);
                    }
                }
            }
        }
        discovered
    }

    fn read_depfile(
        &self,
        command: &Command,
        depfile: &Depfile,
        end: CommandEnd,
        listed: &mut Listed,
        collector: &mut DepsCollector<'_>,
    ) {
        let (files, disk) = (self.files(), self.disk());
        let Ok(text) = disk.read(&depfile.path) else {
            // Ninja takes a missing depfile for an empty one.
            if !self.node.action.runs_as_written() {
                listed.incomplete = Some(format!("it did not write its depfile {}", depfile.path));
            }
            return;
        };
        let mut paths = parse_depfile(&text, depfile.kind, &|path| disk.exists(path));
        if depfile.kind.is_preprocessors() {
            for path in &paths {
                if files.restat_after(files.id(path, FileView::Content), end) == FileValue::Absent {
                    listed.incomplete = Some(format!("it read {path}, which is not there now"));
                }
            }
            listed.compiled = Some(paths);
        } else if depfile.kind == DepfileKind::Generator {
            for path in &paths {
                if let Err(why) = self.add_generator_input(command, path, collector) {
                    listed.incomplete = Some(why);
                }
            }
        } else {
            // Temporary files have a new name each time, so they must not be added to the file table.
            let is_gone =
                |path: &mut FilePath| !disk.exists(path) && !may_be_script_name(depfile.kind, path);
            for path in paths.extract_if(.., is_gone) {
                if !is_driver_temporary(&path) && !self.context.guard.contains(&path) {
                    listed.missing.push(path);
                }
            }
            if depfile.kind == DepfileKind::Linker {
                listed.linked = paths;
            } else {
                listed.assembled = Some(paths);
            }
        }
    }

    /// Records a path from a generator's depfile. A folder stands for all that is in it.
    fn add_generator_input(
        &self,
        command: &Command,
        listed: &FilePath,
        collector: &mut DepsCollector<'_>,
    ) -> Result<(), String> {
        let root = &self.context.root;
        let path = match listed.strip_prefix(root) {
            Ok(below) => FilePath::new(below),
            Err(_) if self.is_own_output(&command.recipe.cwd) => {
                self.path_out_of(&command.recipe.cwd, listed)
            }
            Err(_) => command.recipe.cwd.join(listed),
        };
        collector.add_read([path.clone()]);
        if self.disk().kind(&path) != FileKind::Folder {
            return Ok(());
        }
        let folder =
            FolderInput::whole(&Disk::new(root), &path).map_err(|problem| problem.cause)?;
        for member in folder.members {
            let leads_into_loop = member.kind == FileKind::Link && self.disk().exists(&member.path);
            if !leads_into_loop {
                collector.add_read([member.path]);
            }
        }
        Ok(())
    }

    /// Joins `listed` to `cwd`, which lies in an output. A path that climbs out of there must not start with the
    /// output, or it would be taken for a part of it.
    fn path_out_of(&self, cwd: &FilePath, listed: &FilePath) -> FilePath {
        let Ok(mut rest) = listed.strip_prefix("..") else {
            return cwd.join(listed);
        };
        let folder = self.context.root.join(cwd);
        let mut folder = folder.canonicalize().unwrap_or(folder);
        folder.pop();
        while let Ok(further) = rest.strip_prefix("..") {
            folder.pop();
            rest = further;
        }
        FilePath::from_root(&self.context.root, folder.join(rest))
    }

    fn finish_discovery(&self, mut collector: DepsCollector<'_>) -> CommandDeps {
        let (action, files) = (&self.node.action, self.files());
        let inherited = self.inherited.iter().map(|&id| files.path(id));
        collector.add_read(inherited.clone());
        let passed_over = collector
            .passed_over
            .iter()
            .map(|path| files.id(path, FileView::Kind))
            .collect();
        // Files in the build folder are left out, because forge itself creates and removes them in dependency order.
        let build_dir = action.config.folder().unwrap_or_default();
        let mut unconfirmed_absent = Vec::new();
        for (folder, name) in &collector.vacant {
            let (_, id, _) = files.find(folder, name);
            if !files.path(id).is_in(&build_dir) {
                unconfirmed_absent.push(id);
            }
        }
        let uncacheable = collector.uncacheable.take();
        let unsure = collector.untracked.take();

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
                && self
                    .disk()
                    .stat(path)
                    .is_ok_and(|stat| libraries.contains(&(stat.device, stat.inode)))
        };
        let declared: HashSet<&FilePath> = action.input_paths().chain(&action.late).collect();
        let is_own = |path: &FilePath| {
            action
                .outputs
                .iter()
                .any(|output| path.starts_with(&output.path))
        };
        let mut deps = collector
            .into_deps(&|path| declared.contains(path) || is_own(path) || is_library(path));
        if action.kind == ActionKind::Archive {
            deps.deferred.extend(inherited);
        }
        CommandDeps {
            deps,
            passed_over,
            unconfirmed_absent,
            missing: Vec::new(),
            uncacheable,
            untracked: None,
            unsure,
            trace: None,
        }
    }

    fn preprocess(&self, command: &Command) -> Option<Vec<u8>> {
        let output = self
            .process(command, false)
            .args(preprocess_arguments(command))
            .stdin(Stdio::null())
            .output()
            .or_log("run the preprocessor")?;
        output.status.success().then_some(output.stdout)
    }
}
