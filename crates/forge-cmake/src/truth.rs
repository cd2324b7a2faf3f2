//! CMake's booleans.

/// Whether CMake takes the text for true.
pub(crate) fn is_true(text: &str) -> bool {
    let text = text.to_uppercase();
    !["", "0", "OFF", "NO", "FALSE", "N", "IGNORE", "NOTFOUND"].contains(&text.as_str())
        && !text.ends_with("-NOTFOUND")
}
