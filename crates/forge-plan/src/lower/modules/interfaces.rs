//! Gives each importer a compiled module interface that it can read.
//!
//! clang refuses an interface that was compiled under another standard, or with `-pthread` on one side only. For an
//! importer that differs in either, the interface is compiled again, with the importer's standard and `-pthread`
//! setting and otherwise with its own target's settings.

use std::ffi::OsStr;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use forge_base::{Action, FilePath};
use forge_graph::NodeId;
use forge_toolchain::{CompileSettings, Language, Standard};

use super::{ModuleScope, ModuleUnit};
use crate::lower::layout::nested;
use crate::lower::{Lowering, Stop};

const THREADS: &str = "-pthread";

fn standard_in(flag: &OsStr) -> Option<Standard> {
    Standard::parse(Language::Cxx, flag.to_str()?.strip_prefix("-std=")?).ok()
}

/// What an interface and its importer must have in common.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::lower) struct Dialect {
    standard: Option<Standard>,
    threads: bool,
}

impl Dialect {
    pub(in crate::lower) fn of(settings: &CompileSettings) -> Self {
        let has_flag = settings
            .base_flags
            .iter()
            .chain(&settings.flags)
            .any(|flag| flag == THREADS);
        let standard = settings
            .flags
            .iter()
            .rev()
            .find_map(|flag| standard_in(flag))
            .or(settings.standard);
        Self {
            standard,
            threads: settings.threads || has_flag,
        }
    }
}

/// How a target compiles one of its sources.
struct SourceSetup {
    settings: CompileSettings,
    after: Vec<FilePath>,
}

#[derive(Default)]
pub(super) struct Interfaces {
    setups: HashMap<NodeId, HashMap<FilePath, Rc<SourceSetup>>>,
    added: HashSet<FilePath>,
}

impl Lowering<'_> {
    /// The interface that is made with the object of `source`.
    pub(super) fn own_interface(&self, id: NodeId, source: &FilePath) -> FilePath {
        nested(&self.layout.objects(id), source, ".pcm")
    }

    fn setup(&mut self, unit: &ModuleUnit) -> Result<Rc<SourceSetup>, Stop> {
        if !self.modules.interfaces.setups.contains_key(&unit.node) {
            let (usage, mut setups) = (self.usage(unit.node)?, HashMap::default());
            for group in self.variants(unit.node, &usage, true)? {
                let setup = Rc::new(SourceSetup {
                    settings: group.settings,
                    after: group.after,
                });
                setups.extend(
                    group
                        .sources
                        .iter()
                        .map(|(_, source)| (source.path.clone(), setup.clone())),
                );
            }
            self.modules.interfaces.setups.insert(unit.node, setups);
        }
        Ok(self.modules.interfaces.setups[&unit.node][&unit.source].clone())
    }

    fn interface_for(&mut self, unit: &ModuleUnit, dialect: Dialect) -> Result<FilePath, Stop> {
        if Dialect::of(&self.setup(unit)?.settings) == dialect {
            return Ok(self.own_interface(unit.node, &unit.source));
        }
        let standard = dialect
            .standard
            .map(|standard| standard.to_string())
            .unwrap_or_default();
        let folder = format!(
            "@as-{standard}{}",
            if dialect.threads { THREADS } else { "" }
        );
        Ok(nested(
            &self.layout.objects(unit.node).join(folder),
            &unit.source,
            ".pcm",
        ))
    }

    /// Returns the interface of `unit` for an importer in `reach`. If the unit's own interface does not suit, this adds
    /// another compile. That compile belongs to the importer, so that its output is kept while the importer is not
    /// planned.
    pub(super) fn provide_interface(
        &mut self,
        reach: &ModuleScope,
        unit: &ModuleUnit,
        dialect: Dialect,
    ) -> Result<FilePath, Stop> {
        let file = self.interface_for(unit, dialect)?;
        if file == self.own_interface(unit.node, &unit.source)
            || self.modules.interfaces.added.contains(&file)
        {
            return Ok(file);
        }
        let (setup, imports) = (
            self.setup(unit)?,
            self.needed_units(reach, &unit.source, &unit.scan, None)?,
        );
        let mut settings = CompileSettings {
            standard: dialect.standard,
            threads: dialect.threads,
            ..setup.settings.clone()
        };
        settings
            .flags
            .retain(|flag| flag != THREADS && standard_in(flag).is_none());
        let compiler = self
            .configs
            .tools(self.graph[unit.node].config)?
            .toolchain
            .compiler(Language::Cxx, &settings)?;
        let imports = imports
            .iter()
            .map(|(name, unit)| Ok((*name, self.interface_for(unit, dialect)?)));
        let step = compiler.compile_interface(
            &unit.source,
            &file,
            &imports.collect::<Result<Vec<_>, Stop>>()?,
        );
        self.actions.push(Action {
            after: setup.after.clone(),
            ..self.step(reach.node, step)
        });
        self.modules.interfaces.added.insert(file.clone());
        Ok(file)
    }
}
