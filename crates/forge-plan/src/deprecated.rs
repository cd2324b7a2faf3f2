//! Released names of items that have since been renamed.

#[doc(hidden)]
#[deprecated(note = "use `FetchPolicy`")]
pub type Policy = crate::FetchPolicy;

#[doc(hidden)]
#[deprecated(note = "use `ProjectLocation`")]
pub type Location = crate::ProjectLocation;

impl crate::Goal {
    #[doc(hidden)]
    #[deprecated(note = "use `Query`")]
    #[allow(non_upper_case_globals)]
    pub const Survey: Self = Self::Query;
}
