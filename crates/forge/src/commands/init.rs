//! `forge init`: writes a manifest for the sources in the working folder.

use std::fs::File;
use std::io::{ErrorKind, Write};

use forge_base::Problem;
use forge_manifest::MANIFEST;

use crate::failure::Failure;
use crate::infer::infer_manifest;
use crate::invocation::Invocation;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forge init && forge run
  forge init -n    print the manifest, and write nothing")]
pub(crate) struct Args {
    /// Print the manifest instead of writing it
    #[arg(short = 'n', long)]
    dry_run: bool,
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let manifest = infer_manifest(&call.cwd).ok_or_else(|| {
        Problem::new("there is no C or C++ file in this folder or below it")
            .hint("`forge new NAME` starts a project")
    })?;
    if args.dry_run {
        return call.console.data(&manifest.text);
    }
    match File::create_new(call.cwd.join(MANIFEST))
        .and_then(|mut file| file.write_all(manifest.text.as_bytes()))
    {
        Ok(()) => {}
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            return Err(Problem::new("forge.toml exists already")
                .hint("`forge init -n` prints what it would have written")
                .into());
        }
        Err(error) => return Err(Failure::Fault(Problem::io("write", MANIFEST, &error))),
    }
    for (kind, name) in &manifest.targets {
        call.console.status("Found", &format!("[{kind}.{name}]"));
    }
    for (path, why) in &manifest.left_out {
        call.console.notice("Left out", &format!("{path}: {why}"));
    }
    call.console
        .status("Created", "forge.toml; now `forge build`");
    if call.cwd.join("CMakeLists.txt").exists() {
        call.console.status(
            "Note",
            "`forge import` would read CMakeLists.txt, and get its flags too",
        );
    }
    Ok(())
}
