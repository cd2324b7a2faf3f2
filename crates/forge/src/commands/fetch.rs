//! `forge fetch`.

use forge_base::Disk;
use forge_plan::{Goal, Update};

use crate::driver::Invocation;
use crate::failure::Failure;

/// Brings every source into the cache, and looks up those that `update` names again.
pub(crate) fn run(call: &Invocation, update: Update) -> Result<(), Failure> {
    let project = call.project()?;
    let _lock = call.open(&project, false)?;
    let mut request = call.planning(&project, &Goal::Nothing, false)?;
    (request.policy.stock, request.policy.update) = (true, update);
    forge_plan::fetch(&Disk::new(&project.root), &request)?;
    call.console.status("Finished", "every source is fetched and pinned");
    Ok(())
}
