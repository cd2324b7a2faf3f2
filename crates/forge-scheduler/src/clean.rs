//! Makes forge's folders, and removes what forge made in them and nothing else.

use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use foldhash::{HashMap, HashSet};
use forge_base::{
    ActionKind, FilePath, GuardedFolder, MADE_MARKER, OrLog, OutputKind, Problem, Scope,
};
use forge_cache::{
    Digest, FileId, FileTable, FileView, NoteTable, Record, Records, STATE_FOLDER, make_own_folder,
};
use forge_depscan::coverage_counts_beside;

use crate::graph::Graph;
use crate::session::Session;
use crate::stored::StoredPlan;

/// Creates a configuration's folder and marks it as forge's. If the user already had a folder of this name, only the
/// subfolders that forge adds are marked.
pub(crate) fn make_config_folder(config: &FilePath, graph: &Graph) -> Result<(), Problem> {
    let make = |folder: &Path| {
        make_own_folder(folder).map_err(|error| Problem::io("create", folder, &error))
    };
    make(config)?;
    if config.join(MADE_MARKER).exists() {
        return Ok(());
    }
    if config.is_symlink() {
        return Err(Problem::new(format!(
            "{config} is a symlink to a folder with files that forge did not make"
        ))
        .hint("have it lead to an empty folder, or build elsewhere with `--build-dir`"));
    }
    let mut names = BTreeSet::new();
    for node in graph.nodes() {
        if let Some(folder) = node.action.id().parent()
            && let Ok(below) = folder.strip_prefix(config)
        {
            names.extend(below.iter().next());
        }
    }
    for name in names {
        let folder = config.join(name);
        if !folder.is_symlink() {
            make(&folder)?;
        }
    }
    Ok(())
}

/// Something that an action left on disk.
struct Made {
    path: FilePath,
    /// It is a folder, and all that it holds is forge's.
    is_tree: bool,
}

impl Made {
    fn file(path: FilePath) -> Self {
        Self {
            path,
            is_tree: false,
        }
    }
}

/// Returns each output in the record of `id`. For a failed action it returns the missing
/// output, because the folders above it were still created.
fn made_by(id: FileId, record: &Record, files: &FileTable) -> Vec<Made> {
    if record.outputs.is_empty() && files.path(id).symlink_metadata().is_err() {
        return vec![Made::file(files.path(id))];
    }
    let mut made = Vec::new();
    for &(id, _) in &record.outputs {
        let path = files.path(id);
        if let Some(counts) = coverage_counts_beside(&path) {
            made.push(Made::file(counts));
        }
        made.push(Made {
            path,
            is_tree: files.view(id).is_listing(),
        });
    }
    made
}

/// Removes `made`, and the parent folders that become empty and are not `needed`. Returns whether it existed.
///
/// A path that the guard refuses stays, and so does a non-empty folder that is not a tree output, because forge did not
/// make their contents. So does a file that this user may not remove, as after an installation by root.
fn remove_output(
    guard: &GuardedFolder,
    made: &Made,
    needed: &HashSet<&Path>,
) -> Result<bool, Problem> {
    let path = &made.path;
    let removal = if made.is_tree {
        guard.remove_tree(path)
    } else {
        guard.remove(path)
    };
    let existed = match removal {
        Ok(existed) => existed,
        Err(error)
            if GuardedFolder::is_refusal(&error)
                || error.kind() == ErrorKind::DirectoryNotEmpty
                || error.kind() == ErrorKind::PermissionDenied =>
        {
            log::debug!("{path} is not removed: {error}");
            return Ok(false);
        }
        Err(error) => return Err(Problem::io("remove", path, &error)),
    };
    for folder in path
        .ancestors()
        .skip(1)
        .take_while(|folder| !needed.contains(folder))
    {
        if !guard.contains(folder) {
            break;
        }
        let was_removed = guard.remove_empty_folder(folder).unwrap_or(false);
        if !was_removed && folder.exists() {
            break;
        }
    }
    Ok(existed)
}

/// Removes the outputs of earlier builds that are in the way of this one: a file or symlink where it needs a folder, and
/// what fills a folder where it makes a file. The other leftovers can wait until the plan is complete.
pub(crate) fn remove_outputs_in_the_way(
    guard: &GuardedFolder,
    graph: &Graph,
    records: &Records,
    files: &FileTable,
) -> Result<(), Problem> {
    let needed: LazyCell<HashSet<&Path>, _> = LazyCell::new(|| {
        graph
            .nodes()
            .iter()
            .flat_map(|node| node.action.id().ancestors().skip(1))
            .collect()
    });
    let is_folder = |path: &Path| path.symlink_metadata().map(|status| status.is_dir());
    let mut filled: Vec<&FilePath> = Vec::new();
    for action in graph.nodes().iter().map(|node| &node.action) {
        // An object's name ends in `.o`, as no folder's does, and there are too many objects to look at.
        let may_replace_folder = action.kind != ActionKind::Compile
            && action.outputs[0].kind != OutputKind::Tree
            && action.foreign().is_none();
        if may_replace_folder
            && !needed.contains(&**action.id())
            && is_folder(action.id()).unwrap_or(false)
        {
            filled.push(action.id());
        }
    }
    for (_, record) in records.iter() {
        let [(id, _)] = record.outputs[..] else {
            continue;
        };
        let path = files.path(id);
        let blocks_folder = needed.contains(&*path) && !is_folder(&path).unwrap_or(true);
        if blocks_folder
            || filled
                .iter()
                .any(|&folder| path != *folder && path.starts_with(folder))
        {
            remove_output(guard, &Made::file(path), &needed)?;
            files.invalidate_all();
        }
    }
    Ok(())
}

/// Removes the outputs that earlier builds left in `scopes` and that no action makes any more.
pub(crate) fn remove_leftovers(
    guard: &GuardedFolder,
    graph: &Graph,
    scopes: &[Scope],
    records: &mut Records,
    files: &FileTable,
) -> Result<(), Problem> {
    let kept: HashMap<FileId, HashSet<&str>> = scopes
        .iter()
        .map(|scope| {
            (
                files.id(&scope.config, FileView::Kind),
                scope.keep.iter().map(String::as_str).collect(),
            )
        })
        .collect();
    let planned: HashMap<FileId, Digest> = graph
        .nodes()
        .iter()
        .map(|node| (node.id, node.hash_with_paths))
        .collect();
    // A command of an earlier stage may be running, and about to write into a folder that is empty now.
    let needed = LazyCell::new(|| {
        graph
            .nodes()
            .iter()
            .flat_map(|node| node.action.id().ancestors())
            .collect()
    });
    let mut gone = Vec::new();
    for (id, record) in records.iter() {
        let is_gone = !planned.contains_key(&id)
            && kept.get(&record.config).is_some_and(|keep| {
                let dependency = record
                    .target
                    .split_inclusive(':')
                    .next()
                    .unwrap_or_default();
                !keep.contains(&*record.target) && !keep.contains(dependency)
            });
        if !is_gone && planned.get(&id).is_none_or(|hash| *hash == record.shape) {
            continue;
        }
        // An action that stays may have dropped a side output.
        let is_tree = |above: &Path| {
            let producer = graph.producer(&FilePath::new(above));
            producer.is_some_and(|producer| {
                graph.node(producer).action.outputs[0].kind == OutputKind::Tree
            })
        };
        let is_planned =
            |path: &FilePath| graph.producer(path).is_some() || path.ancestors().any(is_tree);
        for made in made_by(id, record, files) {
            if !is_planned(&made.path) {
                remove_output(guard, &made, &needed)?;
                files.invalidate_path(&made.path);
            }
        }
        if is_gone {
            gone.push(id);
        }
    }
    for id in gone {
        records.remove(id);
    }
    Ok(())
}

impl Session {
    /// Removes everything that forge made in the build folder, including `also`, and returns the number of outputs.
    pub fn clean(mut self, also: &[FilePath]) -> Result<usize, Problem> {
        let count = self.remove_outputs(&|_| true)?;
        for path in also {
            self.remove(&Made::file(path.clone()))?;
        }
        self.remove(&Made {
            path: self.build_dir.join(STATE_FOLDER),
            is_tree: true,
        })?;
        if !self.build_dir.is_root() {
            GuardedFolder::around(&self.build_dir)
                .remove_empty_folder(&self.build_dir)
                .or_log("remove the build folder");
        }
        Ok(count)
    }

    /// Does what [`Session::clean`] does, but only for the configuration whose folder is `config`, and those inside it.
    pub fn clean_config(mut self, config: &FilePath) -> Result<usize, Problem> {
        let count = self.remove_outputs(&|other| other.starts_with(config))?;
        let state = self.state.clone();
        let records = self.records();
        let own: Vec<FileId> = records
            .iter()
            .filter(|(_, record)| state.files.path(record.config).starts_with(config))
            .map(|(id, _)| id)
            .collect();
        for id in own {
            records.remove(id);
        }
        state.save(records)?;
        Ok(count)
    }

    fn remove(&self, made: &Made) -> Result<bool, Problem> {
        remove_output(&self.guard(), made, &HashSet::default())
    }

    fn remove_outputs(&mut self, is_chosen: &dyn Fn(&FilePath) -> bool) -> Result<usize, Problem> {
        let state = self.state.clone();
        let (mut made, mut configs) = (Vec::new(), BTreeSet::new());
        for (id, record) in self.records().iter() {
            let config = state.files.path(record.config);
            if is_chosen(&config) {
                configs.insert(config);
                made.extend(made_by(id, record, &state.files));
            }
        }
        // A build that was killed leaves outputs with no record. In a folder that forge made, any file at the path of a
        // planned output is treated as that output.
        for (metadata, actions) in state
            .notes(NoteTable::Plans)
            .into_iter()
            .map(StoredPlan::into_parts)
        {
            let mut own: Vec<FilePath> = metadata
                .scopes
                .into_iter()
                .map(|scope| scope.config)
                .filter(is_chosen)
                .collect();
            configs.extend(own.iter().cloned());
            own.retain(|config| config.join(MADE_MARKER).exists());
            for action in actions.iter().filter(|action| own.contains(&action.config)) {
                for output in &action.outputs {
                    made.push(Made {
                        path: output.path.clone(),
                        is_tree: output.kind == OutputKind::Tree,
                    });
                }
                for depfile in action.depfiles() {
                    made.push(Made::file(depfile.path.clone()));
                }
            }
        }
        let mut count = 0;
        for made in &made {
            count += usize::from(self.remove(made)?);
        }
        // The root is a configuration only in another build system's folder, and its caller marks that.
        for config in configs.iter().filter(|config| !config.is_root()) {
            self.remove_markers(config)?;
        }
        Ok(count)
    }

    /// Removes the files that [`make_config_folder`] put in `config` and in the folders directly below it.
    fn remove_markers(&self, config: &FilePath) -> Result<(), Problem> {
        let mut folders = Vec::new();
        if let Ok(entries) = fs::read_dir(config) {
            folders.extend(entries.flatten().map(|entry| FilePath::new(entry.path())));
        }
        folders.push(config.clone());
        for folder in folders {
            if folder.join(MADE_MARKER).exists() {
                for name in [".gitignore", MADE_MARKER] {
                    self.remove(&Made::file(folder.join(name)))?;
                }
            }
        }
        Ok(())
    }
}
