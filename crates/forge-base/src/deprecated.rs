//! Released names of items that have since been renamed.

use crate::ActionKind;

#[doc(hidden)]
#[deprecated(note = "use `DiscoveredDeps`")]
pub type Evidence = crate::DiscoveredDeps;

#[doc(hidden)]
#[deprecated(note = "use `ListingEntry`")]
pub type Entry = crate::ListingEntry;

#[doc(hidden)]
#[deprecated(note = "use `ScratchDir`")]
pub type Workshop = crate::ScratchDir;

#[doc(hidden)]
#[deprecated(note = "use `StatusCallback`")]
pub type Voice = crate::StatusCallback;

impl ActionKind {
    #[doc(hidden)]
    #[deprecated(note = "use `PrecompileHeader` or `PrecompileModule`")]
    #[allow(non_upper_case_globals)]
    pub const Precompile: Self = Self::PrecompileHeader;
}
