//! Groups a target's sources by language, and finds the settings that all the sources of a language share.

use std::collections::BTreeMap;

use forge_toolchain::{Language, Standard};

use super::usage::is_standard;
use crate::model::{BuildSettings, Group, IncludeFolder};
use crate::shell::Unit;

/// The settings that all the sources of each language share.
#[derive(Default)]
pub(super) struct CommonSettings {
    pub includes: Vec<IncludeFolder>,
    pub options: BTreeMap<String, Vec<Unit>>,
}

impl CommonSettings {
    pub(super) fn of(groups: &[Group]) -> Self {
        let mut common = Self::default();
        for group in groups {
            let peers = || {
                groups
                    .iter()
                    .filter(|other| other.language == group.language)
            };
            let folders = group
                .includes
                .iter()
                .filter(|folder| peers().all(|other| other.includes.contains(folder)));
            common.includes.extend(
                folders
                    .filter(|folder| !common.includes.contains(folder))
                    .cloned()
                    .collect::<Vec<_>>(),
            );
            let options = group
                .options
                .iter()
                .filter(|unit| peers().all(|other| other.options.contains(unit)));
            common
                .options
                .entry(group.language.clone())
                .or_insert_with(|| options.cloned().collect());
        }
        common
    }

    /// Whether the sources of `language` get `unit`. A language that has no entry, such as assembly, gets what all the
    /// others share.
    pub(super) fn gives(&self, language: &str, unit: &Unit) -> bool {
        match self.options.get(language) {
            Some(units) => units.contains(unit),
            None => {
                !self.options.is_empty() && self.options.values().all(|units| units.contains(unit))
            }
        }
    }

    /// The last `-std` of a language, if a manifest has a name for it.
    pub(super) fn standard(&self, language: &str) -> Option<&str> {
        let name = &self
            .options
            .get(language)?
            .iter()
            .rfind(|unit| is_standard(unit))?[0]["-std=".len()..];
        let language = match language {
            "C" => Language::C,
            "ASM" => return None,
            _ => Language::Cxx,
        };
        Standard::parse(language, name).is_ok().then_some(name)
    }
}

/// The groups, with assembly under its own name whichever compiler CMake gave it to.
pub(super) fn groups(build: &BuildSettings) -> Vec<Group> {
    let mut groups = Vec::new();
    for group in build
        .groups
        .iter()
        .filter(|group| ["C", "CXX", "ASM"].contains(&&*group.language))
    {
        let (assembly, others): (Vec<String>, Vec<String>) = group
            .sources
            .iter()
            .cloned()
            .partition(|file| Language::of(file).is_some_and(Language::is_assembly));
        if assembly.is_empty() || !others.is_empty() {
            groups.push(Group {
                sources: others,
                ..group.clone()
            });
        }
        if !assembly.is_empty() {
            groups.push(Group {
                language: "ASM".to_owned(),
                sources: assembly,
                ..group.clone()
            });
        }
    }
    groups
}
