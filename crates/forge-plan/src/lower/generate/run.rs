//! Describes one run of a generator: the variables that differ from run to run, and what the run reads.

use forge_base::{FilePath, FolderInput, Problem};
use forge_graph::{NodeId, Piece, ResolvedEntry};

pub(super) struct Run {
    pub id: NodeId,
    /// The folder that it fills.
    pub out: FilePath,
    /// The file of `for-each` that it is for.
    pub input: Option<FilePath>,
}

/// What a run reads, and what else must be done before it.
#[derive(Default)]
pub(super) struct Reads {
    pub inputs: Vec<FilePath>,
    pub after: Vec<FilePath>,
    /// The folders and globs that `inputs` came from.
    pub folders: Vec<FolderInput>,
    /// The arguments that would be inputs if there were such files.
    pub absent: Vec<FilePath>,
}

impl Run {
    /// The one run of a generator that has no `for-each`.
    pub(super) fn only(id: NodeId, out: FilePath) -> Self {
        Self {
            id,
            out,
            input: None,
        }
    }

    /// Returns `item` with this run's `${input}`, `${stem}` and `${out}`.
    pub(super) fn fill(&self, item: &ResolvedEntry) -> Result<ResolvedEntry, Problem> {
        let Some(input) = &self.input else {
            return Ok(item.clone());
        };
        let mut value: Vec<Piece> = Vec::new();
        for piece in &item.value {
            let piece = match piece {
                Piece::Input => Piece::Path(input.clone()),
                Piece::Stem => {
                    Piece::Text(stem(input).map_err(|problem| problem.at(item.place()))?)
                }
                Piece::Out(id) if *id == self.id => Piece::Path(self.out.clone()),
                other => other.clone(),
            };
            match (value.last_mut(), piece) {
                (Some(Piece::Text(text)), Piece::Text(more)) => *text += &more,
                (_, piece) => value.push(piece),
            }
        }
        Ok(ResolvedEntry {
            value,
            ..item.clone()
        })
    }
}

fn stem(input: &FilePath) -> Result<String, Problem> {
    match input.file_stem().unwrap_or_default().to_str() {
        Some(stem) => Ok(stem.to_owned()),
        None => Err(Problem::new(format!(
            "`${{stem}}` has no value for {input}, whose name is not UTF-8"
        ))),
    }
}
