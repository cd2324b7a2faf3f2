//! Makes the action whose output is a generator's whole folder.

mod command;
mod for_each;
mod run;

use std::ffi::OsStr;

use foldhash::HashMap;
use forge_base::{Action, ActionKind, FilePath, Output, OutputKind, Problem, Refresh, Work};
use forge_graph::{NodeId, NodeKind, ResolvedEntry, Toolchains};
use forge_host::OsStrBytes;
use forge_manifest::{Key, Scalar};

use self::run::{Reads, Run};
use super::runtime::{Copied, KeepLinks, Listed};
use super::template::{self, Syntax};
use super::{Lowering, PathBase, Stop, distinct};

impl Lowering<'_> {
    pub(super) fn generate(&mut self, id: NodeId) -> Result<(), Stop> {
        let (node, mut reads) = (&self.graph[id], Reads::default());
        let work = match (node.item(Key::Template), node.item(Key::Copy)) {
            (Some(template), _) => self.template(id, template)?,
            (_, Some(_)) => self.gather_copies(id, &mut reads)?,
            _ if node.item(Key::ForEach).is_some() => return self.generate_for_each(id),
            _ => self.command(&Run::only(id, node.out()), &mut reads)?,
        };
        let action = self.generator_action(id, work, node.out(), reads)?;
        self.make(id, action);
        Ok(())
    }

    /// The action that does `work` to fill `folder`.
    fn generator_action(
        &self,
        id: NodeId,
        work: Work,
        folder: FilePath,
        mut reads: Reads,
    ) -> Result<Action, Problem> {
        let node = &self.graph[id];
        for item in node.own(Key::Deps) {
            reads.after.extend(
                item.nodes()
                    .filter(|&to| self.graph[to].kind == NodeKind::Generator)
                    .map(|to| self.graph[to].out()),
            );
        }
        let mut action = self.action(id, ActionKind::Generate, work, folder);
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
        Ok(action)
    }

    /// Resolves `item` to a file, which must be inside the generator's output folder.
    pub(super) fn inside(&self, id: NodeId, item: &ResolvedEntry) -> Result<FilePath, Problem> {
        self.inside_run(&Run::only(id, self.graph[id].out()), item)
    }

    /// Resolves `item` to a file, which must be inside the folder of `run`.
    fn inside_run(&self, run: &Run, item: &ResolvedEntry) -> Result<FilePath, Problem> {
        if self.graph[run.id].is_in_place() {
            return Ok(self.paths.pattern(item)?.0.written());
        }
        let out = &run.out;
        let (pattern, _) = self
            .paths
            .pattern_from(out, &run.fill(item)?.value)
            .map_err(|problem| problem.at(item.place()))?;
        let path = pattern.written();
        if path == *out
            || !path.starts_with(out)
            || path
                .strip_prefix(out)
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
        let syntax = match (node.text(Key::Format), node.flag(Key::AtOnly)) {
            (Some("autoconf"), _) => Syntax::Autoconf,
            (_, Some(true)) => Syntax::AtOnly,
            _ => Syntax::Cmake,
        };
        let contents = template::expand(&text, syntax, &mut |name| {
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
}
