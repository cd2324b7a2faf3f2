//! Writes a target's compile and link settings as private, public and interface keys, leaving out those that its deps
//! already provide.

use forge_toolchain::Language;

use super::Converter;
use super::common_settings::{CommonSettings, groups};
use super::spell::name_of;
use super::usage::{Links, TargetUses, is_standard};
use crate::document::{DraftTable, Value, key, literal};
use crate::model::{CmakeTarget, CmakeTargetKind, Group};
use crate::shell::Unit;

/// One element of the list under a key.
type ListElement = (&'static str, Unit);

impl Converter<'_> {
    fn option(&self, unit: &Unit, key: &'static str) -> ListElement {
        let define = match unit[0].strip_prefix("-D") {
            Some(define) if unit.len() == 1 => define,
            _ => return (key, unit.iter().map(|word| self.word(word, None)).collect()),
        };
        let text = self.anywhere(define);
        let is_name = define
            .split(['=', '('])
            .next()
            .is_some_and(|name| !name.is_empty() && !name.contains([' ', '-']));
        if key == "flags" && is_name {
            ("defines", vec![text])
        } else {
            (key, vec![format!("-D{text}")])
        }
    }

    fn includes(&self, common: &CommonSettings, target: &str) -> Vec<ListElement> {
        let spelt = common.includes.iter().flat_map(|folder| {
            let key = if folder.is_system {
                "system-include-dirs"
            } else {
                "include-dirs"
            };
            self.include_folders(&folder.path, target)
                .into_iter()
                .map(move |folder| (key, vec![folder]))
        });
        distinct(spelt)
    }

    /// The defines and flags in `common` that none of `given` has.
    fn options(
        &self,
        common: &CommonSettings,
        given: &[(&str, CommonSettings)],
        dropped: &[&str],
    ) -> Vec<ListElement> {
        let is_left = |language: &str, unit: &Unit| {
            let has_key = dropped.contains(&&*unit[0])
                || (is_standard(unit) && common.standard(language).is_some());
            common.options[language].contains(unit)
                && !has_key
                && !given.iter().any(|(_, offer)| offer.gives(language, unit))
        };
        let mut entries = Vec::new();
        for (at, (language, units)) in common.options.iter().enumerate() {
            for unit in units.iter().filter(|unit| is_left(language, unit)) {
                match (
                    common.options.keys().all(|other| is_left(other, unit)),
                    language.as_str(),
                ) {
                    (true, _) => {
                        if at == 0 {
                            entries.push(self.option(unit, "flags"));
                        }
                    }
                    (false, "C") => entries.push(self.option(unit, "c-flags")),
                    (false, "CXX") => entries.push(self.option(unit, "cxx-flags")),
                    (false, _) => entries.push(self.option(unit, "asm-flags")),
                }
            }
        }
        entries
    }

    /// The libraries and link settings in `links` that none of `deps` brings.
    fn link_entries(
        &self,
        name: &str,
        links: &Links,
        deps: &[String],
        usage: &TargetUses<'_>,
    ) -> Vec<ListElement> {
        // A dep that leads back to this target is ignored, since two members of a cycle would each leave a library to
        // the other.
        let offers: Vec<&Links> = deps
            .iter()
            .filter(|used| !usage.leads(used, name))
            .map(|used| &usage.offers[used.as_str()])
            .collect();
        let is_object = |used: &String| {
            self.model
                .targets
                .get(used)
                .is_some_and(|target| target.kind == CmakeTargetKind::Object)
        };
        let is_reached = |used: &String| {
            deps.iter()
                .any(|dep| dep == used || usage.offers[dep.as_str()].targets.contains(used))
        };
        let targets = links
            .targets
            .iter()
            .filter(|used| !is_reached(used) && !is_object(used));
        let libs = links
            .libs
            .iter()
            .filter(|lib| offers.iter().all(|offer| !offer.libs.contains(lib)));
        let folders = links
            .folders
            .iter()
            .filter(|folder| offers.iter().all(|offer| !offer.folders.contains(folder)));
        let flags = links
            .flags
            .iter()
            .filter(|flag| offers.iter().all(|offer| !offer.flags.contains(flag)));
        let mut entries: Vec<ListElement> =
            targets.map(|used| ("deps", vec![name_of(used)])).collect();
        let libs = libs.rev().map(|lib| {
            (
                "libs",
                vec![if lib.starts_with('/') {
                    self.path(lib)
                } else {
                    literal(lib)
                }],
            )
        });
        entries.extend(distinct(libs).into_iter().rev());
        // Targets are linked by their paths, so a folder of the binary tree matters only if a command fills it.
        let folders = folders.filter(|folder| {
            !self.is_import()
                || !self.model.is_in_binary(folder)
                || self.only_filler(folder).is_some()
        });
        entries.extend(folders.map(|folder| ("link-dirs", vec![self.path(folder)])));
        entries.extend(flags.map(|unit| {
            (
                "link-flags",
                unit.iter().map(|word| self.word(word, None)).collect(),
            )
        }));
        entries
    }

    pub(super) fn settings(
        &self,
        table: &mut DraftTable,
        name: &str,
        target: &CmakeTarget,
        usage: &TargetUses<'_>,
    ) {
        let (uses, own_groups) = (&usage.uses[name], groups(&target.own));
        let offer_of = |used: &str| match usage.silent.contains(used) {
            true => CommonSettings::default(),
            false => CommonSettings::of(&self.model.targets[used].usage.groups),
        };
        let given = |deps: &'_ [String]| -> Vec<(&str, CommonSettings)> {
            let deps = deps
                .iter()
                .filter_map(|used| self.model.targets.get_key_value(used));
            deps.filter(|(used, _)| !usage.leads(used, name))
                .map(|(used, _)| (used.as_str(), offer_of(used)))
                .collect()
        };
        let brought = |given: &[(&str, CommonSettings)]| {
            distinct(
                given
                    .iter()
                    .flat_map(|(used, offer)| self.includes(offer, used)),
            )
        };
        let (own, offer) = (CommonSettings::of(&own_groups), offer_of(name));
        let (to_own, to_users) = (given(&uses.own), given(&uses.offered));
        let (folders, from_deps, passed_on) = (
            self.includes(&own, name),
            brought(&to_own),
            brought(&to_users),
        );
        let is_pic = !own.options.is_empty()
            && own
                .options
                .values()
                .all(|units| units.iter().any(|unit| unit[0] == "-fPIC"));

        let mut mine: Vec<ListElement> = folders
            .iter()
            .filter(|entry| !from_deps.contains(entry))
            .cloned()
            .collect();
        let mut theirs: Vec<ListElement> = self
            .includes(&offer, name)
            .into_iter()
            .filter(|entry| !passed_on.contains(entry))
            .collect();
        let (public, private): (Vec<ListElement>, Vec<ListElement>) = mine
            .iter()
            .cloned()
            .partition(|entry| theirs.contains(entry));
        let keeps_order = |first: &[ListElement], second: &[ListElement]| {
            let found = distinct(first.iter().chain(second).chain(&from_deps).cloned());
            ["include-dirs", "system-include-dirs"].iter().all(|key| {
                let of_key = |entry: &&ListElement| entry.0 == *key && folders.contains(entry);
                found
                    .iter()
                    .filter(of_key)
                    .eq(folders.iter().filter(of_key))
            })
        };
        let public_first = !public.is_empty() && keeps_order(&public, &private);
        let in_full = !public_first && !keeps_order(&private, &public);

        mine.extend(self.options(&own, &to_own, if is_pic { &["-fPIC"] } else { &[] }));
        theirs.extend(self.options(&offer, &to_users, &[]));
        mine.extend(uses.own.iter().map(|used| ("deps", vec![name_of(used)])));
        theirs.extend(
            uses.offered
                .iter()
                .map(|used| ("deps", vec![name_of(used)])),
        );
        if matches!(
            target.kind,
            CmakeTargetKind::Program | CmakeTargetKind::Shared | CmakeTargetKind::Module
        ) {
            mine.extend(self.link_entries(name, &self.links(&target.own, name), &uses.own, usage));
        }
        let is_open = matches!(
            target.kind,
            CmakeTargetKind::Static | CmakeTargetKind::Object
        );
        let deps = if is_open {
            [&uses.own[..], &uses.offered].concat()
        } else {
            uses.offered.clone()
        };
        for entry in self.link_entries(name, &usage.offers[name], &deps, usage) {
            if is_open && entry.0 != "link-flags" {
                mine.push(entry);
            } else {
                theirs.push(entry);
            }
        }

        let is_interface = target.kind == CmakeTargetKind::Interface;
        let (mut private, mut public) = (DraftTable::default(), DraftTable::default());
        if in_full {
            for (key, unit) in &folders {
                private.push(key, unit.clone());
            }
        }
        for entry in &mine {
            match theirs.contains(entry) {
                true => public.push(&format!("public.{}", entry.0), entry.1.clone()),
                false if in_full && folders.contains(entry) => {}
                false => private.push(entry.0, entry.1.clone()),
            }
        }
        for (key, unit) in theirs.iter().filter(|entry| !mine.contains(entry)) {
            public.push(
                &format!(
                    "{}.{key}",
                    if is_interface { "public" } else { "interface" }
                ),
                unit.clone(),
            );
        }
        for (language, key) in [("C", "c-std"), ("CXX", "cxx-std")] {
            if let Some(standard) = own.standard(language) {
                private.text(key, standard);
            }
            let is_new = |standard: &&str| {
                to_users
                    .iter()
                    .all(|(_, given)| given.standard(language) != Some(standard))
            };
            if let Some(standard) = offer.standard(language).filter(is_new) {
                public.text(&format!("interface.{key}"), standard.replace("gnu", "c"));
            }
        }
        if is_pic
            && !matches!(
                target.kind,
                CmakeTargetKind::Shared | CmakeTargetKind::Module
            )
        {
            private.bare("pic", true);
        }
        public
            .fields
            .sort_by_key(|(key, _)| key.starts_with("interface."));
        table.fields.extend(
            if public_first {
                [public.fields, private.fields]
            } else {
                [private.fields, public.fields]
            }
            .concat(),
        );
        for group in &own_groups {
            self.per_source(table, name, group, &own);
        }
        table.languages = own.options.into_keys().collect();
    }

    /// Writes the settings that the sources of `group` have in addition to the `common` ones.
    fn per_source(
        &self,
        table: &mut DraftTable,
        name: &str,
        group: &Group,
        common: &CommonSettings,
    ) {
        let folders = group
            .includes
            .iter()
            .filter(|folder| !common.includes.contains(folder));
        let folders = folders.flat_map(|folder| self.include_folders(&folder.path, name));
        let mut entries: Vec<ListElement> = folders
            .map(|folder| ("flags", vec![format!("-I{folder}")]))
            .collect();
        let options = group
            .options
            .iter()
            .filter(|unit| !common.options[&group.language].contains(unit));
        entries.extend(options.map(|unit| self.option(unit, "flags")));
        for source in &group.sources {
            let files = || format!("files.{}", key(&self.path(source)));
            for (key, unit) in &entries {
                table.push(&format!("{}.{key}", files()), unit.clone());
            }
            let language = match (&*group.language, Language::of(source)) {
                ("C", Some(Language::C))
                | ("CXX", Some(Language::Cxx))
                | ("ASM", Some(Language::Asm | Language::AsmCpp)) => continue,
                ("C", _) => "c",
                ("CXX", _) => "c++",
                _ => "asm",
            };
            table.set(
                &format!("{}.language", files()),
                Value::Text(language.to_owned()),
            );
        }
    }
}

fn distinct(entries: impl Iterator<Item = ListElement>) -> Vec<ListElement> {
    let mut seen = std::collections::BTreeSet::new();
    entries.filter(|entry| seen.insert(entry.clone())).collect()
}
