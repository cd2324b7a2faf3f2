//! Chooses the archiver, and builds the command that makes a static library.

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{ActionKind, Command, FileKind, FilePath, Problem, Recipe};

use crate::lookup::{joined, operand, real_path};
use crate::probe;
use crate::tool::{Tool, file_name, name_parts};
use crate::toolchain::not_found;
use crate::{Family, Os, Step, Toolchain};

impl Toolchain<'_> {
    /// Returns the step that creates `output` afresh, with no timestamps. `lto` says that an object holds intermediate
    /// code, which only the compiler's own archiver is sure to index.
    pub fn archive(
        &self,
        objects: &[FilePath],
        output: &FilePath,
        lto: bool,
    ) -> Result<Step, Problem> {
        let recipe = self.archivers[usize::from(lto)]
            .get_or_init(|| self.archive_recipe(lto).map(Arc::new))
            .clone()?;
        let args = std::iter::once(output)
            .chain(objects)
            .map(operand)
            .collect();
        let mut step = Step::new(
            ActionKind::Archive,
            Command {
                recipe,
                args,
                ..Command::default()
            },
            output,
        );
        step.inputs = objects.iter().cloned().map(Into::into).collect();
        Ok(step)
    }

    fn archive_recipe(&self, lto: bool) -> Result<Recipe, Problem> {
        let (tool, platform) = (self.archiver(lto)?, &self.identity()?.platform);
        let mut tools = probe::archiver(&self.probes, &tool)?;
        let (_, compiler) = self.main_probe()?;
        let plugin = compiler.programs[0]
            .folder()
            .map(|home| home.join("liblto_plugin.so"));
        let plugin = plugin.filter(|path| {
            compiler.identity.family == Family::Gcc && self.world().kind(path) == FileKind::File
        });
        // By default GNU ar loads every installed linker plugin, and loading LLVM's takes several times as long as the
        // archiving. Naming gcc's plugin, or else a format to try first, prevents that.
        let mut shortcut = None;
        if !lto && self.named(&self.spec.ar, "AR").is_none() {
            let format = probe::archiver_format(&self.probes, &tool)?;
            let by_plugin = plugin.as_ref().map(|path| joined("--plugin=", path));
            shortcut = format
                .as_deref()
                .map(|format| by_plugin.unwrap_or_else(|| joined("--target=", format)));
        }
        if lto
            && !file_name(&tool.program).contains("llvm")
            && let Some(plugin) = self.llvm_plugin()?
            && probe::archiver_format(&self.probes, &tool)?.is_some()
        {
            shortcut = Some(joined("--plugin=", &plugin));
            tools.push(plugin);
        }
        tools.extend(plugin);
        let mut env = vec![("GNUTARGET".to_owned(), self.world().env("GNUTARGET"))];
        if platform.os == Os::Macos {
            env.push(("ZERO_AR_DATE".to_owned(), Some("1".into())));
        }
        Ok(Recipe {
            response_files: tool.lead.is_empty() && platform.os != Os::Macos,
            args: [
                tool.lead,
                tool.flags,
                Vec::from_iter(shortcut),
                vec![platform.archive_letters().into()],
            ]
            .concat(),
            program: tool.program,
            env,
            tools,
            ..Recipe::default()
        })
    }

    /// Finds the plugin that lets GNU ar index clang's intermediate code.
    fn llvm_plugin(&self) -> Result<Option<FilePath>, Problem> {
        let (world, (_, probe)) = (self.world(), self.main_probe()?);
        let home = real_path(world, &probe.driver)
            .folder()
            .and_then(|bin| bin.folder());
        if probe.identity.family != Family::Clang {
            return Ok(None);
        }
        let plugin = home.map(|home| home.join("lib/LLVMgold.so"));
        Ok(plugin.filter(|path| world.kind(path) == FileKind::File))
    }

    fn archiver(&self, lto: bool) -> Result<Tool, Problem> {
        let world = self.world();
        if let Some(words) = self.named(&self.spec.ar, "AR") {
            return Tool::find(world, &words)
                .map_err(|word| not_found("archiver", &word, self.spec.ar.is_empty(), "AR"));
        }
        let (compiler, probe) = self.main_probe()?;
        let (driver, platform) = (&probe.driver, &probe.identity.platform);
        if probe.is_zig() {
            return Ok(Tool {
                wrapper: None,
                program: driver.clone(),
                lead: vec!["ar".into()],
                flags: Vec::new(),
            });
        }
        let home = driver.folder().unwrap_or_default();
        let (prefix, _, suffix) = name_parts(file_name(driver)).unwrap_or_default();
        let beside_or_on_path = |name: String| {
            [
                home.join(&name).as_os_str().to_owned(),
                OsString::from(name),
            ]
        };
        let own = match probe.identity.family {
            Family::Gcc => [format!("{prefix}gcc-ar{suffix}"), format!("{prefix}gcc-ar")],
            Family::Clang => [
                format!("llvm-ar-{}", probe.identity.major()),
                "llvm-ar".into(),
            ],
        };
        let mut own: Vec<_> = own.into_iter().flat_map(beside_or_on_path).collect();
        if probe.identity.family == Family::Clang {
            // A plain `llvm-ar` may belong to an older LLVM, which cannot read this compiler's intermediate code.
            if self.llvm_plugin()?.is_some() {
                own.truncate(2);
            }
            own.insert(0, real_path(world, driver).with_file_name("llvm-ar").into());
        }
        let plain = match (prefix, platform.is_native()) {
            ("", false) => beside_or_on_path(format!("{}-ar", platform.triple)).into(),
            ("", true) => vec!["ar".into()],
            _ => beside_or_on_path(format!("{prefix}ar")).into(),
        };
        let [first, second] = if lto { [own, plain] } else { [plain, own] };
        // GNU ar cannot index WebAssembly.
        let last = if platform.is_emscripten() {
            compiler.program.with_file_name("emar").into()
        } else {
            "ar".into()
        };
        let mut names = first.into_iter().chain(second).chain([last]);
        names
            .find_map(|name| Tool::find(world, &[name]).ok())
            .ok_or_else(|| {
                Problem::new(format!("no archiver was found for {driver}"))
                    .hint("install one, for example with `apt install binutils`")
                    .hint("or name one with AR, or with `ar` in a [toolchain]")
            })
    }
}
