//! Makes the objects of the sources that no C or C++ compiler takes.
//!
//! Neither nasm nor windres lists all that it reads, so planning scans their sources and puts each place where they will
//! look among the recipe's files. Where it cannot tell, the recipe is untracked, and so the command is traced.

mod nasm;
mod resources;

use std::ffi::{OsStr, OsString};

use forge_base::{FilePath, Problem};
use forge_graph::{NodeId, NodeSource, ResolvedEntry};
use forge_host::OsStrBytes;
use forge_manifest::Key;
use forge_toolchain::{CompileSettings, Language, Os};

use super::layout::nested;
use super::settings::Usage;
use super::{Lowering, PathBase, Stop, distinct};
use crate::source_kind::SourceKind;

/// One source with all that applies to it.
struct OtherSource<'s> {
    id: NodeId,
    source: &'s NodeSource,
    object: FilePath,
    /// The `flags` are the tool's own, and the `base_flags` are those of C.
    settings: CompileSettings,
    after: Vec<FilePath>,
}

impl<'a> Lowering<'a> {
    /// Adds the actions for `source`, and returns its object if it has one on this platform.
    pub(super) fn other_source(
        &mut self,
        id: NodeId,
        usage: &Usage<'a>,
        source: &NodeSource,
    ) -> Result<Option<FilePath>, Stop> {
        let (node, path) = (&self.graph[id], &source.path);
        let selective = self.selective(id)?.into_iter();
        let selected: Vec<&ResolvedEntry> = selective
            .filter(|(matcher, _)| matcher.covers(path))
            .map(|(_, item)| item)
            .collect();
        let kind = match selected
            .iter()
            .rfind(|item| item.entry.key == Key::Language)
        {
            Some(item) => SourceKind::from_name(item.text()),
            None => SourceKind::of(path),
        };
        if self.is_late(source) {
            let cause = format!(
                "`{path}` comes from a generator that runs only at a link, which can make only C, C++ and GNU assembly"
            );
            return Err(Problem::new(cause).at(&node.place).into());
        }
        let key = match kind {
            Some(SourceKind::Ui | SourceKind::Qrc) if node.flag(Key::Automoc) != Some(true) => {
                return Err(Problem::new(format!(
                    "`{path}` is for Qt's tools, which `{}` does not run",
                    node.label
                ))
                .at(&node.place)
                .hint("add `automoc = true`, or list the file in `extra-files`")
                .into());
            }
            None | Some(SourceKind::Ui | SourceKind::Qrc) => return Ok(None),
            Some(SourceKind::Object) => return Ok(Some(path.clone())),
            Some(SourceKind::Nasm) => Key::NasmFlags,
            Some(SourceKind::Rc) if self.configs.platform(node.config)?.os != Os::Windows => {
                return Ok(None);
            }
            Some(SourceKind::Rc) => Key::RcFlags,
        };
        let mut after = usage.after.clone();
        for item in &selected {
            after.extend(self.made_before(id, item)?);
        }
        let other = OtherSource {
            id,
            source,
            object: nested(&self.layout.objects(id), path, ".o"),
            settings: self.tool_settings(id, usage, &selected, key, path)?,
            after: distinct(after),
        };
        let lowered = if key == Key::NasmFlags {
            self.assemble(&other)
        } else {
            self.compile_resources(&other)
        };
        // Only this object waits or fails, so that the target's other sources can be compiled meanwhile.
        match lowered {
            Ok(()) => {}
            Err(Stop::Failed(problem)) => {
                self.gap(id, other.object.clone(), problem.at(&node.place).into())
            }
            Err(waits) => self.gap(id, other.object.clone(), waits),
        }
        Ok(Some(other.object))
    }

    /// The settings for a tool whose own flags are under `key`. It searches the source's folder last.
    fn tool_settings(
        &self,
        id: NodeId,
        usage: &Usage<'_>,
        selected: &[&ResolvedEntry],
        key: Key,
        path: &FilePath,
    ) -> Result<CompileSettings, Problem> {
        let node = &self.graph[id];
        let base = &self.configs.tools(node.config)?.flags;
        let own_path = self.paths.files.relative(path, &node.package.project.dir);
        let from = PathBase::Compile(&own_path);
        let shared = [Key::Defines, Key::Flags];
        let mut flags = [
            base.of(&shared),
            self.flags_under(&shared, &usage.flags, from)?,
        ]
        .concat();
        flags = split_flags(flags, &["-D", "-U"]).0;
        flags.extend(base.of(&[key]));
        flags.extend(self.flags_under(&[key], &usage.flags, from)?);
        // The flags of a `files` table are meant for the tool of the sources that it matches.
        flags.extend(self.flags_under(&shared, selected, from)?);
        let (folders, flags) = split_flags(flags, &["-I"]);
        let folders = folders
            .iter()
            .map(|flag| FilePath::from_bytes(&flag.as_bytes()[2..]));
        let include_dirs = usage
            .include_dirs
            .iter()
            .chain(&usage.system_include_dirs)
            .cloned();
        Ok(CompileSettings {
            include_dirs: distinct(include_dirs.chain(folders).chain(path.folder())),
            base_flags: [
                base.compile(Language::C),
                self.flags(&usage.flags, Language::C, from)?,
            ]
            .concat(),
            flags,
            ..CompileSettings::default()
        })
    }
}

/// Splits `flags` into those that are one of `options` with its value, each as one word, and the rest.
fn split_flags(flags: Vec<OsString>, options: &[&str]) -> (Vec<OsString>, Vec<OsString>) {
    let (mut chosen, mut rest, mut flags) = (Vec::new(), Vec::new(), flags.into_iter());
    while let Some(mut flag) = flags.next() {
        if options.iter().any(|option| flag == OsStr::new(option)) {
            flag.push(flags.next().unwrap_or_default());
        }
        if options
            .iter()
            .any(|option| flag.as_bytes().starts_with(option.as_bytes()))
        {
            chosen.push(flag);
        } else {
            rest.push(flag);
        }
    }
    (chosen, rest)
}
