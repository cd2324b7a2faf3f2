//! Holds the configurations of a build, one for each toolchain under the build's profile. It implements `Toolchains`,
//! through which the graph asks about toolchains.

mod check_programs;
mod checks;
mod description;

use std::cell::{OnceCell, RefCell};
use std::ffi::OsString;
use std::rc::Rc;

use foldhash::HashMap;
use forge_base::{FilePath, Problem};
use forge_graph::{ConfigId, NodeKind, Piece, PlatformFacts, Toolchains};
use forge_manifest::{Key, NamedTable, ProjectFiles, Scalar};
use forge_packages::{Package, SearchPaths, ToolchainDescription};
use forge_toolchain::{CompileSettings, Language, Link, Platform, Prebuilt, PrebuiltKind};

use self::checks::Checks;
use super::tools::Tools;
use crate::source_kind::SourceKind;

const HOST: &str = "host";
/// The toolchain that `CC` and `CXX` name, or the machine's own.
const UNNAMED: ConfigId = ConfigId(0);
/// The machine's own toolchain, for when `CC` names a cross compiler.
const FOR_BUILD: ConfigId = ConfigId(1);

struct Config<'w> {
    folder: FilePath,
    declared: Option<NamedTable>,
    /// An error here is reported only if the toolchain is used.
    tools: Result<Tools<'w>, Problem>,
    machine: OnceCell<Result<Rc<ToolchainDescription>, Problem>>,
    /// The configuration that this one builds the tools for, without that one's sanitizers and coverage.
    tools_of: Option<ConfigId>,
}

pub(crate) struct Configs<'w> {
    pub files: Rc<ProjectFiles<'w>>,
    pub checks: Checks,
    top: Rc<Package>,
    profiles: Vec<String>,
    main: ConfigId,
    configs: Vec<Config<'w>>,
    /// A dependency's toolchain, or a built-in one, that was asked for, and has no configuration yet.
    wanted: RefCell<Option<(Rc<Package>, NamedTable)>>,
    prebuilt: RefCell<HashMap<FilePath, Prebuilt>>,
}

impl<'w> Configs<'w> {
    pub(super) fn new(
        files: Rc<ProjectFiles<'w>>,
        top: Rc<Package>,
        build_dir: &FilePath,
        profiles: Vec<String>,
        toolchains: Vec<NamedTable>,
    ) -> Self {
        let config = |prefix: &str, declared: Option<NamedTable>| {
            let name = if prefix.is_empty() {
                profiles[0].clone()
            } else {
                format!("{prefix}-{}", profiles[0])
            };
            let tools = Tools::new(
                &files,
                &top,
                &profiles,
                declared.as_ref().map(|named| (&*top, named)),
                prefix == HOST && declared.is_none(),
            );
            Config {
                folder: build_dir.join(name),
                declared,
                tools,
                machine: OnceCell::new(),
                tools_of: None,
            }
        };
        let mut configs = vec![config("", None), config(HOST, None)];
        configs.extend(
            toolchains
                .into_iter()
                .map(|named| config(&named.name.value.clone(), Some(named))),
        );
        for index in 0..configs.len() {
            let Config {
                folder, declared, ..
            } = &configs[index];
            let is_replaced = configs[index + 1..]
                .iter()
                .any(|later| later.folder == *folder);
            if !is_replaced {
                let mut plain = config(
                    if index == FOR_BUILD.0 { HOST } else { "" },
                    declared.clone(),
                );
                if let Ok(tools) = &mut plain.tools {
                    tools.flags.remove_instruments();
                    tools.toolchain.remove_instruments();
                }
                (plain.folder, plain.tools_of) =
                    (folder.with_suffix(".tools"), Some(ConfigId(index)));
                configs.push(plain);
            }
        }
        Self {
            files,
            checks: Checks::default(),
            top,
            profiles,
            main: UNNAMED,
            configs,
            wanted: RefCell::default(),
            prebuilt: RefCell::default(),
        }
    }

    pub(super) fn choose(&mut self, toolchain: &str) -> Result<(), Problem> {
        self.main = self.config(toolchain)?;
        Ok(())
    }

    /// Adds a configuration for the dependency's toolchain that resolving failed on, and returns whether there was one.
    pub(crate) fn add_wanted_toolchain(&mut self) -> bool {
        let Some((package, named)) = self.wanted.take() else {
            return false;
        };
        let build_dir = self.folder(UNNAMED).folder().unwrap_or_default();
        self.configs.push(Config {
            folder: build_dir.join(format!("{}-{}", named.name.value, self.profiles[0])),
            tools: Tools::new(
                &self.files,
                &self.top,
                &self.profiles,
                Some((&package, &named)),
                false,
            ),
            declared: Some(named),
            machine: OnceCell::new(),
            tools_of: None,
        });
        true
    }

    pub(crate) fn folder(&self, config: ConfigId) -> &FilePath {
        &self.configs[config.0].folder
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = ConfigId> {
        // A toolchain that the user calls `host` takes the folder of the built-in one.
        let is_replaced = self.configs[FOR_BUILD.0 + 1..]
            .iter()
            .any(|config| config.folder == *self.folder(FOR_BUILD));
        (0..self.configs.len())
            .map(ConfigId)
            .filter(move |&id| id != FOR_BUILD || !is_replaced)
    }

    pub(crate) fn tools(&self, config: ConfigId) -> Result<&Tools<'w>, Problem> {
        self.configs[config.0].tools.as_ref().map_err(Clone::clone)
    }

    pub(crate) fn platform(&self, config: ConfigId) -> Result<&Platform, Problem> {
        Ok(&self.identity(config)?.platform)
    }

    pub(crate) fn identity(
        &self,
        config: ConfigId,
    ) -> Result<&forge_toolchain::CompilerIdentity, Problem> {
        let place = self.configs[config.0]
            .declared
            .as_ref()
            .map(|named| named.name.place.clone());
        self.tools(config)?
            .toolchain
            .identity()
            .map_err(|problem| Problem { place, ..problem })
    }

    /// The words that go before a program of this configuration. Their paths are absolute.
    pub(crate) fn runner(&self, config: ConfigId) -> Result<Vec<OsString>, Problem> {
        let entries = self.configs[config.0]
            .declared
            .iter()
            .flat_map(|named| named.table.all(Key::Runner));
        let words: Vec<OsString> = entries
            .map(|entry| self.top.expand(&self.files, &entry.text, true))
            .collect::<Result<_, _>>()?;
        Ok(match &words[..] {
            [line] if forge_toolchain::find_program(self.files.world, line).is_none() => line
                .to_string_lossy()
                .split_whitespace()
                .map(Into::into)
                .collect(),
            _ => words,
        })
    }

    pub(crate) fn inspect(&self, path: &FilePath) -> Result<Prebuilt, Problem> {
        if let Some(known) = self.prebuilt.borrow().get(path) {
            return Ok(known.clone());
        }
        let found = Prebuilt::read(self.files.world, path)?;
        Ok(self
            .prebuilt
            .borrow_mut()
            .entry(path.clone())
            .or_insert(found)
            .clone())
    }
}

impl Toolchains for Configs<'_> {
    fn main(&self) -> ConfigId {
        self.main
    }

    fn config(&self, toolchain: &str) -> Result<ConfigId, Problem> {
        let name = |id: ConfigId| {
            self.configs[id.0]
                .declared
                .as_ref()
                .map(|named| named.name.value.as_str())
        };
        match self.ids().find(|&id| name(id) == Some(toolchain)) {
            Some(id) => Ok(id),
            None if toolchain == HOST => Ok(if self.platform(UNNAMED)?.is_native() {
                UNNAMED
            } else {
                FOR_BUILD
            }),
            None => Err(super::unknown(
                "toolchain",
                toolchain,
                self.ids()
                    .filter(|&id| !self.is_for_tools(id))
                    .filter_map(name)
                    .collect(),
            )),
        }
    }

    fn config_for(&self, package: &Rc<Package>, toolchain: &str) -> Result<ConfigId, Problem> {
        let found = self.config(toolchain);
        if found.is_err() {
            let own = package
                .project
                .toolchains
                .iter()
                .find(|named| named.name.value == toolchain);
            let named = match own {
                Some(named) => Some(named.clone()),
                None => super::built_in_toolchains::find(self.files.world, toolchain)?,
            };
            self.wanted
                .replace(named.map(|named| (package.clone(), named)));
        }
        found
    }

    fn for_tools(&self, config: ConfigId) -> ConfigId {
        self.configs
            .iter()
            .position(|other| other.tools_of == Some(config))
            .map_or(config, ConfigId)
    }

    fn is_for_tools(&self, config: ConfigId) -> bool {
        self.configs[config.0].tools_of.is_some()
    }

    fn is_instrumented(&self, config: ConfigId) -> bool {
        self.tools(config)
            .is_ok_and(|tools| tools.flags.has_instruments() || tools.toolchain.has_instruments())
    }

    fn is_instrumenting(&self, flag: &str) -> bool {
        forge_toolchain::is_instrumenting(flag.as_ref())
    }

    fn home(&self, config: ConfigId, package: &Package) -> FilePath {
        let folder = self.folder(config);
        if package.is_top() {
            folder.clone()
        } else {
            folder.join("deps").join(&package.name)
        }
    }

    fn facts(&self, config: ConfigId) -> Result<PlatformFacts, Problem> {
        let identity = self.identity(config)?;
        let Platform { os, arch, .. } = &identity.platform;
        Ok(PlatformFacts {
            os: os.name(),
            is_unix: os.is_unix(),
            arch: arch.clone(),
            compiler: identity.family.name(),
        })
    }

    fn profiles(&self) -> &[String] {
        &self.profiles
    }

    fn check(
        &self,
        config: ConfigId,
        package: &Rc<Package>,
        check: &NamedTable,
    ) -> Result<Option<Scalar>, Problem> {
        self.checks
            .ask(self, config, package, check)
            .map_err(|problem| problem.at(&check.name.place))
    }

    fn search_paths(&self, config: ConfigId) -> Result<SearchPaths, Problem> {
        let Tools {
            toolchain, flags, ..
        } = self.tools(config)?;
        let (base_flags, name) = (
            flags.compile(Language::C),
            self.folder(config).join("probe"),
        );
        let link = Link {
            output: name.clone(),
            compile_flags: base_flags.clone(),
            flags: flags.link(),
            ..Link::default()
        };
        let libraries = toolchain
            .link(&link)?
            .command
            .recipe
            .libraries
            .clone()
            .unwrap_or_default();
        let compiler = toolchain.compiler(
            Language::C,
            &CompileSettings {
                base_flags,
                ..CompileSettings::default()
            },
        )?;
        let headers = compiler
            .compile(&name, &name)
            .command
            .recipe
            .includes
            .clone()
            .unwrap_or_default();
        Ok(SearchPaths {
            libraries: libraries.folders,
            patterns: libraries.patterns,
            headers: headers.angled,
        })
    }

    fn machine(&self, config: ConfigId) -> Result<Rc<ToolchainDescription>, Problem> {
        self.configs[config.0]
            .machine
            .get_or_init(|| description::describe(self, config).map(Rc::new))
            .clone()
    }

    fn compiler_words(&self, config: ConfigId, is_cxx: bool) -> Result<Vec<Vec<Piece>>, Problem> {
        let language = if is_cxx { Language::Cxx } else { Language::C };
        self.tools(config)?
            .compiler_words(self.files.world, language)
    }

    fn prebuilt(&self, path: &FilePath) -> Result<NodeKind, Problem> {
        Ok(match self.inspect(path)?.kind {
            PrebuiltKind::Static => NodeKind::Static,
            PrebuiltKind::Shared => NodeKind::Shared,
            PrebuiltKind::Object => NodeKind::Object,
            PrebuiltKind::Program => NodeKind::Program,
        })
    }

    fn is_source(&self, path: &FilePath) -> bool {
        Language::of(path).is_some()
    }

    fn is_explicit_source(&self, path: &FilePath) -> bool {
        SourceKind::of(path).is_some()
    }

    fn is_header(&self, path: &FilePath) -> bool {
        Language::is_header(path)
    }
}
