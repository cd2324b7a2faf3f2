//! Shortens what a command printed, where it must fit a limit.

use std::borrow::Cow;

/// Shortens `log` to at most `limit` bytes. A notice replaces the middle, because a reader looks for the first error
/// and the last lines.
pub fn shorten_log(log: &[u8], limit: usize) -> Cow<'_, [u8]> {
    const GAP: &[u8] = b"\n[forge left out the middle of this output]\n";
    if log.len() <= limit {
        return log.into();
    }
    match limit.checked_sub(GAP.len()) {
        Some(room) => [&log[..room / 2], GAP, &log[log.len() - room / 2..]]
            .concat()
            .into(),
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
