//! Starts what a build has made: a program, a task or a test.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use forge_base::{Problem, Product, ProductKind};

use crate::failure::Failure;
use crate::project::Project;
use crate::sanitizers;

/// Why `product` did not start, to follow its name.
pub(crate) fn start_failure(product: &Product, error: &std::io::Error) -> String {
    match &product.foreign {
        Some(machine) => {
            format!("is built for {machine}, and cannot run here: give its toolchain a `runner`")
        }
        None => format!("cannot be started: {error}"),
    }
}

pub(crate) fn cannot_run(product: &Product, error: &std::io::Error) -> Failure {
    Failure::Fault(match (&product.foreign, product.argv.first()) {
        (None, Some(program)) => Problem::io("run", program, error),
        _ => Problem::new(format!(
            "`{}` {}",
            product.name,
            start_failure(product, error)
        )),
    })
}

/// The command that starts `product` with `more` arguments. It runs in `cwd` unless it has a folder of its own.
pub(crate) fn command_for(
    product: &Product,
    more: &[OsString],
    project: &Project,
    cwd: &Path,
) -> Command {
    let root = &project.root;
    let mut words = product.argv.iter().chain(more);
    let mut command = Command::new(words.next().map(OsString::as_os_str).unwrap_or_default());
    let folder = product.cwd.as_ref().map_or_else(
        || cwd.to_owned(),
        |folder| root.join(folder).components().collect(),
    );
    if std::env::var_os("PWD").is_some_and(|pwd| {
        Path::new(&pwd)
            .canonicalize()
            .is_ok_and(|pwd| pwd != folder)
    }) {
        command.env("PWD", &folder);
    }
    command
        .args(words)
        .current_dir(folder)
        .envs(product.env.iter().map(|(name, value)| (name, value)));
    for name in product.rules.iter().flat_map(|rules| &rules.unset_env) {
        command.env_remove(name);
    }
    let built = product
        .files
        .iter()
        .filter(|file| file.is_in(&project.build_dir));
    forge_base::prefer_built_libraries(&mut command, root, built);
    if product.kind == ProductKind::Test {
        sanitizers::halt_at_findings(&mut command, product);
    }
    command
}
