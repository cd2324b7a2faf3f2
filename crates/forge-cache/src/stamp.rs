//! Reduces what `stat` says of a file to the fields that tell whether it has changed.

use std::fs::Metadata;

use forge_host::fs::{change_time, device, inode, link_count, modification_time};
use serde::{Deserialize, Serialize};

/// What `stat` says of a file. Stamps are only ever compared for equality. The device is left out,
/// because its number can change from one boot to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub size: u64,
    #[serde(with = "postcard::fixint::le")]
    pub mtime: i64,
    #[serde(with = "postcard::fixint::le")]
    pub ctime: i64,
    pub inode: u64,
}

pub(crate) const SECOND: i64 = 1_000_000_000;

impl From<&Metadata> for Stamp {
    fn from(meta: &Metadata) -> Self {
        Self {
            size: meta.len(),
            mtime: modification_time(meta),
            ctime: change_time(meta),
            inode: inode(meta),
        }
    }
}

/// The device and inode of a file that has more than one name.
pub fn hard_linked(meta: &Metadata) -> Option<(u64, u64)> {
    (meta.is_file() && link_count(meta) > 1).then(|| (device(meta), inode(meta)))
}
