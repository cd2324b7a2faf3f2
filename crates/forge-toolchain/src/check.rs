//! Builds the command of a check: a compile, or a compile and a link, whose failure is a result and not an error.

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{ActionKind, CheckControls, FilePath, Problem, Recipe, Tracing};
use object::{Object, ObjectSymbol};

use crate::flags::Flags;
use crate::lookup::distinct;
use crate::{CompileSettings, Family, Language, Library, Link, Os, Step, Toolchain};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Check {
    pub language: Language,
    /// The program to try, which another action writes.
    pub source: FilePath,
    /// The file that receives the check's result, `1` or `0`. The compiler's outputs are written beside it.
    pub verdict: FilePath,
    pub settings: CompileSettings,
    /// Flags that the compiler must accept silently. Any warning then fails the check, so the source should be
    /// [`Check::EMPTY_PROGRAM`]. A flag for the linker makes the check link.
    pub tested_flags: Vec<OsString>,
    /// If this is set, the check links too. Only `libraries`, `link_dirs`, `flags` and `threads` are read.
    pub link: Option<Link>,
}

impl Check {
    /// A program that draws no warning, as C or as C++.
    pub const EMPTY_PROGRAM: &'static str = "int main(void) { return 0; }\n";

    /// A check that `source` compiles, with no settings yet.
    pub fn new(language: Language, source: FilePath, verdict: FilePath) -> Self {
        Self {
            language,
            source,
            verdict,
            settings: CompileSettings::default(),
            tested_flags: Vec::new(),
            link: None,
        }
    }

    /// Whether `program` still lacks a symbol that `object`, from which it was linked, refers to.
    /// `None` if either is no object file. See [`Toolchain::links_partially`].
    pub fn lacks_symbol(object: &[u8], program: &[u8]) -> Option<bool> {
        let (wanted, lacking) = (undefined_symbols(object)?, undefined_symbols(program)?);
        Some(wanted.iter().any(|name| lacking.contains(name)))
    }
}

fn undefined_symbols(file: &[u8]) -> Option<Vec<&[u8]>> {
    let file = object::File::parse(file).ok()?;
    let undefined = file
        .symbols()
        .filter(|symbol| symbol.is_undefined() && !symbol.is_weak());
    Some(
        undefined
            .filter_map(|symbol| symbol.name_bytes().ok())
            .filter(|name| !name.is_empty())
            .collect(),
    )
}

impl Toolchain<'_> {
    /// Whether the link of a check succeeds with symbols missing, so that [`Check::lacks_symbol`] decides the result.
    /// This is the case on bare metal: its C library calls functions such as `_exit` and `_sbrk` that only the firmware
    /// defines, so not even an empty program would link normally.
    pub fn links_partially(&self, language: Language) -> Result<bool, Problem> {
        let (probe, _) = self.probe(
            self.driver(language)?,
            language,
            &Flags::read(self.world(), self.spec.flags.clone())?,
        )?;
        Ok(probe.identity.platform.os == Os::None && probe.identity.platform.is_elf())
    }

    /// Like [`Toolchain::check`], with control commands that distinguish a negative result from a compiler that could
    /// not run. `baseline` is an empty program with only the compile and link settings that every check has.
    pub fn controlled_check(&self, check: &Check, baseline: &Check) -> Result<Step, Problem> {
        let links = check.link.is_some() || check.tested_flags.iter().any(is_for_linker);
        let arguments = |check: &Check| -> Result<Vec<OsString>, Problem> {
            Ok(self
                .check(check)?
                .command
                .argv()
                .skip(1)
                .map(Into::into)
                .collect())
        };
        let mut controls = CheckControls {
            baseline: arguments(&Check {
                link: if links { baseline.link.clone() } else { None },
                ..baseline.clone()
            })?,
            flags_alone: arguments(&Check {
                source: baseline.source.clone(),
                ..check.clone()
            })?,
            compile_alone: None,
        };
        let mut step = self.check(check)?;
        if links {
            let tested_flags = check
                .tested_flags
                .iter()
                .filter(|flag| !is_for_linker(flag))
                .cloned()
                .collect();
            let compile = self.check(&Check {
                link: None,
                tested_flags,
                ..check.clone()
            })?;
            controls.compile_alone = Some(compile.command.argv().skip(1).map(Into::into).collect());
            let depfiles = compile
                .command
                .depfiles
                .into_iter()
                .map(|depfile| depfile.path);
            step.may_write(
                compile
                    .outputs
                    .into_iter()
                    .map(|output| output.path)
                    .chain(depfiles),
            );
        }
        step.command.controls = Some(Box::new(controls));
        step.inputs.push(baseline.source.clone().into());
        Ok(step)
    }

    pub fn check(&self, check: &Check) -> Result<Step, Problem> {
        let (for_linker, for_compiler) = check
            .tested_flags
            .iter()
            .cloned()
            .partition::<Vec<_>, _>(is_for_linker);
        let mut settings = check.settings.clone();
        if !check.tested_flags.is_empty() {
            let (probe, _) = self.probe(
                self.driver(check.language)?,
                check.language,
                &Flags::default(),
            )?;
            let family = probe.identity.family;
            // gcc handles flags in order, so `-Werror` must precede a flag that is for another language. `-Werror` must
            // not be repeated, since gcc then drops the first one.
            settings.flags.push("-Werror".into());
            settings.flags.extend(
                for_compiler
                    .iter()
                    .flat_map(|flag| strict_test_flags(family, flag)),
            );
        }
        let mut link = check.link.clone();
        if link.is_none() && !for_linker.is_empty() {
            link = Some(Link::default());
        }
        let is_partial = link.is_some() && self.links_partially(check.language)?;
        if is_partial {
            settings.flags.push("-fno-lto".into());
        }
        let compiler = self.compiler(check.language, &settings)?;
        let made = check
            .verdict
            .with_suffix(if link.is_some() { ".exe" } else { ".o" });
        let mut step = Step::new(
            ActionKind::Check,
            compiler.command(&check.source, &made),
            &check.verdict,
        );
        step.source = Some(check.source.clone());
        step.inputs.push(check.source.clone().into());
        step.may_write(
            compiler
                .side
                .outputs(&check.source, &made)
                .chain([made.clone()]),
        );
        let mut recipe = Recipe {
            launcher: Vec::new(),
            ..Recipe::clone(&step.command.recipe)
        };
        let mut refused = compiler.refused;

        match link {
            None => step.command.args.insert(0, "-c".into()),
            Some(Link {
                libraries,
                link_dirs,
                mut flags,
                threads,
                ..
            }) => {
                if is_partial {
                    link_partially(&mut flags, !for_linker.is_empty());
                }
                if !for_linker.is_empty() {
                    flags.extend(
                        for_linker
                            .into_iter()
                            .chain(["-Wl,--fatal-warnings".into()]),
                    );
                }
                let compile_flags = [settings.base_flags, settings.flags].concat();
                let (cxx, lto) = (check.language == Language::Cxx, compiler.lto());
                let link = Link {
                    output: made,
                    cxx,
                    libraries,
                    link_dirs,
                    compile_flags,
                    flags,
                    lto,
                    threads,
                    ..Link::default()
                };
                let linker = self.linker(&link)?;
                let lead = self.driver(check.language)?.lead.len();
                if step.command.args.iter().any(|word| word == "-x") && names_files(&link) {
                    step.command.args.extend(["-x".into(), "none".into()]);
                }
                linker.finish(&link, &mut step.command);
                step.inputs.extend(link.library_inputs());
                refused |= linker.refused;
                // These inputs are listed here because a link that fails writes no depfile.
                recipe.files.extend(linker.named_inputs);
                step.may_write(linker.companions.into_iter().map(|output| output.path));
                add_link(&mut recipe, linker.recipe, lead);
                let world = self.world();
                let flags = Flags::read(world, recipe.args.split_off(lead))?;
                let later = Flags::read(world, link.flags.clone())?;
                recipe.args.extend(flags.words_once(&later, world.root()));
            }
        }
        if refused {
            // The result can still be cached: the compiler's error message is part of the key, and the check gives the
            // same result for as long as that message stays the same.
            recipe.untracked = None;
        }
        step.command.recipe = Arc::new(recipe);
        step.command.verdict = true;
        Ok(step)
    }
}

/// Adds the flags that let the link succeed with symbols missing, and that keep their names in the program.
fn link_partially(flags: &mut Vec<OsString>, tests_a_flag: bool) {
    flags.retain(|flag| {
        !["-s", "-Wl,-s", "-Wl,--strip-all"]
            .iter()
            .any(|strips| flag == strips)
    });
    flags.push("-Wl,--unresolved-symbols=ignore-all,--emit-relocs,--no-gc-sections".into());
    // A board's linker script names an entry point that only the firmware has.
    flags.push("-Wl,-e,main,--no-fatal-warnings".into());
    if tests_a_flag {
        // The start files cause warnings of their own, which would be mistaken for a warning about the tested flag.
        flags.push("-nostartfiles".into());
    }
}

fn names_files(link: &Link) -> bool {
    !link.flags.is_empty()
        || link
            .libraries
            .iter()
            .any(|library| !matches!(library, Library::Name(_)))
}

/// Merges a link's recipe into a compile's, for one command that does both. Both start with the same `lead` words.
fn add_link(recipe: &mut Recipe, link: Recipe, lead: usize) {
    recipe.args.extend(link.args.into_iter().skip(lead));
    let env: Vec<_> = link
        .env
        .into_iter()
        .filter(|(name, _)| recipe.env.iter().all(|(set, _)| set != name))
        .collect();
    recipe.env.extend(env);
    recipe.tools = distinct(recipe.tools.drain(..).chain(link.tools));
    recipe.files = distinct(recipe.files.drain(..).chain(link.files));
    recipe.traits = distinct(recipe.traits.drain(..).chain(link.traits));
    recipe.libraries = link.libraries;
    if link.tracing != Tracing::NotNeeded {
        recipe.tracing = link.tracing;
    }
    recipe.untracked = recipe.untracked.take().or(link.untracked);
}

fn is_for_linker(flag: &OsString) -> bool {
    const PREFIXES: [&str; 8] = [
        "-Wl,",
        "-fuse-ld=",
        "--ld-path=",
        "-static",
        "-rdynamic",
        "-pie",
        "-no-pie",
        "-l",
    ];
    PREFIXES
        .iter()
        .any(|prefix| flag.as_encoded_bytes().starts_with(prefix.as_bytes()))
}

/// Returns arguments that the compiler refuses unless it knows `flag`. gcc silently accepts any `-Wno-x`, so it is
/// given `-Wx` first.
fn strict_test_flags(family: Family, flag: &OsString) -> Vec<OsString> {
    let warning = flag.to_str().and_then(|flag| flag.strip_prefix("-Wno-"));
    let Some(name) = warning.filter(|name| family == Family::Gcc && !name.starts_with("error"))
    else {
        return vec![flag.clone()];
    };
    let size = if name.ends_with("larger-than") || name == "stack-usage" {
        "=1000000"
    } else {
        ""
    };
    vec![format!("-W{name}{size}").into(), flag.clone()]
}
