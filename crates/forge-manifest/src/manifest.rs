//! Parses one manifest file, and checks the rules that need no other file.

use forge_base::{FilePath, Problem};
use toml::de::DeTable;

use crate::key::{Section, Shape};
use crate::read::Reader;
use crate::sections::{BIN, GENERATE, LIB, LOCAL, ROOT, SUBDIR, TASK, TEST};
use crate::{Key, ManifestEntry, NamedTable, Table, Text, decode};

pub const MANIFEST: &str = "forge.toml";
pub const LOCAL_MANIFEST: &str = "forge.local.toml";
const DIGEST: &str = "`sha256sum FILE` prints the digest of an archive";

/// The table that declares a target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TargetKind {
    Bin,
    Lib,
    Test,
    Generate,
    Task,
}

impl TargetKind {
    fn section(self) -> &'static Section {
        match self {
            Self::Bin => &BIN,
            Self::Lib => &LIB,
            Self::Test => &TEST,
            Self::Generate => &GENERATE,
            Self::Task => &TASK,
        }
    }

    pub fn name(self) -> &'static str {
        self.section().id
    }

    /// Whether this kind of target may have `entry`, which comes from an override.
    pub fn takes(self, entry: &ManifestEntry) -> bool {
        let key = if entry.files.is_some() {
            Key::Files
        } else if entry.reach.is_offered() {
            Key::Public
        } else {
            entry.key
        };
        self.section().fields().any(|field| field.key == key)
    }
}

#[derive(Debug, Default)]
pub struct Manifest {
    pub dir: FilePath,
    /// The key `project`, and its table.
    pub project: Option<NamedTable>,
    pub subdirs: Vec<Text>,
    pub defaults: Table,
    pub targets: Vec<(TargetKind, NamedTable)>,
    pub aliases: Table,
    pub options: Vec<NamedTable>,
    pub checks: Vec<NamedTable>,
    pub dependencies: Vec<NamedTable>,
    pub overrides: Vec<NamedTable>,
    pub profiles: Vec<NamedTable>,
    pub toolchains: Vec<NamedTable>,
    pub presets: Vec<NamedTable>,
    pub default_preset: Option<Text>,
    pub cache: Table,
    pub remote: Table,
}

impl Manifest {
    /// `path` is what messages call the file. Its name tells whether it is a forge.local.toml.
    pub fn parse(path: &FilePath, bytes: &[u8]) -> Result<Self, Problem> {
        // Credentials are masked, because a cause or a hint may quote a value.
        Self::parse_unmasked(path, bytes).map_err(|problem| Problem {
            cause: crate::mask::credentials(&problem.cause),
            hints: problem
                .hints
                .iter()
                .map(|hint| crate::mask::credentials(hint))
                .collect(),
            place: problem.place,
        })
    }

    fn parse_unmasked(path: &FilePath, bytes: &[u8]) -> Result<Self, Problem> {
        let (text, source) = decode::decode(path, bytes)?;
        let document =
            DeTable::parse(&text).map_err(|error| decode::syntax_error(&source, &error))?;
        let reader = Reader(&source);
        let pairs = reader.pairs(document.get_ref());
        let names_project =
            |key: &Text| forge_base::nearest(&key.value, ["project", "package"]).is_some();
        let section = if path.ends_with(LOCAL_MANIFEST) {
            &LOCAL
        } else if pairs.iter().any(|(key, _)| names_project(key)) {
            &ROOT
        } else {
            &SUBDIR
        };
        let mut manifest = Self {
            dir: path.folder().unwrap_or_default(),
            ..Self::default()
        };
        for (key, value) in pairs {
            let field = reader.field(section, &key, value)?;
            match (field.key, field.shape) {
                (Key::Project, Shape::Table(inner)) => {
                    let table = reader.table(inner, &key, value)?;
                    manifest.subdirs = table
                        .all(Key::Subdirs)
                        .map(|entry| entry.text.clone())
                        .collect();
                    manifest.set_default_preset(&table)?;
                    manifest.project = Some(NamedTable { name: key, table });
                }
                (Key::Cache, Shape::Table(inner)) => {
                    manifest.cache = reader.table(inner, &key, value)?
                }
                (Key::Remote, Shape::Table(inner)) => {
                    manifest.remote = reader.table(inner, &key, value)?
                }
                (_, Shape::Table(inner)) => manifest.defaults = reader.table(inner, &key, value)?,
                (_, Shape::Tables(inner)) => {
                    manifest.add(field.key, reader.named(inner, &key, value)?)
                }
                (Key::DefaultPreset, _) => {
                    manifest.set_default_preset(&reader.single_field(field, &key, value)?)?
                }
                (Key::Alias, _) => manifest.aliases = reader.single_field(field, &key, value)?,
                _ => {
                    manifest.subdirs = reader
                        .single_field(field, &key, value)?
                        .entries
                        .into_iter()
                        .map(|e| e.text)
                        .collect()
                }
            }
        }
        manifest.check()?;
        Ok(manifest)
    }

    /// The text of a file that lists paths, in any encoding that a manifest may have.
    pub fn decode(bytes: &[u8]) -> String {
        decode::text(bytes)
    }

    fn set_default_preset(&mut self, table: &Table) -> Result<(), Problem> {
        if let Some(entry) = table.entry(Key::DefaultPreset)
            && let Some(first) = self.default_preset.replace(entry.text.clone())
        {
            return Err(Problem::new(format!(
                "`default-preset` is set twice, first at {}",
                first.place
            ))
            .at(&entry.key_place));
        }
        Ok(())
    }

    fn add(&mut self, key: Key, tables: Vec<NamedTable>) {
        let kind = match key {
            Key::Options => return self.options = tables,
            Key::Checks => return self.checks = tables,
            Key::Dependencies => return self.dependencies = tables,
            Key::Override => return self.overrides = tables,
            Key::Profile => return self.profiles = tables,
            Key::Toolchain => return self.toolchains = tables,
            Key::Preset => return self.presets = tables,
            Key::Bin => TargetKind::Bin,
            Key::Lib => TargetKind::Lib,
            Key::Test => TargetKind::Test,
            Key::Generate => TargetKind::Generate,
            _ => TargetKind::Task,
        };
        self.targets
            .extend(tables.into_iter().map(|named| (kind, named)));
    }

    fn check(&self) -> Result<(), Problem> {
        if let Some(NamedTable { name, table }) = &self.project {
            if table.text(Key::Name).is_none_or(str::is_empty) {
                return Err(Problem::new("`[project]` has no `name`")
                    .at(&name.place)
                    .hint("add `name = \"hello\"`"));
            }
            if let Some(edition) = table
                .entry(Key::Edition)
                .filter(|entry| entry.text.value != "1")
            {
                return Err(Problem::new(format!(
                    "this forge does not know edition {}",
                    edition.text.value
                ))
                .at(&edition.text.place)
                .hint(
                    "it knows edition 1 of the manifest format; a later one needs a newer forge",
                ));
            }
        }
        let targets = self
            .targets
            .iter()
            .filter(|(kind, named)| !is_command_test_with_parts(*kind, named));
        let targets = targets.map(|(_, named)| named);
        let tables = [
            &self.checks,
            &self.dependencies,
            &self.profiles,
            &self.toolchains,
            &self.options,
        ];
        for named in targets.chain(tables.into_iter().flatten()) {
            check_name(&named.name)?;
        }
        for check in &self.checks {
            check_question(check)?;
        }
        for dependency in &self.dependencies {
            check_dependency(dependency)?;
        }
        match self
            .options
            .iter()
            .find(|option| option.table.entry(Key::Default).is_none())
        {
            Some(NamedTable { name, .. }) => Err(Problem::new(format!(
                "option `{}` has no `default`",
                name.value
            ))
            .at(&name.place)),
            None => Ok(()),
        }
    }
}

/// Whether `target` is a test that only runs a command, and is named like `parse/empty.txt`. It may be, because no
/// file is named after it.
fn is_command_test_with_parts(kind: TargetKind, target: &NamedTable) -> bool {
    let NamedTable { name, table } = target;
    let is_name = |part: &str| {
        let part = Text {
            value: part.trim_start_matches('-').to_owned(),
            place: name.place.clone(),
        };
        check_name(&part).is_ok()
    };
    kind == TargetKind::Test
        && table.all(Key::Command).any(|entry| entry.when.is_none())
        && [Key::Sources, Key::SourceLists]
            .iter()
            .all(|&key| table.entry(key).is_none())
        && !name.value.starts_with('-')
        && name
            .value
            .split('/')
            .all(|part| !part.is_empty() && is_name(part))
}

/// Refuses a name that could not be used as a file name or as part of `dep:target`.
fn check_name(name: &Text) -> Result<(), Problem> {
    let bad = |c: char| c.is_control() || "/\\:{}".contains(c);
    if name.value.contains(bad) || name.value.starts_with(['.', '-']) || name.value.len() > 200 {
        return Err(Problem::new(format!("`{}` cannot be a name", name.value.escape_debug()))
            .at(&name.place)
            .hint("use up to 200 letters, digits, `_`, `-`, `+` and `.`, starting with a letter or digit")
            .hint("an `[alias]` may have a name such as \"ns::core\""));
    }
    Ok(())
}

/// The one key of `choices` that a table has.
fn one_of(named: &NamedTable, choices: &[Key]) -> Result<Key, Problem> {
    let mut present = named
        .table
        .entries
        .iter()
        .filter(|entry| choices.contains(&entry.key));
    let names = || {
        choices
            .iter()
            .map(|key| format!("`{key}`"))
            .collect::<Vec<_>>()
            .join(", ")
    };
    match (present.next(), present.next()) {
        (Some(entry), None) => Ok(entry.key),
        (Some(first), Some(second)) => {
            let cause = format!(
                "`{}` has both `{}` and `{}`",
                named.name.value, first.key, second.key
            );
            Err(Problem::new(cause)
                .at(&second.key_place)
                .hint(format!("it takes just one of {}", names())))
        }
        (None, _) => Err(
            Problem::new(format!("`{}` needs one of {}", named.name.value, names()))
                .at(&named.name.place),
        ),
    }
}

fn check_question(check: &NamedTable) -> Result<(), Problem> {
    let mut questions = vec![
        Key::Symbol,
        Key::Sizeof,
        Key::Flag,
        Key::Compiles,
        Key::Links,
    ];
    if check.table.entry(Key::Symbol).is_none() {
        questions.splice(0..0, [Key::Header, Key::Library]);
    }
    one_of(check, &questions).map(drop)
}

fn check_dependency(dependency: &NamedTable) -> Result<(), Problem> {
    const SOURCES: [Key; 6] = [
        Key::Path,
        Key::Git,
        Key::Url,
        Key::PkgConfig,
        Key::CmakePackage,
        Key::Library,
    ];
    let (source, table) = (one_of(dependency, &SOURCES)?, &dependency.table);
    let goes_with = |key| match key {
        Key::Branch | Key::Tag | Key::Rev => source == Key::Git,
        Key::Sha256 => source == Key::Url,
        Key::Subdir | Key::Build => SOURCES[..3].contains(&source),
        Key::Options => !matches!(source, Key::PkgConfig | Key::Library),
        Key::Static => source == Key::PkgConfig,
        Key::Components => source == Key::CmakePackage,
        Key::Header | Key::Search => source == Key::Library,
        _ => true,
    };
    if let Some(entry) = table.entries.iter().find(|entry| !goes_with(entry.key)) {
        return Err(
            Problem::new(format!("`{}` does not go with `{source}`", entry.key))
                .at(&entry.key_place),
        );
    }
    if let Some(entry) = table
        .entry(Key::Path)
        .filter(|entry| entry.text.value.contains("://"))
    {
        return Err(Problem::new("`path` takes a folder, and this is a URL")
            .at(&entry.key_place)
            .hint("write `git` for a repository, or `url` and `sha256` for an archive"));
    }
    let references = [Key::Branch, Key::Tag, Key::Rev];
    if references.iter().any(|key| table.entry(*key).is_some()) {
        one_of(dependency, &references)?;
    }
    match table.entry(Key::Sha256).map(|entry| &entry.text) {
        Some(Text { value, .. })
            if value.len() == 64 && value.bytes().all(|byte| byte.is_ascii_hexdigit()) =>
        {
            Ok(())
        }
        Some(Text { place, .. }) => Err(Problem::new("`sha256` is 64 hexadecimal digits")
            .at(place)
            .hint(DIGEST)),
        None if source == Key::Url => Err(Problem::new(format!(
            "`{}` has a `url` and no `sha256`",
            dependency.name.value
        ))
        .at(&dependency.name.place)
        .hint(DIGEST)),
        None => Ok(()),
    }
}
