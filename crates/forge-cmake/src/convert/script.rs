//! Builds the `sh -c` script for a command that cannot be written as plain words.

use super::spell::{ManifestPath, ROOT};
use crate::document::literal;
use crate::shell::quote;

/// A script for `sh -c`, with the paths that it is given as arguments.
#[derive(Default)]
pub(super) struct Script {
    arguments: Vec<String>,
    uses_root: bool,
}

impl Script {
    pub(super) fn path(&mut self, manifest_path: &ManifestPath) -> String {
        let rest = if manifest_path.rest.is_empty() {
            String::new()
        } else {
            quote(&format!("/{}", manifest_path.rest))
        };
        match &*manifest_path.variable {
            "" => quote(&manifest_path.rest),
            ROOT => {
                self.uses_root = true;
                format!("\"$root\"{rest}")
            }
            variable => {
                if !self.arguments.iter().any(|known| known == variable) {
                    self.arguments.push(variable.to_owned());
                }
                format!(
                    "\"$p{}\"{rest}",
                    self.arguments
                        .iter()
                        .take_while(|known| *known != variable)
                        .count()
                        + 1
                )
            }
        }
    }

    pub(super) fn command(self, lines: Vec<String>) -> Vec<String> {
        let mut steps = Vec::new();
        if self.uses_root {
            steps.push("root=$PWD".to_owned());
        }
        for number in 1..=self.arguments.len() {
            steps.push(format!("p{number}=$(realpath \"$1\") && shift"));
        }
        steps.extend(lines);
        let text = steps.join(" && ");
        [
            "sh".to_owned(),
            "-c".to_owned(),
            literal(&text),
            "sh".to_owned(),
        ]
        .into_iter()
        .chain(self.arguments)
        .collect()
    }
}
