//! Recognises compiles, archives and links by their command lines, so that they are tracked and cached as forge's own are.
//!
//! Whatever is in doubt is not recognised. It then runs as it is written, which is always right.

use std::ffi::OsString;

use foldhash::HashMap;
use forge_base::{FilePath, World};
use forge_host::OsStrBytes;
use forge_toolchain::{
    ArchiveLine, CompileLine, CompileSettings, Compiler, DriverLine, Language, LinkLine, Step,
    Toolchain, ToolchainSpec,
};

use super::portable::PortableCompile;
use super::shell::simple_commands;
use super::world::WorldAfterBuild;
use crate::places::Places;

/// What an edge runs, reads and makes.
pub(super) struct EdgeCommand<'e> {
    pub text: &'e [u8],
    pub response_file: Option<&'e (FilePath, Vec<u8>)>,
    pub inputs: &'e [FilePath],
    pub outputs: &'e [FilePath],
}

/// A driver with its leading words, the language, the flags, and whether the paths in them are portable.
type CompilerKey = (Vec<OsString>, Language, Vec<OsString>, bool);

pub(super) struct Recogniser<'w> {
    world: &'w WorldAfterBuild<'w>,
    places: &'w Places,
    /// One for each driver or archiver.
    toolchains: HashMap<Vec<OsString>, Toolchain<'w>>,
    compilers: HashMap<CompilerKey, Option<Compiler>>,
}

impl<'w> Recogniser<'w> {
    pub(super) fn new(world: &'w WorldAfterBuild<'w>, places: &'w Places) -> Self {
        Self {
            world,
            places,
            toolchains: HashMap::default(),
            compilers: HashMap::default(),
        }
    }

    /// Returns the step that does what `edge` does, with the folders whose full path its output may come to hold.
    pub(super) fn recognise(&mut self, edge: &EdgeCommand<'_>) -> Option<(Step, Vec<FilePath>)> {
        let mut commands = simple_commands(edge.text)?;
        for words in &mut commands {
            *words = self.with_response_file(std::mem::take(words), edge)?;
        }
        let mut named_folders = Vec::new();
        let step = match &commands[..] {
            [words] => match DriverLine::parse(words)? {
                DriverLine::Compile(line) => self.compile(line, edge, &mut named_folders)?,
                DriverLine::Link(line) => self.link(&line)?,
            },
            chain => self.archive(&ArchiveLine::parse(chain)?, edge)?,
        };
        let is_made = |path: &FilePath| step.outputs.iter().any(|output| output.path == *path);
        let fits = step.outputs[0].path == edge.outputs[0] && edge.outputs.iter().all(is_made);
        (fits && !edge.outputs[0].is_outside_root()).then_some((step, named_folders))
    }

    /// Replaces `@FILE` by the words of the edge's response file. Any other such file may not exist yet.
    fn with_response_file(
        &self,
        words: Vec<OsString>,
        edge: &EdgeCommand<'_>,
    ) -> Option<Vec<OsString>> {
        let mut opened = Vec::with_capacity(words.len());
        for word in words {
            let Some(named) = word.as_bytes().strip_prefix(b"@") else {
                opened.push(word);
                continue;
            };
            let (path, text) = edge.response_file?;
            if self.places.portable(named) != *path {
                return None;
            }
            opened.extend(forge_toolchain::response_file_words(text));
        }
        // The response file is not written for a recognised command, so nothing else may name it, as `-Wl,@FILE` would.
        let names_a_file = |word: &OsString| {
            let word = word.as_bytes();
            let own = edge.response_file.map(|(path, _)| path.as_bytes());
            word.starts_with(b"@")
                || word.windows(2).any(|pair| pair == b",@")
                || own.is_some_and(|path| word.ends_with(path))
        };
        (!opened.iter().any(names_a_file)).then_some(opened)
    }

    /// The toolchain whose every tool is `tool`. A tool that the build itself makes cannot be probed beforehand.
    fn toolchain(&mut self, tool: &[OsString]) -> Option<&Toolchain<'w>> {
        if !self.toolchains.contains_key(tool) {
            if tool.iter().any(|word| self.world.is_output(word.as_ref())) {
                return None;
            }
            let spec = ToolchainSpec {
                cc: tool.to_vec(),
                cxx: tool.to_vec(),
                ar: tool.to_vec(),
                ..ToolchainSpec::default()
            };
            self.toolchains
                .insert(tool.to_vec(), Toolchain::new(self.world, spec));
        }
        self.toolchains.get(tool)
    }

    fn compile(
        &mut self,
        line: CompileLine,
        edge: &EdgeCommand<'_>,
        named_folders: &mut Vec<FilePath>,
    ) -> Option<Step> {
        // A precompiled header holds the paths that it was made with, and its users must spell them alike.
        let is_precompiled = |path: &FilePath| {
            path.extension()
                .is_some_and(|it| it == "gch" || it == "pch")
        };
        if edge.inputs.iter().any(is_precompiled) {
            return None;
        }
        let object = self.places.portable(line.object.as_bytes());
        if let Some(portable) = PortableCompile::of(&line, self.places)
            && let Some(compiler) = self.compiler(&line, portable.flags, true)
            && compiler.can_map_file_macro()
        {
            let mut step = compiler.compile(&portable.source, &object);
            step.command.unkeyed.extend(portable.file_macro_maps);
            *named_folders = portable.named_folders;
            return Some(step);
        }
        let compiler = self.compiler(&line, line.flags.clone(), false)?;
        Some(compiler.compile(&FilePath::new(&line.source), &object))
    }

    fn compiler(
        &mut self,
        line: &CompileLine,
        flags: Vec<OsString>,
        is_portable: bool,
    ) -> Option<&Compiler> {
        let key = (line.tool.clone(), line.language, flags, is_portable);
        if !self.compilers.contains_key(&key) {
            let settings = CompileSettings {
                flags: key.2.clone(),
                ..CompileSettings::default()
            };
            // A debugger that is started among the sources finds them from the build folder's relative path.
            let debug_folder = match &self.places.root_from_sources {
                _ if !is_portable => FilePath::new(self.world.root()),
                Some(route) => route.clone(),
                None => FilePath::default(),
            };
            let toolchain = self.toolchain(&line.tool)?;
            let compiler = toolchain.compiler_as_written(line.language, &settings, &debug_folder);
            self.compilers.insert(key.clone(), compiler);
        }
        self.compilers[&key].as_ref()
    }

    fn link(&mut self, line: &LinkLine) -> Option<Step> {
        let output = self.places.portable(line.output.as_bytes());
        self.toolchain(&line.tool)?.link_as_written(line, &output)
    }

    fn archive(&mut self, line: &ArchiveLine, edge: &EdgeCommand<'_>) -> Option<Step> {
        // An archiver lists nothing of what it read, so each member must be a declared input.
        let inputs: foldhash::HashSet<&FilePath> = edge.inputs.iter().collect();
        let portable = |word: &OsString| self.places.portable(word.as_bytes());
        let members: Vec<FilePath> = line.members.iter().map(portable).collect();
        if !members.iter().all(|member| inputs.contains(member)) {
            return None;
        }
        let output = portable(&line.output);
        self.toolchain(std::slice::from_ref(&line.archiver))?
            .archive_as_written(line, &members, &output)
    }
}
