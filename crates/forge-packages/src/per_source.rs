//! Replaces each table that says `one-per-source` by a target for each of its sources.
//!
//! This happens as a package is loaded, so that everything later sees ordinary targets with known names. Conditions
//! cannot be evaluated yet, so those of `sources` and `exclude` become conditions of `enabled`.

use std::collections::BTreeMap;
use std::sync::Arc;

use forge_base::{FilePath, Problem};
use forge_manifest::{
    Condition, DeclaredTarget, Key, ManifestEntry, MatchKind, NamedTable, Pattern, ProjectFiles,
    Reach, StringPart, Table, TargetKind, Text, Variable, parts,
};
use forge_toolchain::Language;

use crate::{Package, THREADS};

/// A source that gets a target, with the entries of `sources` that match it.
type Members<'t> = BTreeMap<FilePath, Vec<&'t ManifestEntry>>;

impl Package {
    pub(crate) fn split_per_source(&mut self, files: &ProjectFiles<'_>) -> Result<(), Problem> {
        let mut groups = Vec::new();
        for (name, target) in &self.project.targets {
            if is_per_source(target)? {
                groups.push((name.clone(), self.members(files, target)?));
            }
        }
        let mut short_names = Vec::new();
        for (name, members) in groups {
            // A table with no source stays, and gets the error of any other target that has none.
            if members.is_empty() {
                continue;
            }
            self.project.targets.remove(&name);
            for member in members {
                let Text { value, place } = &member.name;
                if self.is_taken(value) {
                    return Err(Problem::new(format!("two things would be named `{value}`"))
                        .at(place)
                        .hint("a source's target is named after its stem, so rename one file, or `exclude` it and give it a table of its own"));
                }
                short_names.push((
                    value[name.len() + 1..].to_owned(),
                    member.name.clone(),
                    member.table.entry(Key::Sources).cloned(),
                ));
                self.project
                    .groups
                    .entry(name.clone())
                    .or_default()
                    .push(value.clone());
                self.project.targets.insert(value.clone(), member);
            }
        }
        // Programs come first, because they are what people run by name.
        short_names
            .sort_by_key(|(_, full, _)| self.project.targets[&full.value].kind != TargetKind::Bin);
        for (stem, full, like) in short_names {
            if let Some(like) = like
                && !self.is_taken(&stem)
            {
                let name = Text {
                    value: stem.clone(),
                    place: full.place,
                };
                let table = Table {
                    entries: vec![literal(&like, Key::Alias, full.value)],
                };
                self.project
                    .aliases
                    .insert(stem, NamedTable { name, table });
            }
        }
        Ok(())
    }

    fn is_taken(&self, name: &str) -> bool {
        let project = &self.project;
        name == THREADS
            || project.targets.contains_key(name)
            || project.aliases.contains_key(name)
            || project.dependencies.contains_key(name)
            || project.groups.contains_key(name)
    }

    /// The targets that `group` stands for.
    fn members(
        &self,
        files: &ProjectFiles<'_>,
        group: &DeclaredTarget,
    ) -> Result<Vec<DeclaredTarget>, Problem> {
        let (mut sources, mut shared) = (Members::new(), Vec::new());
        for entry in &group.table.entries {
            match entry.key {
                Key::OnePerSource | Key::Exclude => {}
                Key::Sources if entry.reach.is_own() => {
                    let pattern = self.source_pattern(files, entry)?;
                    let mut found = pattern
                        .find(files, MatchKind::Files)
                        .map_err(|problem| problem.at(&entry.text.place))?;
                    let others: Vec<FilePath> = found
                        .extract_if(.., |path| Language::of(path).is_none())
                        .collect();
                    // Headers, resource scripts and the like belong to every member.
                    if found.is_empty() {
                        shared.push(entry.clone());
                    } else {
                        shared.extend(spelled_out(files, &pattern, entry, &others));
                    }
                    for path in found {
                        sources.entry(path).or_default().push(entry);
                    }
                }
                _ => shared.push(entry.clone()),
            }
        }
        let mut excluded = Vec::new();
        for entry in group.table.all(Key::Exclude) {
            let pattern = self.source_pattern(files, entry)?;
            if pattern.is_plain() && files.world.kind(&pattern.base) == forge_base::FileKind::Absent
            {
                return Err(files
                    .missing("the file", &pattern.base)
                    .at(&entry.text.place));
            }
            excluded.push((
                pattern
                    .matcher()
                    .map_err(|problem| problem.at(&entry.text.place))?,
                entry,
            ));
        }
        let mut members = Vec::new();
        for (path, listed) in sources {
            let excluding = excluded.iter().filter(|(matcher, _)| matcher.covers(&path));
            let excluding: Vec<&ManifestEntry> = excluding.map(|(_, entry)| *entry).collect();
            if excluding.iter().all(|entry| entry.when.is_some()) {
                let mut member = member(files, group, &path, listed[0])
                    .map_err(|problem| problem.at(&listed[0].text.place))?;
                member.table.entries.extend(shared.iter().cloned());
                member.table.entries.extend(disabling(&listed, &excluding)?);
                members.push(member);
            }
        }
        Ok(members)
    }

    fn source_pattern(
        &self,
        files: &ProjectFiles<'_>,
        entry: &ManifestEntry,
    ) -> Result<Pattern, Problem> {
        let comes_later = |part: &StringPart<'_>| {
            matches!(
                part,
                StringPart::Variable(Variable::Out(_) | Variable::Check(_) | Variable::Property(_))
            )
        };
        if parts(&entry.text.value)?.iter().any(comes_later) {
            return Err(Problem::new(format!(
                "with `one-per-source`, `{}` cannot depend on a generator, a check or a property",
                entry.key
            ))
            .at(&entry.text.place)
            .hint("the targets are named before anything is built; put code that they share in a library, and add that to `deps`"));
        }
        let (base, rest) = self.split_path(files, &entry.text)?;
        let mut pattern = Pattern::new(files, &base, &rest, true);
        pattern.base = FilePath::from_root(files.world.root(), &pattern.base);
        Ok(pattern)
    }
}

/// An entry for each of `paths` whose extension the glob of `entry` spells out, as `*.{c,rc}` does.
fn spelled_out(
    files: &ProjectFiles<'_>,
    glob: &Pattern,
    entry: &ManifestEntry,
    paths: &[FilePath],
) -> Vec<ManifestEntry> {
    let entry_for = |path: &FilePath| {
        let is_spelled =
            glob.spells_extension(path.extension()?.to_str()?) && !Language::is_header(path);
        let written = files.relative(path, &entry.text.dir()).to_str()?.to_owned();
        is_spelled.then(|| ManifestEntry {
            is_listed: true,
            is_path: true,
            when: entry.when.clone(),
            ..literal(entry, Key::Sources, written)
        })
    };
    paths.iter().filter_map(entry_for).collect()
}

/// Whether `target` says `one-per-source`. It is an error if it also has a key that only one target can have.
fn is_per_source(target: &DeclaredTarget) -> Result<bool, Problem> {
    if let Some(entry) = target
        .table
        .all(Key::OnePerSource)
        .find(|entry| entry.when.is_some())
    {
        return Err(
            Problem::new("`one-per-source` cannot be under a condition").at(&entry.key_place)
        );
    }
    if target.table.flag(Key::OnePerSource) != Some(true) {
        return Ok(false);
    }
    let for_one = [
        Key::OutputName,
        Key::Prebuilt,
        Key::Command,
        Key::SourceLists,
    ];
    match target
        .table
        .entries
        .iter()
        .find(|entry| for_one.contains(&entry.key))
    {
        Some(entry) => Err(Problem::new(format!(
            "`{}` does not go with `one-per-source`",
            entry.key
        ))
        .at(&entry.key_place)),
        None => Ok(true),
    }
}

/// The target for the source `path`, with only the keys that are its own. `listed` is the entry that matched it.
fn member(
    files: &ProjectFiles<'_>,
    group: &DeclaredTarget,
    path: &FilePath,
    listed: &ManifestEntry,
) -> Result<DeclaredTarget, Problem> {
    let written = files.relative(path, &listed.text.dir());
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let is_odd = |c: char| c.is_control() || "\\:{}*".contains(c);
    let Some(written) = written
        .to_str()
        .filter(|_| !stem.contains(is_odd) && !stem.starts_with(['.', '-']))
    else {
        return Err(
            Problem::new(format!("no target can be named after `{path}`"))
                .hint("rename the file, or `exclude` it"),
        );
    };
    let mut entries = vec![ManifestEntry {
        is_listed: true,
        is_path: true,
        ..literal(listed, Key::Sources, written.to_owned())
    }];
    if group.kind == TargetKind::Bin {
        entries.push(literal(listed, Key::OutputName, stem.to_string()));
    }
    Ok(DeclaredTarget {
        kind: group.kind,
        name: Text {
            value: format!("{}.{stem}", group.name.value),
            place: group.name.place.clone(),
        },
        table: Table { entries },
        defaults: group.defaults.clone(),
    })
}

/// The entry that disables a member while none of `listed` applies, or one of `excluding` does.
fn disabling(
    listed: &[&ManifestEntry],
    excluding: &[&ManifestEntry],
) -> Result<Option<ManifestEntry>, Problem> {
    let condition = |entry: &&ManifestEntry| Some(format!("({})", entry.when.as_ref()?.text.value));
    let mut reasons: Vec<String> = excluding.iter().filter_map(condition).collect();
    if let Some(conditions) = listed.iter().map(condition).collect::<Option<Vec<_>>>() {
        reasons.push(format!("!({})", conditions.join(" || ")));
    }
    let Some(first) = excluding
        .iter()
        .chain(listed)
        .find(|entry| entry.when.is_some())
        .filter(|_| !reasons.is_empty())
    else {
        return Ok(None);
    };
    let place = first
        .when
        .as_ref()
        .map_or(&first.text.place, |when| &when.text.place)
        .clone();
    let when = Condition::parse(&Text {
        value: reasons.join(" || "),
        place,
    })?;
    Ok(Some(ManifestEntry {
        is_bool: true,
        when: Some(Arc::new(when)),
        ..literal(first, Key::Enabled, "false".to_owned())
    }))
}

/// An entry with no variables and no condition, which messages place at `like`.
fn literal(like: &ManifestEntry, key: Key, value: String) -> ManifestEntry {
    ManifestEntry {
        key,
        key_place: like.key_place.clone(),
        name: None,
        text: Text {
            value,
            place: like.text.place.clone(),
        },
        is_bool: false,
        is_path: false,
        expands: false,
        is_listed: false,
        reach: Reach::Private,
        files: None,
        when: None,
    }
}
