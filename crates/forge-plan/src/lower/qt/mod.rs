//! Runs Qt's moc, uic and rcc for a target that says `automoc`.
//!
//! Planning reads the target's sources and headers to see which need a tool, so the plan is made again when one changes.
//! Each run is an action of its own, whose output lies below `@qt` in the target's folder of objects.

mod headers;
mod jobs;
mod tools;

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{
    Action, ActionKind, Command, FileKind, FilePath, FolderInput, Problem, Recipe, Tracing, Work,
};
use forge_depscan::qrc_files;
use forge_graph::{NodeId, NodeSource};
use forge_manifest::{Key, Manifest};
use forge_toolchain::Language;

pub(super) use self::headers::Headers;
use super::layout::nested;
use super::settings::Usage;
use super::{Lowering, PathBase, Stop, distinct};
use crate::source_kind::SourceKind;

impl Lowering<'_> {
    /// Adds the runs of the tools, and returns the sources that they write for `id` to compile. What they write for its
    /// sources to include is added to `usage`.
    pub(super) fn run_qt_tools(
        &mut self,
        id: NodeId,
        usage: &mut Usage<'_>,
    ) -> Result<Vec<NodeSource>, Stop> {
        let node = &self.graph[id];
        if node.flag(Key::Automoc) != Some(true) {
            return Ok(Vec::new());
        }
        let (jobs, folder) = (self.qt_jobs(id)?, self.layout.objects(id).join("@qt"));
        let (include_dir, mut included, mut compiled) =
            (folder.join("include"), Vec::new(), Vec::new());
        for (name, form) in &jobs.forms {
            let recipe = Arc::new(self.qt_recipe(id, "uic", Vec::new())?);
            included.push(self.qt_action(id, recipe, Vec::new(), form, include_dir.join(name)));
        }
        if !jobs.included_mocs.is_empty() || !jobs.compiled_mocs.is_empty() {
            let (recipe, macros) = self.moc_recipe(id, usage, &folder)?;
            let moc = |input: &FilePath, output: FilePath| {
                // moc would work the header's path out by itself, and get it wrong where a folder is a symlink.
                let way = self
                    .paths
                    .files
                    .relative(input, &output.folder().unwrap_or_default());
                let args = if Language::of(input).is_some() {
                    vec!["-i".into()]
                } else {
                    vec!["-f".into(), way.as_os_str().to_owned()]
                };
                let mut action = self.qt_action(id, recipe.clone(), args, input, output);
                action.inputs.push(macros.clone().into());
                action.after.clone_from(&usage.after);
                action
            };
            included.extend(
                jobs.included_mocs
                    .iter()
                    .map(|(name, input)| moc(input, include_dir.join(name))),
            );
            compiled.extend(
                jobs.compiled_mocs
                    .iter()
                    .map(|header| moc(header, nested(&folder.join("moc"), header, ".cpp"))),
            );
        }
        for source in &node.sources {
            if SourceKind::of(&source.path) == Some(SourceKind::Qrc) && !self.is_late(source) {
                compiled.push(self.rcc(
                    id,
                    &source.path,
                    nested(&folder.join("rcc"), &source.path, ".cpp"),
                    usage,
                )?);
            }
        }
        usage.include_dirs.insert(0, include_dir);
        usage
            .after
            .extend(included.iter().map(|action| action.id().clone()));
        let sources = compiled
            .iter()
            .map(|action| NodeSource {
                path: action.id().clone(),
                generator: None,
            })
            .collect();
        self.actions.extend(included.into_iter().chain(compiled));
        Ok(sources)
    }

    /// Returns the recipe that all runs of moc for `id` share, and the header that gives moc the compiler's macros and
    /// the target's defines. moc needs them to read the conditions in a class as the compiler does.
    fn moc_recipe(
        &mut self,
        id: NodeId,
        usage: &Usage<'_>,
        folder: &FilePath,
    ) -> Result<(Arc<Recipe>, FilePath), Problem> {
        let mut recipe = self.qt_recipe(id, "moc", Vec::new())?;
        let (empty, macros) = (folder.join("macros.cpp"), folder.join("macros.h"));
        let step = self
            .plain_cxx(id, usage)?
            .0
            .preprocess(&empty, &macros, &["-dM"]);
        let work = Work::Write {
            path: empty.clone(),
            contents: Vec::new(),
        };
        self.actions
            .push(self.action(id, ActionKind::Write, work, empty));
        self.actions.push(Action {
            after: usage.after.clone(),
            ..self.step(id, step)
        });
        recipe.args = vec![
            "--include".into(),
            self.layout.path(&macros, PathBase::Root),
        ];
        for folder in usage.include_dirs.iter().chain(&usage.system_include_dirs) {
            recipe
                .args
                .extend(["-I".into(), self.layout.path(folder, PathBase::Root)]);
        }
        // moc would search the folders of these variables too.
        let variables = ["CPATH", "CPLUS_INCLUDE_PATH", "INCLUDE"];
        recipe.env = variables
            .map(|name| (name.to_owned(), self.paths.files.world.env(name)))
            .into();
        if let Tracing::Off(reason) = &recipe.tracing {
            recipe.untracked = Some(format!(
                "only a trace shows which headers moc reads, and {reason}"
            ));
        }
        Ok((Arc::new(recipe), macros))
    }

    fn rcc(
        &self,
        id: NodeId,
        list: &FilePath,
        output: FilePath,
        usage: &Usage<'_>,
    ) -> Result<Action, Stop> {
        let (node, files) = (&self.graph[id], self.paths.files);
        let text = files
            .world
            .read(list)
            .map_err(|error| Problem::io("read", list, &error))?;
        let (mut inputs, mut folders) = (Vec::new(), Vec::new());
        for name in qrc_files(&Manifest::decode(&text)) {
            let path = FilePath::from_root(
                files.world.root(),
                files.join(&list.folder().unwrap_or_default(), name),
            );
            if path.starts_with(self.configs.folder(node.config)) {
                self.wait_for_includes(&[], &usage.after)?;
            }
            match files.world.kind(&path) {
                FileKind::Folder => folders.push(FolderInput::whole(files.world, &path)?),
                FileKind::Absent => {
                    return Err(files
                        .missing("the file", &path)
                        .at(&node.place)
                        .hint(format!("it is listed in {list}"))
                        .into());
                }
                _ => inputs.push(path),
            }
        }
        inputs.extend(folders.iter().flat_map(FolderInput::files).cloned());
        // Later formats hold the time at which each file was changed, and zstd needs one of those.
        let args = ["--format-version", "1", "--compress-algo", "zlib"]
            .map(OsString::from)
            .into();
        let recipe = self.qt_recipe(id, "rcc", args)?;
        // This is the name that `Q_INIT_RESOURCE` takes.
        let name = vec![
            "--name".into(),
            list.file_stem().unwrap_or_default().to_owned(),
        ];
        let mut action = self.qt_action(id, Arc::new(recipe), name, list, output);
        action
            .inputs
            .extend(distinct(inputs).into_iter().map(Into::into));
        if let Work::Run(command) = &mut action.work {
            command.folders = folders;
        }
        Ok(action)
    }

    fn qt_recipe(&self, id: NodeId, tool: &str, args: Vec<OsString>) -> Result<Recipe, Problem> {
        Ok(Recipe {
            program: self.qt_tool(id, tool)?,
            args,
            tracing: Tracing::wanted(self.paths.files.world, None),
            ..Recipe::default()
        })
    }

    /// The action in which a tool makes `output` from `input`.
    fn qt_action(
        &self,
        id: NodeId,
        recipe: Arc<Recipe>,
        mut args: Vec<OsString>,
        input: &FilePath,
        output: FilePath,
    ) -> Action {
        args.extend([
            "-o".into(),
            self.layout.path(&output, PathBase::Root),
            self.layout.path(input, PathBase::Root),
        ]);
        let work = Work::Run(Command {
            recipe,
            args,
            ..Command::default()
        });
        let mut action = self.action(id, ActionKind::Generate, work, output);
        action.inputs.push(input.clone().into());
        action
    }
}
