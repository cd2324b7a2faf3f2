//! Gives compiles their precompiled header. All the sources that have the same flags share one,
//! whatever their target, so this comes after every target's compiles have been made.

mod choice;
mod standard;

use std::collections::BTreeMap;
use std::rc::Rc;

use forge_base::{ActionKind, FileKind, FilePath, Problem, Work};
use forge_graph::{ConfigId, NodeId, ResolvedEntry};
use forge_manifest::Key;
use forge_toolchain::{CompileSettings, Compiler, Language, PrefixHeader, include_first};

use self::choice::{IncludeReader, assign};
use super::Lowering;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum PchMode {
    Auto,
    Header(FilePath),
}

/// A compile that wants a precompiled header.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Compile {
    node: NodeId,
    /// Its position in the actions.
    index: usize,
}

/// The compiles that could share a precompiled header.
pub(super) struct PchGroup {
    compiler: Compiler,
    own_folders: Vec<FilePath>,
    pch_mode: PchMode,
    compiles: Vec<Compile>,
}

/// The groups, keyed by their configuration and a digest of everything that their compiles have in common.
pub(super) type Groups = BTreeMap<(ConfigId, String), PchGroup>;

/// The file that is precompiled. It holds nothing but includes.
const WRAPPER: &str = "pch.h";

pub(super) fn can_be_included(path: &FilePath) -> bool {
    !path.as_bytes().iter().any(|byte| b"\"\n".contains(byte))
}

fn include_line(name: &FilePath, [open, close]: [u8; 2]) -> Vec<u8> {
    [b"#include ", &[open][..], name.as_bytes(), &[close, b'\n']].concat()
}

fn short_digest(text: &[u8]) -> String {
    blake3::hash(text).to_hex()[..16].into()
}

/// Returns the `-include` files that go into the precompiled header before `header`, or `None` if they cannot be
/// precompiled. A compiler forgets the pragmas of a precompiled header.
fn foldable(
    group: &PchGroup,
    header: &FilePath,
    reader: &mut IncludeReader<'_>,
) -> Option<Vec<FilePath>> {
    let (forced, search) = (
        group.compiler.included_first()?,
        group.compiler.recipe().includes.as_ref()?,
    );
    let all = forced.iter().chain([header]).cloned().collect();
    (!reader.leaves_pragma(all, search, &group.own_folders)).then_some(forced)
}

impl Lowering<'_> {
    /// Returns the PCH mode for the sources of `id` in `language` that the `files` items `selected` apply to.
    pub(super) fn pch_mode(
        &self,
        id: NodeId,
        language: Language,
        selected: &[&ResolvedEntry],
    ) -> Result<Option<PchMode>, Problem> {
        let Some(item) = self.graph[id].item(Key::Pch) else {
            return Ok(None);
        };
        let pch_mode = match item.entry.text.value.as_str() {
            "none" => return Ok(None),
            "auto" => PchMode::Auto,
            _ => {
                let (header, generator) = self.paths.plain(item)?;
                if generator.is_none() && self.paths.files.world.kind(&header) != FileKind::File {
                    let problem = self
                        .paths
                        .files
                        .missing("the header", &header)
                        .at(item.place());
                    return Err(problem.hint("`pch` takes a header, or `\"auto\"`"));
                }
                if !can_be_included(&header) {
                    return Err(Problem::new("no `#include` can name this header").at(item.place()));
                }
                PchMode::Header(header)
            }
        };
        let is_cxx_only = matches!(&pch_mode, PchMode::Header(header)
            if header.extension().is_some_and(|e| e != "h" && e != "inc"));
        let is_off = super::settings::switch(selected, Key::Pch) == Some(false);
        if is_off || !language.has_precompiled_headers() || is_cxx_only && language != Language::Cxx
        {
            return Ok(None);
        }
        Ok(Some(pch_mode))
    }

    /// Notes that these compiles want a precompiled header.
    pub(super) fn want_pch(
        &mut self,
        id: NodeId,
        compiler: &Compiler,
        settings: &CompileSettings,
        pch_mode: PchMode,
        compiles: Vec<usize>,
    ) {
        if pch_mode == PchMode::Auto && compiler.forces_includes() {
            return;
        }
        let recipe = compiler.recipe();
        let name = short_digest(
            format!("{:?}", (compiler.language(), &recipe.args, &pch_mode)).as_bytes(),
        );
        let (compiler, own_folders) = (compiler.clone(), settings.include_dirs.clone());
        let new = || PchGroup {
            compiler,
            own_folders,
            pch_mode,
            compiles: Vec::new(),
        };
        self.pch_groups
            .entry((self.graph[id].config, name))
            .or_insert_with(new)
            .compiles
            .extend(
                compiles
                    .into_iter()
                    .map(|index| Compile { node: id, index }),
            );
    }

    pub(super) fn precompile_headers(&mut self) {
        let mut reader = IncludeReader {
            world: self.paths.files.world,
            made: FilePath::default(),
            outlines: Default::default(),
        };
        for ((config, name), group) in std::mem::take(&mut self.pch_groups) {
            reader.made = self.configs.folder(config).clone();
            let folder = reader.made.join("pch").join(&name);
            if let PchMode::Header(header) = &group.pch_mode {
                let Some(forced) = foldable(&group, header, &mut reader) else {
                    log::debug!(
                        "{header} is included as text, because its flags or pragmas cannot be precompiled"
                    );
                    self.start_with(&group, &group.compiles, &group.compiler.as_text(header));
                    continue;
                };
                let mut lines: Vec<_> = forced
                    .iter()
                    .map(|name| self.forced_line(name, &folder, &reader.made))
                    .collect();
                lines.push(include_line(
                    &self.paths.files.relative(header, &folder),
                    *b"\"\"",
                ));
                self.precompile(&group, &group.compiles, &folder, lines.concat());
                continue;
            }
            for (chosen, compiles) in self.choices(&group, &mut reader) {
                let text: Vec<u8> = chosen
                    .iter()
                    .flat_map(|name| include_line(name, *b"<>"))
                    .collect();
                self.precompile(
                    &group,
                    &compiles,
                    &folder.with_suffix(&format!("-{}", short_digest(&text))),
                    text,
                );
            }
        }
    }

    /// Returns the `#include` line that, from a file in `folder`, acts like `-include name`. That option tries the root
    /// first and then the search path.
    fn forced_line(&self, name: &FilePath, folder: &FilePath, made: &FilePath) -> Vec<u8> {
        let files = self.paths.files;
        match name.starts_with(made) || files.world.kind(name) == FileKind::File {
            true => include_line(&files.relative(name, folder), *b"\"\""),
            false => include_line(
                name,
                if name.as_bytes() == WRAPPER.as_bytes() {
                    *b"<>"
                } else {
                    *b"\"\""
                },
            ),
        }
    }

    /// Each set of headers that is chosen, with the compiles that are to start with it.
    fn choices(
        &self,
        group: &PchGroup,
        reader: &mut IncludeReader<'_>,
    ) -> BTreeMap<Rc<[FilePath]>, Vec<Compile>> {
        let Some(search) = &group.compiler.recipe().includes else {
            return BTreeMap::new();
        };
        // A source that several targets compile counts once, for the first.
        let mut by_source = BTreeMap::<&FilePath, Vec<Compile>>::new();
        for &Compile { node, index } in &group.compiles {
            let action = &self.actions[index];
            let first = action.plain.first().unwrap_or(action).source.as_ref();
            if let Some(source) = first.filter(|source| !source.starts_with(&reader.made)) {
                by_source
                    .entry(source)
                    .or_default()
                    .push(Compile { node, index });
            }
        }
        let headers: Vec<Vec<FilePath>> = by_source
            .keys()
            .map(|source| reader.system_headers(source, search, &group.own_folders))
            .collect();
        let targets = by_source.values().map(|compiles| compiles[0].node);
        let assigned = assign(
            &targets
                .zip(headers.iter().map(Vec::as_slice))
                .collect::<Vec<_>>(),
        );
        let mut choices = BTreeMap::<_, Vec<Compile>>::new();
        for (chosen, compiles) in assigned
            .into_iter()
            .zip(by_source.into_values())
            .filter(|(chosen, _)| !chosen.is_empty())
        {
            choices.entry(chosen).or_default().extend(compiles);
        }
        choices
    }

    fn start_with(&mut self, group: &PchGroup, compiles: &[Compile], prefix: &PrefixHeader) {
        for &Compile { index, .. } in compiles {
            let compile = &mut self.actions[index];
            if compile.plain.is_empty() {
                compile.plain = vec![compile.clone()];
            }
            if let PchMode::Header(own) = &group.pch_mode {
                for plain in &mut compile.plain {
                    include_first(plain, own);
                }
            }
            prefix.apply(compile);
        }
    }

    fn precompile(
        &mut self,
        group: &PchGroup,
        compiles: &[Compile],
        folder: &FilePath,
        contents: Vec<u8>,
    ) {
        let Some(&Compile { node, index: first }) = compiles.iter().min() else {
            return;
        };
        let (header, way_back) = (
            &folder.join(WRAPPER),
            self.paths.files.relative(&"x".into(), folder),
        );
        let root = match group.pch_mode {
            PchMode::Auto => None,
            PchMode::Header(_) => way_back.folder().map(|up| folder.join(up)),
        };
        let (step, prefix) = group.compiler.precompile(header, root.as_ref());
        let mut make = self.step(node, step);
        // The precompile waits only for what all of its compiles wait for. Nothing else can be in the header, and
        // waiting for more could create a cycle.
        make.after.clone_from(&self.actions[first].after);
        for &Compile { index, .. } in compiles {
            make.after
                .retain(|id| self.actions[index].after.contains(id));
        }
        self.start_with(group, compiles, &prefix);
        if let PchMode::Header(own) = &group.pch_mode {
            make.inputs.push(own.clone().into());
        }
        let write = self.action(
            node,
            ActionKind::Write,
            Work::Write {
                path: header.clone(),
                contents,
            },
            header.clone(),
        );
        self.actions.extend([write, make]);
    }
}
