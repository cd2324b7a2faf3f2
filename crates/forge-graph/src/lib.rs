//! Resolves targets: their conditions, variables and globs, what they offer one another, and the
//! order in which they link. It does not know how a flag is spelled or what a built file is called.

mod conditions;
mod expand;
mod installed;
mod kinds;
mod machines;
mod names;
mod node;
mod order;
mod paths;
mod properties;
mod resolve;
mod rules;
mod select;
mod sources;
mod spelling;
mod tools;
mod usage;

pub use machines::{ConfigId, Facts, Machines};
pub use node::{Edge, Graph, Item, Kind, Node, NodeId, Origin, Piece, Source};
pub use paths::{Found, Paths};
pub use resolve::{Resolver, Root};
