//! Converts between the system's strings and bytes, which is how forge keeps paths and arguments.

/// Views an [`OsStr`](std::ffi::OsStr) as bytes and back, without loss or copying.
pub trait OsStrBytes {
    fn from_bytes(bytes: &[u8]) -> &Self;
    fn as_bytes(&self) -> &[u8];
}

/// Turns an [`OsString`](std::ffi::OsString) into bytes and back, without loss.
pub trait OsStringBytes {
    fn from_vec(bytes: Vec<u8>) -> Self;
    fn into_vec(self) -> Vec<u8>;
}
