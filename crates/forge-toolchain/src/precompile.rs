//! Builds the commands for precompiled headers and unity batches. Both put files before the source, so both use
//! `-include`, and no source is rewritten.

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{Action, ActionKind, FilePath, Recipe, Work};

use crate::lookup::{joined, operand};
use crate::{Compiler, Family, Language, Step};

/// A header that compiles start with, precompiled or not.
pub struct PrefixHeader {
    /// The file that those compiles read: the precompiled header, or the header itself.
    input: FilePath,
    recipe: Arc<Recipe>,
    batch_flags: Vec<OsString>,
}

impl Compiler {
    /// Whether its flags include a file before the source, which may set macros.
    pub fn forces_includes(&self) -> bool {
        self.recipe
            .includes
            .as_ref()
            .is_some_and(|search| !search.forced.is_empty())
    }

    pub fn recipe(&self) -> &Arc<Recipe> {
        &self.recipe
    }

    /// The files of its `-include` flags, unless one is spelt in a way that a precompiled header cannot replace.
    pub fn included_first(&self) -> Option<Vec<FilePath>> {
        let pairs = self.recipe.args.windows(2);
        let is_passed_on = |pair: &[OsString]| {
            pair[0].as_encoded_bytes().starts_with(b"-X") && pair[1] == "-include"
        };
        let plain = pairs
            .clone()
            .filter(|pair| pair[0] == "-include")
            .map(|pair| FilePath::new(&pair[1]));
        (!pairs.clone().any(is_passed_on)).then(|| plain.collect())
    }

    fn has_macro_prefix_map(&self) -> bool {
        self.major >= if self.family == Family::Gcc { 8 } else { 10 }
    }

    /// The flags that keep a batch's included sources from being treated as headers.
    fn batch_flags(&self) -> Vec<OsString> {
        let warning = if self.family == Family::Gcc {
            "-Wno-subobject-linkage"
        } else {
            "-Wno-header-hygiene"
        };
        let mut flags = Vec::new();
        if self.language == Language::Cxx {
            flags.push(warning.into());
        }
        if self.has_macro_prefix_map() {
            flags.push("-fmacro-prefix-map=./=".into());
        }
        flags
    }

    /// The recipe less its `-include` flags, with `root` shown as the root in file names.
    fn recipe_for_prefix(&self, root: Option<&FilePath>) -> Recipe {
        let (mut recipe, forced) = (
            (*self.recipe).clone(),
            self.included_first().unwrap_or_default(),
        );
        while let Some(at) = recipe.args.iter().position(|word| word == "-include") {
            recipe.args.drain(at..recipe.args.len().min(at + 2));
        }
        if let Some(search) = &mut recipe.includes {
            search.forced.retain(|name| !forced.contains(name));
        }
        if let Some(root) =
            root.filter(|root| self.has_macro_prefix_map() && !root.as_bytes().contains(&b'='))
        {
            let here = if root.is_outside_root() { "" } else { "./" };
            recipe.args.extend(
                ["", here]
                    .map(|lead| joined(joined(format!("-ffile-prefix-map={lead}"), root), "/=")),
            );
        }
        recipe
    }

    /// Precompiles `header` into a file beside it, where the compiler looks by itself. A precompiled header must be
    /// included first, so it also replaces the files of [`Compiler::included_first`]. `root` is the path by which its
    /// includes refer to the root.
    pub fn precompile(&self, header: &FilePath, root: Option<&FilePath>) -> (Step, PrefixHeader) {
        let is_gcc = self.family == Family::Gcc;
        let output = header.with_suffix(if is_gcc { ".gch" } else { ".pch" });
        let mut user = self.recipe_for_prefix(root);
        let mut producer = user.clone();
        producer.launcher.clear();
        if !is_gcc {
            producer
                .args
                .extend(["-Xclang", "-fno-pch-timestamp"].map(OsString::from));
        }
        // A `-x` flag can force a language that has no headers of its own.
        let language = self.language.row().header_x_name.or(self
            .language
            .driver()
            .language
            .row()
            .header_x_name);
        let mut command = self.command_as(language, header, &output);
        command.recipe = Arc::new(producer);
        command.args.insert(0, "-c".into());
        let mut step = Step::new(ActionKind::PrecompileHeader, command, &output);
        step.source = Some(header.clone());
        step.inputs.push(header.clone().into());
        step.may_write(self.side.outputs(header, &output));

        let at = user
            .args
            .iter()
            .position(|word| word == crate::compile::COLOUR)
            .unwrap_or(0);
        let mut flags = vec!["-include".into(), operand(header)];
        if is_gcc {
            // Without -fpch-deps gcc does not list what is inside, where a source may find `__has_include` or `.incbin`.
            flags.push("-fpch-deps".into());
        }
        user.args.splice(at..at, flags);
        if let Some(search) = &mut user.includes {
            search.forced.insert(0, header.clone());
        }
        (
            step,
            PrefixHeader {
                input: output,
                recipe: Arc::new(user),
                batch_flags: self.batch_flags(),
            },
        )
    }

    /// A prefix that includes `header` as plain text, for when it cannot be precompiled.
    pub fn as_text(&self, header: &FilePath) -> PrefixHeader {
        let recipe = with_first(&self.recipe, std::slice::from_ref(header), &[]);
        PrefixHeader {
            input: header.clone(),
            recipe,
            batch_flags: self.batch_flags(),
        }
    }

    /// One compile of the sources `first` and then `last`, in that order.
    pub fn compile_together(&self, first: &[FilePath], last: &FilePath, object: &FilePath) -> Step {
        let mut step = self.compile(last, object);
        step.command.recipe = with_first(&step.command.recipe, first, &self.batch_flags());
        step.inputs
            .extend(first.iter().map(|source| source.clone().into()));
        step
    }
}

impl Step {
    /// Makes a compile include `header` first, as text.
    pub fn start_with(&mut self, header: &FilePath) {
        self.command.recipe = with_first(&self.command.recipe, std::slice::from_ref(header), &[]);
        self.inputs.push(header.clone().into());
    }
}

fn with_first(recipe: &Recipe, first: &[FilePath], flags: &[OsString]) -> Arc<Recipe> {
    let mut recipe = recipe.clone();
    if !first.is_empty() {
        recipe.args.extend_from_slice(flags);
    }
    recipe.args.extend(
        first
            .iter()
            .flat_map(|source| ["-include".into(), operand(source)]),
    );
    if let Some(search) = &mut recipe.includes {
        search.forced.extend_from_slice(first);
    }
    Arc::new(recipe)
}

impl PrefixHeader {
    /// Makes a compile by the same [`Compiler`], of one source or of several, start with this header.
    pub fn apply(&self, compile: &mut Action) {
        let Work::Run(command) = &mut compile.work else {
            return;
        };
        let sources = compile
            .plain
            .iter()
            .filter_map(|plain| plain.source.clone());
        let first: Vec<FilePath> = sources
            .filter(|source| Some(source) != compile.source.as_ref())
            .collect();
        let files = &command.recipe.files;
        command.recipe = match first.is_empty() && *files == self.recipe.files {
            true => self.recipe.clone(),
            false => with_first(
                &Recipe {
                    files: files.clone(),
                    ..(*self.recipe).clone()
                },
                &first,
                &self.batch_flags,
            ),
        };
        compile.inputs.push(self.input.clone().into());
    }
}

/// Makes the form of a compile that editors are given include `header` first, as text.
pub fn include_first(compile: &mut Action, header: &FilePath) {
    if let Work::Run(command) = &mut compile.work {
        command
            .args
            .splice(0..0, ["-include".into(), operand(header)]);
    }
}
