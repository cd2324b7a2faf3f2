//! Says how to start a program, a task or a test, and finds the program that a command names.

use std::ffi::{OsStr, OsString};

use forge_base::{FileKind, FilePath, Problem, Product, ProductKind, Tracing};
use forge_graph::{NodeId, NodeKind, Piece, ResolvedEntry, Toolchains};
use forge_host::OsStrBytes;
use forge_manifest::{Key, TargetKind};
use forge_toolchain::{Os, find_program};

use super::runtime::NamedFiles;
use super::{Lowering, PathBase, Stop, distinct};

impl Lowering<'_> {
    /// The file to run for the first word of a command of `id`, and the arguments that must come first.
    pub(super) fn program(
        &self,
        id: NodeId,
        word: &ResolvedEntry,
        from: PathBase<'_>,
    ) -> Result<(FilePath, Vec<OsString>), Problem> {
        let (files, dir) = (self.paths.files, &self.graph[id].dir);
        let found = match &word.value[..] {
            [Piece::File(target)] => {
                self.built_program(*target, from, self.graph[id].kind == NodeKind::Generator)
            }
            [Piece::Text(name)] if !name.contains('/') => match find_program(files.world, name) {
                Some(path) => Ok((FilePath::from_root(files.world.root(), path), Vec::new())),
                None => Err(not_on_path(
                    name,
                    files.world.kind(&dir.join(name)) == FileKind::File,
                )),
            },
            _ => self.paths.plain(word).and_then(|(path, generator)| {
                if generator.is_none() && !files.world.is_program(&path) {
                    self.paths.require_file("the program", &path)?;
                    return Err(
                        Problem::new(format!("`{path}` is not executable")).hint(format!(
                            "run `chmod +x {path}`, or put its interpreter first: [\"sh\", ...]"
                        )),
                    );
                }
                Ok((path, Vec::new()))
            }),
        };
        found.map_err(|problem| problem.at(word.place()))
    }

    /// Returns the program and leading arguments that run a target, through its toolchain's runner if there is one.
    fn built_program(
        &self,
        target: NodeId,
        from: PathBase<'_>,
        in_build: bool,
    ) -> Result<(FilePath, Vec<OsString>), Problem> {
        let (node, file) = (&self.graph[target], self.layout.file(target)?);
        let is_script = || {
            self.paths
                .files
                .world
                .read(&file)
                .is_ok_and(|data| data.starts_with(b"#!"))
        };
        let mut runner = self.configs.runner(node.config)?;
        if runner.is_empty()
            || (node.prebuilt.is_some()
                && node
                    .item(Key::Prebuilt)
                    .is_some_and(|item| item.nodes().next().is_none())
                && is_script())
        {
            if in_build
                && node.prebuilt.is_none()
                && !self.configs.platform(node.config)?.is_native()
            {
                return Err(Problem::new(format!(
                    "`{}` is built for another machine, so it cannot run here",
                    node.label
                ))
                .hint(format!(
                    "write `${{tool:{}}}` to have it built for this one",
                    node.label
                )));
            }
            return Ok((file, Vec::new()));
        }
        let name = runner.remove(0);
        let missing = || {
            Problem::new(format!(
                "the toolchain's runner `{}` was not found",
                name.display()
            ))
            .hint("install it, or correct `runner`")
        };
        runner.push(self.layout.path(&file, from));
        Ok((
            find_program(self.paths.files.world, &name).ok_or_else(missing)?,
            runner,
        ))
    }

    pub(crate) fn product(&self, id: NodeId) -> Result<Product, Stop> {
        let (node, files) = (&self.graph[id], self.paths.files);
        let mut words = node.own(Key::Command).chain(node.own(Key::Args));
        let (program, mut argv) = match node.own(Key::Command).next().and_then(|_| words.next()) {
            Some(first) => self.program(id, first, PathBase::Anywhere)?,
            None => self.built_program(id, PathBase::Anywhere, false)?,
        };
        argv.insert(0, files.absolute(&program).as_os_str().to_owned());
        let render = |item: &ResolvedEntry| self.layout.render(&item.value, PathBase::Anywhere);
        argv.extend(words.map(render).collect::<Result<Vec<_>, _>>()?);
        let mut env = node
            .own(Key::Env)
            .map(|item| Ok((item.name().to_owned(), render(item)?)))
            .collect::<Result<Vec<_>, Problem>>()?;
        env.splice(0..0, self.wine_path(id)?);
        let (kind, cwd) = match node.declared {
            Some(TargetKind::Test) => (ProductKind::Test, Some(self.working_folder(id)?)),
            Some(TargetKind::Task) => (ProductKind::Task, Some(self.working_folder(id)?)),
            _ => (ProductKind::Program, None),
        };
        let is_foreign = node.kind == NodeKind::Program
            && node.prebuilt.is_none()
            && self.configs.runner(node.config)?.is_empty()
            && !self.configs.platform(node.config)?.is_native();
        let foreign = if is_foreign {
            Some(self.configs.platform(node.config)?.triple.clone())
        } else {
            None
        };
        let mut read = self.to_run(id).0;
        if let (ProductKind::Test, Some(cwd)) = (kind, &cwd) {
            read.push(program);
            read.extend(self.test_data(id, cwd, &argv)?);
        }
        let seconds = node
            .text(Key::Timeout)
            .and_then(|text| text.parse::<f64>().ok());
        Ok(Product {
            name: node.label.to_string(),
            kind,
            argv,
            cwd,
            env,
            files: distinct(read),
            timeout_ms: seconds.map(|seconds| (seconds * 1000.0).ceil() as u64),
            labels: node
                .own(Key::Labels)
                .map(|item| item.text().to_owned())
                .collect(),
            should_fail: node.flag(Key::ShouldFail) == Some(true),
            serial: node.flag(Key::Serial) == Some(true),
            foreign,
            rules: match kind {
                ProductKind::Test => self.test_rules(id)?,
                ProductKind::Program | ProductKind::Task => None,
            },
            tracing: match kind {
                ProductKind::Test => Tracing::wanted(files.world, node.flag(Key::Trace)),
                ProductKind::Program | ProductKind::Task => Tracing::NotNeeded,
            },
        })
    }

    fn working_folder(&self, id: NodeId) -> Result<FilePath, Problem> {
        let Some(item) = self.graph[id].item(Key::Cwd) else {
            return Ok(self.graph[id].dir.clone());
        };
        match self.paths.plain(item)? {
            (path, None)
                if self.paths.files.world.kind(&path) == FileKind::Absent
                    && !path.starts_with(self.configs.folder(self.graph[id].config)) =>
            {
                Err(self
                    .paths
                    .files
                    .missing("the folder", &path)
                    .at(item.place()))
            }
            (path, _) => Ok(path),
        }
    }

    /// A test's `data`, the generated files that it is given, and what its arguments name. A folder
    /// stands for all that is in it.
    fn test_data(
        &self,
        id: NodeId,
        cwd: &FilePath,
        argv: &[OsString],
    ) -> Result<Vec<FilePath>, Stop> {
        let (node, files, mut data) = (&self.graph[id], self.paths.files, Vec::new());
        for item in node.items.iter() {
            match item.entry.key {
                Key::Data => match self.named(item)? {
                    NamedFiles::Folder { folder, .. } => data.push(folder.path),
                    named => data.extend(named.files()),
                },
                Key::Command | Key::Args | Key::Env | Key::Cwd | Key::Deps | Key::Defines => {
                    for to in item.nodes().filter(|&to| {
                        item.entry.key != Key::Deps
                            || node.kind == NodeKind::Command
                            || self.graph[to].kind == NodeKind::Generator
                    }) {
                        match self.graph[to].kind {
                            NodeKind::Generator if !self.graph[to].is_on_link() => {
                                data.push(self.graph[to].out())
                            }
                            NodeKind::Static => data.push(self.layout.file(to)?),
                            _ => {}
                        }
                    }
                }
                _ => {}
            }
        }
        let build = self
            .configs
            .folder(node.config)
            .folder()
            .unwrap_or_default();
        for word in argv
            .iter()
            .skip(1)
            .map(|word| word.as_bytes())
            .filter(|word| word.len() < 1024)
        {
            let path = files.join(cwd, OsStr::from_bytes(word));
            let path = FilePath::from_root(files.world.root(), path);
            if path.starts_with(&build) {
                continue;
            }
            // A folder such as `.` or `/tmp` is more likely a place to work in than data.
            let is_in_project =
                !path.is_outside_root() && !cwd.starts_with(&path) && !path.is_root();
            match files.world.kind(&path) {
                FileKind::File => data.push(path),
                FileKind::Folder if is_in_project => data.push(path),
                _ => {}
            }
        }
        Ok(data)
    }

    /// Where Wine finds the compiler's own DLLs, such as the C++ library's.
    fn wine_path(&self, id: NodeId) -> Result<Option<(String, OsString)>, Problem> {
        let (config, world) = (self.graph[id].config, self.paths.files.world);
        if self.configs.runner(config)?.is_empty()
            || self.configs.platform(config)?.os != Os::Windows
        {
            return Ok(None);
        }
        let folders = self.configs.search_paths(config)?.libraries;
        let folders = folders
            .iter()
            .map(|folder| self.paths.files.real(folder).into_os_string());
        let all: Vec<OsString> = distinct(world.env("WINEPATH").into_iter().chain(folders));
        Ok(Some(("WINEPATH".to_owned(), all.join(OsStr::new(";")))))
    }
}

fn not_on_path(name: &str, is_here: bool) -> Problem {
    let problem = Problem::new(format!("the program `{name}` is not on PATH"));
    match name.split_whitespace().collect::<Vec<_>>() {
        _ if is_here => problem.hint(format!(
            "for the file beside the manifest, write `./{name}`"
        )),
        words if words.len() > 1 => problem.hint(format!(
            "no shell splits a command: write {words:?}, or [\"sh\", \"-c\", \"...\"]"
        )),
        _ => problem.hint(format!(
            "install it; for a program that this project builds, write `${{tool:{name}}}`"
        )),
    }
}
