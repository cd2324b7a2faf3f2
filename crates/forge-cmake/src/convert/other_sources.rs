//! Carries over the sources that are not for the C compiler: nasm sources, Windows resources and Qt's files.

use forge_toolchain::Language;
use forge_toolchain::LinkerFile::{MsvcObject, Object};

use super::Converter;
use super::common_settings::groups;
use crate::document::{DraftTable, key};
use crate::model::{CmakeTarget, CmakeTargetKind, Group};
use crate::truth::is_true;
use crate::{disk, path};

/// CMake's name for each such language, forge's name, and the extensions that need no `language` key.
const LANGUAGES: [(&str, &str, &[&str]); 2] = [
    ("ASM_NASM", "nasm", &["asm", "nasm"]),
    ("RC", "rc", &["rc"]),
];

/// Whether a manifest can have sources in the language that CMake calls `language`.
pub(super) fn is_known_language(language: &str) -> bool {
    ["C", "CXX", "ASM"].contains(&language) || LANGUAGES.iter().any(|(name, ..)| *name == language)
}

impl Converter<'_> {
    /// The files of `target` that go in `sources` besides those for the C compiler.
    pub(super) fn other_sources(&self, target: &CmakeTarget) -> Vec<String> {
        let groups = target.own.groups.iter();
        let groups =
            groups.filter(|group| LANGUAGES.iter().any(|(name, ..)| *name == group.language));
        let mut files: Vec<String> = groups.flat_map(|group| group.sources.clone()).collect();
        let is_windows = self
            .machine
            .cross
            .as_ref()
            .is_some_and(|it| it.system == "Windows");
        let is_linked = !matches!(
            target.kind,
            CmakeTargetKind::Static | CmakeTargetKind::Object
        );
        let has = |property| is_true(target.property(property));
        for file in target
            .own
            .listed
            .iter()
            .filter(|it| !self.artifacts.contains_key(*it))
        {
            let is_source = match path::extension(file) {
                "def" => is_windows && is_linked,
                "ui" => has("AUTOUIC"),
                "qrc" => has("AUTORCC"),
                _ if Language::is_header(file) => has("AUTOMOC") && needs_moc(file),
                _ => Object.matches(file) || MsvcObject.matches(file),
            };
            if is_source {
                files.push(file.clone());
            }
        }
        files
    }

    /// Writes the keys that those sources need.
    pub(super) fn other_settings(&self, table: &mut DraftTable, name: &str, target: &CmakeTarget) {
        let uses_qt = ["AUTOMOC", "AUTOUIC", "AUTORCC"]
            .iter()
            .any(|it| is_true(target.property(it)));
        let includes = target.own.groups.iter().flat_map(|group| &group.includes);
        if uses_qt && includes.clone().any(|it| path::name(&it.path) == "QtCore") {
            table.bare("automoc", true);
            if !target.property("AUTOMOC_MOC_OPTIONS").is_empty() {
                self.left_out(
                    &target.place,
                    &format!("the property AUTOMOC_MOC_OPTIONS of `{name}`"),
                );
            }
        }
        for (language, own_name, extensions) in LANGUAGES {
            let groups = Vec::from_iter(
                target
                    .own
                    .groups
                    .iter()
                    .filter(|it| it.language == language),
            );
            let flags = Vec::from_iter(groups.iter().map(|group| self.tool_flags(group, name)));
            let are_alike = flags.iter().all(|own| *own == flags[0]);
            for (index, (group, flags)) in groups.iter().zip(&flags).enumerate() {
                if are_alike && index == 0 {
                    for unit in flags {
                        table.push(&format!("{own_name}-flags"), unit.clone());
                    }
                }
                for source in &group.sources {
                    let files = format!("files.{}", key(&self.path(source)));
                    for unit in flags.iter().filter(|_| !are_alike) {
                        table.push(&format!("{files}.flags"), unit.clone());
                    }
                    if !extensions.contains(&path::extension(source)) {
                        table.text(&format!("{files}.language"), own_name);
                    }
                }
            }
        }
    }

    /// The flags of a group for nasm or the resource compiler. forge chooses the object format itself, and passes on the
    /// include folders and the defines that the whole target has.
    fn tool_flags(&self, group: &Group, target: &str) -> Vec<Vec<String>> {
        let compiled = groups(&self.model.targets[target].own);
        let all_have =
            |has: &dyn Fn(&Group) -> bool| !compiled.is_empty() && compiled.iter().all(has);
        let mut flags = Vec::new();
        for folder in &group.includes {
            if !all_have(&|other| other.includes.iter().any(|it| it.path == folder.path)) {
                let folders = self.include_folders(&folder.path, target).into_iter();
                flags.extend(folders.map(|folder| vec![format!("-I{folder}")]));
            }
        }
        for unit in group
            .options
            .iter()
            .filter(|unit| !unit[0].starts_with("-f"))
        {
            if !unit[0].starts_with("-D") || !all_have(&|other| other.options.contains(unit)) {
                flags.push(unit.iter().map(|word| self.word(word, None)).collect());
            }
        }
        flags
    }
}

fn needs_moc(header: &str) -> bool {
    let text = String::from_utf8_lossy(&disk::read(header)).into_owned();
    ["Q_OBJECT", "Q_GADGET", "Q_NAMESPACE"]
        .iter()
        .any(|name| text.contains(name))
}
