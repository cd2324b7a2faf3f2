//! Released names of items that have since been renamed.

#[doc(hidden)]
#[deprecated(note = "use `ManifestEntry`")]
pub type Entry = crate::ManifestEntry;

#[doc(hidden)]
#[deprecated(note = "use `DeclaredTarget`")]
pub type Target = crate::DeclaredTarget;

#[doc(hidden)]
#[deprecated(note = "use `ProjectFiles`")]
pub type Files<'w> = crate::ProjectFiles<'w>;

#[doc(hidden)]
#[deprecated(note = "use `NamedTable`")]
pub type Named = crate::NamedTable;

#[doc(hidden)]
#[deprecated(note = "use `MatchKind`")]
pub type Wanted = crate::MatchKind;

#[doc(hidden)]
#[deprecated(note = "use `StringPart`")]
pub type Part<'a> = crate::StringPart<'a>;
