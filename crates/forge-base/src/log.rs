//! Shortens what a command printed, where it must fit a limit.

use std::borrow::Cow;

/// `log` in at most `limit` bytes. The middle goes, because the first error and the last words are
/// what a reader looks for. A line in its place says so.
pub fn shorten_log(log: &[u8], limit: usize) -> Cow<'_, [u8]> {
    const GAP: &[u8] = b"\n[forge left out the middle of this output]\n";
    if log.len() <= limit {
        return log.into();
    }
    match limit.checked_sub(GAP.len()) {
        Some(room) => [&log[..room / 2], GAP, &log[log.len() - room / 2..]].concat().into(),
        None => Cow::Borrowed(&[]),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_ends_stay_and_the_limit_holds() {
        let log = [&b"first"[..], &[b'.'; 500], b"last"].concat();
        assert!((0..600).all(|limit| super::shorten_log(&log, limit).len() <= limit));
        let short = super::shorten_log(&log, 100);
        assert!(short.starts_with(b"first") && short.ends_with(b"last"));
    }
}
