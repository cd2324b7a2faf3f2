//! Names content as servers do: by SHA-256 and size.

use std::fmt;

use crate::api;

/// Nothing larger is sent or fetched, since a transfer is held in memory.
pub(crate) const MAX_SIZE: u64 = 2 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Blob {
    hash: [u8; 32],
    pub size: u64,
}

/// Content with its name.
pub(crate) type BlobData = (Blob, Vec<u8>);

pub(crate) fn piece(bytes: Vec<u8>) -> BlobData {
    (Blob::of(&bytes), bytes)
}

pub(crate) fn encode_blob(message: &impl prost::Message) -> BlobData {
    piece(message.encode_to_vec())
}

impl Blob {
    pub(crate) fn of(bytes: &[u8]) -> Self {
        let mut hash = [0; 32];
        hash.copy_from_slice(ring::digest::digest(&ring::digest::SHA256, bytes).as_ref());
        Self {
            hash,
            size: bytes.len() as u64,
        }
    }

    /// A digest from a server, unless it is malformed or too large.
    pub(crate) fn from_wire(digest: &api::Digest) -> Option<Self> {
        let size = u64::try_from(digest.size_bytes)
            .ok()
            .filter(|&size| size <= MAX_SIZE)?;
        let digits: Vec<u32> = digest
            .hash
            .chars()
            .map(|digit| digit.to_digit(16))
            .collect::<Option<_>>()?;
        let bytes: Vec<u8> = digits
            .chunks_exact(2)
            .map(|pair| (pair[0] << 4 | pair[1]) as u8)
            .collect();
        if digits.len() != 64 {
            return None;
        }
        Some(Self {
            hash: bytes.try_into().ok()?,
            size,
        })
    }

    pub(crate) fn to_wire(self) -> api::Digest {
        api::Digest {
            hash: self.to_string(),
            size_bytes: self.size as i64,
        }
    }
}

/// The hash, in lower-case hexadecimal.
impl fmt::Display for Blob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for byte in self.hash {
            write!(f, "{byte:02x}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_well_formed_digest_is_taken() {
        let empty = Blob::of(b"").to_wire();
        assert_eq!(
            empty.hash,
            "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
        );
        assert_eq!(Blob::from_wire(&empty), Some(Blob::of(b"")));
        for (hash, size_bytes) in [
            ("../x", 0),
            (&empty.hash[1..], 0),
            (&empty.hash, -1),
            (&empty.hash, 1 << 40),
        ] {
            assert_eq!(
                Blob::from_wire(&api::Digest {
                    hash: hash.into(),
                    size_bytes
                }),
                None
            );
        }
    }
}
