//! Makes a target's compiles. Sources with the same language and settings share one recipe.

use std::collections::hash_map::Entry;
use std::ffi::OsString;

use foldhash::HashMap;
use forge_base::{FilePath, Problem};
use forge_graph::{Item, Kind, NodeId, Piece};
use forge_manifest::{Key, Matcher};
use forge_toolchain::{CompileSettings, Compiler, Language};

use super::layout::nested;
use super::settings::Usage;
use super::{Lowering, Seen, Stop, distinct};

#[derive(Clone, Default)]
pub(super) struct Compiled {
    pub objects: Vec<FilePath>,
    /// The sources that an `on-link` generator makes, each with its object.
    pub late: Vec<(FilePath, FilePath)>,
    pub cxx: bool,
    pub lto: bool,
    pub threads: bool,
    /// The flags of its compiles, for the link to pick from.
    pub flags: Vec<OsString>,
}

/// What sources must have in common to share a recipe: their language, the `files` items that match
/// them, and their path if a flag holds it.
type Variant = (Language, Vec<usize>, Option<FilePath>);

impl<'a> Lowering<'a> {
    pub(super) fn compile(&mut self, id: NodeId) -> Result<Compiled, Stop> {
        let node = &self.graph[id];
        if node.prebuilt.is_some()
            || !(node.kind.is_binary() || matches!(node.kind, Kind::Static | Kind::Object))
        {
            return Ok(Compiled::default());
        }
        let (usage, folder) = (self.usage(id)?, self.layout.objects(id));
        let selective = self.selective(id)?;
        let names_source = |item: &Item| item.value.contains(&Piece::Source);
        let all_name_source = usage.flags.iter().any(|item| names_source(item));
        let mut compiled = Compiled { threads: usage.threads, ..Compiled::default() };
        let mut compilers: HashMap<Variant, (Compiler, Vec<FilePath>)> = HashMap::default();
        for source in &node.sources {
            let matching: Vec<usize> =
                (0..selective.len()).filter(|&index| selective[index].0.covers(&source.path)).collect();
            let items: Vec<&Item> = matching.iter().map(|&index| selective[index].1).collect();
            let forced = items
                .iter()
                .rfind(|item| item.entry.key == Key::Language)
                .and_then(|item| Language::from_name(item.text()));
            let Some(language) = forced.or_else(|| Language::of(&source.path)) else { continue };
            let own_path = (all_name_source || items.iter().any(|item| names_source(item)))
                .then(|| self.paths.files.relative(&source.path, &node.package.project.dir));
            let (compiler, after) = match compilers.entry((language, matching, own_path.clone())) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(slot) => {
                    let from = own_path.as_ref().map_or(Seen::Root, Seen::Compile);
                    let settings = self.settings(id, &usage, &items, language, from)?;
                    let compiler =
                        self.configs.tools(node.config)?.toolchain.compiler(language, &settings)?;
                    compiled.note(language, &compiler, settings);
                    let more =
                        items.iter().map(|item| self.made_before(id, item)).collect::<Result<Vec<_>, _>>()?;
                    slot.insert((compiler, distinct(usage.after.iter().cloned().chain(more.concat()))))
                }
            };
            let object = nested(&folder, &source.path, ".o");
            let mut action = self.step(id, compiler.compile(&source.path, &object));
            action.after = after.clone();
            self.actions.push(action);
            match source.generator.is_some_and(|generator| self.graph[generator].is_on_link()) {
                true => compiled.late.push((source.path.clone(), object)),
                false => compiled.objects.push(object),
            }
        }
        if node.sources.is_empty() {
            let settings = self.settings(id, &usage, &[], Language::C, Seen::Root)?;
            compiled.flags = [settings.base_flags, settings.flags].concat();
        }
        match node.awaits[..] {
            [] => Ok(compiled),
            _ => Err(Stop::Waits(node.awaits.iter().map(|&generator| self.graph[generator].out()).collect())),
        }
    }

    /// The items of the target's `files` tables, each with the sources that it is for.
    fn selective(&self, id: NodeId) -> Result<Vec<(Matcher, &'a Item)>, Problem> {
        let mut found = Vec::new();
        for item in &self.graph[id].items {
            if let (Some(only), Some(glob)) = (&item.only, &item.entry.files) {
                let matcher =
                    self.paths.pattern_from(&glob.dir(), only).and_then(|(pattern, _)| pattern.matcher());
                found.push((matcher.map_err(|problem| problem.at(&glob.place))?, item));
            }
        }
        Ok(found)
    }

    fn settings(
        &self,
        id: NodeId,
        usage: &Usage<'_>,
        selected: &[&Item],
        language: Language,
        from: Seen<'_>,
    ) -> Result<CompileSettings, Problem> {
        let node = &self.graph[id];
        let tools = self.configs.tools(node.config)?;
        let mut flags = Vec::from_iter((node.pic == Some(false)).then(|| "-fno-pic".into()));
        flags.extend(self.flags(&usage.flags, language, from)?);
        flags.extend(self.flags(selected, language, from)?);
        Ok(CompileSettings {
            include_dirs: usage.include_dirs.clone(),
            system_include_dirs: usage.system_include_dirs.clone(),
            base_flags: tools.flags.compile(language),
            standard: self.standard(id, usage, language)?,
            pic: node.pic == Some(true),
            lto: tools.lto,
            threads: usage.threads,
            defines: Vec::new(),
            flags,
        })
    }
}

impl Compiled {
    fn note(&mut self, language: Language, compiler: &Compiler, settings: CompileSettings) {
        let flags = [settings.base_flags, settings.flags].concat();
        // The link gets the flags of the first source in its driver's language, and the run-time libraries of the rest.
        let replaces = self.flags.is_empty() || (language == Language::Cxx && !self.cxx);
        let other = if replaces { std::mem::replace(&mut self.flags, flags) } else { flags };
        for flag in other.into_iter().filter(|flag| brings_library(flag)) {
            if !self.flags.contains(&flag) {
                self.flags.push(flag);
            }
        }
        self.cxx |= language == Language::Cxx;
        self.lto |= compiler.lto();
    }
}

/// Code compiled with this flag calls a run-time library that only the same flag at the link brings in.
pub(super) fn brings_library(flag: &std::ffi::OsStr) -> bool {
    const STARTS: [&str; 9] = [
        "-fsanitize=",
        "--coverage",
        "-fprofile-arcs",
        "-fprofile-generate",
        "-fprofile-instr-generate",
        "-fopenmp",
        "-fopenacc",
        "-pthread",
        "-stdlib=",
    ];
    STARTS.iter().any(|start| flag.as_encoded_bytes().starts_with(start.as_bytes()))
}
