//! Reads command lines that another build system wrote, and gives them the tracking of forge's own steps.

mod lines;

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{ActionKind, Command, Depfile, DepfileKind, FilePath, OrLog, Recipe};

pub use lines::{ArchiveLine, CompileLine, DriverLine, LinkLine, is_compiler_cache};

use crate::debug::map_from;
use crate::link::to_linker;
use crate::lookup::{joined, operand};
use crate::tool::Tool;
use crate::{
    CompileSettings, Compiler, Family, Language, Link, Step, Toolchain, environment, probe,
};

/// Each of these returns `None` for a command that forge cannot track as its own. The caller then runs it as written, and
/// the tool reports any mistake itself.
impl Toolchain<'_> {
    /// Like [`Toolchain::compiler`]. Debug information names `debug_folder` as the place of the compile.
    pub fn compiler_as_written(
        &self,
        language: Language,
        settings: &CompileSettings,
        debug_folder: &FilePath,
    ) -> Option<Compiler> {
        let compiler = self
            .compiler(language, settings)
            .map_err(|problem| problem.cause);
        let mut compiler = compiler.or_log("recognise a compile")?;
        if compiler.recipe.untracked.is_some() {
            return None;
        }
        for is_real in [false, true] {
            let from = map_from(environment::working_folder(self.world(), is_real));
            let usual = joined(&from, ".");
            if let Some(map) = Arc::make_mut(&mut compiler.recipe)
                .args
                .iter_mut()
                .find(|arg| **arg == usual)
            {
                *map = joined(&from, debug_folder);
            }
        }
        Some(compiler)
    }

    /// The link of `line`, with its words in their order. The caller adds the inputs that must be built first.
    pub fn link_as_written(&self, line: &LinkLine, output: &FilePath) -> Option<Step> {
        let link = Link {
            output: output.clone(),
            cxx: line.is_cxx,
            flags: line.flags.clone(),
            ..Link::default()
        };
        let linker = self.linker(&link).map_err(|problem| problem.cause);
        let linker = linker.or_log("recognise a link")?;
        if linker.refused || !linker.lists_all_its_files() {
            return None;
        }
        let depfile = output.with_suffix(".link.d");
        let command = Command {
            recipe: Arc::new(linker.recipe),
            args: [&line.words[..], &["-o".into(), operand(output)]].concat(),
            unkeyed: to_linker(&[joined("--dependency-file=", &depfile)]),
            depfiles: vec![Depfile {
                path: depfile,
                kind: DepfileKind::Linker,
            }],
            ..Command::default()
        };
        let mut step = Step::new(ActionKind::Link, command, output);
        step.may_write(linker.side_outputs);
        Some(step)
    }

    /// The archive of `line`, whose members are at `members`.
    pub fn archive_as_written(
        &self,
        line: &ArchiveLine,
        members: &[FilePath],
        output: &FilePath,
    ) -> Option<Step> {
        let tool = Tool::find(self.world(), std::slice::from_ref(&line.archiver)).ok()?;
        let tools = probe::archiver(&self.probes, &tool).map_err(|problem| problem.cause);
        let recipe = Recipe {
            tools: tools.or_log("recognise an archive")?,
            program: tool.program,
            args: vec![OsString::from(&line.letters)],
            env: vec![("GNUTARGET".to_owned(), self.world().env("GNUTARGET"))],
            response_files: true,
            ..Recipe::default()
        };
        let command = Command {
            recipe: Arc::new(recipe),
            args: std::iter::once(output)
                .chain(members)
                .map(operand)
                .collect(),
            ..Command::default()
        };
        let mut step = Step::new(ActionKind::Archive, command, output);
        step.inputs = members.iter().cloned().map(Into::into).collect();
        Some(step)
    }
}

impl Compiler {
    /// Whether it has `-fmacro-prefix-map`, and applies that to every way in which a source can learn its own name.
    pub fn can_map_file_macro(&self) -> bool {
        match self.family {
            Family::Gcc => self.major >= 8,
            Family::Clang => self.major >= 13,
        }
    }
}
