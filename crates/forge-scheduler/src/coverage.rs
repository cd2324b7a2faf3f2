//! Keeps coverage counts from outliving the build or the test run that they describe.
//!
//! An instrumented compile leaves notes beside its object, and each run of the program adds to a
//! file of counts beside those. No action makes the counts, so they are found by the notes' name.

use forge_base::{FilePath, Problem};
use forge_depscan::coverage_counts_beside;

use crate::session::Session;

impl Session {
    /// The files in which the instrumented programs among `built`, and the others of their
    /// configuration, keep their coverage counts. They need not exist.
    pub fn coverage_counts(&mut self, built: &[&FilePath]) -> Vec<FilePath> {
        let state = self.state.clone();
        let mut counts = Vec::new();
        // Notes are never an action's only output.
        for (_, record) in self
            .records()
            .iter()
            .filter(|(_, record)| record.outputs.len() > 1)
        {
            let notes = record
                .outputs
                .iter()
                .find_map(|&(id, _)| coverage_counts_beside(&state.files.path(id)));
            let Some(path) = notes else { continue };
            let config = state.files.path(record.config);
            if built.iter().any(|file| file.starts_with(&config)) {
                counts.push(path);
            }
        }
        counts
    }

    /// Removes files that [`Session::coverage_counts`] named.
    pub fn reset_coverage(&self, counts: &[FilePath]) -> Result<(), Problem> {
        let guard = self.guard();
        for path in counts {
            guard
                .remove(path)
                .map_err(|error| Problem::io("remove", path, &error))?;
        }
        Ok(())
    }
}
