//! Released names of items that have since been renamed.

#[doc(hidden)]
#[deprecated(note = "use `FetchPolicy`")]
pub type Policy = crate::FetchPolicy;

#[doc(hidden)]
#[deprecated(note = "use `PlainLocator`")]
pub type Origin = crate::PlainLocator;

#[doc(hidden)]
#[deprecated(note = "use `GitReference`")]
pub type Reference = crate::GitReference;
