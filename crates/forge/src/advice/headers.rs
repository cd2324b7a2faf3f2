//! Gives advice for a header that was not found.

use std::path::Path;

use forge_base::{FilePath, Problem};
use forge_manifest::MANIFEST;
use forge_plan::TargetOverview;

use super::Adviser;
use crate::tree::{folder_for, quoted};

fn holder<'f>(folders: &'f [FilePath], name: &Path) -> Option<&'f FilePath> {
    folders.iter().find(|folder| folder.join(name).is_file())
}

impl Adviser<'_> {
    pub(super) fn for_header(&self, user: usize, name: &Path) -> Option<Problem> {
        self.offered(user, name)
            .or_else(|| self.kept_private(user, name))
            .or_else(|| {
                let advice = self.unused_dependency(user, name.to_str()?)?;
                if self.is_own_header(name) {
                    None
                } else {
                    Some(advice)
                }
            })
            .or_else(|| self.in_project(user, name))
            .or_else(|| self.installed_header(user, name))
    }

    /// Whether this project has the header, not counting the folders of projects nested in it.
    fn is_own_header(&self, name: &Path) -> bool {
        let is_project = |folder: &Path| {
            !folder.as_os_str().is_empty()
                && [MANIFEST, "CMakeLists.txt"]
                    .iter()
                    .any(|file| folder.join(file).is_file())
        };
        self.files()
            .iter()
            .any(|file| file.ends_with(name) && !file.ancestors().any(is_project))
    }

    /// Advice for a header that another target exports, when `user` does not get that target's settings.
    fn offered(&self, user: usize, name: &Path) -> Option<Problem> {
        let (me, header) = (&self.targets[user], name.display());
        let offers = |(index, target): &(usize, &TargetOverview)| {
            let has_it = holder(&target.offered_folders, name).is_some()
                || target.generates.iter().any(|file| name == file);
            has_it && !me.visible.contains(index)
        };
        let (index, TargetOverview { name: owner, .. }) = self.others(user).find(offers)?;
        let through = me
            .visible
            .iter()
            .map(|&between| &self.targets[between])
            .find_map(|between| {
                let (_, place) = between
                    .private_deps
                    .iter()
                    .find(|(dependency, _)| *dependency == index)?;
                Some((&between.name, place))
            });
        Some(match through {
            Some((between, place)) => Problem::new(format!(
                "`{header}` belongs to `{owner}`, which is a private dependency of `{between}`"
            ))
            .at(place)
            .hint(format!(
                "if the headers of `{between}` include it, move {} to `public.deps`",
                quoted(owner)
            ))
            .hint(format!(
                "if `{0}` includes it itself, add {1} to the `deps` of `{0}`",
                me.name,
                quoted(owner)
            )),
            None => self.add(
                format!(
                    "`{header}` belongs to `{owner}`, which `{}` does not use",
                    me.name
                ),
                user,
                "deps",
                owner,
            ),
        })
    }

    /// Advice for a header whose folder is only on a library's private include path.
    fn kept_private(&self, user: usize, name: &Path) -> Option<Problem> {
        let libraries = self.others(user).filter(|(_, target)| target.is_usable);
        let holders = libraries
            .filter_map(|(index, target)| Some((index, holder(&target.private_folders, name)?)));
        let (index, folder) =
            holders.min_by_key(|(index, _)| !self.targets[user].visible.contains(index))?;
        Some(self.make_public(
            user,
            index,
            folder,
            format!(
                "`{}` is in {folder}, which `{}` keeps private",
                name.display(),
                self.targets[index].name
            ),
        ))
    }

    fn make_public(
        &self,
        user: usize,
        library: usize,
        folder: &FilePath,
        cause: String,
    ) -> Problem {
        let problem = self.add(
            cause,
            library,
            "public.include-dirs",
            &self.written(library, folder),
        );
        if self.targets[user].visible.contains(&library) {
            return problem;
        }
        problem.hint(format!(
            "and add {} to the `deps` of `{}`",
            quoted(&self.targets[library].name),
            self.targets[user].name
        ))
    }

    /// Advice for a header that is in the project, in a folder that no target has on its include path.
    fn in_project(&self, user: usize, name: &Path) -> Option<Problem> {
        let (me, header) = (&self.targets[user], name.display());
        let folders = self
            .files()
            .iter()
            .filter_map(|file| folder_for(file, name));
        let Some(folder) =
            folders.min_by_key(|folder| (!folder.starts_with(&me.dir), folder.as_bytes().len()))
        else {
            let is_like = |file: &&FilePath| {
                file.file_name()
                    .zip(name.file_name())
                    .is_some_and(|(a, b)| a.eq_ignore_ascii_case(b))
            };
            let like = self.files().iter().find(is_like)?;
            return Some(
                Problem::new(format!(
                    "there is no `{header}` in the project, but there is {like}"
                ))
                .hint("an include must match the file's folders and letter case"),
            );
        };
        let (cause, stem) = (
            format!(
                "`{header}` is in {folder}, which is not an include folder of `{}`",
                me.name
            ),
            name.file_stem(),
        );
        let implements = |(_, target): &(usize, &TargetOverview)| {
            target.is_usable
                && target
                    .sources
                    .iter()
                    .any(|source| source.file_stem() == stem)
        };
        Some(match self.others(user).find(implements) {
            Some((library, _)) => self.make_public(user, library, &folder, cause),
            None => self.add(cause, user, "include-dirs", &self.written(user, &folder)),
        })
    }
}
