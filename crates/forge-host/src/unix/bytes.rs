//! Converts strings to bytes and back. On Unix they are the same thing.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

impl crate::bytes::OsStrBytes for OsStr {
    #[inline]
    fn from_bytes(bytes: &[u8]) -> &Self {
        OsStrExt::from_bytes(bytes)
    }

    #[inline]
    fn as_bytes(&self) -> &[u8] {
        OsStrExt::as_bytes(self)
    }
}

impl crate::bytes::OsStringBytes for OsString {
    #[inline]
    fn from_vec(bytes: Vec<u8>) -> Self {
        OsStringExt::from_vec(bytes)
    }

    #[inline]
    fn into_vec(self) -> Vec<u8> {
        OsStringExt::into_vec(self)
    }
}
