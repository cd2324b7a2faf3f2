//! Takes the shell lines of a custom command apart.

use crate::path;
use crate::shell::{Token, tokens};

/// One line of a rule.
#[derive(Clone, Debug)]
pub(crate) struct RuleLine {
    pub folder: String,
    pub tokens: Vec<Token>,
}

impl RuleLine {
    /// Splits the commands that CMake has joined with `&&`, and follows its `cd`s. They start in `folder`.
    pub(crate) fn split(text: &str, folder: &str) -> Vec<Self> {
        let (mut lines, mut folder) = (Vec::new(), folder.to_owned());
        let all = tokens(text);
        let mut rest = &all[..];
        while !rest.is_empty() {
            let (line, after) = rest.split_at(first_command(rest));
            rest = after.get(1..).unwrap_or_default();
            match line {
                [cd, to] if cd.raw == "cd" && !to.expands => {
                    folder = path::join(&folder, &to.value)
                }
                [] => {}
                [only] if only.raw == ":" => {}
                _ => lines.push(Self {
                    folder: folder.clone(),
                    tokens: line.to_vec(),
                }),
            }
        }
        lines
    }

    pub(crate) fn has_word(&self, word: &str) -> bool {
        self.tokens.iter().any(|token| token.value == word)
    }

    /// Whether `token`, which is one of its own, is only printed.
    pub(crate) fn prints(&self, token: &Token) -> bool {
        let mut words = self.tokens.iter().take_while(|own| !own.is_operator);
        words.by_ref().take(3).any(|own| own.value == "echo")
            && words.any(|own| std::ptr::eq(own, token))
    }

    /// Splits the line into its words and the output file, if any, to which it redirects its standard output.
    pub(crate) fn parts(&self, outputs: &[String]) -> (&[Token], Option<String>) {
        match &self.tokens[..] {
            [words @ .., to, file]
                if to.raw == ">"
                    && !to.is_joined
                    && outputs.contains(&path::join(&self.folder, &file.value)) =>
            {
                (words, Some(path::join(&self.folder, &file.value)))
            }
            words => (words, None),
        }
    }

    pub(crate) fn is_plain(&self, outputs: &[String]) -> bool {
        let words = self.parts(outputs).0;
        words
            .iter()
            .all(|token| !token.is_operator && !token.expands)
            && words
                .first()
                .is_some_and(|first| !first.value.contains('='))
    }
}

/// The number of tokens before the first `&&` that divides whole commands. After a `;`, a `||` or a `cd` to a computed
/// folder, the rest only has its meaning in one piece.
fn first_command(tokens: &[Token]) -> usize {
    let mut depth = 0;
    if matches!(tokens, [cd, to, ..] if cd.raw == "cd" && to.expands) {
        return tokens.len();
    }
    for (at, token) in tokens.iter().enumerate().filter(|(_, it)| it.is_operator) {
        match token.raw.as_str() {
            "&&" if depth == 0 => return at,
            ";" | "||" if depth == 0 => break,
            raw => depth += raw.matches('(').count() as isize - raw.matches(')').count() as isize,
        }
    }
    tokens.len()
}

#[cfg(test)]
mod tests {
    use super::RuleLine;

    #[test]
    fn only_whole_commands_are_split() {
        let text = "cd /b/s && a && ( b && c || d ) && cd .. && for i in 1; do e && f; done";
        let lines = RuleLine::split(text, "/b");
        let found: Vec<_> = lines
            .iter()
            .map(|it| (&*it.folder, it.tokens.len()))
            .collect();
        assert_eq!(found, [("/b/s", 1), ("/b/s", 7), ("/b", 11)]);
    }
}
