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
    /// The file table's revision when the digest was taken.
    revision: u64,
    /// The inputs that something else changed while the test ran.
    #[serde(skip)]
    changed: Vec<FilePath>,
    /// What the test changed in the project.
    #[serde(skip)]
    written: Vec<FilePath>,
}

impl TestInputs {
    pub(crate) fn new(
        test: &Product,
        trace: &Trace,
        checkout: &Checkout,
        files: &FileTable,
        earlier: Option<&Self>,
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
            earlier_inputs: &earlier.map(Self::decoded).unwrap_or_default(),
        };
        let selection = command.select(files);
        let obstacle = match (
            &trace.blind_spot,
            selection.changed.first(),
            &selection.rewritten,
        ) {
            (Some(reason), ..) => Some(reason.clone()),
            (_, Some(path), _) => Some(format!("{path} changed while it ran")),
            (.., Some(path)) if path.is_relative() => {
                Some(format!("it changed {path}, which it also reads"))
            }
            _ => None,
        };
        let mut inputs = Self {
            inputs: selection.inputs.iter().map(TracedInput::encode).collect(),
            digest: None,
            revision: files.revision(),
            changed: selection.changed,
            written: selection.written,
        };
        match obstacle {
            Some(obstacle) => log::debug!("{} will not be skipped, because {obstacle}", test.name),
            None => inputs.digest = Some(inputs.hash(files, &mut FileSet::default())),
        }
        inputs
    }

    fn decoded(&self) -> Vec<TracedInput> {
        self.inputs.iter().filter_map(TracedInput::decode).collect()
    }

    fn hash(&self, files: &FileTable, rows: &mut FileSet) -> Digest {
        let (mut hasher, mut seen) = (Hasher::default(), Vec::new());
        for input in self.decoded() {
            input.hash(files, &mut hasher, &mut seen);
        }
        rows.extend(seen.into_iter().map(|(id, _)| id));
        hasher.finish()
    }

    /// The digest of the inputs as they were when the test ran. It is `None` if the result cannot be reused.
    pub fn digest_when_run(&self) -> Option<Digest> {
        self.digest
    }

    /// The digest of the inputs as they are now. Their rows are added to `rows`.
    pub fn digest_now(&self, state: &BuildState, rows: &mut FileSet) -> Digest {
        self.hash(&state.files, rows)
    }

    /// The inputs that something else changed while the test ran. Only a test that has just run has any.
    pub fn changed_during_run(&self) -> &[FilePath] {
        &self.changed
    }

    /// What the test changed in the project. Only a test that has just run has any.
    pub fn written(&self) -> &[FilePath] {
        &self.written
    }

    /// The inputs that have changed since the test ran.
    pub fn changed_since_run(&self, state: &BuildState) -> Vec<FilePath> {
        let (files, mut rows) = (&state.files, FileSet::default());
        if Some(self.hash(files, &mut rows)) == self.digest {
            return Vec::new();
        }
        let changed = rows
            .iter()
            .filter(|&id| files.changed_since(id, self.revision));
        changed.map(|id| files.path(id)).collect()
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
}
