//! Released names of items that have since been renamed.

#[doc(hidden)]
#[deprecated(note = "use `ResolvedEntry`")]
pub type Item = crate::ResolvedEntry;

#[doc(hidden)]
#[deprecated(note = "use `NodeSource`")]
pub type Source = crate::NodeSource;

#[doc(hidden)]
#[deprecated(note = "use `EntryOrigin`")]
pub type Origin = crate::EntryOrigin;

#[doc(hidden)]
#[deprecated(note = "use `NodeKind`")]
pub type Kind = crate::NodeKind;

#[doc(hidden)]
#[deprecated(note = "use `ResolvedName`")]
pub type Root = crate::ResolvedName;

#[doc(hidden)]
#[deprecated(note = "use `PlatformFacts`")]
pub type Facts = crate::PlatformFacts;

#[doc(hidden)]
#[deprecated(note = "use `PathMatches`")]
pub type Found = crate::PathMatches;

#[doc(hidden)]
#[deprecated(note = "use `GraphPaths`")]
pub type Paths<'a> = crate::GraphPaths<'a>;

// A type alias cannot stand for a trait, so this is a re-export, which draws no warning.
#[doc(hidden)]
#[deprecated(note = "use `Toolchains`")]
pub use crate::Toolchains as Machines;
