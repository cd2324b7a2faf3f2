//! Finds the folder of a dependency that is built from source, fetching it if need be, and what describes it.

use forge_base::{FileKind, FilePath, Problem, ScratchDir, StatusCallback};
use forge_fetch::{FetchPolicy, Fetcher, GitReference, Locator, SourceAddress};
use forge_manifest::{Key, MANIFEST, NamedTable, ProjectFiles, StringPart, Text, Variable, parts};

use crate::{FixedValue, Package};

const LISTS: &str = "CMakeLists.txt";
const MESON_BUILD: &str = "meson.build";

/// The environment in which dependencies are found: the scratch directory, the status callback and the fetch policy.
#[derive(Clone, Debug)]
pub struct PackageEnvironment {
    pub workshop: ScratchDir,
    pub voice: StatusCallback,
    pub policy: FetchPolicy,
}

pub(crate) enum DescribedBy {
    Forge,
    Cmake,
    Meson,
}

/// Expands an address, and keeps apart what comes from the environment.
fn address(
    files: &ProjectFiles<'_>,
    owner: &Package,
    text: &Text,
) -> Result<SourceAddress, Problem> {
    let mut address = SourceAddress::default();
    for part in parts(&text.value)? {
        match part {
            StringPart::Text(text) => address.push(text),
            StringPart::Variable(variable) => {
                match (variable, owner.variable(files, variable, text, false)?) {
                    (Variable::Env(name), FixedValue::Text(value)) => {
                        address.push_variable(name, &value)
                    }
                    (_, FixedValue::Text(value)) => address.push(&value),
                    (_, FixedValue::Path(path)) => address.push(&path.to_string()),
                }
            }
        }
    }
    Ok(address)
}

/// Returns where the dependency is fetched from, or `None` if it is not fetched.
pub(crate) fn origin(
    files: &ProjectFiles<'_>,
    owner: &Package,
    entry: &NamedTable,
) -> Result<Option<Locator>, Problem> {
    let text = |key| {
        let expanded = entry
            .table
            .entry(key)
            .map(|entry| owner.expand(files, &entry.text, false))
            .transpose()?;
        Ok::<_, Problem>(expanded.map(|text| text.to_string_lossy().into_owned()))
    };
    let address = |key| {
        let text = entry.table.entry(key).map(|entry| &entry.text);
        text.map(|text| address(files, owner, text).map_err(|problem| problem.at(&text.place)))
            .transpose()
    };
    if let Some(address) = address(Key::Url)? {
        return Ok(Some(Locator::Archive {
            address,
            sha256: entry
                .table
                .text(Key::Sha256)
                .unwrap_or_default()
                .to_lowercase(),
        }));
    }
    let reference = text(Key::Branch)?
        .map(GitReference::Branch)
        .or(text(Key::Tag)?.map(GitReference::Tag))
        .or(text(Key::Rev)?.map(GitReference::Rev));
    Ok(address(Key::Git)?.map(|address| Locator::Git {
        address,
        reference: reference.unwrap_or(GitReference::Head),
    }))
}

/// Returns the dependency's source folder, or `None` for an installed library. Without `may_fetch`, sources that are
/// not already in the build folder are an error.
pub(crate) fn folder(
    files: &ProjectFiles<'_>,
    fetcher: &mut Fetcher,
    owner: &Package,
    entry: &NamedTable,
    may_fetch: bool,
) -> Result<Option<FilePath>, Problem> {
    let top = match (origin(files, owner, entry)?, entry.table.entry(Key::Path)) {
        (Some(origin), _) if may_fetch => fetcher.obtain(
            files.world,
            &entry.name.value,
            &origin,
            &files.absolute(&entry.name.dir()),
        )?,
        (Some(origin), _) => fetcher
            .present(files.world, &entry.name.value, &origin)
            .ok_or_else(|| {
                Problem::new(format!(
                    "dependency `{}` has not been fetched",
                    entry.name.value
                ))
            })?,
        (None, Some(path)) => owner.path(files, &path.text)?,
        (None, None) => return Ok(None),
    };
    let dir = match entry.table.entry(Key::Subdir) {
        Some(subdir) => files.join(
            &top,
            owner
                .expand(files, &subdir.text, false)?
                .to_string_lossy()
                .replace('\\', "/"),
        ),
        None => top,
    };
    Ok(Some(FilePath::from_root(files.world.root(), dir)))
}

/// Decides whether forge.toml, CMakeLists.txt or meson.build describes the project in `dir`. The error says what is missing.
pub(crate) fn described(
    files: &ProjectFiles<'_>,
    entry: &NamedTable,
    dir: &FilePath,
) -> Result<DescribedBy, Problem> {
    let has = |name| files.world.kind(&dir.join(name)) != FileKind::Absent;
    let wanted = match entry.table.text(Key::Build) {
        None | Some("forge") if has(MANIFEST) => return Ok(DescribedBy::Forge),
        None | Some("cmake") if has(LISTS) => return Ok(DescribedBy::Cmake),
        None | Some("meson") if has(MESON_BUILD) => return Ok(DescribedBy::Meson),
        None => &format!("{MANIFEST}, {LISTS} or {MESON_BUILD}"),
        Some("meson") => MESON_BUILD,
        Some("cmake") => LISTS,
        Some(_) => MANIFEST,
    };
    Err(match files.world.kind(dir) {
        FileKind::Absent => files.missing("the folder", dir),
        _ => Problem::new(format!("`{dir}` has no {wanted}"))
            .hint("`subdir` names the folder inside a source that holds its description"),
    })
}
