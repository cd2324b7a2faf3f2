//! What a traced test turned out to read, so that it can be skipped until one of those files changes.

use std::path::{Path, PathBuf};

use forge_base::{FilePath, Product};
use forge_cache::{BuildState, Digest, FileSet, FileTable, FileView, Hasher};
use forge_trace::{Trace, TracedFile};
use serde::{Deserialize, Serialize};

use super::input::TracedInput;
use super::portable::Checkout;
use super::select::TracedCommand;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TestInputs {
    /// Each is an encoded `TracedInput`.
    inputs: Vec<FilePath>,
    /// Their digest, unless the trace does not show all that decided the result.
    digest: Option<Digest>,
    /// A file changed while the test ran, so its result is out of date already.
    is_disturbed: bool,
}

impl TestInputs {
    pub(crate) fn new(
        test: &Product,
        trace: &Trace,
        checkout: &Checkout,
        files: &FileTable,
    ) -> Self {
        // What a test changes in the build folder, such as its coverage counts, is its output.
        let is_accounted_for =
            |name: &FilePath, file: &TracedFile| file.is_rewritten && checkout.is_built(name);
        let command = TracedCommand {
            trace,
            checkout,
            program: test.argv.first().map_or(Path::new(""), Path::new),
            own_variables: test.env.iter().map(|(name, _)| name.as_str()).collect(),
            is_accounted_for: &is_accounted_for,
        };
        let selection = command.select(files);
        if let Some(reason) = &trace.blind_spot {
            log::debug!("{} is never skipped, because {reason}", test.name);
        }
        if let Some(path) = &selection.changed {
            log::debug!("{path} changed while {} ran", test.name);
        }
        let mut inputs = Self {
            inputs: selection.inputs.iter().map(TracedInput::encode).collect(),
            digest: None,
            is_disturbed: selection.changed.is_some(),
        };
        if trace.blind_spot.is_none() && !inputs.is_disturbed {
            inputs.digest = Some(inputs.hash(files, &mut FileSet::default()));
        }
        inputs
    }

    fn hash(&self, files: &FileTable, rows: &mut FileSet) -> Digest {
        let (mut hasher, mut seen) = (Hasher::default(), Vec::new());
        for input in self.inputs.iter().filter_map(TracedInput::decode) {
            input.hash(files, &mut hasher, &mut seen);
        }
        rows.extend(seen.into_iter().map(|(id, _)| id));
        hasher.finish()
    }

    /// Whether every input is as the test found it. The rows of the inputs are added to `rows`.
    pub fn are_unchanged(&self, state: &BuildState, rows: &mut FileSet) -> bool {
        Some(self.hash(&state.files, rows)) == self.digest
    }

    /// Whether an input changed while the test ran.
    pub fn is_disturbed(&self) -> bool {
        self.is_disturbed
    }

    /// Whether a change to one of `changed` may reach the test. `real` converts a path to the form that those have.
    pub fn include_any(
        &self,
        state: &BuildState,
        changed: &[PathBuf],
        real: &dyn Fn(&FilePath) -> PathBuf,
    ) -> bool {
        let (files, mut rows) = (&state.files, FileSet::default());
        self.hash(files, &mut rows);
        rows.iter().any(|id| {
            let input = real(&files.path(id));
            let is_listed = files.view(id) == FileView::TracedListing;
            changed
                .iter()
                .any(|path| input.starts_with(path) || (is_listed && path.parent() == Some(&input)))
        })
    }

    /// Adds the rows of the inputs to `rows`.
    pub fn add_rows(&self, state: &BuildState, rows: &mut FileSet) {
        self.hash(&state.files, rows);
    }
}
