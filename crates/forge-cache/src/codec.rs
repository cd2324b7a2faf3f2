//! The encoding of every stored value: postcard, followed by an eight-byte XXH3 checksum.
//!
//! SQLite notices damage to its own structure but not to a row's contents, and one flipped bit in a file id or a
//! revision would cause a stale build.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    let mut bytes = postcard::to_stdvec(value).expect("stored types have a known length");
    let sum = xxh3_64(&bytes);
    bytes.extend_from_slice(&sum.to_le_bytes());
    bytes
}

pub(crate) fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Option<T> {
    let (body, sum) = bytes.split_last_chunk()?;
    if xxh3_64(body) != u64::from_le_bytes(*sum) {
        return None;
    }
    postcard::from_bytes(body).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_flipped_bit_is_noticed() {
        let bytes = encode(&(7_u32, "seven"));
        assert_eq!(decode(&bytes), Some((7_u32, "seven")));
        for bit in 0..bytes.len() * 8 {
            let mut damaged = bytes.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(decode::<(u32, &str)>(&damaged), None);
        }
    }
}
