//! Finds the folder of a dependency that is built from source, fetching it if need be, and what describes it.

use forge_base::{FileKind, FilePath, Problem, Voice, Workshop};
use forge_fetch::{Fetcher, Origin, Policy, Reference};
use forge_manifest::{Files, Key, MANIFEST, Named};

use crate::Package;

const LISTS: &str = "CMakeLists.txt";

/// What finding dependencies may use and do.
#[derive(Clone, Debug)]
pub struct Surroundings {
    pub workshop: Workshop,
    pub voice: Voice,
    pub policy: Policy,
}

pub(crate) enum Described {
    ByForge,
    ByCmake,
}

/// `None` for a dependency that is not fetched.
pub(crate) fn origin(files: &Files<'_>, owner: &Package, entry: &Named) -> Result<Option<Origin>, Problem> {
    let text = |key| {
        let expanded =
            entry.table.entry(key).map(|entry| owner.expand(files, &entry.text, false)).transpose()?;
        Ok::<_, Problem>(expanded.map(|text| text.to_string_lossy().into_owned()))
    };
    if let Some(url) = text(Key::Url)? {
        return Ok(Some(Origin::Archive {
            url,
            sha256: entry.table.text(Key::Sha256).unwrap_or_default().to_lowercase(),
        }));
    }
    let reference = text(Key::Branch)?
        .map(Reference::Branch)
        .or(text(Key::Tag)?.map(Reference::Tag))
        .or(text(Key::Rev)?.map(Reference::Rev));
    Ok(text(Key::Git)?.map(|url| Origin::Git { url, reference: reference.unwrap_or(Reference::Head) }))
}

/// `None` for an installed library.
pub(crate) fn folder(
    files: &Files<'_>,
    fetcher: &mut Fetcher,
    owner: &Package,
    entry: &Named,
) -> Result<Option<FilePath>, Problem> {
    let top = match (origin(files, owner, entry)?, entry.table.entry(Key::Path)) {
        (Some(origin), _) => {
            fetcher.provide(files.world, &entry.name.value, &origin, &files.absolute(&entry.name.dir()))?
        }
        (None, Some(path)) => owner.path(files, &path.text)?,
        (None, None) => return Ok(None),
    };
    let dir = match entry.table.entry(Key::Subdir) {
        Some(subdir) => {
            files.join(&top, owner.expand(files, &subdir.text, false)?.to_string_lossy().replace('\\', "/"))
        }
        None => top,
    };
    Ok(Some(dir.strip_prefix(files.world.root()).map_or(dir.clone(), FilePath::new)))
}

/// The error says what is missing.
pub(crate) fn described(files: &Files<'_>, entry: &Named, dir: &FilePath) -> Result<Described, Problem> {
    let has = |name| files.world.kind(&dir.join(name)) != FileKind::Absent;
    let wanted = match entry.table.text(Key::Build) {
        None | Some("forge") if has(MANIFEST) => return Ok(Described::ByForge),
        None | Some("cmake") if has(LISTS) => return Ok(Described::ByCmake),
        None => &format!("{MANIFEST} or {LISTS}"),
        Some("cmake") => LISTS,
        Some(_) => MANIFEST,
    };
    Err(match files.world.kind(dir) {
        FileKind::Absent => files.missing("the folder", dir),
        _ => Problem::new(format!("`{dir}` has no {wanted}"))
            .hint("`subdir` names the folder inside a source that holds its description"),
    })
}
