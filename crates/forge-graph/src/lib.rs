//! Resolves targets: their conditions, variables and globs, what they offer one another, and the
//! order in which they link. It does not know how a flag is spelled or what a built file is called.

mod condition_names;
mod conditions;
mod deprecated;
mod expand;
mod installed;
mod kinds;
mod names;
mod node;
mod order;
mod package_names;
mod paths;
mod properties;
mod resolve;
mod rules;
mod select;
mod sources;
mod spelling;
mod toolchains;
mod tools;
mod usage;

#[allow(deprecated)]
pub use deprecated::*;
pub use node::{
    ConfigId, Edge, EntryOrigin, Graph, Node, NodeId, NodeKind, NodeSource, Piece, ResolvedEntry,
};
pub use paths::{GraphPaths, PathMatches};
pub use resolve::{ResolvedName, Resolver};
pub use toolchains::{PlatformFacts, Toolchains};
