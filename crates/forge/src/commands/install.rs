//! `forge install`: copies the tree that the build has laid out to below a prefix.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::path::{Component, Path, PathBuf};

use forge_base::{GuardedFolder, Problem};
use forge_inplace::{Activity, InPlaceProject};
use forge_plan::{Goal, InstallLayout};
use forge_scheduler::Group;

use crate::failure::Failure;
use crate::flags::InstallFlags;
use crate::invocation::Invocation;
use crate::output::counted;
use crate::project::resolved;

/// A system's own symlinks, such as `lib64` and `share/man`, are at most this many levels below a prefix.
const SYSTEM_LINK_DEPTH: usize = 2;

const DEFAULT_PREFIX: &str = "/usr/local";

#[derive(clap::Args)]
#[command(after_help = "Examples:
  forge install --release --prefix ~/.local
  DESTDIR=stage forge install --release --prefix /usr --libdir lib64 --strip")]
pub(crate) struct Args {
    /// The folder that gets bin, lib and include. DESTDIR goes before it [default: /usr/local]
    #[arg(long, value_name = "DIR", value_parser = crate::flags::path())]
    prefix: Option<PathBuf>,
    /// The folder below the prefix for libraries and package files [default: lib]
    #[arg(long, value_name = "DIR")]
    libdir: Option<PathBuf>,
    /// Remove symbols and debug information from programs and shared libraries
    #[arg(long)]
    strip: bool,
}

/// Gives `libdir` from the prefix. Package files find the prefix from their own place, so it must lie below that.
fn libdir_below(prefix: &Path, libdir: &Path) -> Result<String, Problem> {
    let below = libdir.strip_prefix(prefix).unwrap_or(libdir);
    let parts = below.components().filter(|part| *part != Component::CurDir);
    let names = parts.map(|part| match part {
        Component::Normal(name) => name.to_str(),
        _ => None,
    });
    match names.collect::<Option<Vec<&str>>>() {
        Some(names) if !names.is_empty() => Ok(names.join("/")),
        _ => Err(Problem::new(format!(
            "`--libdir {}` is not a folder below the prefix {}",
            libdir.display(),
            prefix.display()
        ))
        .hint("write it as in `--libdir lib64`")),
    }
}

pub(crate) fn run(call: &Invocation, args: &Args) -> Result<(), Failure> {
    let prefix = args.prefix.as_ref().map(|given| {
        if given.is_absolute() {
            given.clone()
        } else {
            resolved(&call.cwd.join(given))
        }
    });
    let top = prefix.as_deref().unwrap_or(DEFAULT_PREFIX.as_ref());
    let layout = InstallLayout {
        libdir: args
            .libdir
            .as_ref()
            .map(|libdir| libdir_below(top, libdir))
            .transpose()?,
        strip: args.strip,
    };
    call.install.get_or_init(|| InstallFlags { prefix, layout });
    let project = call.locate()?;
    call.note_owners(&project);
    if let Some(in_place) = &project.in_place {
        return install_in_place(call, in_place, args.strip);
    }
    let prefix = destination(
        call,
        args.prefix.as_deref().unwrap_or(DEFAULT_PREFIX.as_ref()),
    )?;
    let built = call.build(&Goal::Install, false)?;
    call.restore_owners();

    // Every place is checked before the first file is copied, so that a refusal leaves no half installation.
    let mut copies = Vec::new();
    for product in &built.outcome.products {
        for from in &product.files {
            let below = from
                .strip_prefix(product.cwd.clone().unwrap_or_default())
                .unwrap_or(from);
            copies.push((
                from,
                real_place(&prefix, below, &built.project.root).map_err(Failure::Fault)?,
            ));
        }
    }
    let mut places = HashSet::new();
    if let Some((_, to)) = copies.iter().find(|(_, to)| !places.insert(to)) {
        let cause = format!(
            "two files would be installed as {}, because of a symlink in the prefix",
            to.display()
        );
        return Err(Failure::Fault(
            Problem::new(cause).hint("move the link away, or give another `--prefix`"),
        ));
    }
    let (guard, mut changed) = (GuardedFolder::new(&prefix), 0);
    for (from, to) in &copies {
        let is_new = place(&guard, from, to).map_err(|error| {
            let mut problem = Problem::io("install", to, &error);
            if error.kind() == io::ErrorKind::PermissionDenied {
                problem = problem.hint("`--prefix ~/.local` installs for you alone");
            }
            Failure::Fault(problem)
        })?;
        if is_new && call.flags.verbose {
            call.console.status("Installing", &to.display().to_string());
        }
        changed += usize::from(is_new);
    }
    let text = format!(
        "{} files in {} ({changed} new or changed)",
        copies.len(),
        prefix.display()
    );
    call.console.status("Installed", &text);
    Ok(())
}

/// Builds a CMake or Meson project, and has its own tool install it.
fn install_in_place(
    call: &Invocation,
    in_place: &InPlaceProject,
    strip: bool,
) -> Result<(), Failure> {
    // The folder stays locked until the end, because the tool reads the outputs.
    let built = call.build(&Goal::Install, false)?;
    let mut command = in_place.install_command(&built.project.root)?;
    if strip {
        command.arg("--strip");
    }
    if let Some(stage) = staging_folder(call)? {
        command.env("DESTDIR", stage);
    }
    let activity = Activity::begin_clearly(&built.project.root);
    let exit = Group::default().run(command, None, &|| call.is_interrupted());
    if let Some(activity) = activity {
        activity.end_clearly();
    }
    let program = in_place.system.program();
    let exit = exit.map_err(|error| Failure::Fault(Problem::io("run", program, &error)))?;
    if call.flags.verbose || !exit.status.success() {
        call.console.write(&exit.log);
    }
    if !exit.status.success() {
        let mut problem = Problem::new(format!("could not install: {program} {}", exit.describe()));
        let log = String::from_utf8_lossy(&exit.log);
        // CMake has words of its own for a folder that it may not create.
        if log.contains("Permission denied") || log.contains("administrative") {
            problem = problem.hint("`--prefix ~/.local` installs for you alone");
        }
        return Err(Failure::Fault(problem));
    }
    let files = counted(
        in_place.installed_files(&built.project.root),
        "file",
        "files",
    );
    call.console.status(
        "Installed",
        &format!("{files} with {}", in_place.system.name()),
    );
    Ok(())
}

/// `DESTDIR` as an absolute path, if it is set.
fn staging_folder(call: &Invocation) -> Result<Option<PathBuf>, Problem> {
    let Some(stage) = std::env::var_os("DESTDIR").filter(|stage| !stage.is_empty()) else {
        return Ok(None);
    };
    let stage = crate::flags::expand_home(stage.into())
        .map_err(|why| Problem::new(format!("DESTDIR: {why}")))?;
    Ok(Some(call.cwd.join(stage)))
}

/// The prefix, below `DESTDIR` if that is set, with symlinks resolved.
fn destination(call: &Invocation, given: &Path) -> Result<PathBuf, Problem> {
    let prefix = resolved(&call.cwd.join(given));
    let Some(stage) = staging_folder(call)? else {
        return Ok(prefix);
    };
    let given = if given.is_absolute() { given } else { &prefix };
    Ok(resolved(
        &stage.join(given.strip_prefix("/").unwrap_or(given)),
    ))
}

/// Returns the real destination of the file `below` the prefix. Systems have symlinks within a prefix, such as `lib64`
/// to `lib`, and those are resolved. A link is refused if it leads out of the prefix or into the project, or if it lies
/// deeper, where it belongs to a package.
fn real_place(prefix: &Path, below: &Path, root: &Path) -> Result<PathBuf, Problem> {
    let mut folder = prefix.to_owned();
    for (depth, name) in below.parent().into_iter().flatten().enumerate() {
        folder.push(name);
        if !folder.is_symlink() {
            continue;
        }
        let is_in_sources = |real: &PathBuf| real.starts_with(root) && root.starts_with(prefix);
        let is_allowed = |real: &PathBuf| {
            depth < SYSTEM_LINK_DEPTH && real.starts_with(prefix) && !is_in_sources(real)
        };
        folder = folder
            .canonicalize()
            .ok()
            .filter(is_allowed)
            .ok_or_else(|| {
                let target = fs::read_link(&folder).unwrap_or_default();
                Problem::new(format!(
                "cannot install {}: {} is a symlink to {}, and forge would overwrite files there",
                below.display(),
                folder.display(),
                target.display()
            ))
            .hint("move the link away, or give another `--prefix`")
            })?;
    }
    Ok(folder.join(below.file_name().unwrap_or_default()))
}

/// Replaces `to` in one step, so that a program that is running keeps its file. Gives whether it differed.
/// All that is installed can be read by everyone, whatever the umask.
fn place(guard: &GuardedFolder, from: &Path, to: &Path) -> io::Result<bool> {
    let staged = from.symlink_metadata()?;
    if staged.is_dir() {
        return make_folder(to);
    }
    if let Some(folder) = to.parent() {
        make_folder(folder)?;
    }
    if staged.is_symlink() {
        let target = fs::read_link(from)?;
        if fs::read_link(to).is_ok_and(|old| old == target) {
            return Ok(false);
        }
        return guard.symlink(&target, to).map(|()| true);
    }
    let mode = if forge_host::fs::is_executable_by_anyone(&staged) {
        0o755
    } else {
        0o644
    };
    let may_be_same = |old: fs::Metadata| {
        old.is_file() && forge_host::fs::permissions(&old) == mode && old.len() == staged.len()
    };
    if to.symlink_metadata().is_ok_and(may_be_same) && fs::read(to).ok() == Some(fs::read(from)?) {
        return Ok(false);
    }
    guard.replace(to, mode, |file| {
        io::copy(&mut File::open(from)?, file)?;
        forge_host::fs::set_mode(file, mode)
    })?;
    Ok(true)
}

/// Makes `folder` and those above it, and says whether any was missing. One that exists keeps its permissions.
fn make_folder(folder: &Path) -> io::Result<bool> {
    let missing: Vec<&Path> = folder
        .ancestors()
        .take_while(|above| !above.is_dir())
        .collect();
    for new in missing.iter().rev() {
        let guard = GuardedFolder::around(new);
        guard.make_folder(new)?;
        // A folder that is shared by a group passes on its setgid and group write bits, and those are kept.
        guard.set_mode(new, forge_host::fs::mode(&new.metadata()?) | 0o755)?;
    }
    Ok(!missing.is_empty())
}
