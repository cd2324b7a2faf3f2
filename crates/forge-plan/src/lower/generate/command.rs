//! Spells one run of a generator's command, and works out what it is known to read.

use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use forge_base::{
    Command, Depfile, DepfileKind, FileKind, FilePath, Problem, Recipe, Tracing, Work,
};
use forge_graph::{NodeId, NodeKind, Piece, ResolvedEntry};
use forge_host::OsStrBytes;
use forge_host::paths::{is_device, is_process_info};
use forge_manifest::Key;
use forge_toolchain::{CompileSettings, Language};

use super::run::{Reads, Run};
use crate::lower::runtime::NamedFiles;
use crate::lower::{Lowering, PathBase, Stop, distinct};

impl Lowering<'_> {
    pub(super) fn command(&mut self, run: &Run, reads: &mut Reads) -> Result<Work, Stop> {
        let (id, node) = (run.id, &self.graph[run.id]);
        let cwd = self.generator_cwd(run)?;
        let from = PathBase::Folder(&cwd);
        let mut inputs = Vec::new();
        for item in node.own(Key::Inputs) {
            let named = self.named(&run.fill(item)?)?;
            inputs.extend(named.files());
            match named {
                NamedFiles::File(_) => {}
                NamedFiles::Glob { pattern, .. } => reads.folders.push(self.glob_input(&pattern)?),
                NamedFiles::Folder { folder, .. } => reads.folders.push(folder),
            }
        }
        let inputs = distinct(inputs);
        reads
            .inputs
            .extend(run.input.iter().chain(&inputs).cloned());
        for item in node.items.iter().filter(|item| item.entry.reach.is_own()) {
            self.read_named(id, item, reads)?;
        }

        let mut words = node.own(Key::Command);
        let Some(first) = words.next() else {
            return Err(Problem::new("`command` is empty").at(&node.place).into());
        };
        let (program, mut args) = self.program(id, &run.fill(first)?, from)?;
        if program.is_relative() {
            reads.inputs.push(program.clone());
        }
        for item in words {
            let value = run.fill(item)?.value;
            if !value.contains(&Piece::Inputs) {
                let word = self.layout.render(&value, from)?;
                self.read_argument(run, &cwd, item, &word, &inputs, reads);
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
                        .render(&value.iter().map(filled).collect::<Vec<_>>(), from)?,
                );
            }
        }
        let env = node.own(Key::Env).map(|item| {
            Ok((
                item.name().to_owned(),
                Some(self.layout.render(&run.fill(item)?.value, from)?),
            ))
        });
        let mut recipe = Recipe {
            program,
            cwd: cwd.clone(),
            env: env.collect::<Result<_, Problem>>()?,
            jobserver: true,
            tracing: self.tracing(id),
            ..Recipe::default()
        };
        if recipe.tracing != Tracing::On {
            self.add_compilers(id, &mut recipe)?;
        }
        let files = |key| {
            node.own(key)
                .map(|item| self.inside_run(run, item))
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

    /// Makes the compilers that `${cc}` and `${cxx}` stand for inputs. Without a trace, nothing else shows that they run.
    fn add_compilers(&self, id: NodeId, recipe: &mut Recipe) -> Result<(), Problem> {
        let node = &self.graph[id];
        for (variable, language) in [("${cc}", Language::C), ("${cxx}", Language::Cxx)] {
            let mut words = node.own(Key::Command).chain(node.own(Key::Env));
            if !words.any(|item| item.entry.text.value.contains(variable)) {
                continue;
            }
            let toolchain = &self.configs.tools(node.config)?.toolchain;
            let compiler = toolchain.compiler(language, &CompileSettings::default())?;
            let compile = compiler
                .compile(&FilePath::default(), &FilePath::default())
                .command
                .recipe;
            recipe.tools.push(compile.program.clone());
            recipe.tools.extend_from_slice(&compile.tools);
            recipe.traits.extend_from_slice(&compile.traits);
        }
        Ok(())
    }

    /// The folder that the command runs in.
    fn generator_cwd(&self, run: &Run) -> Result<FilePath, Problem> {
        let (node, files) = (&self.graph[run.id], self.paths.files);
        let Some(item) = node.item(Key::Cwd) else {
            return Ok(node.dir.clone());
        };
        let (path, generator) = self.paths.plain(&run.fill(item)?)?;
        if generator.is_some() || path.starts_with(&run.out) {
            return Ok(path);
        }
        match files.world.kind(&path) {
            FileKind::Folder => Ok(path),
            FileKind::Absent => Err(files.missing("the folder", &path).at(item.place())),
            _ => Err(
                Problem::new(format!("`cwd` takes a folder, and `{path}` is a file"))
                    .at(item.place()),
            ),
        }
    }

    fn tracing(&self, id: NodeId) -> Tracing {
        Tracing::wanted(self.paths.files.world, self.graph[id].flag(Key::Trace))
    }

    /// Adds to `reads` the files that the command reads from the targets that `item` names.
    fn read_named(&self, id: NodeId, item: &ResolvedEntry, reads: &mut Reads) -> Result<(), Stop> {
        let key = item.entry.key;
        if !matches!(
            key,
            Key::Command | Key::Env | Key::Cwd | Key::Deps | Key::Inputs
        ) {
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
        run: &Run,
        cwd: &FilePath,
        item: &ResolvedEntry,
        word: &OsString,
        inputs: &[FilePath],
        reads: &mut Reads,
    ) {
        let id = run.id;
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
            let path = files.join(cwd, OsStr::from_bytes(name));
            // What lies in a generator's folder is either an output or an input already.
            let is_generated = path.starts_with(&run.out)
                || node
                    .own(Key::Cwd)
                    .flat_map(ResolvedEntry::nodes)
                    .any(|to| path.starts_with(self.graph[to].out()));
            if is_generated
                || run.input.as_ref() == Some(&path)
                || is_process_info(&path)
                || is_device(&path)
            {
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
