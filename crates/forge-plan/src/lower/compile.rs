//! Makes a target's compiles. Sources with the same language and settings share one recipe.

use std::collections::BTreeMap;
use std::ffi::OsString;

use foldhash::HashMap;
use forge_base::{Action, FilePath, Problem};
use forge_graph::{NodeId, NodeKind};
use forge_manifest::Key;
use forge_toolchain::{CompileSettings, Compiler, Language};

use super::compile_groups::{CompileGroup, QT_GROUP};
use super::layout::nested;
use super::modules::{Dialect, Imports, ModuleScope};
use super::pch::{PchMode, can_be_included};
use super::settings::switch;
use super::{Lowering, PathBase, Stop, unity};
use crate::source_kind::SourceKind;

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
