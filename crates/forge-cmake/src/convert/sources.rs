//! Writes a list of files, using a glob wherever one matches exactly the listed files.

use std::collections::BTreeSet;

use super::Converter;
use crate::{disk, path};

/// A glob is not worth using for fewer files than this.
const MIN_GLOB_FILES: usize = 3;

impl Converter<'_> {
    pub(super) fn file_list(&self, files: &[String]) -> Vec<String> {
        let (listed, source): (BTreeSet<&String>, _) = (files.iter().collect(), &self.model.source);
        let (mut covered, mut tried, mut written) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
        for file in files {
            if covered.contains(file) {
                continue;
            }
            let (spelt, extension) = (self.path(file), path::extension(file));
            let may_glob = self.is_import()
                && self.model.is_near(file)
                && !spelt.contains(['$', '*', '?', '[', '{'])
                && !extension.is_empty();
            // The root may hold build folders, so no recursive glob starts at the root.
            let above = std::iter::successors(Some(path::folder(file)), |folder| {
                Some(path::folder(folder))
            });
            let trees: Vec<&str> = above
                .take_while(|folder| path::below(source, folder).is_none() && folder.len() > 1)
                .collect();
            let candidates = trees
                .into_iter()
                .rev()
                .map(|folder| (folder, true))
                .chain([(path::folder(file), false)]);
            let mut glob = None;
            for (folder, deep) in candidates {
                if may_glob && glob.is_none() && tried.insert((folder, deep, extension)) {
                    glob = self.exact_glob(folder, deep, file, &listed);
                }
            }
            match glob {
                Some((pattern, found)) => {
                    written.push(pattern);
                    covered.extend(found);
                }
                None => written.push(spelt),
            }
        }
        written
    }

    /// Returns a glob for the files in `folder` that have the extension of `file`, with its matches, if all of those
    /// are `listed`. A `deep` glob looks into the folders below too.
    fn exact_glob(
        &self,
        folder: &str,
        deep: bool,
        file: &String,
        listed: &BTreeSet<&String>,
    ) -> Option<(String, Vec<String>)> {
        let extension = path::extension(file);
        let mut found = if deep {
            disk::files(folder)
        } else {
            let entries = disk::entries(folder).into_iter();
            entries
                .map(|entry| entry.path().display().to_string())
                .collect()
        };
        found.retain(|other| {
            path::extension(other) == extension && !path::name(other).starts_with('.')
        });
        let shared = found
            .iter()
            .map(|other| path::folder(other))
            .reduce(path::common)?;
        let spans = shared == folder && found.iter().any(|other| path::folder(other) != folder);
        let is_exact = found.len() >= MIN_GLOB_FILES
            && found.contains(file)
            && found.iter().all(|other| listed.contains(other));
        if !is_exact || deep != spans {
            return None;
        }
        let pattern = format!("{}*.{extension}", if deep { "**/" } else { "" });
        Some((path::extend(&self.path(folder), &pattern), found))
    }
}
