//! Has a dependency's own build rules make the targets that no manifest can describe. Their users link the result as a
//! prebuilt file.

use super::{Converter, Mode};
use crate::document::{DraftTable, literal};
use crate::model::{CmakeTarget, CmakeTargetKind};
use crate::nested::{TREE, built_path};
use crate::shell::quote;
use crate::{disk, path};

/// These programs only read the file that they are given.
const READERS: [&str; 9] = [
    "echo",
    "file",
    "ls",
    "nm",
    "objdump",
    "readelf",
    "sha256sum",
    "size",
    "test",
];

/// The languages of `target` that are left to its own rules. CMake may have chosen another assembler than nasm.
pub(super) fn other_languages(target: &CmakeTarget) -> impl Iterator<Item = &str> {
    let languages = target
        .own
        .groups
        .iter()
        .map(|group| group.language.as_str());
    languages.filter(|language| !["C", "CXX", "ASM", "RC"].contains(language))
}

impl Converter<'_> {
    /// Returns the generator that builds `target`, if it needs one, and makes `table` take the target's file from there.
    pub(super) fn build_in_place(
        &self,
        table: &mut DraftTable,
        name: &str,
        target: &CmakeTarget,
    ) -> Option<DraftTable> {
        let Mode::Dependency {
            nested: Some(nested),
            home,
            ..
        } = self.mode
        else {
            return None;
        };
        let folder = match target.kind {
            CmakeTargetKind::Program => "bin",
            CmakeTargetKind::Static | CmakeTargetKind::Shared => "lib",
            _ => return None,
        };
        let artifact = target.artifacts.first()?;
        let file = path::below(artifact, &self.model.binary)?;
        if other_languages(target).next().is_none() && !self.is_changed_after_link(target, artifact)
        {
            return None;
        }
        let generator = self.new_name(&format!("{name}-in-place"));
        // People expect the file at the place where forge puts those that it links itself.
        let usual = format!("{folder}/{}", path::name(file));
        let copy = format!(
            "mkdir -p ../../{folder}; cp {TREE}/{} ../../{}",
            quote(file),
            quote(&usual)
        );
        let mut built = nested.generator(&generator, &[name.to_owned()], &copy);
        built.add("outputs", [literal(&format!("{home}/{usual}"))]);
        table.text("prebuilt", built_path(&generator, file));
        if target.kind == CmakeTargetKind::Static {
            self.add_run_time(table, target);
        }
        Some(built)
    }

    /// Adds the libraries that the compilers of the other languages link by themselves. forge links with C's compiler.
    fn add_run_time(&self, table: &mut DraftTable, target: &CmakeTarget) {
        let of_c = self.implicit_links("C", "LIBRARIES");
        for language in other_languages(target) {
            let libraries = self.implicit_links(language, "LIBRARIES");
            table.add(
                "libs",
                libraries
                    .iter()
                    .filter(|name| !of_c.contains(name))
                    .map(|name| literal(name)),
            );
            let is_searched = |folder: &String| {
                self.machine
                    .library_dirs
                    .iter()
                    .any(|own| path::join("/", own) == *folder)
            };
            let folders = self.implicit_links(language, "DIRECTORIES");
            table.add(
                "link-dirs",
                folders
                    .iter()
                    .filter(|folder| !is_searched(folder))
                    .map(|folder| literal(folder)),
            );
        }
    }

    /// The list `CMAKE_<language>_IMPLICIT_LINK_<what>`, from the file in which CMake describes that compiler.
    fn implicit_links(&self, language: &str, what: &str) -> Vec<String> {
        let start = format!("set(CMAKE_{language}_IMPLICIT_LINK_{what} \"");
        let mut values = Vec::new();
        for version in disk::entries(&format!("{}/CMakeFiles", self.model.binary)) {
            let text = disk::read(
                version
                    .path()
                    .join(format!("CMake{language}Compiler.cmake")),
            );
            if let Some((_, rest)) = String::from_utf8_lossy(&text).split_once(&start) {
                let list = rest.split('"').next().unwrap_or_default();
                values.extend(
                    list.split(';')
                        .filter(|value| !value.is_empty())
                        .map(str::to_owned),
                );
            }
        }
        values
    }

    /// Whether a post-build command seems to change `artifact`. A program that changes a file is given that file last,
    /// except for `ar`.
    pub(super) fn is_changed_after_link(&self, target: &CmakeTarget, artifact: &str) -> bool {
        target.after_link.iter().any(|line| {
            let is_artifact = |index: usize| {
                self.artifacts
                    .get(&path::join(&line.folder, &line.tokens[index].value))
                    == self.artifacts.get(artifact)
            };
            let program = path::name(&line.tokens[0].value);
            let is_one_of = |names: &[&str]| {
                names
                    .iter()
                    .any(|name| program == *name || program.ends_with(&format!("-{name}")))
            };
            let only_reads = line.has_word("echo");
            let last = line.tokens.len() - 1;
            let first_checked = if is_one_of(&["ar"]) { 1 } else { last.max(1) };
            !is_one_of(&READERS) && !only_reads && (first_checked..=last).any(is_artifact)
        })
    }
}
