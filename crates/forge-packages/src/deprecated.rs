//! Released names of items that have since been renamed.

#[doc(hidden)]
#[deprecated(note = "use `FetchPolicy`")]
pub type Policy = crate::FetchPolicy;

#[doc(hidden)]
#[deprecated(note = "use `PackageEnvironment`")]
pub type Surroundings = crate::PackageEnvironment;

#[doc(hidden)]
#[deprecated(note = "use `CmakeDependency`")]
pub type Foreign = crate::CmakeDependency;

// A type alias cannot stand for a tuple struct's constructor, so this is a re-export, which draws no warning.
#[doc(hidden)]
#[deprecated(note = "use `InstalledLibrary`")]
pub use crate::InstalledLibrary as Installed;

#[doc(hidden)]
#[deprecated(note = "use `OptionChoice`")]
pub type Choice = crate::OptionChoice;

#[doc(hidden)]
#[deprecated(note = "use `LibrarySetting`")]
pub type Offer = crate::LibrarySetting;

#[doc(hidden)]
#[deprecated(note = "use `FixedValue`")]
pub type Fixed = crate::FixedValue;

#[doc(hidden)]
#[deprecated(note = "use `ToolchainDescription`")]
pub type Machine = crate::ToolchainDescription;
