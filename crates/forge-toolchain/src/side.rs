//! The files that a compile writes or reads beside its object, under names made from the object's.

use std::path::Path;

use forge_base::{FilePath, World};

use crate::flags::{Flags, files_at};
use crate::{Family, Language};

#[derive(Clone, Debug, Default)]
pub(crate) struct SideFiles {
    /// The extensions of the side files that are named after the object.
    after_object: Vec<&'static str>,
    /// The extensions of the side files that are named after the source, in the object's folder.
    after_source: Vec<&'static str>,
    /// Where gcc looks for this object's profile, if it reads one.
    profile: Option<Profile>,
}

#[derive(Clone, Debug)]
struct Profile {
    root: FilePath,
    folder: Option<FilePath>,
    /// Every file in `folder`, if flags rename the profiles in a way that forge does not reproduce.
    any_of: Vec<FilePath>,
}

impl SideFiles {
    pub(crate) fn of(world: &dyn World, family: Family, language: Language, flags: &Flags) -> Self {
        const WRITTEN: [(&[&str], &str); 6] = [
            (&["-gsplit-dwarf"], "dwo"),
            (&["--coverage", "-coverage", "-ftest-coverage"], "gcno"),
            (&["-fstack-usage"], "su"),
            (&["-fcallgraph-info"], "ci"),
            (&["-ftime-trace"], "json"),
            (&["-fsave-optimization-record"], "opt.yaml"),
        ];
        let written = WRITTEN
            .iter()
            .filter(|(prefixes, _)| flags.has_prefix(prefixes));
        let mut side = Self {
            after_object: written.map(|(_, extension)| *extension).collect(),
            ..Self::default()
        };
        let preprocessed = language.driver().preprocessed_extension;
        match family {
            Family::Gcc if flags.has(&["-save-temps", "--save-temps", "-save-temps=obj"]) => {
                side.after_object.extend([preprocessed, "s"]);
            }
            Family::Clang if flags.has(&["-save-temps=obj"]) => {
                side.after_source.extend([preprocessed, "bc", "s"])
            }
            _ => {}
        }
        if family == Family::Gcc && flags.reads_gcc_profile() {
            let folder = flags
                .all
                .iter()
                .rev()
                .find_map(|f| f.after("-fprofile-dir=").or(f.after("-fprofile-use=")));
            let folder = folder
                .map(FilePath::new)
                .filter(|folder| !folder.as_bytes().ends_with(b".gcda"));
            let any_of = match &folder {
                Some(folder) if flags.has_prefix(&["-fprofile-prefix-path"]) => {
                    files_at(world, folder)
                }
                _ => Vec::new(),
            };
            side.profile = Some(Profile {
                root: FilePath::new(world.root()),
                folder,
                any_of,
            });
        }
        side
    }

    pub(crate) fn outputs(
        &self,
        source: &FilePath,
        object: &FilePath,
    ) -> impl Iterator<Item = FilePath> {
        let named = |path: &Path, extension| FilePath::new(path.with_extension(extension));
        let beside = move |extension| {
            named(
                &object.with_file_name(source.file_name().unwrap_or_default()),
                extension,
            )
        };
        let first = self
            .after_object
            .iter()
            .map(move |&extension| named(object, extension));
        first.chain(self.after_source.iter().copied().map(beside))
    }

    /// The places where gcc may look for the profile of `object`.
    pub(crate) fn profiles(&self, object: &FilePath) -> Vec<FilePath> {
        let Some(Profile {
            root,
            folder,
            any_of,
        }) = &self.profile
        else {
            return Vec::new();
        };
        let data = FilePath::new(object.with_extension("gcda"));
        let Some(folder) = folder else {
            return vec![data];
        };
        let absolute = root.join(&data);
        let parts = absolute
            .as_bytes()
            .split(|&b| b == b'/')
            .map(|part| if part == b".." { b"^" } else { part });
        let mangled = FilePath::from_bytes(&parts.collect::<Vec<_>>().join(&b'#'));
        let nested = FilePath::from_bytes(&[folder.as_bytes(), data.as_bytes()].join(&b'/'));
        [folder.join(mangled), nested]
            .into_iter()
            .chain(any_of.iter().cloned())
            .collect()
    }
}
