//! Builds the command that assembles a source with nasm.

use std::ffi::OsString;
use std::sync::Arc;

use forge_base::{ActionKind, Command, FilePath, Problem};

use crate::lookup::{below_root, joined, operand};
use crate::{CompileSettings, Os, Platform, Step, Toolchain, probe};

impl Toolchain<'_> {
    /// Returns the step that assembles `source`. `named` is the user's choice of nasm, if there is one. Of `settings`,
    /// nasm gets the include folders and the `flags`, and the `base_flags` are those of C, which decide the object's format.
    ///
    /// The step does not know what the source includes, so the caller must add that.
    pub fn nasm(
        &self,
        named: &[OsString],
        settings: &CompileSettings,
        source: &FilePath,
        object: &FilePath,
    ) -> Result<Step, Problem> {
        let platform = &self.identity()?.platform;
        let Some(format) = object_format(platform, &settings.base_flags) else {
            return Err(Problem::new(format!(
                "`{source}` is for nasm, which cannot assemble for {}",
                platform.triple
            ))
            .hint("list it under a condition, such as `when.'arch == \"x86_64\"'.sources`"));
        };
        let Some(tool) = self.find_tool("assembler", named, "NASM", &["nasm".into()])? else {
            return Err(
                Problem::new(format!("`{source}` needs nasm, which is not on PATH"))
                    .hint("install it, for example with `apt install nasm`")
                    .hint("or name it with NASM, or with `nasm` in a [toolchain]"),
            );
        };
        let mut recipe = self.tool_recipe(&tool)?;
        // nasm would take further flags from this variable.
        recipe.env.push(("NASMENV".into(), None));
        recipe.args.extend(["-f".into(), format.into()]);
        // A Windows object would otherwise hold the time.
        if platform.os == Os::Windows
            && probe::help(&self.probes, &tool)?.contains("--reproducible")
        {
            recipe.args.push("--reproducible".into());
        }
        for folder in &settings.include_dirs {
            // Before version 2.14, nasm puts no slash between the folder and the name.
            let folder = operand(&below_root(self.world().root(), folder));
            recipe.args.push(joined("-I", joined(folder, "/")));
        }
        recipe.args.extend_from_slice(&settings.flags);
        let command = Command {
            recipe: Arc::new(recipe),
            // Debug information may name the object, so its path is part of the key.
            args: vec![operand(source), "-o".into(), operand(object)],
            ..Command::default()
        };
        let mut step = Step::new(ActionKind::Compile, command, object);
        step.source = Some(source.clone());
        step.inputs.push(source.clone().into());
        Ok(step)
    }
}

/// The architecture that C is compiled for under `flags`, where `x32` is x86-64 with 32-bit pointers.
pub(crate) fn architecture<'a>(platform: &'a Platform, flags: &[OsString]) -> &'a str {
    let chosen = flags.iter().rev().find_map(|flag| match flag.to_str()? {
        "-m32" => Some("x86"),
        "-m64" => Some("x86_64"),
        "-mx32" => Some("x32"),
        _ => None,
    });
    match (platform.arch.as_str(), chosen) {
        ("x86" | "x86_64", Some(chosen)) => chosen,
        ("x86_64", None) if platform.triple.ends_with("x32") => "x32",
        (arch, _) => arch,
    }
}

fn object_format(platform: &Platform, flags: &[OsString]) -> Option<&'static str> {
    Some(match (architecture(platform, flags), platform.os) {
        ("x86_64", Os::Windows) => "win64",
        ("x86", Os::Windows) => "win32",
        ("x86_64", Os::Macos) => "macho64",
        ("x86", Os::Macos) => "macho32",
        ("x86_64", _) => "elf64",
        ("x86", _) => "elf32",
        ("x32", _) => "elfx32",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_format_follows_the_platform_and_the_flags_of_c() {
        let format = |os, arch: &str, flags: &[&str]| {
            let platform = Platform {
                os,
                arch: arch.into(),
                triple: String::new(),
            };
            object_format(
                &platform,
                &flags.iter().map(OsString::from).collect::<Vec<_>>(),
            )
        };
        assert_eq!(format(Os::Linux, "x86_64", &[]), Some("elf64"));
        assert_eq!(
            format(Os::Linux, "x86_64", &["-m64", "-m32"]),
            Some("elf32")
        );
        assert_eq!(format(Os::Windows, "x86", &[]), Some("win32"));
        assert_eq!(format(Os::Linux, "aarch64", &["-m64"]), None);
    }
}
