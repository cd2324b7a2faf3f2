//! A compiler that fills forge's state for a very large generated tree in minutes.
//!
//! It is a copy of this program under another name. For a library's source it writes the depfile that
//! gcc would, and an empty object. Everything else it hands to gcc.

use std::collections::BTreeSet;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::{self, Run, command, target};

const NAME: &str = "stand-in";

pub(crate) fn is_running() -> bool {
    std::env::args_os()
        .next()
        .is_some_and(|program| Path::new(&program).ends_with(NAME))
}

/// Gives the compiler's path. An earlier copy is kept, since a new one would rebuild every tree.
pub(super) fn install() -> Result<PathBuf> {
    let folder = target("bench/compiler");
    let program = folder.join(NAME);
    if !program.exists() {
        shell::write(
            &folder.join("empty.c"),
            "#include <stdint.h>\n#include <string.h>\n",
        )?;
        command("gcc", &folder)
            .args(["-c", "-MD", "empty.c"])
            .text()?;
        shell::copy(&std::env::current_exe()?, &program)?;
    }
    Ok(program)
}

pub(crate) fn main() -> Result<()> {
    let args: Vec<_> = std::env::args().collect();
    let after = |option: &str| args.iter().skip_while(|arg| *arg != option).nth(1);
    let source = args
        .iter()
        .find(|arg| arg.starts_with("libs/") && arg.ends_with(".c"));
    let (Some(source), Some(object), Some(depfile)) = (source, after("-o"), after("-MF")) else {
        let links = args.iter().any(|arg| arg.ends_with(".a"));
        let lenient = links.then_some("-Wl,--unresolved-symbols=ignore-all");
        return Err(Command::new("gcc").args(&args[1..]).args(lenient).exec())
            .context("cannot start gcc");
    };
    let folders: Vec<_> = args
        .iter()
        .filter_map(|arg| arg.strip_prefix("-I"))
        .collect();
    let mut headers = BTreeSet::new();
    scan(source, &folders, &mut headers)?;

    let own = Path::new(&args[0]);
    let system = shell::read(&own.with_file_name("empty.d"))?;
    let system = system
        .split_once("empty.c")
        .map_or("\n", |(_, headers)| headers);
    shell::write(
        depfile.as_ref(),
        format!(
            "{object}: {source} {}{system}",
            Vec::from_iter(headers).join(" ")
        ),
    )?;
    // Bytes after its end make each object different.
    let empty = std::fs::read(own.with_file_name("empty.o"))?;
    shell::write(object.as_ref(), [&empty, source.as_bytes()].concat())
}

fn scan(file: &str, folders: &[&str], headers: &mut BTreeSet<String>) -> Result<()> {
    let text = shell::read(file.as_ref())?;
    for name in text
        .lines()
        .filter_map(|line| line.strip_prefix("#include \"")?.strip_suffix('"'))
    {
        let library = name.split('/').next().unwrap_or_default();
        let folder = folders.iter().find(|folder| folder.contains(library));
        let header = format!(
            "{}/{name}",
            folder.with_context(|| format!("{file}: no folder holds {name}"))?
        );
        if headers.insert(header.clone()) {
            scan(&header, folders, headers)?;
        }
    }
    Ok(())
}
