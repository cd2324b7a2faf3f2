//! Makes a target's compiles. Sources with the same language and settings share one recipe.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::ffi::OsString;

use foldhash::HashMap;
use forge_base::{Action, FilePath, Problem};
use forge_graph::{NodeId, NodeKind, NodeSource, Piece, ResolvedEntry};
use forge_manifest::{Key, Matcher};
use forge_toolchain::{CompileSettings, Compiler, Language, Standard};

use super::layout::nested;
use super::modules::{Dialect, Imports, ModuleScope};
use super::pch::{PchMode, can_be_included};
use super::settings::{Usage, switch};
use super::{Lowering, PathBase, Stop, distinct, unity};
use crate::source_kind::SourceKind;

const QT_GROUP: &str = "qt";

#[derive(Clone, Default)]
pub(super) struct Compiled {
    pub objects: Vec<FilePath>,
    pub late: Vec<LateSource>,
    pub cxx: bool,
    /// One of its objects was compiled elsewhere, from C++.
    pub has_cxx_object: bool,
    pub lto: bool,
    pub threads: bool,
    /// The flags of its compiles, for the link to pick from.
    pub flags: Vec<OsString>,
    /// The run-time libraries that `flags` bring in.
    pub own_runtime: Vec<OsString>,
    /// The flags for the run-time libraries that any of its objects calls.
    pub runtime: Vec<OsString>,
}

/// A source that an `on-link` generator makes, and its object.
#[derive(Clone)]
pub(super) struct LateSource {
    pub source: FilePath,
    pub object: FilePath,
}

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
    compiler: Compiler,
    pub settings: CompileSettings,
    selected: Vec<&'a ResolvedEntry>,
    pub after: Vec<FilePath>,
    /// Distinguishes this group's unity batches from those of the target's other groups.
    name: String,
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
    pub(super) fn compile(&mut self, id: NodeId) -> Result<Compiled, Stop> {
        let node = &self.graph[id];
        if node.prebuilt.is_some()
            || !(node.kind.is_binary() || matches!(node.kind, NodeKind::Static | NodeKind::Object))
        {
            return Ok(Compiled::default());
        }
        let (mut usage, mut producers) = (self.usage(id)?, self.module_producers(id));
        if !producers.is_empty() && self.scannable(id)?.is_empty() {
            producers.clear();
        }
        self.await_units(&producers)?;
        let mut compiled = Compiled {
            threads: usage.threads,
            ..Compiled::default()
        };
        let qt_sources = self.run_qt_tools(id, &mut usage)?;
        let variants = self.variants(id, &usage, !producers.is_empty())?;
        let mut reach = None;
        if !producers.is_empty() {
            for group in &variants {
                self.scan(id, group)?;
            }
            reach = Some(self.module_scope(id, &producers)?);
        }
        let mut objects = Vec::with_capacity(node.sources.len());
        let mut is_compiled = vec![false; node.sources.len()];
        for (place, _) in variants.iter().flat_map(|group| &group.sources) {
            is_compiled[*place] = true;
        }
        for (place, source) in node.sources.iter().enumerate() {
            if !is_compiled[place] {
                let is_prebuilt = source.generator.is_none()
                    && SourceKind::of(&source.path) == Some(SourceKind::Object);
                compiled.has_cxx_object |= is_prebuilt && self.holds_cxx(&source.path);
                objects.extend(
                    self.other_source(id, &usage, source)?
                        .map(|object| (place, object)),
                );
            }
        }
        let qt_group = self.qt_group(id, &usage, &qt_sources)?;
        for group in variants {
            let reach = match group.compiler.language() {
                Language::Cxx => reach.as_ref(),
                _ => None,
            };
            self.compile_group(id, &group, reach, &mut objects)?;
            compiled.note(&group.compiler, group.settings);
        }
        if let Some(group) = qt_group {
            self.compile_group(id, &group, None, &mut objects)?;
            compiled.note(&group.compiler, group.settings);
        }
        objects.sort_unstable_by_key(|(place, _)| *place);
        for (place, object) in objects {
            if let Some(source) = node.sources.get(place)
                && self.is_late(source)
            {
                compiled.late.push(LateSource {
                    source: source.path.clone(),
                    object,
                });
            } else {
                compiled.objects.push(object);
            }
        }
        if !is_compiled.contains(&true) && qt_sources.is_empty() {
            let settings = self.settings(id, &usage, &[], Language::C, PathBase::Root)?;
            compiled.flags = [settings.base_flags, settings.flags].concat();
        }
        self.await_sources([id]).map(|()| compiled)
    }

    /// The group for the `sources` that Qt's tools write, whose places follow those of the target's own.
    fn qt_group<'s>(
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

    fn scan(&mut self, id: NodeId, group: &CompileGroup<'_>) -> Result<(), Problem> {
        if group.compiler.language() != Language::Cxx {
            return Ok(());
        }
        let node = &self.graph[id];
        let scanner = self
            .configs
            .tools(node.config)?
            .toolchain
            .scanner(&group.compiler);
        let scanner = scanner.map_err(|problem| problem.at(&node.place))?;
        let pch_mode = self.pch_mode(id, Language::Cxx, &group.selected)?;
        for (_, source) in &group.sources {
            if !self.is_late(source) {
                let mut step = scanner.scan(&source.path, &self.scan_file(id, &source.path));
                // The scan includes the precompiled header too, because that header may decide what is imported.
                if let Some(PchMode::Header(header)) = &pch_mode
                    && source.generator.is_none()
                    && !self.declares_module(&source.path)
                {
                    step.start_with(header);
                }
                self.actions.push(Action {
                    after: group.after.clone(),
                    ..self.step(id, step)
                });
            }
        }
        Ok(())
    }

    /// Adds the group's compiles, and pushes each object to `objects` with the index of its first source.
    fn compile_group(
        &mut self,
        id: NodeId,
        group: &CompileGroup<'_>,
        reach: Option<&ModuleScope>,
        objects: &mut Vec<(usize, FilePath)>,
    ) -> Result<(), Stop> {
        let pch_mode = self.pch_mode(id, group.compiler.language(), &group.selected)?;
        let dialect = Dialect::of(&group.settings);
        let (compiler, folder) = (&group.compiler, self.layout.objects(id));
        // The sources of rcc all define the same static names, so they cannot share a batch.
        let is_unity = group.name != QT_GROUP
            && switch(&group.selected, Key::Unity).or(self.graph[id].flag(Key::Unity))
                == Some(true);
        let alone = |source: &FilePath| compiler.compile(source, &nested(&folder, source, ".o"));
        let mut add = |this: &mut Self, place, step, plain| {
            let action = Action {
                after: group.after.clone(),
                plain,
                ..this.step(id, step)
            };
            objects.push((place, action.id().clone()));
            this.actions.push(action);
            this.actions.len() - 1
        };
        // A generator's sources are batched apart, since they are known later than the rest.
        let (mut ordinary, mut batched) = (Vec::new(), BTreeMap::<_, Vec<FilePath>>::new());
        for &(place, source) in &group.sources {
            let (path, is_late) = (&source.path, self.is_late(source));
            let imports = match reach {
                Some(reach) if !is_late => Some(self.imports(reach, path, dialect)?),
                _ => None,
            };
            let is_modular = |imports: &Imports<'_>| {
                imports.interface.is_some()
                    || !imports.files.is_empty()
                    || Language::is_module_unit(path)
            };
            if let Some(Imports { interface, files }) = imports.filter(is_modular) {
                let mut step = compiler.compile_unit(
                    path,
                    &nested(&folder, path, ".o"),
                    interface.as_ref(),
                    &files,
                );
                if let Some(PchMode::Header(header)) = &pch_mode
                    && !self.declares_module(path)
                {
                    step.start_with(header);
                }
                add(self, place, step, Vec::new());
            } else if is_unity
                && !is_late
                && !compiler.language().is_assembly()
                && can_be_included(path)
            {
                batched
                    .entry(source.generator)
                    .or_default()
                    .push(path.clone());
            } else {
                ordinary.push(add(self, place, alone(path), Vec::new()));
            }
        }
        let mut places: HashMap<&FilePath, usize> = HashMap::default();
        if is_unity {
            places.extend(
                group
                    .sources
                    .iter()
                    .map(|(place, source)| (&source.path, *place)),
            );
        }
        for (generator, sources) in batched {
            let from = generator
                .map(|generator| format!("-{}", self.graph[generator].label))
                .unwrap_or_default();
            for (bits, batch) in unity::batches(sources) {
                let object = folder.join(format!("@unity/{}{from}-{bits}.o", group.name));
                let (step, plain) = match &batch[..] {
                    [] => continue,
                    [only] => (alone(only), Vec::new()),
                    [first @ .., last] => {
                        let plain = batch
                            .iter()
                            .map(|source| self.step(id, alone(source)))
                            .collect();
                        (compiler.compile_together(first, last, &object), plain)
                    }
                };
                ordinary.push(add(self, places[&batch[0]], step, plain));
            }
        }
        if let Some(pch_mode) = pch_mode {
            self.want_pch(id, compiler, &group.settings, pch_mode, ordinary);
        }
        Ok(())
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

    fn settings(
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

impl Compiled {
    fn note(&mut self, compiler: &Compiler, settings: CompileSettings) {
        let language = compiler.language();
        // The link gets the flags of the first source in its driver's language, and the run-time libraries of the rest.
        if self.flags.is_empty() || (language == Language::Cxx && !self.cxx) {
            self.flags = [settings.base_flags, settings.flags].concat();
            self.own_runtime = compiler.runtime_flags().to_vec();
        }
        for flag in compiler.runtime_flags() {
            if !self.runtime.contains(flag) {
                self.runtime.push(flag.clone());
            }
        }
        self.cxx |= language == Language::Cxx;
        self.lto |= compiler.lto();
    }
}
