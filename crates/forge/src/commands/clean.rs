//! `forge clean`.

use forge_cache::STATE_FOLDER;

use crate::driver::Invocation;
use crate::failure::Failure;
use crate::output::counted;

pub(crate) fn run(call: &Invocation) -> Result<(), Failure> {
    let project = call.project()?;
    let mut count = 0;
    if project.build_dir.join(STATE_FOLDER).is_dir() {
        let own: Vec<_> = super::report::written(&project).chain([project.compile_commands()]).collect();
        count = call.open(&project, false)?.clean(&own).map_err(Failure::Fault)?;
    }
    call.console
        .status("Removed", &format!("{} from {}", counted(count, "output", "outputs"), project.build_dir));
    if project.build_dir.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        call.console.status("Kept", "the files there that forge has no record of making");
    }
    Ok(())
}
