//! Makes the action that assembles a nasm source, by retracing nasm's search for each file that it names.

use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashSet;
use forge_base::{FileKind, FilePath, Problem, Refresh};
use forge_depscan::NasmScan;
use forge_host::OsStrBytes;

use super::{OtherSource, split_flags};
use crate::lower::{Lowering, Stop, distinct};

/// A chain of includes that spells one file in ever new ways is cut off at this many files.
const MAX_FILES: usize = 10_000;

impl Lowering<'_> {
    pub(super) fn assemble(&mut self, other: &OtherSource<'_>) -> Result<(), Stop> {
        let OtherSource {
            id,
            source,
            object,
            settings,
            after,
        } = other;
        let (world, tools) = (
            self.paths.files.world,
            self.configs.tools(self.graph[*id].config)?,
        );
        let mut step = tools
            .toolchain
            .nasm(&tools.nasm, settings, &source.path, object)?;
        self.wait_for(source.generator)?;
        self.wait_for_includes(&settings.include_dirs, after)?;

        let (forced, flags) = split_flags(settings.flags.clone(), &["-P", "-p"]);
        let mut from_flags = NasmScan::of(flags.join("\n".as_ref()).as_bytes());
        from_flags.includes.extend(
            forced
                .iter()
                .map(|flag| FilePath::from_bytes(&flag.as_bytes()[2..])),
        );
        let names_files = |flag: &[u8]| {
            ["-i", "-@", "@", "--include"]
                .iter()
                .any(|option| flag.starts_with(option.as_bytes()))
        };
        from_flags.has_computed_name |= flags.iter().any(|flag| names_files(flag.as_bytes()));

        let recipe = Arc::make_mut(&mut step.command.recipe);
        let mut open = vec![Rc::new(from_flags), self.nasm_scan(&source.path)?];
        let (mut seen, mut uses_clock) = (HashSet::default(), false);
        while let Some(scan) = open.pop() {
            uses_clock |= scan.uses_clock;
            if scan.has_computed_name || seen.len() > MAX_FILES {
                recipe.untracked =
                    Some("only nasm can work out the name of a file that it reads".into());
            }
            recipe.env.extend(
                scan.variables
                    .iter()
                    .map(|name| (name.clone(), world.env(name))),
            );
            for name in &scan.data {
                self.search_as_nasm(name, &settings.include_dirs, &mut recipe.files);
            }
            for name in &scan.includes {
                if seen.len() <= MAX_FILES
                    && seen.insert(name.clone())
                    && let Some(found) =
                        self.search_as_nasm(name, &settings.include_dirs, &mut recipe.files)
                {
                    open.push(self.nasm_scan(&found)?);
                }
            }
        }
        recipe.files = distinct(std::mem::take(&mut recipe.files));
        recipe.env = distinct(std::mem::take(&mut recipe.env));
        let mut action = self.step(*id, step);
        action.after.clone_from(after);
        if uses_clock {
            // The object holds the time, so it must not come from a cache.
            action.refresh = Refresh::InPlace;
        }
        self.actions.push(action);
        Ok(())
    }

    /// Finds `name` in the root and then in `folders`, and adds each place that is tried to `tried`.
    fn search_as_nasm(
        &self,
        name: &FilePath,
        folders: &[FilePath],
        tried: &mut Vec<FilePath>,
    ) -> Option<FilePath> {
        let world = self.paths.files.world;
        for path in
            std::iter::once(name.clone()).chain(folders.iter().map(|folder| folder.join(name)))
        {
            let path = FilePath::from_root(world.root(), path);
            tried.push(path.clone());
            if world.kind(&path) == FileKind::File {
                return Some(path);
            }
        }
        None
    }

    fn nasm_scan(&mut self, path: &FilePath) -> Result<Rc<NasmScan>, Problem> {
        if let Some(known) = self.scans.nasm.get(path) {
            return Ok(known.clone());
        }
        let text = self
            .paths
            .files
            .world
            .read(path)
            .map_err(|error| Problem::io("read", path, &error))?;
        let scan = Rc::new(NasmScan::of(&text));
        self.scans.nasm.insert(path.clone(), scan.clone());
        Ok(scan)
    }
}
