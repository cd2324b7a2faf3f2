//! Builds the commands that scan and compile C++20 named modules.

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{
    ActionKind, Command, Depfile, DepfileKind, FilePath, Output, OutputKind, Problem, Recipe,
};
use serde::Deserialize;

use crate::lookup::{joined, operand, real_path};
use crate::{Compiler, CompilerIdentity, Family, Step, Toolchain, find_program};

/// The first clang whose scanner writes P1689.
const FIRST_CLANG: u32 = 16;

fn can_scan(family: Family, major: u32) -> bool {
    family == Family::Clang && major >= FIRST_CLANG
}

/// Finds which modules the sources of one [`Compiler`] make and use.
pub struct Scanner(Arc<Recipe>);

/// What a scan found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ModuleUse {
    pub provides: Option<String>,
    pub requires: Vec<String>,
}

impl Toolchain<'_> {
    pub fn scanner(&self, compiler: &Compiler) -> Result<Scanner, Problem> {
        let (world, major) = (self.world(), compiler.major);
        if !can_scan(compiler.family, major) {
            let name = if compiler.family == Family::Gcc {
                "gcc"
            } else {
                "clang"
            };
            let cause = format!(
                "C++ modules need clang {FIRST_CLANG} or later: forge cannot scan for them with {name} {major}"
            );
            return Err(Problem::new(cause)
                .hint("choose another compiler, as in `CXX=clang++-19 forge build`"));
        }
        let beside = real_path(world, &compiler.front_end)
            .folder()
            .unwrap_or_default()
            .join("clang-scan-deps");
        let program = if world.is_program(&beside) {
            Some(beside)
        } else {
            find_program(world, format!("clang-scan-deps-{major}"))
        };
        let program = program.ok_or_else(|| {
            Problem::new(format!(
                "C++ modules need clang-scan-deps, and clang {major} has none beside it"
            ))
            .hint(format!(
                "on Debian or Ubuntu, `apt install clang-tools-{major}`"
            ))
        })?;
        let mut recipe = Recipe {
            program,
            launcher: Vec::new(),
            response_files: false,
            ..(*compiler.recipe).clone()
        };
        let lead = [
            "-format=p1689".as_ref(),
            "--".as_ref(),
            compiler.front_end.as_os_str(),
            "--driver-mode=g++".as_ref(),
        ];
        recipe.args.splice(0..0, lead.map(OsString::from));
        Ok(Scanner(Arc::new(recipe)))
    }
}

impl Scanner {
    /// Writes what `source` provides and requires to `output`, for [`ModuleUse::read`].
    pub fn scan(&self, source: &FilePath, output: &FilePath) -> Step {
        let depfile = output.with_suffix(".d");
        let command = Command {
            recipe: self.0.clone(),
            args: ["-c", "-x", "c++"]
                .map(OsString::from)
                .into_iter()
                .chain([operand(source)])
                .collect(),
            unkeyed: vec!["-MD".into(), "-MF".into(), operand(&depfile)],
            depfiles: vec![Depfile {
                path: depfile,
                kind: DepfileKind::Clang,
            }],
            stdout: Some(output.clone()),
            ..Command::default()
        };
        let mut step = Step::new(ActionKind::Scan, command, output);
        step.source = Some(source.clone());
        step.inputs.push(source.clone().into());
        step
    }
}

impl ModuleUse {
    /// Reads the P1689 format.
    pub fn read(json: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Document {
            rules: Vec<Rule>,
        }
        #[derive(Deserialize, Default)]
        #[serde(default)]
        struct Rule {
            provides: Vec<Module>,
            requires: Vec<Module>,
        }
        #[derive(Deserialize)]
        struct Module {
            #[serde(rename = "logical-name")]
            name: String,
        }
        let document: Document = serde_json::from_slice(json).map_err(|error| error.to_string())?;
        let Rule { provides, requires } = document.rules.into_iter().next().unwrap_or_default();
        let names = |modules: Vec<Module>| modules.into_iter().map(|module| module.name);
        Ok(Self {
            provides: names(provides).next(),
            requires: names(requires).collect(),
        })
    }
}

fn module_files(imports: &[(&str, FilePath)]) -> impl Iterator<Item = OsString> {
    imports
        .iter()
        .map(|(name, path)| joined(format!("-fmodule-file={name}="), path))
}

impl CompilerIdentity {
    pub fn can_scan_modules(&self) -> bool {
        can_scan(self.family, self.major())
    }
}

impl Compiler {
    /// Makes just the compiled `interface` of `source`, for importers that cannot read the one made with its object.
    pub fn compile_interface(
        &self,
        source: &FilePath,
        interface: &FilePath,
        imports: &[(&str, FilePath)],
    ) -> Step {
        let mut command = self.command_as(Some("c++-module"), source, interface);
        command.args.splice(
            0..0,
            std::iter::once("--precompile".into()).chain(module_files(imports)),
        );
        Arc::make_mut(&mut command.recipe).launcher.clear();
        let mut step = Step::new(ActionKind::PrecompileModule, command, interface);
        step.source = Some(source.clone());
        step.inputs = std::iter::once(source)
            .chain(imports.iter().map(|(_, path)| path))
            .cloned()
            .map(Into::into)
            .collect();
        step.may_write(self.side.outputs(source, interface));
        step
    }

    /// A compile that reads the compiled interface of each of `imports`, and writes its own to `interface`.
    pub fn compile_unit(
        &self,
        source: &FilePath,
        object: &FilePath,
        interface: Option<&FilePath>,
        imports: &[(&str, FilePath)],
    ) -> Step {
        let mut step = self.compile(source, object);
        step.command = self.command_as(
            Some(if interface.is_some() {
                "c++-module"
            } else {
                "c++"
            }),
            source,
            object,
        );
        let output = interface.map(|path| joined("-fmodule-output=", path));
        step.command.args.splice(
            0..0,
            std::iter::once("-c".into())
                .chain(output)
                .chain(module_files(imports)),
        );
        step.inputs
            .extend(imports.iter().map(|(_, path)| path.clone().into()));
        if let Some(path) = interface {
            step.outputs.push(Output {
                path: path.clone(),
                kind: OutputKind::File,
            });
        }
        // A launcher would neither send the imported interfaces to a remote compile nor bring the new one back.
        if (interface.is_some() || !imports.is_empty()) && !step.command.recipe.launcher.is_empty()
        {
            Arc::make_mut(&mut step.command.recipe).launcher.clear();
        }
        step
    }
}
