//! `forge install`: copies the tree that the build has laid out to below a prefix.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use forge_base::Problem;
use forge_plan::Goal;

use crate::driver::Invocation;
use crate::failure::Failure;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forge install --release --prefix ~/.local
  DESTDIR=stage forge install --release --prefix /usr")]
pub(crate) struct Args {
    /// The folder that gets bin, lib and include. DESTDIR goes before it
    #[arg(long, value_name = "DIR", default_value = "/usr/local")]
    prefix: PathBuf,
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let mut prefix = crate::project::resolved(&call.cwd.join(&args.prefix));
    if let Some(stage) = std::env::var_os("DESTDIR").filter(|stage| !stage.is_empty()) {
        let given = if args.prefix.is_absolute() { &args.prefix } else { &prefix };
        prefix = call.cwd.join(stage).join(given.strip_prefix("/").unwrap_or(given));
    }
    let built = call.build(&Goal::Install, false)?;
    let (mut total, mut changed) = (0, 0);
    for product in &built.outcome.products {
        for from in &product.files {
            let to = prefix.join(from.strip_prefix(product.cwd.clone().unwrap_or_default()).unwrap_or(from));
            let is_new = place(from, &to).map_err(|error| {
                let mut problem = Problem::io("install", &to, &error);
                let is_denied = error.kind() == io::ErrorKind::PermissionDenied;
                problem
                    .hints
                    .extend(is_denied.then(|| "`--prefix ~/.local` installs for you alone".to_owned()));
                Failure::Fault(problem)
            })?;
            if is_new && call.flags.verbose {
                call.console.status("Installing", &to.display().to_string());
            }
            (total, changed) = (total + 1, changed + usize::from(is_new));
        }
    }
    call.console
        .status("Installed", &format!("{total} files in {} ({changed} new or changed)", prefix.display()));
    Ok(())
}

/// Replaces `to` in one step, so that a program that is running keeps its file. Gives whether it differed.
fn place(from: &Path, to: &Path) -> io::Result<bool> {
    let (link, old) = (fs::read_link(from).ok(), to.symlink_metadata().ok());
    let mode = if from.symlink_metadata()?.permissions().mode() & 0o111 == 0 { 0o644 } else { 0o755 };
    let is_same = match &link {
        Some(_) => fs::read_link(to).ok() == link,
        None => {
            old.is_some_and(|old| old.is_file() && old.permissions().mode() & 0o777 == mode)
                && fs::read(to).ok() == Some(fs::read(from)?)
        }
    };
    if is_same {
        return Ok(false);
    }
    to.parent().map_or(Ok(()), fs::create_dir_all)?;
    let draft = to.with_file_name(format!(".forge-install-{}", std::process::id()));
    let written = match link {
        Some(target) => symlink(target, &draft),
        None => {
            fs::copy(from, &draft).and_then(|_| fs::set_permissions(&draft, Permissions::from_mode(mode)))
        }
    };
    written.and_then(|()| fs::rename(&draft, to)).inspect_err(|_| _ = fs::remove_file(&draft)).map(|()| true)
}
