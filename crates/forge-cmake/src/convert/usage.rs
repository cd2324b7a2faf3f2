//! Works out which targets each target uses, and with what reach.
//!
//! CMake reports each target's complete settings, while a manifest has a target's own settings plus those of its
//! `deps`. A target that the link properties name becomes a dep if every setting that it would add is among the
//! complete settings. Whatever no dep adds is then the target's own, so the sum is always what CMake computed.

use std::collections::{BTreeMap, BTreeSet};

use super::Converter;
use crate::model::{BuildSettings, CmakeTarget, CmakeTargetKind};
use crate::path;
use crate::shell::Unit;

/// A link line, taken apart.
#[derive(Clone, Default)]
pub(super) struct Links {
    pub targets: Vec<String>,
    /// Libraries from outside the project, as `-l` names or as files.
    pub libs: Vec<String>,
    pub folders: Vec<String>,
    pub flags: Vec<Unit>,
}

#[derive(Default)]
pub(super) struct Uses {
    /// The targets that it uses itself. `offered` has those that its users get. Both are in the order written.
    pub own: Vec<String>,
    pub offered: Vec<String>,
}

pub(super) struct TargetUses<'a> {
    pub uses: BTreeMap<&'a str, Uses>,
    /// What linking each library adds to a link, besides itself.
    pub offers: BTreeMap<&'a str, Links>,
    /// Object libraries whose objects some target takes without their settings. These libraries offer no settings.
    pub silent: BTreeSet<&'a str>,
}

impl TargetUses<'_> {
    /// Whether `from` uses `to`, however indirectly.
    pub(super) fn leads(&self, from: &str, to: &str) -> bool {
        let (mut seen, mut open) = (BTreeSet::new(), vec![from]);
        while let Some(next) = open.pop() {
            if let Some(uses) = self.uses.get(next)
                && seen.insert(next)
            {
                open.extend(uses.own.iter().chain(&uses.offered).map(String::as_str));
            }
        }
        seen.contains(to)
    }
}

pub(super) fn is_standard(unit: &Unit) -> bool {
    unit[0].starts_with("-std=")
}

/// Whether each compile of `user` has all that `offer` would give it.
fn covers(user: &BuildSettings, offer: &BuildSettings) -> bool {
    user.groups.iter().all(|group| {
        offer
            .groups
            .iter()
            .filter(|given| given.language == group.language)
            .all(|given| {
                given
                    .includes
                    .iter()
                    .all(|folder| group.includes.iter().any(|own| own.path == folder.path))
                    && given
                        .options
                        .iter()
                        .all(|unit| is_standard(unit) || group.options.contains(unit))
            })
    })
}

impl<'a> Converter<'a> {
    /// The object libraries whose objects go into a build.
    fn objects(&self, build: &BuildSettings) -> Vec<String> {
        let files = build.listed.iter().chain(build.link.iter().flatten());
        let owners = files.filter_map(|file| self.artifacts.get(file));
        let mut owners: Vec<String> = owners
            .filter(|name| {
                self.model
                    .targets
                    .get(*name)
                    .is_some_and(|target| target.kind == CmakeTargetKind::Object)
            })
            .cloned()
            .collect();
        owners.dedup();
        owners
    }

    pub(super) fn links(&self, build: &BuildSettings, of: &str) -> Links {
        const OPEN: [&str; 4] = [
            "--whole-archive",
            "--push-state",
            "--start-group",
            "-Bstatic",
        ];
        const CLOSE: [&str; 4] = [
            "--no-whole-archive",
            "--pop-state",
            "--end-group",
            "-Bdynamic",
        ];
        let (mut links, mut bracket) = (
            Links {
                targets: self.objects(build),
                ..Links::default()
            },
            None::<Unit>,
        );
        for unit in &build.link {
            let (word, says) = (&unit[0], |options: &[&str]| {
                unit.iter()
                    .flat_map(|word| word.split(','))
                    .rfind(|part| options.contains(part))
            });
            let target = self.artifacts.get(word);
            if let Some(name) = target
                && !links.targets.contains(name)
            {
                links.targets.push(name.clone());
            }
            // The libraries between such flags must stay between them.
            if bracket.is_some() || says(&OPEN).is_some() {
                bracket.get_or_insert_default().extend(unit.iter().cloned());
                if says(&CLOSE).is_some() {
                    links.flags.extend(bracket.take());
                }
            } else if let Some(name) = word.strip_prefix("-l") {
                links.libs.push(name.to_owned());
            } else if let Some(folder) = word.strip_prefix("-L") {
                links.folders.push(path::join(&self.model.binary, folder));
            } else if word.starts_with('/') && target.is_none() {
                links.libs.push(
                    self.machine
                        .name_of_library(word)
                        .unwrap_or_else(|| word.clone()),
                );
            } else if target.is_none()
                && !["-shared", "-fPIC", "-fPIE"].contains(&&**word)
                && !word.starts_with("-Wl,-rpath-link,")
            {
                links.flags.push(unit.clone());
            }
        }
        links.flags.extend(bracket);
        links.targets.retain(|name| name != of);
        links
    }

    /// The targets that a link property names, whether or not under a condition.
    fn mentioned(&self, target: &CmakeTarget, property: &str) -> Vec<&'a str> {
        let items = target
            .property(property)
            .split(';')
            .filter(|item| !item.starts_with("$<LINK_ONLY:"));
        let text = items.collect::<Vec<_>>().join(";").replace("::", "\0");
        let names = text
            .split([';', ',', '<', '>', ':', '$'])
            .map(|word| word.replace('\0', "::"));
        let found = names.filter_map(|name| {
            self.model
                .targets
                .get_key_value(self.model.aliases.get(&name).unwrap_or(&name))
        });
        found
            .filter(|(_, used)| {
                !matches!(
                    used.kind,
                    CmakeTargetKind::Program | CmakeTargetKind::Module | CmakeTargetKind::Utility
                )
            })
            .map(|(name, _)| name.as_str())
            .collect()
    }

    pub(super) fn usage(&self) -> TargetUses<'a> {
        let targets = &self.model.targets;
        let offers: BTreeMap<&str, Links> = targets
            .iter()
            .map(|(name, target)| (name.as_str(), self.links(&target.usage, name)))
            .collect();
        let mut silent = BTreeSet::new();
        for build in targets
            .values()
            .flat_map(|target| [&target.own, &target.usage])
        {
            let taken = self
                .objects(build)
                .into_iter()
                .filter_map(|name| targets.get_key_value(&name));
            silent.extend(
                taken
                    .filter(|(_, objects)| !covers(build, &objects.usage))
                    .map(|(name, _)| name.as_str()),
            );
        }
        let mut uses = BTreeMap::new();
        for (name, target) in targets {
            let own_links = self.links(&target.own, name);
            let is_linked = matches!(
                target.kind,
                CmakeTargetKind::Program | CmakeTargetKind::Shared | CmakeTargetKind::Module
            );
            let linked = if is_linked {
                &own_links
            } else {
                &offers[name.as_str()]
            };
            let pick = |property, build: &BuildSettings, links: &Links| {
                let fits = |used: &&str| {
                    let (theirs, offer) = (&targets[*used], &offers[used]);
                    let is_there = match theirs.kind {
                        // An object library does not fit here, because in a manifest using it would also take its
                        // objects.
                        CmakeTargetKind::Object => false,
                        CmakeTargetKind::Interface => {
                            offer.targets.iter().all(|other| {
                                other == name
                                    || links.targets.contains(other)
                                    || own_links.targets.contains(other)
                            }) && offer.libs.iter().all(|lib| links.libs.contains(lib))
                                && (!is_linked
                                    || offer.flags.iter().all(|flag| {
                                        links.flags.contains(flag)
                                            || build
                                                .groups
                                                .iter()
                                                .any(|group| group.options.contains(flag))
                                    }))
                                && (target.kind != CmakeTargetKind::Object
                                    || self.objects(&theirs.usage).is_empty())
                        }
                        _ => links.targets.iter().any(|other| other == used),
                    };
                    used != name && is_there && covers(build, &theirs.usage)
                };
                let mut seen = BTreeSet::new();
                self.mentioned(target, property)
                    .into_iter()
                    .filter(fits)
                    .filter(|used| seen.insert(*used))
                    .map(str::to_owned)
                    .collect::<Vec<_>>()
            };
            let mut own = pick("LINK_LIBRARIES", &target.own, linked);
            let mut offered = pick(
                "INTERFACE_LINK_LIBRARIES",
                &target.usage,
                &offers[name.as_str()],
            );
            if target.kind != CmakeTargetKind::Object {
                own.extend(
                    self.objects(&target.own)
                        .into_iter()
                        .filter(|used| !own.contains(used))
                        .collect::<Vec<_>>(),
                );
            }
            offered.extend(
                self.objects(&target.usage)
                    .into_iter()
                    .filter(|used| used != name && !own.contains(used)),
            );
            if silent.contains(name.as_str())
                || matches!(
                    target.kind,
                    CmakeTargetKind::Program | CmakeTargetKind::Module
                )
            {
                offered.clear();
            }
            uses.insert(name.as_str(), Uses { own, offered });
        }
        TargetUses {
            uses,
            offers,
            silent,
        }
    }
}
