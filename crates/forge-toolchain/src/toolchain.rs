//! Chooses the compilers of a toolchain, each when it is first needed.

use std::ffi::OsString;
use std::sync::{Arc, OnceLock};

use forge_base::{FilePath, Problem, Recipe, World};

use crate::flags::{Flags, is_instrumenting};
use crate::language::{DRIVERS, DriverKind, DriverRow};
use crate::lookup::{below_root, joined};
use crate::probe::{self, CompilerProbe};
use crate::probe_cache::ProbeCache;
use crate::tool::{Tool, other_driver};
use crate::{CompilerIdentity, Language};

/// A toolchain as the user describes it. A tool is a program with any leading arguments, given as
/// words or as one string, and is empty if it is not named. Relative paths start at the root.
///
/// If neither compiler is named, `CC`, `CXX` and `AR` are read. What is still missing is derived
/// from the compiler that is known.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ToolchainSpec {
    pub cc: Vec<OsString>,
    pub cxx: Vec<OsString>,
    pub ar: Vec<OsString>,
    /// `auto`, `mold`, `lld`, `gold`, `bfd`, or a linker's name or path.
    pub linker: Option<OsString>,
    pub sysroot: Option<FilePath>,
    /// Words that go before each C and C++ compile, such as `distcc`.
    pub launcher: Vec<OsString>,
    /// The toolchain's own compile flags. They are used only to probe, for flags such as `--target` that change its
    /// [`CompilerIdentity`], so the caller must also pass them as `base_flags`.
    pub flags: Vec<OsString>,
    /// `Some(false)` keeps its wrappers and plugins from being traced.
    pub trace: Option<bool>,
}

impl ToolchainSpec {
    fn driver(&self, kind: DriverKind) -> &[OsString] {
        match kind {
            DriverKind::C => &self.cc,
            DriverKind::Cxx => &self.cxx,
        }
    }
}

pub struct Toolchain<'w> {
    pub(crate) probes: ProbeCache<'w>,
    pub(crate) spec: ToolchainSpec,
    /// Sanitizers, coverage and profiling are left out of the flags that are part of a compiler's name.
    drops_instruments: bool,
    /// One for each [`DriverKind`].
    drivers: [OnceLock<Result<Tool, Problem>>; DRIVERS.len()],
    identity: OnceLock<Result<CompilerIdentity, Problem>>,
    /// For plain objects, then for those of LTO.
    pub(crate) archivers: [OnceLock<Result<Arc<Recipe>, Problem>>; 2],
}

impl<'w> Toolchain<'w> {
    pub fn new(world: &'w dyn World, spec: ToolchainSpec) -> Self {
        Self {
            probes: ProbeCache::new(world),
            spec,
            drops_instruments: false,
            drivers: Default::default(),
            identity: OnceLock::new(),
            archivers: Default::default(),
        }
    }

    pub(crate) fn world(&self) -> &'w dyn World {
        self.probes.world
    }

    /// What the C compiler is and compiles for; or the C++ compiler, if only that is named.
    pub fn identity(&self) -> Result<&CompilerIdentity, Problem> {
        let identity = self
            .identity
            .get_or_init(|| Ok(self.main_probe()?.1.identity.clone()));
        identity.as_ref().map_err(Clone::clone)
    }

    /// The command that starts the compiler for `language`, for other build systems to be given.
    pub fn driver_command(&self, language: Language) -> Result<Vec<OsString>, Problem> {
        let tool = self.driver(language)?;
        let (program, args) = tool.command();
        Ok([
            vec![program.as_os_str().to_owned()],
            args,
            self.driver_flags(tool),
        ]
        .concat())
    }

    /// The compiler that stands for the whole toolchain.
    pub(crate) fn main_probe(&self) -> Result<(&Tool, Arc<CompilerProbe>), Problem> {
        let only_cxx = self.named_driver(DriverKind::C).is_none()
            && self.named_driver(DriverKind::Cxx).is_some();
        let language = if only_cxx { Language::Cxx } else { Language::C };
        let tool = self.driver(language)?;
        let flags = Flags::read(
            self.world(),
            [self.driver_flags(tool), self.spec.flags.clone()].concat(),
        )?;
        Ok((tool, self.probe(tool, language, &flags)?.0))
    }

    /// The flags that every use of `tool` starts with.
    pub(crate) fn driver_flags(&self, tool: &Tool) -> Vec<OsString> {
        let sysroot = self
            .spec
            .sysroot
            .iter()
            .map(|path| joined("--sysroot=", below_root(self.world().root(), path)));
        let own = tool
            .flags
            .iter()
            .filter(|flag| !(self.drops_instruments && is_instrumenting(flag)));
        own.cloned().chain(sysroot).collect()
    }

    /// Whether a compiler is named with a sanitizer, coverage or profiling, as in `CC="gcc -fsanitize=address"`.
    pub fn has_instruments(&self) -> bool {
        DriverKind::all().any(|kind| {
            self.named_driver(kind).is_some()
                && self
                    .driver(kind.row().language)
                    .is_ok_and(|tool| tool.flags.iter().any(|flag| is_instrumenting(flag)))
        })
    }

    /// Removes the sanitizer, coverage and profiling flags that are part of the compilers' names.
    pub fn remove_instruments(&mut self) {
        self.drops_instruments = true;
    }

    /// Probes `tool` with `flags`. If it refuses them, this returns the probe without them and the error message. The
    /// command that has those flags then fails with the compiler's own message.
    pub(crate) fn probe(
        &self,
        tool: &Tool,
        language: Language,
        flags: &Flags,
    ) -> Result<(Arc<CompilerProbe>, Option<String>), Problem> {
        let language = language.driver().language;
        let complaint =
            match &*probe::compiler(&self.probes, tool, language, &flags.for_compiler_probe())? {
                Ok(probe) => return Ok((Arc::clone(probe), None)),
                Err(complaint) => complaint.clone(),
            };
        match &*probe::compiler(&self.probes, tool, language, &[])? {
            Ok(probe) => Ok((Arc::clone(probe), Some(complaint))),
            Err(complaint) => Err(probe::unusable(tool, language, complaint)),
        }
    }

    /// The words that the spec, or else `variable`, gives for a tool.
    pub(crate) fn named(&self, in_spec: &[OsString], variable: &str) -> Option<Vec<OsString>> {
        if !in_spec.is_empty() {
            return Some(in_spec.to_vec());
        }
        if !self.spec.cc.is_empty() || !self.spec.cxx.is_empty() {
            return None;
        }
        let value = self.world().env(variable)?;
        if value.as_encoded_bytes().trim_ascii().is_empty() {
            return None;
        }
        Some(vec![value])
    }

    /// Finds a tool that goes with any compiler: the one that `in_spec` or else `variable` names, or else the first of
    /// `usual` that is installed. `what` names it in an error.
    pub(crate) fn find_tool(
        &self,
        what: &str,
        in_spec: &[OsString],
        variable: &str,
        usual: &[OsString],
    ) -> Result<Option<Tool>, Problem> {
        let world = self.world();
        let words = match in_spec {
            [] => Vec::from_iter(world.env(variable).filter(|value| !value.is_empty())),
            words => words.to_vec(),
        };
        if words.is_empty() {
            return Ok(usual
                .iter()
                .find_map(|name| Tool::find(world, std::slice::from_ref(name)).ok()));
        }
        match Tool::find(world, &words) {
            Ok(tool) => Ok(Some(tool)),
            Err(word) => Err(not_found(what, &word, in_spec.is_empty(), variable)),
        }
    }

    /// The recipe that starts a tool which `find_tool` found. A script may run anything, so it is traced.
    pub(crate) fn tool_recipe(&self, tool: &Tool) -> Result<Recipe, Problem> {
        let mut recipe = Recipe {
            program: tool.program.clone(),
            args: [&tool.lead[..], &tool.flags].concat(),
            ..Recipe::default()
        };
        if !tool.lead.is_empty() || *probe::is_script(&self.probes, &tool.program)? {
            recipe.tracing = self.tracing();
        } else {
            recipe.tools = probe::loaded_by(&self.probes, std::slice::from_ref(&tool.program))?;
        }
        Ok(recipe)
    }

    fn named_driver(&self, kind: DriverKind) -> Option<Vec<OsString>> {
        self.named(self.spec.driver(kind), kind.row().variable)
    }

    pub(crate) fn driver(&self, language: Language) -> Result<&Tool, Problem> {
        let kind = language.row().driver;
        self.drivers[kind as usize]
            .get_or_init(|| {
                self.choose(kind).inspect(|tool| {
                    log::debug!("the {} compiler is {}", kind.row().label, tool.program)
                })
            })
            .as_ref()
            .map_err(Clone::clone)
    }

    fn choose(&self, kind: DriverKind) -> Result<Tool, Problem> {
        let DriverRow {
            label,
            variable,
            package,
            ..
        } = kind.row();
        if let Some(words) = self.named_driver(kind) {
            let from_env = self.spec.driver(kind).is_empty();
            return Tool::find(self.world(), &words).map_err(|word| {
                not_found(&format!("{label} compiler"), &word, from_env, variable)
            });
        }
        let found = match self.named_driver(kind.sibling()) {
            Some(_) => self.derive(kind)?,
            None => self.default(kind)?,
        };
        found.ok_or_else(|| {
            Problem::new(format!("no {label} compiler was found"))
                .hint(format!(
                    "install one, for example with `apt install {package}` or `apt install clang`"
                ))
                .hint(format!(
                    "or name one with {variable}, or with `{}` in a [toolchain]",
                    variable.to_lowercase()
                ))
        })
    }

    /// Finds the driver `kind` from its sibling, by the sibling's name or by that of the driver behind it.
    fn derive(&self, kind: DriverKind) -> Result<Option<Tool>, Problem> {
        let known = kind.sibling().row().language;
        let cxx = kind == DriverKind::Cxx;
        let (world, tool) = (self.world(), self.driver(known)?);
        if let Some(sibling) = tool.sibling(world, cxx) {
            return Ok(Some(sibling));
        }
        let (probe, _) = self.probe(tool, known, &Flags::default())?;
        let behind = other_driver(&probe.driver, cxx)
            .and_then(|path| Tool::find(world, &[path.as_os_str().into()]).ok());
        let found = match behind {
            None if probe.identity.platform.is_native() => self.default(kind)?,
            behind => behind,
        };
        Ok(found.map(|found| Tool {
            flags: tool.flags.clone(),
            ..found
        }))
    }

    fn default(&self, kind: DriverKind) -> Result<Option<Tool>, Problem> {
        let usual = probe::default_compiler(&self.probes)?;
        let names = [FilePath::clone(&usual), "gcc".into(), "clang".into()];
        let mut names = names.iter().filter_map(|name| {
            if kind == DriverKind::Cxx {
                other_driver(name, true)
            } else {
                Some(name.clone())
            }
        });
        Ok(names.find_map(|name| Tool::find(self.world(), &[name.as_os_str().into()]).ok()))
    }
}

pub(crate) fn not_found(what: &str, word: &OsString, from_env: bool, variable: &str) -> Problem {
    let place = if word.as_encoded_bytes().contains(&b'/') {
        "is not a program"
    } else {
        "is not on PATH"
    };
    let origin = match from_env {
        true => format!("the variable {variable}"),
        false => format!("`{}` in the toolchain", variable.to_lowercase()),
    };
    Problem::new(format!("the {what} `{}` {place}", word.display()))
        .hint(format!("install it, or correct {origin}"))
}
