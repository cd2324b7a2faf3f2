//! Released names of items that have since been renamed.

#[doc(hidden)]
#[deprecated(note = "use `ToolchainDescription`")]
pub type Machine = crate::ToolchainDescription;

#[doc(hidden)]
#[deprecated(note = "use `ImportedProject`")]
pub type Imported = crate::ImportedProject;

#[doc(hidden)]
#[deprecated(note = "use `ConfigureContext`")]
pub type Site<'a> = crate::ConfigureContext<'a>;

#[doc(hidden)]
#[deprecated(note = "use `CacheValue`")]
pub type Setting = crate::CacheValue;

#[doc(hidden)]
#[deprecated(note = "use `ConfiguredDependency`")]
pub type Configured = crate::ConfiguredDependency;
