//! Writes the compilation database of `-t compdb` and `-t compdb-targets`.

use std::path::Path;

use forge_base::Problem;
use serde_json::json;

use crate::file::{EdgeId, NinjaFile, NodeId};
use crate::variables::Quoting;
use crate::walk::Walk;

/// Which edges a database lists.
pub enum DatabaseScope {
    /// Those of the rules with these names, or all if there is no name. A name that no rule has is passed over.
    Rules(Vec<String>),
    /// Those that these targets need.
    Targets(Vec<NodeId>),
}

pub struct CompilationDatabase<'a> {
    pub scope: DatabaseScope,
    /// The folder in which the commands run.
    pub folder: &'a Path,
    /// Each `@FILE` that names an edge's response file is replaced by that file's content.
    pub inlines_response_files: bool,
}

impl CompilationDatabase<'_> {
    pub fn text(&self, file: &NinjaFile) -> Result<String, Problem> {
        let mut entries = Vec::new();
        for id in self.edges(file)? {
            let edge = file.edge(id);
            let Some(source) = edge.prerequisites().next() else {
                continue;
            };
            entries.push(json!({
                "directory": self.folder.to_string_lossy(),
                "command": self.command(file, id)?,
                "file": file.name(source),
                "output": file.name(edge.outputs[0]),
            }));
        }
        Ok(format!("{:#}\n", json!(entries)))
    }

    fn edges(&self, file: &NinjaFile) -> Result<Vec<EdgeId>, Problem> {
        let mut edges: Vec<EdgeId> = match &self.scope {
            DatabaseScope::Rules(_) => file.edge_ids().collect(),
            DatabaseScope::Targets(targets) => Walk::from(file, targets)?.edges,
        };
        edges.retain(|&id| match &self.scope {
            DatabaseScope::Rules(names) => {
                names.is_empty() || names.iter().any(|name| name == file.rule_name(id))
            }
            DatabaseScope::Targets(_) => !file.edge(id).is_phony(),
        });
        Ok(edges)
    }

    fn command(&self, file: &NinjaFile, id: EdgeId) -> Result<String, Problem> {
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        let command = text(file.command(id)?);
        let path = text(file.binding(id, "rspfile", Quoting::None)?);
        if !self.inlines_response_files || path.is_empty() {
            return Ok(command);
        }
        let content = text(file.binding(id, "rspfile_content", Quoting::ForShell)?);
        Ok(command.replacen(&format!("@{path}"), &content.replace('\n', " "), 1))
    }
}
