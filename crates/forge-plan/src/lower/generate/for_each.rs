//! Lowers a generator with `for-each`.
//!
//! Each run fills a folder of its own, so that it is cached alone and need not declare its outputs. One more action
//! copies them all into the generator's folder, which therefore never holds a file of an input that is gone.

use foldhash::HashMap;
use forge_base::{ActionKind, FilePath, FolderInput, OutputKind, Problem, Work};
use forge_graph::NodeId;
use forge_manifest::Key;

use super::run::{Reads, Run};
use crate::lower::layout::nested;
use crate::lower::runtime::{Copied, KeepLinks, copied_members};
use crate::lower::{Lowering, Stop, distinct};

impl Lowering<'_> {
    pub(super) fn generate_for_each(&mut self, id: NodeId) -> Result<(), Stop> {
        let mut inputs = Vec::new();
        for item in self.graph[id].own(Key::ForEach) {
            inputs.extend(self.named(item)?.files());
        }
        let mut runs = Vec::new();
        for input in distinct(inputs) {
            let out = nested(&self.layout.objects(id), &input, "/@out");
            let run = Run {
                id,
                out: out.clone(),
                input: Some(input.clone()),
            };
            let mut reads = Reads::default();
            let work = self.command(&run, &mut reads)?;
            let mut action = self.generator_action(id, work, out.clone(), reads)?;
            action.source = Some(input.clone());
            self.make(id, action);
            runs.push((input, out));
        }
        let folders: Vec<FilePath> = runs.iter().map(|(_, out)| out.clone()).collect();
        if !folders.iter().all(self.paths.has_run) {
            return Err(Stop::Waits(folders));
        }
        let (copies, files) = self.gather_runs(id, &runs)?;
        let mut action = self.action(
            id,
            ActionKind::Copy,
            Work::Copy(copies),
            self.graph[id].out(),
        );
        action.outputs[0].kind = OutputKind::Tree;
        action.inputs = files.into_iter().map(Into::into).collect();
        action.after = folders;
        self.make(id, action);
        Ok(())
    }

    /// Lists what to copy from the folders of `runs`, which are given as (input, folder). The second list holds the
    /// regular files among that.
    fn gather_runs(
        &self,
        id: NodeId,
        runs: &[(FilePath, FilePath)],
    ) -> Result<(Vec<CopiedPath>, Vec<FilePath>), Problem> {
        let node = &self.graph[id];
        let (mut copies, mut files, mut producers) = (Vec::new(), Vec::new(), HashMap::default());
        for (input, folder) in runs {
            let made = FolderInput::whole(self.paths.files.world, folder)?;
            for (path, copied) in copied_members(&made, KeepLinks::Dangling) {
                let below = FilePath::new(path.strip_prefix(folder).unwrap_or(&path));
                if copied != Copied::EmptyFolder
                    && let Some(first) = producers.insert(below.clone(), input)
                {
                    return Err(Problem::new(format!(
                        "the runs of `{}` for {first} and {input} both make `{below}`",
                        node.label
                    ))
                    .at(&node.place)
                    .hint("name each output after its input, as in `${stem}.c`; inputs with the same stem need a generator each"));
                }
                if copied == Copied::File {
                    files.push(path.clone());
                }
                copies.push((path, node.out().join(below)));
            }
        }
        Ok((copies, files))
    }
}

/// Where a file, a symlink or an empty folder is, and where its copy goes.
type CopiedPath = (FilePath, FilePath);
