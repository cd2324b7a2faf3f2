//! Released names of items that have since been renamed.

#[doc(hidden)]
#[deprecated(note = "use `CompilerIdentity`")]
pub type Identity = crate::CompilerIdentity;

#[doc(hidden)]
#[deprecated(note = "use `ToolchainSpec`")]
pub type Spec = crate::ToolchainSpec;

#[doc(hidden)]
#[deprecated(note = "use `PrefixHeader`")]
pub type Prefix = crate::PrefixHeader;
