//! BLAKE3 digests of files and of lists of fields.

use std::fmt;
use std::io::{self, Read, Write};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        Self(blake3::hash(bytes).into())
    }

    /// Copies `from` into `to`, and returns the digest and count of the bytes that passed.
    pub(crate) fn of_stream(from: &mut impl Read, to: &mut impl Write) -> io::Result<(Self, u64)> {
        thread_local!(static BUFFER: std::cell::RefCell<Vec<u8>> = vec![0; 128 << 10].into());
        BUFFER.with_borrow_mut(|buffer| {
            let mut hasher = blake3::Hasher::new();
            loop {
                match from.read(buffer) {
                    Ok(0) => return Ok((Self(hasher.finalize().into()), hasher.count())),
                    Ok(n) => {
                        hasher.update(&buffer[..n]);
                        to.write_all(&buffer[..n])?;
                    }
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
        })
    }

    pub(crate) fn from_hex(text: &[u8]) -> Option<Self> {
        blake3::Hash::from_hex(text)
            .ok()
            .map(|hash| Self(hash.into()))
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&blake3::Hash::from(self.0).to_hex())
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_string()[..12])
    }
}

// A digest is written as one byte string. serde's array support goes byte by byte, which slows a no-op build.
impl Serialize for Digest {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Digest {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&[u8]>::deserialize(deserializer)?
            .try_into()
            .map(Self)
            .map_err(serde::de::Error::custom)
    }
}

/// Digests a list of fields so that no two lists run together into the same bytes.
#[derive(Default)]
pub struct Hasher(Vec<u8>);

impl Hasher {
    pub fn field(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        let bytes = bytes.as_ref();
        self.0
            .extend_from_slice(&(bytes.len() as u64).to_le_bytes());
        self.0.extend_from_slice(bytes);
        self
    }

    pub fn finish(&self) -> Digest {
        Digest::of(&self.0)
    }
}

impl AsRef<[u8]> for Digest {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_do_not_run_together() {
        let digest = |a, b| Hasher::default().field(a).field(b).finish();
        assert_ne!(digest("ab", "c"), digest("a", "bc"));
    }
}
