//! Spells a check: a compile, or a compile and a link, whose failure is an answer.

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{ActionKind, FilePath, Problem, Recipe};

use crate::flags::Flags;
use crate::lookup::distinct;
use crate::{CompileSettings, Family, Language, Library, Link, Step, Toolchain};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Check {
    pub language: Language,
    /// The program to try, which another action writes.
    pub source: FilePath,
    /// The file that gets `1` or `0`. What the compiler makes lies beside it.
    pub verdict: FilePath,
    pub settings: CompileSettings,
    /// Flags that the compiler must take without a word. Any warning then fails the check, so the
    /// source should be [`Check::EMPTY_PROGRAM`]. A flag for the linker makes the check link.
    pub tested_flags: Vec<OsString>,
    /// Link too. Only `libraries`, `link_dirs`, `flags` and `threads` are read.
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
}

impl Toolchain<'_> {
    pub fn check(&self, check: &Check) -> Result<Step, Problem> {
        let (for_linker, for_compiler) =
            check.tested_flags.iter().cloned().partition::<Vec<_>, _>(is_for_linker);
        let mut settings = check.settings.clone();
        if !check.tested_flags.is_empty() {
            let (probe, _) = self.probe(self.driver(check.language)?, check.language, &Flags::default())?;
            let family = probe.identity.family;
            settings.flags.extend(for_compiler.iter().flat_map(|flag| strictly(family, flag)));
            settings.flags.push("-Werror".into());
        }
        let compiler = self.compiler(check.language, &settings)?;
        let link = check.link.clone().or_else(|| (!for_linker.is_empty()).then(Link::default));
        let made = check.verdict.with_suffix(if link.is_some() { ".exe" } else { ".o" });
        let mut step = Step::new(ActionKind::Check, compiler.command(&check.source, &made), &check.verdict);
        step.source = Some(check.source.clone());
        step.inputs.push(check.source.clone().into());
        step.may_write(compiler.side.outputs(&check.source, &made).chain([made.clone()]));
        let mut recipe = Recipe { launcher: Vec::new(), ..Recipe::clone(&step.command.recipe) };
        let mut refused = compiler.refused;

        match link {
            None => step.command.args.insert(0, "-c".into()),
            Some(Link { libraries, link_dirs, mut flags, threads, .. }) => {
                if !for_linker.is_empty() {
                    flags.extend(for_linker.into_iter().chain(["-Wl,--fatal-warnings".into()]));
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
                // A link that fails writes no depfile.
                recipe.files.extend(linker.named_inputs);
                add_link(&mut recipe, linker.recipe, lead);
            }
        }
        if refused {
            // The complaint is in the key, and the check gives the same answer as long as it stands.
            recipe.untracked = None;
        }
        step.command.recipe = Arc::new(recipe);
        step.command.verdict = true;
        Ok(step)
    }
}

fn names_files(link: &Link) -> bool {
    !link.flags.is_empty() || link.libraries.iter().any(|library| !matches!(library, Library::Name(_)))
}

/// Makes a compile's recipe that of a compile and link. Both start with the same `lead` words.
fn add_link(recipe: &mut Recipe, link: Recipe, lead: usize) {
    recipe.args.extend(link.args.into_iter().skip(lead));
    let env: Vec<_> =
        link.env.into_iter().filter(|(name, _)| recipe.env.iter().all(|(set, _)| set != name)).collect();
    recipe.env.extend(env);
    recipe.tools = distinct(recipe.tools.drain(..).chain(link.tools));
    recipe.files = distinct(recipe.files.drain(..).chain(link.files));
    recipe.traits = distinct(recipe.traits.drain(..).chain(link.traits));
    recipe.libraries = link.libraries;
    recipe.untracked = recipe.untracked.take().or(link.untracked);
}

fn is_for_linker(flag: &OsString) -> bool {
    const PREFIXES: [&str; 8] =
        ["-Wl,", "-fuse-ld=", "--ld-path=", "-static", "-rdynamic", "-pie", "-no-pie", "-l"];
    PREFIXES.iter().any(|prefix| flag.as_encoded_bytes().starts_with(prefix.as_bytes()))
}

/// Words that the compiler refuses unless it knows `flag`. gcc takes any `-Wno-x` in silence, so it
/// is asked about `-Wx` first.
fn strictly(family: Family, flag: &OsString) -> Vec<OsString> {
    let warning = flag.to_str().and_then(|flag| flag.strip_prefix("-Wno-"));
    let Some(name) = warning.filter(|name| family == Family::Gcc && !name.starts_with("error")) else {
        return vec![flag.clone()];
    };
    let size = if name.ends_with("larger-than") || name == "stack-usage" { "=1000000" } else { "" };
    vec![format!("-W{name}{size}").into(), flag.clone()]
}
