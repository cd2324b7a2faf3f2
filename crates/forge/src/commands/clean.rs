//! `forge clean`: removes what forge made in the build folder.

use forge_base::Disk;
use forge_cache::STATE_FOLDER;
use forge_plan::{Goal, Planner};

use crate::failure::Failure;
use crate::flags::SharedFlags;
use crate::invocation::Invocation;
use crate::output::counted;

pub(crate) fn run(call: &Invocation) -> Result<(), Failure> {
    let project = call.project()?;
    let SharedFlags {
        release,
        profile,
        toolchain,
        preset,
        ..
    } = &call.flags;
    let mut only = None;
    if *release
        || [profile, toolchain, preset]
            .iter()
            .any(|flag| flag.is_some())
    {
        let request = call.planning(&project, &Goal::Nothing, true)?;
        only = Some(
            Planner::new(&Disk::new(&project.root), &request)?
                .folder()
                .clone(),
        );
    }
    let mut count = 0;
    if project.build_dir.join(STATE_FOLDER).is_dir() {
        let session = call.open(&project)?;
        let loose = super::report::written(&project).chain([project.compile_commands()]);
        let removed = match &only {
            Some(config) => session.clean_config(config),
            None => session.clean(&loose.chain(project.own_ignore_file()).collect::<Vec<_>>()),
        };
        count = removed.map_err(Failure::Fault)?;
    }
    let folder = only.as_ref().unwrap_or(&project.build_dir);
    call.console.status(
        "Removed",
        &format!("{} from {folder}", counted(count, "output", "outputs")),
    );
    if folder
        .read_dir()
        .is_ok_and(|mut entries| entries.next().is_some())
    {
        call.console
            .status("Kept", "the files there that forge has no record of making");
    }
    Ok(())
}
