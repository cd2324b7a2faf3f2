//! Takes the shell lines of a custom command apart.

use crate::model::Rule;
use crate::path;
use crate::shell::{Token, tokens};

/// One line of a rule.
pub(super) struct RuleLine {
    pub folder: String,
    pub tokens: Vec<Token>,
}

impl RuleLine {
    pub(super) fn all(rule: &Rule, binary: &str) -> Vec<Self> {
        let step = |line: &String| match &tokens(line)[..] {
            [cd, folder, and, rest @ ..] if cd.raw == "cd" && and.raw == "&&" => Self {
                folder: path::join(binary, &folder.value),
                tokens: rest.to_vec(),
            },
            all => Self {
                folder: binary.to_owned(),
                tokens: all.to_vec(),
            },
        };
        rule.lines
            .iter()
            .map(step)
            .filter(|step| !step.tokens.is_empty())
            .collect()
    }

    /// Splits the line into its words and the output file, if any, to which it redirects its standard output.
    pub(super) fn parts(&self, rule: &Rule) -> (&[Token], Option<String>) {
        match &self.tokens[..] {
            [words @ .., to, file]
                if to.raw == ">"
                    && !to.is_joined
                    && rule
                        .outputs
                        .contains(&path::join(&self.folder, &file.value)) =>
            {
                (words, Some(path::join(&self.folder, &file.value)))
            }
            words => (words, None),
        }
    }

    pub(super) fn is_plain(&self, rule: &Rule) -> bool {
        let words = self.parts(rule).0;
        words
            .iter()
            .all(|token| !token.is_operator && !token.expands)
            && words
                .first()
                .is_some_and(|first| !first.value.contains('='))
    }
}
