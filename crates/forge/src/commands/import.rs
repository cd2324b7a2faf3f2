//! `forge import`: writes a manifest from a CMake project.

use std::fs;
use std::io::Write;

use forge_base::{Disk, GuardedFolder, Problem};
use forge_manifest::MANIFEST;
use forge_plan::Goal;

use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::project::Project;

pub(crate) fn run(call: &Invocation) -> Result<(), Failure> {
    let root = call
        .cwd
        .canonicalize()
        .map_err(|error| Problem::io("enter", &call.cwd, &error))?;
    let refuse = |name: &str| match root.join(name).symlink_metadata() {
        Ok(_) => Err(Problem::new(format!(
            "{name} already exists, and an import overwrites nothing"
        ))
        .hint("move it away first")),
        Err(_) => Ok(()),
    };
    refuse(MANIFEST)?;
    if !root.join("CMakeLists.txt").is_file() {
        let problem = Problem::new(format!("there is no CMakeLists.txt in {}", root.display()));
        return Err(problem
            .hint("`-C DIR` goes to the project, and `forge init` works from sources alone")
            .into());
    }
    let request = call.planning(
        &Project::of_manifest(root.clone(), "build".into()),
        &Goal::Nothing,
        false,
    )?;
    let imported = forge_plan::import(&Disk::new(&root), &request)?;
    let is_there =
        |name: &str, bytes: &[u8]| fs::read(root.join(name)).is_ok_and(|old| old == bytes);
    let mut files: Vec<_> = imported
        .files
        .into_iter()
        .filter(|(name, bytes)| !is_there(name, bytes))
        .collect();
    files.push((MANIFEST.to_owned(), imported.manifest.into_bytes()));
    for (name, _) in &files {
        refuse(name)?;
    }
    for (name, bytes) in &files {
        GuardedFolder::new(&root)
            .create_new(&root.join(name), 0o666)
            .and_then(|mut file| file.write_all(bytes))
            .map_err(|error| Failure::Fault(Problem::io("write", name, &error)))?;
    }
    for note in &imported.notes {
        call.console.notice("Note", note);
    }
    call.console
        .status("Imported", &format!("{MANIFEST}; `forge build` builds it"));
    Ok(())
}
