//! Lists the build statements of a file, for a reader that translates them and does not run them.

use std::collections::BTreeMap;
use std::io;

use forge_base::{FilePath, Problem};

use crate::file::{NinjaFile, NodeId};

/// One `build` statement. Its paths are as the file has them.
#[derive(Debug)]
pub struct BuildStatement {
    pub rule: String,
    /// The explicit outputs, then the implicit ones.
    pub outputs: Vec<String>,
    /// The explicit inputs, then the implicit ones.
    pub inputs: Vec<String>,
    pub order_only: Vec<String>,
    /// The variables that the statement itself sets.
    pub variables: BTreeMap<String, String>,
}

/// The statements of the file at `path` and of those that it includes, in order. Unlike a build, this accepts several
/// statements with the same output.
pub fn build_statements(
    path: &FilePath,
    read: &dyn Fn(&FilePath) -> io::Result<Vec<u8>>,
) -> Result<Vec<BuildStatement>, Problem> {
    let file = NinjaFile::parse_with(path, read, true)?;
    let paths = |nodes: &[NodeId]| nodes.iter().map(|&node| file.name(node).into()).collect();
    let mut statements = Vec::new();
    for id in file.edge_ids() {
        let edge = file.edge(id);
        let variables = edge.bindings.iter();
        statements.push(BuildStatement {
            rule: file.rule_name(id).to_owned(),
            outputs: paths(&edge.outputs),
            inputs: paths(&edge.inputs),
            order_only: paths(&edge.order_only),
            variables: variables
                .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value).into()))
                .collect(),
        });
    }
    Ok(statements)
}
