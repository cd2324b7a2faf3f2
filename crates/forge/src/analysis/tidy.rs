//! Runs clang-tidy with a compile's flags.
//!
//! clang-tidy reads other headers than gcc does, and a `.clang-tidy` in any folder above a file. A trace shows both.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::process::{self, Stdio};
use std::sync::Arc;

use forge_base::{
    Action, ActionKind, Command, FileKind, FilePath, Problem, Recipe, Tracing, Work, World,
};
use forge_toolchain::{Language, find_program};

use super::SourceCompile;
use crate::project::Project;

/// These flags and their values only say where a compile's results go.
const OUTPUT_FLAGS: [&str; 5] = ["-o", "-MF", "-MT", "-MQ", "-MJ"];

/// The flags are meant for another compiler, and its warnings are the build's business. Without carets, clang does not
/// print how many warnings it has hidden.
const OWN_FLAGS: [&str; 6] = [
    "-Wno-error",
    "-Wno-unknown-warning-option",
    "-Wno-ignored-optimization-argument",
    "-Qunused-arguments",
    "-fno-caret-diagnostics",
    "-fsyntax-only",
];

pub(super) struct Tidy<'a> {
    world: &'a dyn World,
    project: &'a Project,
    program: FilePath,
    arguments: &'a [OsString],
    /// The compiles' flags that clang refuses, such as those of gcc alone.
    refused_flags: Vec<String>,
}

impl<'a> Tidy<'a> {
    pub(super) fn find(
        world: &'a dyn World,
        project: &'a Project,
        arguments: &'a [OsString],
        compiles: &[SourceCompile<'_>],
    ) -> Result<Self, Problem> {
        let program = match world.env("CLANG_TIDY").filter(|name| !name.is_empty()) {
            Some(name) => find_program(world, &name).ok_or_else(|| {
                Problem::new(format!(
                    "CLANG_TIDY names `{}`, which was not found",
                    name.display()
                ))
            })?,
            None => find_program(world, "clang-tidy").ok_or_else(|| {
                Problem::new("clang-tidy is not on PATH")
                    .hint("install it, or name it as in `CLANG_TIDY=clang-tidy-19 forge tidy`")
            })?,
        };
        let mut flags = BTreeSet::new();
        for compile in compiles {
            let words = compile.words(project).into_iter();
            let words = words.filter_map(|word| word.into_string().ok());
            flags.extend(words.filter(|word| may_be_unknown(word)));
        }
        Ok(Self {
            refused_flags: refused_flags(world, &program, &flags)?,
            world,
            project,
            program,
            arguments,
        })
    }

    /// `result` takes the findings.
    pub(super) fn action(
        &self,
        compile: &SourceCompile<'_>,
        result: FilePath,
    ) -> Result<Action, Problem> {
        let (original, root) = (compile.action, self.world.root());
        let mut recipe = Recipe {
            program: self.program.clone(),
            args: vec!["--quiet".into(), "--use-color".into()],
            // clang-tidy prints full paths, and matches its header filter against them.
            traits: vec![("checkout".into(), root.display().to_string())],
            tracing: Tracing::wanted(self.world, None),
            ..Recipe::default()
        };
        recipe.args.extend_from_slice(self.arguments);
        if let Some(command) = original.command() {
            let variables = command.recipe.env.iter().filter(|(name, _)| name != "PWD");
            recipe.env.extend(variables.cloned());
        }
        recipe.env.push(("PWD".into(), Some(root.into())));
        if let Tracing::Off(reason) = &recipe.tracing {
            recipe.untracked = Some(format!(
                "only a trace shows what clang-tidy reads, and {reason}"
            ));
        }
        let mut args = vec![root.join(&compile.source).into(), "--".into()];
        args.extend(self.flags(compile)?);
        args.extend(OWN_FLAGS.map(Into::into));
        let command = Command {
            recipe: Arc::new(recipe),
            args,
            stdout: Some(result.clone()),
            ..Command::default()
        };
        let (target, config) = (original.target.clone(), original.config.clone());
        let mut action = Action::new(ActionKind::Tidy, target, config, Work::Run(command), result);
        action.source = Some(compile.source.clone());
        action.inputs.clone_from(&original.inputs);
        action
            .inputs
            .retain(|input| !is_precompiled_header(input.path.as_os_str()));
        Ok(action)
    }

    /// The compile's flags, with those added that make clang read the source as its own compiler does.
    fn flags(&self, compile: &SourceCompile<'_>) -> Result<Vec<OsString>, Problem> {
        let words = compile.words(self.project);
        let mut rest = words.iter().skip(1).skip_while(|word| !is_flag(word));
        let mut flags: Vec<OsString> = Vec::new();
        while let Some(word) = rest.next() {
            match word.to_str().unwrap_or_default() {
                "-c" | "-MD" | "-MMD" | "-fno-temp-file" => {}
                flag if OUTPUT_FLAGS.contains(&flag) => _ = rest.next(),
                flag if self.refused_flags.iter().any(|it| it == flag) => {}
                // A precompiled header is of another compiler or version. clang's driver would take one that lies beside
                // a header, so the header is given to the front end directly.
                "-include-pch" if flags.last().is_some_and(|it| it == "-Xclang") => {
                    flags.pop();
                    rest.nth(1);
                }
                "-include-pch" => _ = rest.next(),
                "-include" if flags.last().is_none_or(|it| it != "-Xclang") => {
                    flags.extend(["-Xclang", "-include", "-Xclang"].map(Into::into));
                }
                _ if FilePath::new(word) == compile.source => {}
                _ => flags.push(word.clone()),
            }
        }
        let is_cxx = Language::of(&compile.source) == Some(Language::Cxx);
        let has_standard = flags
            .iter()
            .any(|it| it.as_encoded_bytes().starts_with(b"-std="));
        if let Some(compiler) = words.iter().take_while(|word| !is_flag(word)).last()
            && let Some(compiler) = find_program(self.world, compiler)
        {
            let defaults = compiler_defaults(self.world, &compiler)?;
            let mut first = Vec::from_iter(defaults.target.map(|it| format!("--target={it}")));
            if is_cxx && !has_standard {
                first.extend(defaults.cxx_standard.map(|it| format!("-std=gnu++{it}")));
            }
            flags.splice(0..0, first.into_iter().map(Into::into));
        }
        Ok(flags)
    }
}

fn is_flag(word: &OsStr) -> bool {
    word.as_encoded_bytes().starts_with(b"-")
}

fn is_precompiled_header(path: &OsStr) -> bool {
    let path = path.as_encoded_bytes();
    path.ends_with(b".gch") || path.ends_with(b".pch")
}

fn may_be_unknown(word: &str) -> bool {
    let has_own_path = word.contains("-prefix-map=") || word.starts_with("-frandom-seed=");
    (word.starts_with("-f") || word.starts_with("-m") || word.starts_with("-g")) && !has_own_path
}

/// What a tool prints on both of its streams. The answer is kept until the tool changes.
fn ask(world: &dyn World, program: &FilePath, arguments: &[&str]) -> Result<String, Problem> {
    let key = format!("ask {program:?} {arguments:?}");
    let answer = world.remember(key.as_bytes(), &|world| {
        if world.kind(program) == FileKind::File {
            world.depend(program);
        }
        let mut command = process::Command::new(&**program);
        command
            .args(arguments)
            .env("LC_ALL", "C")
            .stdin(Stdio::null());
        let output = command
            .output()
            .map_err(|error| Problem::io("run", program, &error))?;
        Ok([output.stdout, output.stderr].concat())
    })?;
    Ok(String::from_utf8_lossy(&answer).into_owned())
}

fn refused_flags(
    world: &dyn World,
    tidy: &FilePath,
    flags: &BTreeSet<String>,
) -> Result<Vec<String>, Problem> {
    if flags.is_empty() {
        return Ok(Vec::new());
    }
    let mut arguments = vec![
        "--checks=-*,misc-unused-parameters",
        "/dev/null",
        "--",
        "-xc++",
        "-ferror-limit=0",
    ];
    arguments.extend(flags.iter().map(String::as_str));
    let messages = ask(world, tidy, &arguments)?;
    let is_refused = |flag: &&String| {
        let mut lines = messages.lines();
        lines.any(|line| line.contains("unknown argument") && line.split('\'').nth(1) == Some(flag))
    };
    Ok(flags.iter().filter(is_refused).cloned().collect())
}

/// What a compiler assumes when no flag says it. clang-tidy's own defaults may differ.
struct CompilerDefaults {
    target: Option<String>,
    cxx_standard: Option<&'static str>,
}

fn compiler_defaults(world: &dyn World, compiler: &FilePath) -> Result<CompilerDefaults, Problem> {
    let target = ask(world, compiler, &["-dumpmachine"])?.trim().to_owned();
    let macros = ask(world, compiler, &["-xc++", "-dM", "-E", "-"])?;
    let version = macros
        .lines()
        .find_map(|line| line.strip_prefix("#define __cplusplus "));
    Ok(CompilerDefaults {
        target: (target.contains('-') && !target.contains(char::is_whitespace)).then_some(target),
        cxx_standard: match version.and_then(|it| it.get(..4)) {
            Some("2014") => Some("14"),
            Some("2017") => Some("17"),
            Some("2020") => Some("20"),
            _ => None,
        },
    })
}
