//! A project: its root manifest and those of its subdirs, with one index of the names they declare.

use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::HashSet;
use forge_base::{FileKind, FilePath, Place, Problem};

use crate::{
    Key, MANIFEST, Manifest, MatchKind, NamedTable, Pattern, ProjectFiles, StringPart, Table,
    TargetKind, Text, Variable, parts,
};

/// How deeply `subdirs` may nest.
const MAX_NESTING: usize = 256;

#[derive(Debug)]
pub struct DeclaredTarget {
    pub kind: TargetKind,
    pub name: Text,
    pub table: Table,
    /// The `[defaults]` that apply to it, the outermost first.
    pub defaults: Vec<Rc<Table>>,
}

impl DeclaredTarget {
    /// Whether the boolean `key` is true under some condition. `usual` is its default.
    pub fn may_be_on(&self, key: Key, usual: bool) -> bool {
        let (conditional, plain): (Vec<_>, Vec<_>) =
            self.table.all(key).partition(|entry| entry.when.is_some());
        plain
            .last()
            .map_or(usual, |entry| entry.text.value == "true")
            || conditional.iter().any(|entry| entry.text.value == "true")
    }

    /// Whether a plain build makes it under some condition.
    pub fn may_be_default(&self) -> bool {
        self.may_be_on(
            Key::Default,
            matches!(self.kind, TargetKind::Bin | TargetKind::Lib),
        )
    }
}

/// A project's declarations from all of its manifests. A table belongs to the folder of the manifest that its places
/// point into.
#[derive(Debug)]
pub struct Project {
    pub name: String,
    /// Where `[project]` is written.
    pub place: Place,
    pub version: Option<String>,
    pub description: Option<String>,
    pub dir: FilePath,
    pub targets: BTreeMap<String, DeclaredTarget>,
    /// What each alias stands for.
    pub aliases: BTreeMap<String, NamedTable>,
    pub options: BTreeMap<String, NamedTable>,
    pub checks: BTreeMap<String, NamedTable>,
    pub dependencies: BTreeMap<String, NamedTable>,
    pub overrides: Vec<NamedTable>,
    pub profiles: Vec<NamedTable>,
    pub toolchains: Vec<NamedTable>,
    pub presets: Vec<NamedTable>,
    pub default_preset: Option<Text>,
    pub defaults: Vec<Rc<Table>>,
    /// The targets that each table with `one-per-source` stands for, once a package has made them.
    pub groups: BTreeMap<String, Vec<String>>,
}

impl Manifest {
    pub fn read(files: &ProjectFiles<'_>, path: &FilePath) -> Result<Self, Problem> {
        match files.world.kind(path) {
            FileKind::File => Self::parse(
                path,
                &files
                    .world
                    .read(path)
                    .map_err(|e| Problem::io("read", path, &e))?,
            ),
            FileKind::Absent => Err(files.missing("the manifest", path)),
            _ => Err(Problem::new(format!("`{path}` is not a file"))),
        }
    }
}

impl Project {
    pub fn load(files: &ProjectFiles<'_>, dir: &FilePath) -> Result<Self, Problem> {
        Self::of(files, Manifest::read(files, &dir.join(MANIFEST))?, dir)
    }

    /// The project in `dir` whose root manifest is `root`.
    pub fn of(
        files: &ProjectFiles<'_>,
        mut root: Manifest,
        dir: &FilePath,
    ) -> Result<Self, Problem> {
        let Some(NamedTable {
            table: about,
            name: header,
        }) = root.project.take()
        else {
            let cause = format!("{} has no `[project]`", dir.join(MANIFEST));
            return Err(Problem::new(cause)
                .hint("a folder that only adds targets to this project goes in `subdirs`"));
        };
        let mut project = Self {
            name: about.text(Key::Name).unwrap_or_default().to_owned(),
            version: about.text(Key::Version).map(str::to_owned),
            description: about.text(Key::Description).map(str::to_owned),
            dir: dir.clone(),
            place: header.place,
            targets: BTreeMap::new(),
            aliases: BTreeMap::new(),
            options: BTreeMap::new(),
            checks: BTreeMap::new(),
            dependencies: BTreeMap::new(),
            overrides: Vec::new(),
            profiles: Vec::new(),
            toolchains: Vec::new(),
            presets: Vec::new(),
            default_preset: root.default_preset.take(),
            defaults: Vec::new(),
            groups: BTreeMap::new(),
        };
        let mut seen = HashSet::from_iter([files.real(dir)]);
        let mut open = vec![(root, Vec::new(), 0)];
        while let Some((mut manifest, mut defaults, depth)) = open.pop() {
            if !manifest.defaults.entries.is_empty() {
                let table = Rc::new(std::mem::take(&mut manifest.defaults));
                project.defaults.push(table.clone());
                defaults.push(table);
            }
            let mut below = Vec::new();
            for text in &manifest.subdirs {
                if depth == MAX_NESTING {
                    let cause = format!("subdirs nest more deeply than the limit of {MAX_NESTING}");
                    return Err(Problem::new(cause).at(&text.place));
                }
                let found = project
                    .subdirs(files, text, &mut seen)
                    .map_err(|problem| problem.at(&text.place))?;
                below.extend(
                    found
                        .into_iter()
                        .map(|manifest| (manifest, defaults.clone(), depth + 1)),
                );
            }
            open.extend(below.into_iter().rev());
            project.add(manifest, &defaults)?;
        }
        project.check_clashes()?;
        Ok(project)
    }

    /// The manifests that one entry of `subdirs` names and that are not in the project yet.
    fn subdirs(
        &self,
        files: &ProjectFiles<'_>,
        text: &Text,
        seen: &mut HashSet<std::path::PathBuf>,
    ) -> Result<Vec<Manifest>, Problem> {
        let (base, rest) = match parts(&text.value)?[..] {
            [StringPart::Text(rest)] => (text.dir(), rest),
            [StringPart::Variable(Variable::Dir), StringPart::Text(rest)] => {
                (text.dir(), rest.trim_start_matches('/'))
            }
            [StringPart::Variable(Variable::Root), StringPart::Text(rest)] => {
                (self.dir.clone(), rest.trim_start_matches('/'))
            }
            _ => {
                return Err(Problem::new(
                    "`subdirs` can use only `${root}` and `${dir}`, at the start of a path",
                ));
            }
        };
        let pattern = Pattern::new(files, &base, rest, true);
        let mut manifests = Vec::new();
        let mut folders = pattern.find(files, MatchKind::Folders)?;
        folders.retain(|folder| {
            pattern.is_plain() || files.world.kind(&folder.join(MANIFEST)) != FileKind::Absent
        });
        if folders.is_empty() {
            let cause = format!(
                "`{}` matches no folder with a {MANIFEST}",
                pattern.written()
            );
            files.warn(&self.dir, Problem::new(cause).at(&text.place));
        }
        for folder in folders {
            let path = folder.join(MANIFEST);
            let real = files.real(&folder);
            if pattern.is_plain()
                && files.real(&text.dir()).starts_with(&real)
                && seen.contains(&real)
            {
                return Err(Problem::new(format!(
                    "`subdirs` leads back to {path}, which makes a cycle"
                )));
            }
            if !seen.insert(real) {
                continue;
            }
            let manifest = Manifest::read(files, &path)?;
            match &manifest.project {
                None => manifests.push(manifest),
                Some(_) if !pattern.is_plain() => {}
                Some(_) => {
                    return Err(Problem::new(format!(
                        "{path} has a `[project]` of its own, so it cannot be a subdir"
                    ))
                    .hint(format!(
                        "remove that table, or add `NAME = {{ path = {rest:?} }}` to `[dependencies]`"
                    )));
                }
            }
        }
        Ok(manifests)
    }

    fn add(&mut self, manifest: Manifest, defaults: &[Rc<Table>]) -> Result<(), Problem> {
        for (kind, NamedTable { name, table }) in manifest.targets {
            if let Some(first) = self.targets.get(&name.value) {
                let hint = "a name is unique in its project; `output-name` gives two targets' files the same name";
                return Err(twice("target", &name, &first.name).hint(hint));
            }
            self.targets.insert(
                name.value.clone(),
                DeclaredTarget {
                    kind,
                    name,
                    table,
                    defaults: defaults.to_vec(),
                },
            );
        }
        let aliases = manifest.aliases.entries.into_iter();
        let aliases = aliases.filter_map(|entry| {
            Some(NamedTable {
                name: entry.name.clone()?,
                table: Table {
                    entries: vec![entry],
                },
            })
        });
        for (what, index, tables) in [
            ("alias", &mut self.aliases, aliases.collect()),
            ("option", &mut self.options, manifest.options),
            ("check", &mut self.checks, manifest.checks),
            ("dependency", &mut self.dependencies, manifest.dependencies),
        ] {
            for named in tables {
                if let Some(first) = index.get(&named.name.value) {
                    return Err(twice(what, &named.name, &first.name));
                }
                index.insert(named.name.value.clone(), named);
            }
        }
        self.overrides.extend(manifest.overrides);
        self.profiles.extend(manifest.profiles);
        self.toolchains.extend(manifest.toolchains);
        self.presets.extend(manifest.presets);
        Ok(())
    }

    fn check_clashes(&self) -> Result<(), Problem> {
        for NamedTable { name, .. } in self.aliases.values().chain(self.dependencies.values()) {
            if let Some(target) = self.targets.get(&name.value) {
                let cause = format!(
                    "`{}` is already the name of a target, at {}",
                    name.value, target.name.place
                );
                return Err(Problem::new(cause)
                    .at(&name.place)
                    .hint("a target, an alias and a dependency may not share a name"));
            }
        }
        match self
            .aliases
            .values()
            .find_map(|alias| Some((alias, self.dependencies.get(&alias.name.value)?)))
        {
            Some((alias, dependency)) => Err(twice("name", &alias.name, &dependency.name)),
            None => Ok(()),
        }
    }
}

fn twice(what: &str, name: &Text, first: &Text) -> Problem {
    Problem::new(format!(
        "the {what} `{}` is declared twice, first at {}",
        name.value, first.place
    ))
    .at(&name.place)
}
