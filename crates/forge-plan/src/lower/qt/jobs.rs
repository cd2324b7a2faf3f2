//! Works out which files moc and uic are to read for a target, and under which names their results are included.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Component;

use forge_base::{FilePath, Problem};
use forge_graph::NodeId;
use forge_manifest::{Key, Matcher};

use super::Headers;
use crate::lower::{Lowering, Stop};
use crate::source_kind::SourceKind;

/// What is to be generated. The maps lead from the name in an `#include` to the file that its text is made from.
#[derive(Default)]
pub(super) struct Jobs {
    pub included_mocs: BTreeMap<FilePath, FilePath>,
    pub forms: BTreeMap<FilePath, FilePath>,
    /// The headers whose code is compiled by itself, because no source includes it.
    pub compiled_mocs: BTreeSet<FilePath>,
}

/// The part of a file's name between `prefix` and `suffix`.
fn between<'p>(path: &'p FilePath, prefix: &str, suffix: &str) -> Option<&'p str> {
    path.file_name()?
        .to_str()?
        .strip_prefix(prefix)?
        .strip_suffix(suffix)
}

fn with_stem<'p>(mut paths: impl Iterator<Item = &'p FilePath>, stem: &str) -> Option<FilePath> {
    paths
        .find(|path| path.file_stem().is_some_and(|own| own == stem))
        .cloned()
}

/// Records that `#include "name"` gives the text that is made from `input`.
fn claim(
    jobs: &mut BTreeMap<FilePath, FilePath>,
    name: &FilePath,
    input: FilePath,
) -> Result<(), Problem> {
    if name
        .components()
        .any(|part| !matches!(part, Component::Normal(_)))
    {
        return Err(Problem::new(format!(
            "`{name}` is generated from `{input}`, and cannot be included by such a path"
        ))
        .hint("include it by its file name alone"));
    }
    match jobs.insert(name.clone(), input.clone()) {
        Some(first) if first != input => Err(Problem::new(format!(
            "`{name}` would be generated from both `{first}` and `{input}`"
        ))
        .hint("rename one of them, or include each with a folder of its own before the name")),
        _ => Ok(()),
    }
}

impl Lowering<'_> {
    pub(super) fn qt_jobs(&mut self, id: NodeId) -> Result<Jobs, Stop> {
        let (node, headers, mut jobs) = (&self.graph[id], self.qt_headers(id)?, Jobs::default());
        let switches: Vec<(Matcher, bool)> = (self.selective(id)?.into_iter())
            .filter(|(_, item)| item.entry.key == Key::Automoc)
            .map(|(matcher, item)| (matcher, item.entry.text.value == "true"))
            .collect();
        let is_on = |path: &FilePath| {
            switches
                .iter()
                .rfind(|(matcher, _)| matcher.covers(path))
                .is_none_or(|(_, is_on)| *is_on)
        };
        for header in self.headers_for_moc(id)? {
            if is_on(&header) && self.qt_scan(&header)?.moc_macro.is_some() {
                jobs.compiled_mocs.insert(header);
            }
        }
        let forms: Vec<&FilePath> = (node.sources.iter().map(|source| &source.path))
            .filter(|path| SourceKind::of(path) == Some(SourceKind::Ui))
            .collect();
        let placed = |problem: Problem| problem.at(&node.place);
        for file in headers
            .sources
            .iter()
            .chain(&headers.own)
            .chain(&headers.included)
        {
            self.add_forms(file, &headers, &forms, &mut jobs)
                .map_err(placed)?;
        }
        for &form in &forms {
            if !jobs.forms.values().any(|known| known == form) {
                let name = format!("ui_{}.h", form.file_stem().unwrap_or_default().display());
                claim(&mut jobs.forms, &name.as_str().into(), form.clone()).map_err(placed)?;
            }
        }
        for source in headers.sources.iter().filter(|source| is_on(source)) {
            self.add_included_mocs(source, &headers, &mut jobs)
                .map_err(placed)?;
        }
        let included: BTreeSet<&FilePath> = jobs.included_mocs.values().collect();
        jobs.compiled_mocs
            .retain(|header| !included.contains(header));
        Ok(jobs)
    }

    /// Adds the form behind each `ui_NAME.h` that `file` includes.
    fn add_forms(
        &mut self,
        file: &FilePath,
        headers: &Headers,
        listed: &[&FilePath],
        jobs: &mut Jobs,
    ) -> Result<(), Problem> {
        for include in &self.qt_scan(file)?.includes {
            let Some(stem) = between(&include.name, "ui_", ".h") else {
                continue;
            };
            // A header that somebody wrote, or ran uic for, is used as it is.
            if self
                .find_beside(file, &headers.folders, &include.name)
                .is_some()
            {
                continue;
            }
            let name = FilePath::new(include.name.with_file_name(format!("{stem}.ui")));
            let form = (self.find_beside(file, &[], &name))
                .or_else(|| with_stem(listed.iter().copied(), stem))
                .or_else(|| self.find_beside(file, &headers.folders, &name));
            if let Some(form) = form {
                claim(&mut jobs.forms, &include.name, form)?;
            }
        }
        Ok(())
    }

    /// Adds each `NAME.moc` and `moc_NAME.cpp` that `source` includes.
    fn add_included_mocs(
        &mut self,
        source: &FilePath,
        headers: &Headers,
        jobs: &mut Jobs,
    ) -> Result<(), Problem> {
        let (scan, mut has_own) = (self.qt_scan(source)?, false);
        let own_stem = source.file_stem().unwrap_or_default().to_string_lossy();
        for include in &scan.includes {
            if between(&include.name, "", ".moc") == Some(&own_stem) {
                has_own = true;
                claim(&mut jobs.included_mocs, &include.name, source.clone())?;
            } else if let Some(stem) = between(&include.name, "moc_", ".cpp") {
                let name = FilePath::new(include.name.with_file_name(format!("{stem}.h")));
                let header = (self.find_beside(source, &[], &name))
                    .or_else(|| with_stem(headers.own.iter().chain(&headers.included), stem))
                    .or_else(|| self.find_beside(source, &headers.folders, &name));
                if let Some(header) = header {
                    claim(&mut jobs.included_mocs, &include.name, header)?;
                }
            }
        }
        match scan.moc_macro {
            Some(name) if !has_own => Err(Problem::new(format!(
                "`{source}` has a class with {name}, but does not include moc's code for it"
            ))
            .hint(format!(
                "add `#include \"{own_stem}.moc\"` at its end, or move the class to a header"
            ))),
            _ => Ok(()),
        }
    }
}
