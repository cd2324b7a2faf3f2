//! Checks the discovered dependencies of a compile or link against its trace. `FORGE_TRACE=audit` turns this on.

use foldhash::HashSet;
use forge_base::build_folder::STATE_FOLDER;
use forge_base::{DiscoveredDeps, FilePath, Problem};
use forge_depscan::{FileIdentity, is_irrelevant_to_output};
use forge_trace::Trace;

use super::Job;

impl Job {
    /// Returns a warning if the trace shows a file that is neither declared nor among `deps`.
    pub(super) fn audit(&self, trace: &Trace, deps: &DiscoveredDeps) -> Option<Problem> {
        let (action, files, checkout) = (&self.node.action, self.files(), self.checkout());
        let declared = self.node.declared().map(|id| files.path(id));
        let found = [&deps.read, &deps.linked, &deps.present, &action.late]
            .into_iter()
            .flatten()
            .cloned();
        let identity = |path: &FilePath| {
            self.disk()
                .stat(path)
                .ok()
                .map(|stat| (stat.device, stat.inode))
        };
        let known: HashSet<FileIdentity> = declared
            .chain(found)
            .filter_map(|path| identity(&path))
            .collect();
        // Response files are there.
        let state_folder = self.context.build_dir.join(STATE_FOLDER);
        let mut missed = Vec::new();
        for file in trace.inputs.iter().filter(|file| file.found.is_file()) {
            let name = checkout.name_of(&file.path);
            let is_known = identity(&name).is_none_or(|identity| known.contains(&identity));
            let is_forges = name.parent() == Some(&state_folder) || self.is_own_output(&name);
            if !is_known && !is_forges && !is_irrelevant_to_output(&name, file.uses.read) {
                missed.push(name.to_string());
            }
        }
        if missed.is_empty() {
            return None;
        }
        Some(Problem::new(format!(
            "audit: the command for {} used files that forge does not track: {}",
            action.id(),
            missed.join(", ")
        )))
    }
}
