//! Shows the resolved graph to people and to tools.

mod describe;
mod graph;

use forge_graph::{NodeId, Toolchains};
use forge_manifest::{Reach, TargetKind};

pub(crate) use self::describe::{project, target};
pub use self::graph::GraphFormat;
pub(crate) use self::graph::graph;
use crate::lower::Layout;

/// The target's label, with its configuration if that is not the main one.
fn name(layout: Layout<'_>, id: NodeId) -> String {
    let node = &layout.graph[id];
    match layout.configs.folder(node.config).file_name() {
        Some(config) if node.config != layout.configs.main() => {
            format!("{}@{}", node.label, config.display())
        }
        _ => node.label.to_string(),
    }
}

fn kind(layout: Layout<'_>, id: NodeId) -> &'static str {
    match layout.graph[id].declared {
        None => "system",
        Some(TargetKind::Lib) => layout.graph[id].kind.name(),
        Some(declared) => declared.name(),
    }
}

fn reach(reach: Reach) -> &'static str {
    match reach {
        Reach::Private => "private",
        Reach::Public => "public",
        Reach::Interface => "interface",
    }
}
