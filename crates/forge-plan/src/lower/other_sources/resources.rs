//! Makes the actions that preprocess and compile a Windows resource script.

use std::sync::Arc;

use forge_base::{Action, FilePath, Problem};
use forge_depscan::ResourceScan;
use forge_host::OsStrBytes;
use forge_toolchain::CompileSettings;

use super::{OtherSource, split_flags};
use crate::lower::layout::nested;
use crate::lower::{Lowering, Stop, distinct};

impl Lowering<'_> {
    pub(super) fn compile_resources(&mut self, other: &OtherSource<'_>) -> Result<(), Stop> {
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
        let script = nested(&self.layout.objects(*id), &source.path, ".i");
        let (macros, flags) = split_flags(settings.flags.clone(), &["-D", "-U"]);
        let with = |flags| CompileSettings {
            flags,
            ..settings.clone()
        };
        let names_folder = flags.iter().any(|flag| {
            flag.as_bytes().starts_with(b"--include") || flag.as_bytes().starts_with(b"@")
        });
        let mut step = tools
            .toolchain
            .windres(&tools.windres, &with(flags), &script, object)?;
        let preprocess =
            tools
                .toolchain
                .preprocess_resources(&with(macros), &source.path, &script)?;
        self.actions.push(Action {
            after: after.clone(),
            ..self.step(*id, preprocess)
        });
        if !(self.paths.has_run)(&script) {
            return Err(Stop::Waits(vec![script]));
        }

        let text = world
            .read(&script)
            .map_err(|error| Problem::io("read", &script, &error))?;
        let scan = ResourceScan::of(&text);
        let recipe = Arc::make_mut(&mut step.command.recipe);
        if scan.has_unclear_name || names_folder {
            recipe.untracked =
                Some("only windres can work out where a file that it reads is".into());
        }
        let mut places = Vec::new();
        for name in &scan.names {
            places.push(name.clone());
            places.extend(settings.include_dirs.iter().map(|folder| folder.join(name)));
        }
        recipe.files = distinct(
            places
                .into_iter()
                .map(|path| FilePath::from_root(world.root(), path)),
        );
        step.source = Some(source.path.clone());
        step.inputs.push(source.path.clone().into());
        self.actions.push(Action {
            after: after.clone(),
            ..self.step(*id, step)
        });
        Ok(())
    }
}
