//! Reads the `[remote]` table of forge.local.toml as plain text, which the command line combines with its flags.

use std::collections::BTreeMap;

use forge_base::Problem;
use forge_manifest::{Key, Table};

/// Its `Debug` shows nothing, because it holds secrets.
#[derive(Clone, Default)]
pub struct RemoteSettings {
    /// The table's plain values, by key.
    pub values: BTreeMap<String, String>,
    pub platform: Vec<(String, String)>,
    pub headers: Vec<(String, String)>,
}

impl std::fmt::Debug for RemoteSettings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("RemoteSettings").finish_non_exhaustive()
    }
}

impl RemoteSettings {
    pub(crate) fn of(table: &Table) -> Self {
        let mut settings = Self::default();
        for entry in &table.entries {
            let value = entry.text.value.clone();
            match (entry.key, &entry.name) {
                (Key::Platform, Some(name)) => settings.platform.push((name.value.clone(), value)),
                (_, Some(name)) => settings.headers.push((name.value.clone(), value)),
                (key, None) => {
                    settings.values.insert(key.name().into(), value);
                }
            }
        }
        settings
    }
}

/// Removes the excerpt and the hints from a problem in a file that names a server, because they may quote a token.
pub(crate) fn without_excerpt(problem: Problem) -> Problem {
    let Some(place) = problem
        .place
        .as_ref()
        .filter(|place| place.source.text.contains("remote"))
    else {
        return problem;
    };
    let line = place
        .source
        .text
        .lines()
        .nth(place.line() - 1)
        .unwrap_or_default();
    let value = line.split_once('=').map_or("", |(_, value)| value);
    let words = value
        .split(|c: char| c.is_whitespace() || "\"'{}[],=".contains(c))
        .filter(|word| word.len() > 3);
    let cause = words.fold(problem.cause.clone(), |cause, word| {
        cause.replace(word, "***")
    });
    // The hints on an unknown key hold only the names of keys.
    let hints = if cause.starts_with("unknown key") {
        problem.hints.clone()
    } else {
        Vec::new()
    };
    Problem {
        hints,
        ..Problem::new(format!("{place}: {cause}"))
    }
    .hint("the line is not shown, because the file may hold a secret")
}
