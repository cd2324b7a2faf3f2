//! Released names of items that have since been renamed.

#[doc(hidden)]
#[deprecated(note = "use `RemoteServers`")]
pub type Servers = crate::RemoteServers;

#[doc(hidden)]
#[deprecated(note = "use `ServerSettings`")]
pub type Settings = crate::ServerSettings;
