//! Spells precompiled headers and unity batches. Both are files that come before the source, so both
//! are given with `-include`, and no source is rewritten.

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{Action, ActionKind, FilePath, Recipe, Work};

use crate::lookup::operand;
use crate::{Compiler, Family, Language, Step};

/// A precompiled header: how to make it, and how to use it.
pub struct Precompiled {
    pub step: Step,
    recipe: Arc<Recipe>,
}

impl Compiler {
    /// Its flags put a file before the source, which may set macros.
    pub fn forces_includes(&self) -> bool {
        self.recipe.includes.as_ref().is_some_and(|search| !search.forced.is_empty())
    }

    pub fn recipe(&self) -> &Arc<Recipe> {
        &self.recipe
    }

    /// Precompiles `header` into a file beside it, where the compiler looks by itself.
    pub fn precompile(&self, header: &FilePath) -> Precompiled {
        let is_gcc = self.family == Family::Gcc;
        let output = header.with_suffix(if is_gcc { ".gch" } else { ".pch" });
        let mut maker = (*self.recipe).clone();
        // It comes first, so the target's own forced includes are not part of it.
        while let Some(at) = maker.args.iter().position(|word| word == "-include") {
            maker.args.drain(at..maker.args.len().min(at + 2));
        }
        maker.launcher.clear();
        if !is_gcc {
            maker.args.extend(["-Xclang", "-fno-pch-timestamp"].map(OsString::from));
        }
        let language = if self.language == Language::Cxx { "c++-header" } else { "c-header" };
        let mut command = self.command_as(Some(language), header, &output);
        command.recipe = Arc::new(maker);
        command.args.insert(0, "-c".into());
        let mut step = Step::new(ActionKind::Precompile, command, &output);
        step.source = Some(header.clone());
        step.inputs.push(header.clone().into());
        step.may_write(self.side.outputs(header, &output));

        let mut user = (*self.recipe).clone();
        let at = user.args.iter().position(|word| word == crate::compile::COLOUR).unwrap_or(0);
        // Without -fpch-deps gcc does not list what is inside, where a source may find `__has_include` or `.incbin`.
        let listing = is_gcc.then(|| "-fpch-deps".into());
        user.args.splice(at..at, ["-include".into(), operand(header)].into_iter().chain(listing));
        user.includes.iter_mut().for_each(|search| search.forced.insert(0, header.clone()));
        Precompiled { step, recipe: Arc::new(user) }
    }

    /// One compile of all of `sources`, in their order.
    pub fn compile_together(&self, first: &[FilePath], last: &FilePath, object: &FilePath) -> Step {
        let mut step = self.compile(last, object);
        step.command.recipe = with_first(&step.command.recipe, first);
        step.inputs.extend(first.iter().map(|source| source.clone().into()));
        step
    }
}

fn with_first(recipe: &Recipe, first: &[FilePath]) -> Arc<Recipe> {
    let mut recipe = recipe.clone();
    recipe.args.extend(first.iter().flat_map(|source| ["-include".into(), operand(source)]));
    recipe.includes.iter_mut().for_each(|search| search.forced.extend_from_slice(first));
    Arc::new(recipe)
}

impl Precompiled {
    /// Makes a compile by the same [`Compiler`], of one source or of several, start with this header.
    pub fn apply(&self, compile: &mut Action) {
        let Work::Run(command) = &mut compile.work else { return };
        let others = compile
            .inputs
            .iter()
            .map(|input| &input.path)
            .filter(|path| Some(*path) != compile.source.as_ref());
        let first: Vec<FilePath> = others.cloned().collect();
        let files = &command.recipe.files;
        command.recipe = match first.is_empty() && *files == self.recipe.files {
            true => self.recipe.clone(),
            false => with_first(&Recipe { files: files.clone(), ..(*self.recipe).clone() }, &first),
        };
        compile.inputs.push(self.step.outputs[0].path.clone().into());
    }
}

/// Has an editor's form of a compile include `header` first, as text.
pub fn include_first(compile: &mut Action, header: &FilePath) {
    if let Work::Run(command) = &mut compile.work {
        command.args.splice(0..0, ["-include".into(), operand(header)]);
    }
}
