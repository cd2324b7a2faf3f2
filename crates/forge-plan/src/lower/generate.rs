//! Makes the one action of a generator, whose output is its whole folder.

use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use foldhash::HashMap;
use forge_base::{
    ActionKind, Command, Depfile, DepfileKind, FileKind, FilePath, FolderInput, Output, OutputKind,
    Problem, Recipe, Refresh, Tracing, Work,
};
use forge_graph::{NodeId, NodeKind, Piece, ResolvedEntry, Toolchains};
use forge_host::OsStrBytes;
use forge_host::paths::{is_device, is_process_info};
use forge_manifest::{Key, Scalar};

use super::runtime::{Copied, KeepLinks, Listed, NamedFiles};
use super::{Lowering, PathBase, Stop, distinct, template};

/// What a generator reads, and what else must be done before it.
#[derive(Default)]
struct Reads {
    inputs: Vec<FilePath>,
    after: Vec<FilePath>,
    /// The folders and globs that `inputs` came from.
    folders: Vec<FolderInput>,
    /// The arguments that would be inputs if there were such files.
    absent: Vec<FilePath>,
}

impl Lowering<'_> {
    pub(super) fn generate(&mut self, id: NodeId) -> Result<(), Stop> {
        let (node, mut reads) = (&self.graph[id], Reads::default());
        let work = match (node.item(Key::Template), node.item(Key::Copy)) {
            (Some(template), _) => self.template(id, template)?,
            (_, Some(_)) => self.gather_copies(id, &mut reads)?,
            _ => self.command(id, &mut reads)?,
        };
        for item in node.own(Key::Deps) {
            reads.after.extend(
                item.nodes()
                    .filter(|&to| self.graph[to].kind == NodeKind::Generator)
                    .map(|to| self.graph[to].out()),
            );
        }
        let mut action = self.action(id, ActionKind::Generate, work, node.out());
        action.outputs[0].kind = OutputKind::Tree;
        action.inputs = distinct(reads.inputs).into_iter().map(Into::into).collect();
        action.after = distinct(reads.after);
        action.refresh = match node.text(Key::Refresh) {
            Some("always") => Refresh::Always,
            Some("on-link") => Refresh::OnLink,
            _ if node.is_in_place() => Refresh::InPlace,
            _ => Refresh::OnChange,
        };
        if let Some(cmake) = &node.package.cmake {
            action
                .inputs
                .push(FilePath::from(cmake.stamp.as_str()).into());
            for item in node.own(Key::Outputs) {
                action.outputs.push(Output {
                    path: self.inside(id, item)?,
                    kind: OutputKind::Optional,
                });
            }
        }
        self.make(id, action);
        Ok(())
    }

    /// Resolves `item` to a file, which must be inside the generator's output folder.
    pub(super) fn inside(&self, id: NodeId, item: &ResolvedEntry) -> Result<FilePath, Problem> {
        if self.graph[id].is_in_place() {
            return Ok(self.paths.pattern(item)?.0.written());
        }
        let out = self.graph[id].out();
        let (pattern, _) = self
            .paths
            .pattern_from(&out, &item.value)
            .map_err(|problem| problem.at(item.place()))?;
        let path = pattern.written();
        if path == out
            || !path.starts_with(&out)
            || path
                .strip_prefix(&out)
                .is_ok_and(|below| below.iter().any(|part| part == ".."))
        {
            return Err(Problem::new(format!(
                "`{}` must name a file inside `${{out}}`",
                item.entry.key
            ))
            .at(item.place()));
        }
        if item.text().contains('*') {
            return Err(
                Problem::new(format!("`{}` takes file names, not globs", item.entry.key))
                    .at(item.place()),
            );
        }
        Ok(path)
    }

    fn template(&mut self, id: NodeId, item: &ResolvedEntry) -> Result<Work, Stop> {
        let (node, world) = (&self.graph[id], self.paths.files.world);
        let (source, generator) = self.paths.plain(item)?;
        self.wait_for(generator)?;
        self.paths
            .require_file("the template", &source)
            .map_err(|problem| problem.at(item.place()))?;
        let text = world
            .read(&source)
            .map_err(|error| Problem::io("read", &source, &error).at(item.place()))?;
        let mut values = HashMap::default();
        for item in node.own(Key::Values) {
            // Paths are made absolute, because they may end up in a program that can run in any folder.
            let text = self
                .layout
                .render(&item.value, PathBase::Anywhere)?
                .to_string_lossy()
                .into_owned();
            values.insert(
                item.name(),
                if item.entry.is_bool {
                    item.entry.scalar()
                } else {
                    Scalar::Text(text)
                },
            );
        }
        let (mut stop, mut asked) = (None, Vec::new());
        let mut lookup = |name: &str| {
            asked.push(name.to_owned());
            if let Some(variable) = name
                .strip_prefix("ENV{")
                .and_then(|rest| rest.strip_suffix('}'))
            {
                return world
                    .env(variable)
                    .map(|value| Scalar::Text(value.to_string_lossy().into_owned()));
            }
            values
                .get(name)
                .or_else(|| node.package.options.get(name))
                .cloned()
                .or_else(|| {
                    let answer = self.configs.check(
                        node.config,
                        &node.package,
                        node.package.project.checks.get(name)?,
                    );
                    // The first reason for which a check has no answer stops the template.
                    match answer {
                        Ok(Some(value)) => return Some(value),
                        Ok(None) => stop.get_or_insert(Stop::Waits(Vec::new())),
                        Err(problem) => stop.get_or_insert(Stop::Failed(problem)),
                    };
                    None
                })
        };
        let mut is_filled = false;
        let contents = template::expand(&text, node.flag(Key::AtOnly) == Some(true), &mut |name| {
            let value = lookup(name);
            is_filled |= value.is_some();
            value
        });
        if node.package.is_top() {
            let is_known = |name: &str| {
                values.contains_key(name)
                    || node.package.options.contains_key(name)
                    || node.package.project.checks.contains_key(name)
            };
            let unfilled = template::undefined_names(&text)
                .find(|name| is_known(name) && !asked.iter().any(|it| it == name));
            let warning = template::warning(&source, unfilled, &asked, is_filled);
            if let Some(problem) = warning {
                self.warnings.push(problem.at(item.place()));
            }
        }
        let name = source.file_name().unwrap_or_default().as_bytes();
        let usual = || {
            node.out().join(OsStr::from_bytes(
                name.strip_suffix(b".in")
                    .filter(|stem| !stem.is_empty())
                    .unwrap_or(name),
            ))
        };
        let path = node
            .item(Key::Output)
            .map_or_else(|| Ok(usual()), |item| self.inside(id, item))?;
        match stop {
            Some(stop) => Err(stop),
            None => Ok(Work::Write { path, contents }),
        }
    }

    fn gather_copies(&self, id: NodeId, reads: &mut Reads) -> Result<Work, Stop> {
        let (out, mut copies, mut origins) = (self.graph[id].out(), Vec::new(), HashMap::default());
        for item in self.graph[id].own(Key::Copy) {
            for (Listed { path, below }, copied) in
                self.list_whole(item, false, KeepLinks::Dangling)?
            {
                match origins.insert(below.clone(), path.clone()) {
                    // Copying any real folder creates an empty one. The root stands in for this folder, which may be
                    // reached through a symlink.
                    None if copied == Copied::EmptyFolder => {
                        copies.push((FilePath::default(), out.join(below)))
                    }
                    None => copies.push((path.clone(), out.join(below))),
                    Some(first) if first == path || copied == Copied::EmptyFolder => {}
                    Some(first) => {
                        return Err(Problem::new(format!(
                            "`{first}` and `{path}` would both be copied to `{below}`"
                        ))
                        .at(item.place())
                        .into());
                    }
                }
                if copied == Copied::File {
                    reads.inputs.push(path);
                }
            }
        }
        Ok(Work::Copy(copies))
    }

    fn command(&mut self, id: NodeId, reads: &mut Reads) -> Result<Work, Stop> {
        let node = &self.graph[id];
        let from = PathBase::Folder(&node.dir);
        let mut inputs = Vec::new();
        for item in node.own(Key::Inputs) {
            let named = self.named(item)?;
            inputs.extend(named.files());
            match named {
                NamedFiles::File(_) => {}
                NamedFiles::Glob { pattern, .. } => reads.folders.push(self.glob_input(&pattern)?),
                NamedFiles::Folder { folder, .. } => reads.folders.push(folder),
            }
        }
        let inputs = distinct(inputs);
        reads.inputs.clone_from(&inputs);
        for item in node.items.iter().filter(|item| item.entry.reach.is_own()) {
            self.read_named(id, item, reads)?;
        }

        let mut words = node.own(Key::Command);
        let Some(first) = words.next() else {
            return Err(Problem::new("`command` is empty").at(&node.place).into());
        };
        let (program, mut args) = self.program(id, first, from)?;
        if program.is_relative() {
            reads.inputs.push(program.clone());
        }
        for item in words {
            if !item.value.contains(&Piece::Inputs) {
                let word = self.layout.render(&item.value, from)?;
                self.read_argument(id, item, &word, &inputs, reads);
                args.push(word);
                continue;
            }
            for input in &inputs {
                let filled = |piece: &Piece| {
                    if *piece == Piece::Inputs {
                        Piece::Path(input.clone())
                    } else {
                        piece.clone()
                    }
                };
                args.push(
                    self.layout
                        .render(&item.value.iter().map(filled).collect::<Vec<_>>(), from)?,
                );
            }
        }
        let env = node.own(Key::Env).map(|item| {
            Ok((
                item.name().to_owned(),
                Some(self.layout.render(&item.value, from)?),
            ))
        });
        let recipe = Recipe {
            program,
            cwd: node.dir.clone(),
            env: env.collect::<Result<_, Problem>>()?,
            jobserver: true,
            tracing: self.tracing(id),
            ..Recipe::default()
        };
        let files = |key| {
            node.own(key)
                .map(|item| self.inside(id, item))
                .collect::<Result<Vec<_>, _>>()
        };
        Ok(Work::Run(Command {
            recipe: Arc::new(recipe),
            args,
            depfiles: files(Key::Depfile)?
                .into_iter()
                .map(|path| Depfile {
                    path,
                    kind: DepfileKind::Generator,
                })
                .collect(),
            stdout: files(Key::Stdout)?.pop(),
            required: if node.is_in_place() {
                Vec::new()
            } else {
                files(Key::Outputs)?
            },
            folders: std::mem::take(&mut reads.folders),
            absent: std::mem::take(&mut reads.absent),
            ..Command::default()
        }))
    }

    fn tracing(&self, id: NodeId) -> Tracing {
        Tracing::wanted(self.paths.files.world, self.graph[id].flag(Key::Trace))
    }

    /// Adds to `reads` the files that the command reads from the targets that `item` names.
    fn read_named(&self, id: NodeId, item: &ResolvedEntry, reads: &mut Reads) -> Result<(), Stop> {
        let key = item.entry.key;
        if !matches!(key, Key::Command | Key::Env | Key::Deps | Key::Inputs) {
            return Ok(());
        }
        for to in item.nodes().filter(|&to| to != id) {
            match self.graph[to].kind {
                NodeKind::Generator if key == Key::Inputs => reads.after.push(self.graph[to].out()),
                NodeKind::Generator if self.graph[to].is_in_place() => {}
                NodeKind::Generator => {
                    let tree = self.tree(to)?;
                    let one_file = match &item.value[..] {
                        [Piece::Out(_), Piece::Text(below)] => {
                            let path = self.graph[to].out().with_suffix(below);
                            tree.files().any(|file| *file == path).then_some(path)
                        }
                        _ => None,
                    };
                    if let Some(path) = one_file {
                        reads.inputs.push(path);
                    } else if !reads.folders.contains(&tree) {
                        reads.inputs.extend(tree.files().cloned());
                        reads.folders.push(tree);
                    }
                    reads.after.push(self.graph[to].out());
                }
                NodeKind::Program | NodeKind::Module | NodeKind::Shared
                    if key != Key::Deps || self.graph[to].kind != NodeKind::Shared =>
                {
                    let (loads, made) = self.to_run(to);
                    reads.inputs.extend(loads);
                    reads.after.extend(made);
                }
                _ if key == Key::Deps => {}
                _ => reads.inputs.push(self.layout.file(to)?),
            }
        }
        Ok(())
    }

    /// Treats an argument as an input if it names a file, either whole or after `=`, `@` or `-I`.
    fn read_argument(
        &mut self,
        id: NodeId,
        item: &ResolvedEntry,
        word: &OsString,
        inputs: &[FilePath],
        reads: &mut Reads,
    ) {
        let (node, files, bytes) = (&self.graph[id], self.paths.files, word.as_bytes());
        if node.is_in_place()
            || item.nodes().next().is_some()
            || bytes.len() > 1024
            || bytes.contains(&b'\n')
        {
            return;
        }
        let after_sign = bytes
            .iter()
            .position(|&b| b == b'=')
            .map(|at| &bytes[at + 1..]);
        let folder_flag = bytes.strip_prefix(b"-I");
        for name in [
            Some(bytes),
            after_sign,
            bytes.strip_prefix(b"@"),
            folder_flag,
        ]
        .into_iter()
        .flatten()
        .filter(|name| !name.is_empty())
        {
            let path = files.join(&node.dir, OsStr::from_bytes(name));
            if is_process_info(&path) || is_device(&path) {
                continue;
            }
            let is_covered = || {
                let inside = |input: &FilePath| {
                    input.starts_with(&path) || (path.is_root() && input.is_relative())
                };
                let globs_it = |item| {
                    self.paths
                        .pattern(item)
                        .is_ok_and(|(pattern, _)| inside(&pattern.base))
                };
                node.item(Key::Depfile).is_some()
                    || inputs.iter().any(inside)
                    || node.own(Key::Inputs).any(globs_it)
            };
            match files.world.kind(&path) {
                FileKind::File => reads.inputs.push(path),
                FileKind::Absent => reads.absent.push(path),
                FileKind::Folder if !is_covered() && self.tracing(id) != Tracing::On => self.warnings.push(
                    Problem::new(format!(
                        "`{}` is given the folder `{path}`, but a change in it will not run it again",
                        node.label
                    ))
                    .at(item.place())
                    .hint("list what it reads there in `inputs`, or have it write a `depfile`"),
                ),
                _ => {}
            }
        }
    }
}
