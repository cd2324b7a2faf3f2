//! Gives compiles their precompiled header. All the sources that are compiled alike share one,
//! whatever their target, so this comes after every target's compiles have been made.

use std::collections::BTreeMap;

use forge_base::{ActionKind, FileKind, FilePath, Problem, Work};
use forge_graph::{ConfigId, Item, NodeId};
use forge_manifest::Key;
use forge_toolchain::{CompileSettings, Compiler, Language, include_first};

use super::pch_choice::{Reader, choose, fits};
use super::{Lowering, distinct};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Wish {
    Auto,
    Header(FilePath),
}

/// The compiles that could share a precompiled header.
pub(super) struct Sharers {
    node: NodeId,
    compiler: Compiler,
    own_folders: Vec<FilePath>,
    wish: Wish,
    /// Indexes into the actions.
    compiles: Vec<usize>,
}

/// By their configuration, and the digest of all that they have in common.
pub(super) type Groups = BTreeMap<(ConfigId, String), Sharers>;

fn short_digest(text: &[u8]) -> String {
    blake3::hash(text).to_hex()[..16].into()
}

impl Lowering<'_> {
    /// What the sources of `id` in `language`, with the `files` items `selected`, are to start with.
    pub(super) fn pch_wish(
        &self,
        id: NodeId,
        language: Language,
        selected: &[&Item],
    ) -> Result<Option<Wish>, Problem> {
        let Some(item) = self.graph[id].item(Key::Pch) else { return Ok(None) };
        let wish = match item.entry.text.value.as_str() {
            "none" => return Ok(None),
            "auto" => Wish::Auto,
            _ => {
                let (header, generator) = self.paths.plain(item)?;
                if generator.is_none() && self.paths.files.world.kind(&header) != FileKind::File {
                    let problem = self.paths.files.missing("the header", &header).at(item.place());
                    return Err(problem.hint("`pch` takes a header, or `\"auto\"`"));
                }
                if header.as_bytes().iter().any(|byte| b"\"\n".contains(byte)) {
                    return Err(Problem::new("no `#include` can name this header").at(item.place()));
                }
                Wish::Header(header)
            }
        };
        let is_cxx_only = matches!(&wish, Wish::Header(header) if header.extension().is_some_and(|e| e != "h" && e != "inc"));
        let is_off = super::compile::switch(selected, Key::Pch) == Some(false);
        Ok(Some(wish)
            .filter(|_| !is_off && (language == Language::Cxx || language == Language::C && !is_cxx_only)))
    }

    /// Notes that these compiles want a precompiled header.
    pub(super) fn want_pch(
        &mut self,
        id: NodeId,
        compiler: &Compiler,
        settings: &CompileSettings,
        wish: Wish,
        compiles: Vec<usize>,
    ) {
        if wish == Wish::Auto && compiler.forces_includes() {
            return;
        }
        let recipe = compiler.recipe();
        let name = short_digest(format!("{:?}", (compiler.language(), &recipe.args, &wish)).as_bytes());
        let (compiler, own_folders) = (compiler.clone(), settings.include_dirs.clone());
        let new = || Sharers { node: id, compiler, own_folders, wish, compiles: Vec::new() };
        self.pch_groups.entry((self.graph[id].config, name)).or_insert_with(new).compiles.extend(compiles);
    }

    pub(super) fn precompile_headers(&mut self) {
        let mut reader =
            Reader { world: self.paths.files.world, made: FilePath::default(), outlines: Default::default() };
        for ((config, name), mut group) in std::mem::take(&mut self.pch_groups) {
            reader.made = self.configs.folder(config).clone();
            let mut folder = reader.made.join("pch").join(&name);
            let text = match group.wish.clone() {
                Wish::Header(header) => {
                    [b"#include \"", self.paths.files.relative(&header, &folder).as_bytes(), b"\"\n"].concat()
                }
                Wish::Auto => {
                    let chosen = self.narrow(&mut group, &mut reader);
                    let text: Vec<u8> = chosen
                        .iter()
                        .flat_map(|name| [b"#include <", name.as_bytes(), b">\n"].concat())
                        .collect();
                    folder = folder.with_suffix(&format!("-{}", short_digest(&text)));
                    text
                }
            };
            if !text.is_empty() && !group.compiles.is_empty() {
                self.precompile(&group, &folder.join("pch.h"), text);
            }
        }
    }

    /// Chooses the group's headers, and keeps the compiles that they fit.
    fn narrow(&self, group: &mut Sharers, reader: &mut Reader<'_>) -> Vec<FilePath> {
        let Some(search) = &group.compiler.recipe().includes else { return Vec::new() };
        // A batch starts with its first source, which is the second of its inputs.
        let first = |&index: &usize| {
            self.actions[index].inputs.iter().take(2).next_back().map(|input| input.path.clone())
        };
        let mut sources = distinct(group.compiles.iter().filter_map(first));
        sources.retain(|source| !source.starts_with(&reader.made));
        let headers: BTreeMap<&FilePath, Vec<FilePath>> = sources
            .iter()
            .map(|source| (source, reader.system_headers(source, search, &group.own_folders)))
            .collect();
        let chosen = choose(&headers.values().map(Vec::as_slice).collect::<Vec<_>>());
        group.compiles.retain(|index| {
            first(index).and_then(|source| headers.get(&source)).is_some_and(|own| fits(own, &chosen))
        });
        chosen
    }

    fn precompile(&mut self, group: &Sharers, header: &FilePath, contents: Vec<u8>) {
        let precompiled = group.compiler.precompile(header);
        let mut make = self.step(group.node, precompiled.step.clone());
        // Only what all of them wait for can be in the header, and more could close a cycle.
        make.after.clone_from(&self.actions[group.compiles[0]].after);
        for &index in &group.compiles {
            let compile = &mut self.actions[index];
            make.after.retain(|id| compile.after.contains(id));
            if compile.plain.is_empty() {
                compile.plain = vec![compile.clone()];
            }
            if let Wish::Header(own) = &group.wish {
                compile.plain.iter_mut().for_each(|plain| include_first(plain, own));
            }
            precompiled.apply(compile);
        }
        if let Wish::Header(own) = &group.wish {
            make.inputs.push(own.clone().into());
        }
        let write = self.action(
            group.node,
            ActionKind::Write,
            Work::Write { path: header.clone(), contents },
            header.clone(),
        );
        self.actions.extend([write, make]);
    }
}
