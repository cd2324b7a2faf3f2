//! Sorts a target's sources into groups that are compiled with the same language and settings.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use forge_base::{FilePath, Problem};
use forge_graph::{NodeId, NodeSource, Piece, ResolvedEntry};
use forge_manifest::{Key, Matcher};
use forge_toolchain::{CompileSettings, Compiler, Language, Standard};

use super::settings::Usage;
use super::{Lowering, PathBase, Stop, distinct};

/// The name of the group for the sources that Qt's tools write.
pub(super) const QT_GROUP: &str = "qt";

/// What sources must have in common to share a recipe.
#[derive(PartialEq, Eq, Hash)]
struct Variant {
    language: Language,
    /// The entries of `files` tables that match them, by their positions among all such entries.
    matching: Vec<usize>,
    /// Their path, if a flag contains `${source}`.
    path: Option<FilePath>,
}

/// The sources of one variant, which are all compiled with the same settings.
pub(super) struct CompileGroup<'a> {
    pub compiler: Compiler,
    pub settings: CompileSettings,
    pub selected: Vec<&'a ResolvedEntry>,
    pub after: Vec<FilePath>,
    /// Distinguishes this group's unity batches from those of the target's other groups.
    pub name: String,
    /// Each source with its index among the target's sources.
    pub sources: Vec<(usize, &'a NodeSource)>,
}

fn language_of(source: &FilePath, selected: &[&ResolvedEntry]) -> Option<Language> {
    let forced = selected
        .iter()
        .rfind(|item| item.entry.key == Key::Language);
    match forced {
        Some(item) => Language::from_name(item.text()),
        None => Language::of(source),
    }
}

impl<'a> Lowering<'a> {
    /// The group for the `sources` that Qt's tools write, whose places follow those of the target's own.
    pub(super) fn qt_group<'s>(
        &self,
        id: NodeId,
        usage: &Usage<'_>,
        sources: &'s [NodeSource],
    ) -> Result<Option<CompileGroup<'s>>, Problem> {
        if sources.is_empty() {
            return Ok(None);
        }
        let (compiler, settings) = self.plain_cxx(id, usage)?;
        Ok(Some(CompileGroup {
            compiler,
            settings,
            selected: Vec::new(),
            after: usage.after.clone(),
            name: QT_GROUP.to_owned(),
            sources: (self.graph[id].sources.len()..).zip(sources).collect(),
        }))
    }

    /// The compiler for a C++ source of `id` that no `files` table applies to.
    pub(super) fn plain_cxx(
        &self,
        id: NodeId,
        usage: &Usage<'_>,
    ) -> Result<(Compiler, CompileSettings), Problem> {
        let settings = self.settings(id, usage, &[], Language::Cxx, PathBase::Root)?;
        let toolchain = &self.configs.tools(self.graph[id].config)?.toolchain;
        Ok((toolchain.compiler(Language::Cxx, &settings)?, settings))
    }

    pub(super) fn is_late(&self, source: &NodeSource) -> bool {
        source
            .generator
            .is_some_and(|generator| self.graph[generator].is_on_link())
    }

    /// The target's sources by variant, in the order in which each first appears.
    pub(super) fn variants(
        &self,
        id: NodeId,
        usage: &Usage<'a>,
        has_modules: bool,
    ) -> Result<Vec<CompileGroup<'a>>, Stop> {
        let (node, selective) = (&self.graph[id], self.selective(id)?);
        for (_, item) in &selective {
            self.wait_for_response_file(item)?;
        }
        let names_source = |item: &&ResolvedEntry| item.value.contains(&Piece::Source);
        let all_name_source = usage.flags.iter().any(names_source);
        let (mut variants, mut places) = (Vec::new(), HashMap::<Variant, usize>::default());
        for (place, source) in node.sources.iter().enumerate() {
            let matching: Vec<usize> = (0..selective.len())
                .filter(|&index| selective[index].0.covers(&source.path))
                .collect();
            let selected: Vec<&ResolvedEntry> =
                matching.iter().map(|&index| selective[index].1).collect();
            let Some(language) = language_of(&source.path, &selected) else {
                continue;
            };
            let own_path = if all_name_source || selected.iter().any(names_source) {
                Some(
                    self.paths
                        .files
                        .relative(&source.path, &node.package.project.dir),
                )
            } else {
                None
            };
            let index = match places.entry(Variant {
                language,
                matching,
                path: own_path.clone(),
            }) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(slot) => {
                    let from = own_path.as_ref().map_or(PathBase::Root, PathBase::Compile);
                    let mut settings = self.settings(id, usage, &selected, language, from)?;
                    if has_modules && language == Language::Cxx && node.item(Key::CxxStd).is_none()
                    {
                        let first = Standard::parse(language, "gnu++20")?;
                        settings.standard = Some(
                            settings
                                .standard
                                .map_or(first, |asked| asked.raised_to(first)),
                        );
                    }
                    let compiler = self
                        .configs
                        .tools(node.config)?
                        .toolchain
                        .compiler(language, &settings)?;
                    let more = selected.iter().map(|item| self.made_before(id, item));
                    let more = more.collect::<Result<Vec<_>, _>>()?.concat();
                    let after = distinct(usage.after.iter().cloned().chain(more));
                    let matching: String = slot
                        .key()
                        .matching
                        .iter()
                        .map(|index| format!(".{index}"))
                        .collect();
                    let name = format!("{language:?}{matching}").to_lowercase();
                    variants.push(CompileGroup {
                        compiler,
                        settings,
                        selected,
                        after,
                        name,
                        sources: Vec::new(),
                    });
                    *slot.insert(variants.len() - 1)
                }
            };
            variants[index].sources.push((place, source));
        }
        Ok(variants)
    }

    /// The sources of `id` that are scanned for modules, if any are.
    pub(super) fn scannable(&self, id: NodeId) -> Result<Vec<FilePath>, Problem> {
        let selective = self.selective(id)?;
        let is_cxx = |source: &&NodeSource| {
            let selected = selective
                .iter()
                .filter(|(matcher, _)| matcher.covers(&source.path));
            language_of(
                &source.path,
                &selected.map(|(_, item)| *item).collect::<Vec<_>>(),
            ) == Some(Language::Cxx)
        };
        let sources = self.graph[id]
            .sources
            .iter()
            .filter(|source| !self.is_late(source));
        Ok(sources
            .filter(is_cxx)
            .map(|source| source.path.clone())
            .collect())
    }

    /// The items of the target's `files` tables, each with the sources that it is for.
    pub(super) fn selective(
        &self,
        id: NodeId,
    ) -> Result<Vec<(Matcher, &'a ResolvedEntry)>, Problem> {
        let mut found = Vec::new();
        for item in &self.graph[id].items {
            if let (Some(only), Some(glob)) = (&item.only, &item.entry.files) {
                let matcher = self
                    .paths
                    .pattern_from(&glob.dir(), only)
                    .and_then(|(pattern, _)| pattern.matcher());
                found.push((matcher.map_err(|problem| problem.at(&glob.place))?, item));
            }
        }
        Ok(found)
    }

    pub(super) fn settings(
        &self,
        id: NodeId,
        usage: &Usage<'_>,
        selected: &[&ResolvedEntry],
        language: Language,
        from: PathBase<'_>,
    ) -> Result<CompileSettings, Problem> {
        let node = &self.graph[id];
        let tools = self.configs.tools(node.config)?;
        let mut flags = Vec::new();
        if node.pic == Some(false) {
            flags.push("-fno-pic".into());
        }
        flags.extend(self.flags(&usage.flags, language, from)?);
        flags.extend(self.flags(selected, language, from)?);
        Ok(CompileSettings {
            include_dirs: usage.include_dirs.clone(),
            system_include_dirs: usage.system_include_dirs.clone(),
            base_flags: tools.flags.compile(language),
            standard: self.standard(id, usage, language)?,
            pic: node.pic == Some(true),
            lto: tools.lto,
            threads: usage.threads,
            defines: Vec::new(),
            flags,
        })
    }
}
