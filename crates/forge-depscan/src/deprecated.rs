//! Released names of items that have since been renamed.

use forge_base::{DiscoveredDeps, FilePath};

use crate::DepsCollector;

#[doc(hidden)]
#[deprecated(note = "use `DepsCollector`")]
pub type Findings<'a> = crate::DepsCollector<'a>;

#[doc(hidden)]
#[deprecated(note = "use `FileIdentity`")]
pub type Identity = crate::FileIdentity;

#[doc(hidden)]
#[deprecated(note = "use `CompilerRun`")]
pub type Compile<'a> = crate::CompilerRun<'a>;

#[doc(hidden)]
#[deprecated(note = "use `OutlineLine`")]
pub type Line = crate::OutlineLine;

#[doc(hidden)]
#[deprecated(note = "use `FileSystemView`")]
pub use crate::FileSystemView as Sight;

impl DepsCollector<'_> {
    #[doc(hidden)]
    #[deprecated(note = "use `into_deps`")]
    pub fn into_evidence(self, known: &dyn Fn(&FilePath) -> bool) -> DiscoveredDeps {
        self.into_deps(known)
    }
}
