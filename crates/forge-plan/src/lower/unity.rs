//! Sorts sources into unity batches.
//!
//! A batch consists of the sources whose path hashes start with the same bits, and a batch that grows too large is
//! split by the next bit. A new source therefore changes only its own batch. Cutting a sorted list into equal parts
//! would shift the other batches too.

use forge_base::FilePath;

/// The largest size of a batch. Most batches have between half this many sources and this many.
const MAX_BATCH_SIZE: usize = 12;

/// Returns each batch with the hash prefix that names it. Its sources keep their order.
pub(super) fn batches(sources: Vec<FilePath>) -> Vec<(String, Vec<FilePath>)> {
    let hashed = sources
        .into_iter()
        .map(|path| (*blake3::hash(path.as_bytes()).as_bytes(), path));
    let (mut open, mut batches) = (
        vec![(String::new(), hashed.collect::<Vec<_>>())],
        Vec::new(),
    );
    while let Some((bits, members)) = open.pop() {
        if members.len() > MAX_BATCH_SIZE && bits.len() < 256 {
            let (ones, zeroes) = members
                .into_iter()
                .partition(|(hash, _)| hash[bits.len() / 8] >> (bits.len() % 8) & 1 == 1);
            open.extend([(format!("{bits}1"), ones), (format!("{bits}0"), zeroes)]);
        } else if !members.is_empty() {
            batches.push((bits, members.into_iter().map(|(_, path)| path).collect()));
        }
    }
    batches
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_source_changes_one_batch() {
        let first = |count: usize| {
            batches(
                (0..count)
                    .map(|n| FilePath::new(format!("src/{n}.c")))
                    .collect(),
            )
        };
        for count in 1..200 {
            let (before, after) = (first(count), first(count + 1));
            assert!(before.iter().filter(|batch| !after.contains(batch)).count() <= 1);
        }
        assert!((20..=30).contains(&first(200).len()));
    }
}
