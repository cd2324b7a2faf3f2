//! `forge new`: creates a project in a new folder.

use std::path::PathBuf;

use clap::ValueEnum;
use forge_base::{GuardedFolder, Problem};
use forge_manifest::MANIFEST;

use crate::failure::Failure;
use crate::invocation::Invocation;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forge new hello
  forge new shapes --lib --lang c")]
pub(crate) struct Args {
    /// The folder to create; its name is the project's
    #[arg(value_name = "NAME")]
    folder: PathBuf,
    /// A library with a test, in place of a program
    #[arg(long)]
    lib: bool,
    #[arg(long, default_value = "c++")]
    lang: Language,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Language {
    C,
    #[value(name = "c++", aliases = ["cpp", "cxx"])]
    Cxx,
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let folder = crate::project::resolved(&call.cwd.join(&args.folder));
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    if name.is_empty() || name.starts_with('-') || !name.chars().all(is_plain) {
        let hint = "use letters, digits, `-` and `_`, as in `forge new my-app`";
        return Err(Problem::new(format!("`{name}` cannot be a project's name"))
            .hint(hint)
            .into());
    }
    let is_free = !folder.exists()
        || folder
            .read_dir()
            .is_ok_and(|mut entries| entries.next().is_none());
    if !is_free {
        return Err(
            Problem::new(format!("{} already exists", args.folder.display()))
                .hint("choose another name; `forge init` writes a manifest for sources that exist")
                .into(),
        );
    }
    for (path, text) in files(&name, args) {
        let path = folder.join(path);
        let written = GuardedFolder::new(&folder).write(&path, text);
        written.map_err(|error| Failure::Fault(Problem::io("write", &path, &error)))?;
    }
    let next = if args.lib { "forge test" } else { "forge run" };
    call.console.status(
        "Created",
        &format!("{0}; now `cd {0}` and `{next}`", args.folder.display()),
    );
    Ok(())
}

fn files(name: &str, args: &Args) -> Vec<(String, String)> {
    let is_c = args.lang == Language::C;
    let (extension, standard) = if is_c {
        ("c", "c-std = \"c17\"")
    } else {
        ("cpp", "cxx-std = \"c++17\"")
    };
    let head = format!(
        "[project]\nname = \"{name}\"\nversion = \"0.1.0\"\n\n[defaults]\n{standard}\nflags = [\"-Wall\", \"-Wextra\"]\n\n\
         [profile.debug]\nlinker = \"auto\"\n\n"
    );
    let sources = format!("sources = [\"src/**/*.{extension}\"]\n");
    let main = if is_c { "int main(void)" } else { "int main()" };
    let mut files = vec![(".gitignore".into(), "/build\n/forge.local.toml\n".into())];
    if args.lib {
        let prefix = if name.starts_with(|c: char| c.is_ascii_digit()) {
            "lib"
        } else {
            ""
        };
        let add = format!("{prefix}{}_add", name.replace('-', "_"));
        let targets = format!(
            "[lib.{name}]\n{sources}public.include-dirs = [\"include\"]\nheaders = [\"include/**/*.h\"]\n\n\
             [test.{name}-test]\nsources = [\"tests/*.{extension}\"]\ndeps = [\"{name}\"]\n"
        );
        let include = format!("#include <{name}/{name}.h>\n\n");
        files.extend([
            (MANIFEST.into(), head + &targets),
            (
                format!("include/{name}/{name}.h"),
                format!("#pragma once\n\nint {add}(int a, int b);\n"),
            ),
            (
                format!("src/{name}.{extension}"),
                format!("{include}int {add}(int a, int b) {{\n    return a + b;\n}}\n"),
            ),
            (
                format!("tests/add.{extension}"),
                format!("{include}{main} {{\n    return {add}(2, 2) == 4 ? 0 : 1;\n}}\n"),
            ),
        ]);
    } else {
        let (header, greeting) = if is_c {
            ("stdio.h", "puts(\"Hello, world!\")")
        } else {
            ("iostream", "std::cout << \"Hello, world!\\n\"")
        };
        files.extend([
            (MANIFEST.into(), format!("{head}[bin.{name}]\n{sources}")),
            (
                format!("src/main.{extension}"),
                format!("#include <{header}>\n\n{main} {{\n    {greeting};\n}}\n"),
            ),
        ]);
    }
    files
}
