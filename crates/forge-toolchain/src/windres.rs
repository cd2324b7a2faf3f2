//! Builds the two commands that compile a Windows resource script.
//!
//! windres would start a preprocessor of its own choice, through a shell that garbles macros with quotes in them. So the
//! toolchain's C compiler preprocesses the script, which also tracks its headers, and windres is given the result.

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{ActionKind, Command, FilePath, Problem};

use crate::lookup::{below_root, joined, operand};
use crate::nasm::architecture;
use crate::tool::{Tool, file_name, name_parts};
use crate::{CompileSettings, Language, Step, Toolchain, probe};

impl Toolchain<'_> {
    /// Returns the step that preprocesses the script `source`, with the include folders and the `flags` of `settings`.
    pub fn preprocess_resources(
        &self,
        settings: &CompileSettings,
        source: &FilePath,
        output: &FilePath,
    ) -> Result<Step, Problem> {
        let settings = CompileSettings {
            include_dirs: settings.include_dirs.clone(),
            base_flags: self.spec.flags.clone(),
            defines: vec!["RC_INVOKED".into()],
            flags: settings.flags.clone(),
            ..CompileSettings::default()
        };
        Ok(self
            .compiler(Language::C, &settings)?
            .preprocess(source, output, &[]))
    }

    /// Returns the step that compiles a preprocessed `script`. `named` is the user's choice of windres, if there is one.
    /// Of `settings`, windres gets the include folders and the `flags`, and the `base_flags` are those of C, which decide
    /// the object's format.
    ///
    /// The step does not know which icons and other files the script names, so the caller must add them.
    pub fn windres(
        &self,
        named: &[OsString],
        settings: &CompileSettings,
        script: &FilePath,
        object: &FilePath,
    ) -> Result<Step, Problem> {
        let tool = self.resource_compiler(named)?;
        let mut recipe = self.tool_recipe(&tool)?;
        // LLVM's tool would look for files in the folders of this variable too.
        recipe.env.push(("INCLUDE".into(), None));
        if probe::help(&self.probes, &tool)?.contains("LLVM") {
            recipe.args.push("--no-preprocess".into());
        } else {
            // GNU's tool cannot do without a preprocessor. It pastes its arguments into a shell command, where the `#`
            // cuts off the include folders that would follow.
            let text = script.to_str().filter(|text| {
                !text.contains(|c: char| c.is_control() || "\"'`$\\&;|<>*?[]{}".contains(c))
            });
            let Some(text) = text else {
                return Err(Problem::new(format!("windres cannot take the path `{script}`, because it passes it to a shell"))
                    .hint("rename the file or the folder so that it has no quotes, brackets or other such characters"));
            };
            recipe.args.extend([
                "--preprocessor=cat".into(),
                joined(
                    "--preprocessor-arg=",
                    joined(if text.starts_with('/') { "" } else { "./" }, text),
                ),
                "--preprocessor-arg=#".into(),
            ]);
        }
        match architecture(&self.identity()?.platform, &settings.base_flags) {
            "x86_64" => recipe.args.push("--target=pe-x86-64".into()),
            "x86" => recipe.args.push("--target=pe-i386".into()),
            _ => {}
        }
        for folder in &settings.include_dirs {
            if folder.as_bytes().contains(&b'\n') {
                return Err(Problem::new(format!(
                    "windres cannot take the folder `{folder}`, whose name has a line feed"
                )));
            }
            recipe.args.push(joined(
                "--include-dir=",
                operand(&below_root(self.world().root(), folder)),
            ));
        }
        recipe.args.extend_from_slice(&settings.flags);
        let command = Command {
            recipe: Arc::new(recipe),
            args: vec![
                "--input-format=rc".into(),
                "--output-format=coff".into(),
                joined("--input=", operand(script)),
            ],
            unkeyed: vec![joined("--output=", operand(object))],
            ..Command::default()
        };
        let mut step = Step::new(ActionKind::Compile, command, object);
        step.inputs.push(script.clone().into());
        Ok(step)
    }

    fn resource_compiler(&self, named: &[OsString]) -> Result<Tool, Problem> {
        let (_, probe) = self.main_probe()?;
        let (driver, identity) = (&probe.driver, &probe.identity);
        let (prefix, ..) = name_parts(file_name(driver)).unwrap_or_default();
        let names = [
            format!("{prefix}windres"),
            format!("{}-windres", identity.platform.triple),
            format!(
                "{}-w64-mingw32-windres",
                identity
                    .platform
                    .triple
                    .split('-')
                    .next()
                    .unwrap_or_default()
            ),
            format!("llvm-windres-{}", identity.major()),
            "llvm-windres".to_owned(),
        ];
        let mut usual = Vec::new();
        for name in names {
            usual.extend([driver.with_file_name(&name).into_os_string(), name.into()]);
        }
        self.find_tool("resource compiler", named, "WINDRES", &usual)?
            .ok_or_else(|| {
                Problem::new(format!("no windres was found for {driver}"))
                    .hint("install one, for example with `apt install binutils-mingw-w64`")
                    .hint("or name one with WINDRES, or with `windres` in a [toolchain]")
            })
    }
}
