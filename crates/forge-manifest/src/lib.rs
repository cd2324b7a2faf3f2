//! Reads forge.toml into checked values with source spans, and finds the files that its paths name.
//! It knows no compiler, and nothing of how targets relate.

mod condition;
mod decode;
mod deprecated;
mod files;
mod glob;
mod hints;
mod key;
mod manifest;
mod mask;
mod profile;
mod project;
mod read;
mod reference;
mod schema;
mod sections;
mod strings;
mod table;
mod text;
mod variable;

pub use condition::{Condition, Operand, Scalar};
#[allow(deprecated)]
pub use deprecated::*;
pub use files::ProjectFiles;
pub use glob::{MatchKind, Matcher, Pattern};
pub use key::Key;
pub use manifest::{LOCAL_MANIFEST, MANIFEST, Manifest, TargetKind};
pub use profile::BuiltInProfile;
pub use project::{DeclaredTarget, Project};
pub use reference::reference;
pub use schema::schema;
pub use table::{ManifestEntry, NamedTable, Reach, Table};
pub use text::Text;
pub use variable::{StringPart, Variable, parts};
