//! Reads the JSON that CMake and Meson write. A field that is missing counts as empty.

use std::path::Path;

use forge_base::Problem;
use serde_json::Value;

pub(crate) fn read(path: &Path) -> Result<Value, Problem> {
    let text = std::fs::read(path).map_err(|error| Problem::io("read", path, &error))?;
    parse(&text, path.display())
}

pub(crate) fn parse(text: &[u8], origin: impl std::fmt::Display) -> Result<Value, Problem> {
    serde_json::from_str(&String::from_utf8_lossy(text))
        .map_err(|error| Problem::new(format!("{origin} is not valid JSON: {error}")))
}

pub(crate) fn items(array: &Value) -> &[Value] {
    array.as_array().map_or(&[], Vec::as_slice)
}

pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub(crate) fn texts(array: &Value) -> Vec<String> {
    items(array)
        .iter()
        .map(|item| text(item).to_owned())
        .collect()
}
