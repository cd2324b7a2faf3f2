//! Builds compile commands: one recipe for a language and its settings, and one command for each source.

use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use forge_base::{ActionKind, Command, Depfile, DepfileKind, FilePath, Problem, Recipe, Tracing};

use crate::debug::DebugPaths;
use crate::flags::Flags;
use crate::lookup::{below_root, distinct, find_program, joined, operand, real_path};
use crate::probe::{self, CompilerProbe, MARKER};
use crate::side::SideFiles;
use crate::tool::Tool;
use crate::{Family, Language, Os, Standard, Step, Toolchain, environment, includes};

pub(crate) const COLOUR: &str = "-fdiagnostics-color=always";

/// The settings of a compile. They appear on the command line in the order of these fields.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct CompileSettings {
    pub include_dirs: Vec<FilePath>,
    pub system_include_dirs: Vec<FilePath>,
    /// Flags that everything below overrides: the toolchain's, the profile's and the environment's.
    pub base_flags: Vec<OsString>,
    /// Ignored if it is a standard of another language.
    pub standard: Option<Standard>,
    pub pic: bool,
    pub lto: bool,
    pub threads: bool,
    /// `NAME` or `NAME=value`.
    pub defines: Vec<OsString>,
    pub flags: Vec<OsString>,
}

/// A compiler with its settings, ready for any number of sources.
#[derive(Clone, Debug)]
pub struct Compiler {
    pub(crate) recipe: Arc<Recipe>,
    pub(crate) language: Language,
    pub(crate) family: Family,
    pub(crate) major: u32,
    /// The compiler proper, behind any wrapper.
    pub(crate) front_end: FilePath,
    lto: bool,
    runtime_flags: Vec<OsString>,
    /// The assembler is GNU's, and can list what it read.
    assembler_depfile: bool,
    /// The compile needs `-frandom-seed`, because gcc would otherwise put random numbers into the object.
    needs_seed: bool,
    keyed_output: bool,
    pub(crate) side: SideFiles,
    /// The probe failed with these flags, so the compile is expected to fail with them too.
    pub(crate) refused: bool,
}

/// The words that go before each compile, and what was found out about the programs that they run.
struct Launcher {
    words: Vec<OsString>,
    behind: Arc<probe::WrapperInfo>,
}

impl Toolchain<'_> {
    /// Prepares to compile sources as `language`, whatever their extensions say.
    pub fn compiler(
        &self,
        language: Language,
        settings: &CompileSettings,
    ) -> Result<Compiler, Problem> {
        let (world, tool) = (self.world(), self.driver(language)?);
        let given = [
            &self.driver_flags(tool)[..],
            &settings.base_flags,
            &settings.flags,
        ]
        .concat();
        let given = Flags::read(world, given)?;
        let forced = given
            .values("-x")
            .last()
            .and_then(OsStr::to_str)
            .and_then(Language::from_name);
        let language = forced.unwrap_or(language);
        let (probe, refusal) = self.probe(tool, language, &given)?;
        let family = probe.identity.family;
        let real_root = given.needs_real_root(family);

        let flags = Flags::read(world, self.spell(tool, &probe, language, settings))?;
        let mut recipe = self.driver_recipe(tool, &probe);
        let debug = DebugPaths::of(world, &given);
        recipe.args.extend(own_flags(
            family,
            language,
            environment::working_folder(world, real_root),
            debug,
        ));
        recipe.args.extend(flags.words());
        recipe.env = environment::for_compile(world, family, language, real_root);
        let mut wrappers = vec![&probe.wrapped];
        let launcher = if language.is_assembly() {
            None
        } else {
            self.launcher()?
        };
        if let Some(Launcher { words, behind }) = &launcher {
            recipe.launcher.splice(0..0, words.iter().cloned());
            wrappers.push(behind);
        } else if language.is_assembly() {
            // A launcher would not bring back the assembler's depfile.
            recipe.launcher.clear();
        }
        probe::add_variables(world, &mut recipe, &probe, &wrappers);
        recipe
            .tools
            .extend(probe.programs.iter().chain(&probe.configuration).cloned());
        recipe
            .tools
            .extend(probe::loaded_by(&self.probes, &probe.programs)?);
        recipe.tools = distinct(recipe.tools);
        recipe.files = flags.files_for_compile(world, family);
        recipe.traits.extend(implied_options(&probe));
        if let Some(complaint) = &refusal {
            recipe.traits.push(("refusal".into(), complaint.clone()));
        }
        recipe.includes = Some(includes::search(world, &probe, language, &flags));
        if probe.has_opaque_wrapper() || flags.loads_plugin() {
            recipe.tracing = self.tracing();
        }
        recipe.untracked = refusal
            .clone()
            .or_else(|| flags.untracked())
            .or_else(|| hides_system_headers(&probe));

        let lto =
            !language.is_assembly() && recipe.includes.as_ref().is_some_and(|search| search.lto);
        Ok(Compiler {
            language,
            family,
            major: probe.identity.major(),
            front_end: probe.programs[0].clone(),
            lto,
            runtime_flags: given.runtime(probe.identity.platform.os),
            assembler_depfile: language.is_assembly()
                && probe.assembler.is_some()
                && probe.identity.platform.os != Os::Macos,
            needs_seed: family == Family::Gcc
                && (lto || flags.uses_profile(family))
                && !flags.has_prefix(&["-frandom-seed"]),
            keyed_output: flags.records_output(family),
            side: SideFiles::of(world, family, language, &flags),
            recipe: Arc::new(recipe),
            refused: refusal.is_some(),
        })
    }

    /// What every command of a driver has, whether it compiles or links.
    pub(crate) fn driver_recipe(&self, tool: &Tool, probe: &CompilerProbe) -> Recipe {
        Recipe {
            launcher: tool
                .wrapper
                .iter()
                .map(|wrapper| wrapper.as_os_str().to_owned())
                .collect(),
            program: tool.program.clone(),
            args: tool.lead.clone(),
            tools: probe.driver_chain.clone(),
            traits: vec![
                ("compiler version".into(), probe.banner.clone()),
                (
                    "compiler target".into(),
                    probe.identity.platform.triple.clone(),
                ),
            ],
            response_files: tool.lead.is_empty(),
            ..Recipe::default()
        }
    }

    /// For a command that runs code of the user's, which may read files that no depfile lists.
    pub(crate) fn tracing(&self) -> Tracing {
        Tracing::wanted(self.world(), self.spec.trace)
    }

    fn launcher(&self) -> Result<Option<Launcher>, Problem> {
        if self.spec.launcher.is_empty() {
            return Ok(None);
        }
        let tool = Tool::find(self.world(), &self.spec.launcher)
            .map_err(|word| crate::toolchain::not_found("launcher", &word, false, "launcher"))?;
        let behind = probe::launcher(&self.probes, &tool)?;
        let (program, args) = tool.command();
        let mut words = Vec::new();
        // Any launcher may run a compiler cache. The cache is turned off through `env` in the launcher's own words, so
        // that the launcher stays out of the key.
        if !behind.has_cache
            && !matches!(crate::tool::file_name(program), "distcc" | "icecc")
            && !program.as_bytes().contains(&b'=')
            && let Some(env) = find_program(self.world(), "env")
        {
            words.push(env.as_os_str().to_owned());
            let set = environment::CACHES_OFF
                .iter()
                .filter_map(|(name, value)| Some((name, (*value)?)));
            words.extend(set.map(|(name, value)| format!("{name}={value}").into()));
        }
        words.extend(
            [
                vec![program.as_os_str().to_owned()],
                args,
                tool.flags.clone(),
            ]
            .concat(),
        );
        Ok(Some(Launcher { words, behind }))
    }

    /// Whether the compiler searches `folder` by itself. `-isystem` would move such a folder forward,
    /// out of the reach of the `#include_next` in the C++ library's headers.
    fn is_built_in(&self, probe: &CompilerProbe, folder: &FilePath) -> bool {
        if !folder.is_outside_root() {
            return probe
                .built_in
                .iter()
                .any(|own| below_root(self.world().root(), own) == *folder);
        }
        let real = real_path(self.world(), folder);
        probe
            .built_in
            .iter()
            .any(|own| real_path(self.world(), own) == real)
    }

    fn spell(
        &self,
        tool: &Tool,
        probe: &CompilerProbe,
        language: Language,
        settings: &CompileSettings,
    ) -> Vec<OsString> {
        let identity = &probe.identity;
        let folder = |path| operand(&below_root(self.world().root(), path));
        let mut words = self.driver_flags(tool);
        words.extend(
            settings
                .include_dirs
                .iter()
                .map(|path| joined("-I", folder(path))),
        );
        for path in settings
            .system_include_dirs
            .iter()
            .filter(|path| !self.is_built_in(probe, path))
        {
            words.extend(["-isystem".into(), folder(path)]);
        }
        words.extend_from_slice(&settings.base_flags);
        if let Some(standard) = settings.standard
            && standard.applies_to(language)
        {
            words.push(standard.flag(identity).into());
        }
        if settings.pic && identity.platform.os != Os::Windows {
            words.push("-fPIC".into());
        }
        if settings.lto && !language.is_assembly() {
            let flag = match identity.family {
                Family::Gcc => "-flto",
                Family::Clang => identity.clang_lto_flag(),
            };
            words.push(flag.into());
        }
        if settings.threads {
            words.push("-pthread".into());
        }
        words.extend(settings.defines.iter().map(|define| joined("-D", define)));
        words.extend_from_slice(&settings.flags);
        words
    }
}

fn own_flags(
    family: Family,
    language: Language,
    folder: &OsStr,
    debug: DebugPaths,
) -> Vec<OsString> {
    let mut flags = vec![COLOUR.into(), debug.root_map(folder)];
    if family == Family::Clang && language.is_assembly() {
        // Before version 15, clang's assembler leaves its working folder out of the prefix map.
        flags.extend([
            "-Qunused-arguments".into(),
            "-fdebug-compilation-dir".into(),
            debug.root,
        ]);
    }
    flags.extend(debug.relative_maps);
    flags
}

/// Returns the options that the driver adds by itself: a wrapper's flags, its defaults, and what `native` means here.
pub(crate) fn implied_options(probe: &CompilerProbe) -> Vec<(String, String)> {
    let text = |words: &[String]| {
        let marks = |index: usize| words.get(index).is_some_and(|word| word.ends_with(MARKER));
        let is_option_of_mark =
            |index: usize| words.get(index + 1).is_some_and(|word| word == MARKER);
        let kept = (0..words.len()).filter(|&index| !marks(index) && !is_option_of_mark(index));
        kept.map(|index| words[index].as_str())
            .collect::<Vec<_>>()
            .join(" ")
    };
    let assembler = probe
        .assembler
        .iter()
        .map(|words| ("implied assembler options".into(), text(words)));
    [("implied compiler options".into(), text(&probe.front_end))]
        .into_iter()
        .chain(assembler)
        .collect()
}

/// Returns a reason not to trust the depfile if a wrapper adds `-MMD`, which overrides forge's `-MD`.
fn hides_system_headers(probe: &CompilerProbe) -> Option<String> {
    let has = |name: &str| probe.front_end.iter().any(|word| word == name);
    (has("-MMD") || has("-dependency-file") && !has("-sys-header-deps"))
        .then(|| "the compiler's wrapper adds -MMD, which hides system headers".to_owned())
}

impl Compiler {
    /// Whether its objects hold intermediate code, by a setting or by a flag. The caller must pass this on to the
    /// archive and the link that take those objects.
    pub fn lto(&self) -> bool {
        self.lto
    }

    /// The flags that bring in the run-time libraries which its objects call. Every link that holds one needs them.
    pub fn runtime_flags(&self) -> &[OsString] {
        &self.runtime_flags
    }

    pub fn language(&self) -> Language {
        self.language
    }

    /// The compile of `source`. Depfiles and side outputs lie beside `object`, whose name should end in `.o`.
    pub fn compile(&self, source: &FilePath, object: &FilePath) -> Step {
        let mut command = self.command(source, object);
        command.args.insert(0, "-c".into());
        let mut step = Step::new(ActionKind::Compile, command, object);
        step.source = Some(source.clone());
        step.inputs.push(source.clone().into());
        step.may_write(self.side.outputs(source, object));
        step
    }

    /// Runs the preprocessor alone, with `flags` such as `-dM`.
    pub fn preprocess(&self, source: &FilePath, output: &FilePath, flags: &[&str]) -> Step {
        let mut command = self.command(source, output);
        let words = std::iter::once(&"-E").chain(flags).map(OsString::from);
        command.args.splice(0..0, words);
        let mut step = Step::new(ActionKind::Scan, command, output);
        step.source = Some(source.clone());
        step.inputs.push(source.clone().into());
        step
    }

    /// The command that turns `source` into `output`, without the flag that selects the last stage, such as `-c`.
    pub(crate) fn command(&self, source: &FilePath, output: &FilePath) -> Command {
        let x_name = if Language::of(source) == Some(self.language) {
            None
        } else {
            Some(self.language.row().x_name)
        };
        self.command_as(x_name, source, output)
    }

    /// Like `command`, with `language` passed to `-x`.
    pub(crate) fn command_as(
        &self,
        language: Option<&str>,
        source: &FilePath,
        output: &FilePath,
    ) -> Command {
        let mut command = Command {
            recipe: Arc::clone(&self.recipe),
            ..Command::default()
        };
        let profiles = self.side.profiles(output);
        if !profiles.is_empty() {
            Arc::make_mut(&mut command.recipe).files.extend(profiles);
        }
        if self.needs_seed {
            command.args.push(joined("-frandom-seed=", source));
        }
        if let Some(language) = language {
            command.args.extend(["-x".into(), language.into()]);
        }
        command.args.push(operand(source));

        let words = if self.keyed_output {
            &mut command.args
        } else {
            &mut command.unkeyed
        };
        if self.language.row().is_preprocessed {
            let kind = if self.family == Family::Gcc {
                DepfileKind::Gcc
            } else {
                DepfileKind::Clang
            };
            let path = output.with_suffix(".d");
            words.extend([
                "-MD".into(),
                "-MF".into(),
                operand(&path),
                "-MT".into(),
                operand(output),
            ]);
            command.depfiles.push(Depfile { path, kind });
            // If clang were killed, its temporary file would stay beside the output forever.
            if self.family == Family::Clang && self.major >= 10 {
                words.push("-fno-temp-file".into());
            }
        }
        if self.assembler_depfile {
            let path = output.with_suffix(".as.d");
            words.extend([
                "-Xassembler".into(),
                "--MD".into(),
                "-Xassembler".into(),
                operand(&path),
            ]);
            command.depfiles.push(Depfile {
                path,
                kind: DepfileKind::Assembler,
            });
        }
        words.extend(["-o".into(), operand(output)]);
        command
    }
}
