//! Spells precompiled headers and unity batches. Both are files that come before the source, so both
//! are given with `-include`, and no source is rewritten.

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{Action, ActionKind, FilePath, Recipe, Work};

use crate::lookup::{joined, operand};
use crate::{Compiler, Family, Language, Step};

/// A precompiled header: how to make it, and how to use it.
pub struct Precompiled {
    pub step: Step,
    recipe: Arc<Recipe>,
    batch_flags: Vec<OsString>,
}

impl Compiler {
    /// Its flags put a file before the source, which may set macros.
    pub fn forces_includes(&self) -> bool {
        self.recipe.includes.as_ref().is_some_and(|search| !search.forced.is_empty())
    }

    pub fn recipe(&self) -> &Arc<Recipe> {
        &self.recipe
    }

    /// The files of its `-include` flags.
    pub fn included_first(&self) -> impl Iterator<Item = FilePath> {
        self.recipe.args.windows(2).filter(|pair| pair[0] == "-include").map(|pair| FilePath::new(&pair[1]))
    }

    fn has_macro_prefix_map(&self) -> bool {
        self.major >= if self.family == Family::Gcc { 8 } else { 10 }
    }

    /// What keeps a batch's sources from being taken for headers.
    fn batch_flags(&self) -> Vec<OsString> {
        let warning =
            if self.family == Family::Gcc { "-Wno-subobject-linkage" } else { "-Wno-header-hygiene" };
        let flags = [
            (self.language == Language::Cxx, warning),
            (self.has_macro_prefix_map(), "-fmacro-prefix-map=./="),
        ];
        flags.into_iter().filter(|(applies, _)| *applies).map(|(_, flag)| flag.into()).collect()
    }

    /// Precompiles `header` into a file beside it, where the compiler looks by itself. It must come
    /// first, so it stands in for [`Compiler::included_first`] too. `root` is how its includes spell the root.
    pub fn precompile(&self, header: &FilePath, root: Option<&FilePath>) -> Precompiled {
        let is_gcc = self.family == Family::Gcc;
        let output = header.with_suffix(if is_gcc { ".gch" } else { ".pch" });
        let mut user = (*self.recipe).clone();
        while let Some(at) = user.args.iter().position(|word| word == "-include") {
            user.args.drain(at..user.args.len().min(at + 2));
        }
        for search in user.includes.iter_mut() {
            search.forced.retain(|name| self.included_first().all(|first| first != *name));
        }
        if let Some(root) =
            root.filter(|root| self.has_macro_prefix_map() && !root.as_bytes().contains(&b'='))
        {
            let here = if root.is_relative() && !root.starts_with("..") { "./" } else { "" };
            user.args.extend(
                ["", here].map(|lead| joined(joined(format!("-ffile-prefix-map={lead}"), root), "/=")),
            );
        }
        let mut maker = user.clone();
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

        let at = user.args.iter().position(|word| word == crate::compile::COLOUR).unwrap_or(0);
        // Without -fpch-deps gcc does not list what is inside, where a source may find `__has_include` or `.incbin`.
        let listing = is_gcc.then(|| "-fpch-deps".into());
        user.args.splice(at..at, ["-include".into(), operand(header)].into_iter().chain(listing));
        user.includes.iter_mut().for_each(|search| search.forced.insert(0, header.clone()));
        Precompiled { step, recipe: Arc::new(user), batch_flags: self.batch_flags() }
    }

    /// One compile of all of `sources`, in their order.
    pub fn compile_together(&self, first: &[FilePath], last: &FilePath, object: &FilePath) -> Step {
        let mut step = self.compile(last, object);
        step.command.recipe = with_first(&step.command.recipe, first, &self.batch_flags());
        step.inputs.extend(first.iter().map(|source| source.clone().into()));
        step
    }
}

impl Step {
    /// Has a compile include `header` first, as text.
    pub fn start_with(&mut self, header: &FilePath) {
        self.command.recipe = with_first(&self.command.recipe, std::slice::from_ref(header), &[]);
        self.inputs.push(header.clone().into());
    }
}

fn with_first(recipe: &Recipe, first: &[FilePath], flags: &[OsString]) -> Arc<Recipe> {
    let mut recipe = recipe.clone();
    recipe.args.extend(flags.iter().filter(|_| !first.is_empty()).cloned());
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
            false => with_first(
                &Recipe { files: files.clone(), ..(*self.recipe).clone() },
                &first,
                &self.batch_flags,
            ),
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
