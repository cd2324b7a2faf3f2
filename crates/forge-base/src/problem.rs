//! A mistake in a manifest or a call, as the user reads it: a place, a cause and a hint.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::FilePath;

/// The decoded text of a file that problems can point into.
#[derive(Debug, PartialEq, Eq)]
pub struct Source {
    pub path: FilePath,
    pub text: String,
}

/// A range of bytes in a [`Source`].
#[derive(Clone, PartialEq, Eq)]
pub struct Place {
    pub source: Arc<Source>,
    pub span: Range<usize>,
}

impl Place {
    /// The line on which the place starts, counted from 1.
    pub fn line(&self) -> usize {
        1 + self
            .source
            .text
            .bytes()
            .take(self.span.start)
            .filter(|&b| b == b'\n')
            .count()
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.source.path, self.line())
    }
}

impl fmt::Debug for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub cause: String,
    pub place: Option<Place>,
    pub hints: Vec<String>,
}

impl Problem {
    pub fn new(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            place: None,
            hints: Vec::new(),
        }
    }

    /// An I/O error, worded as "cannot `verb` `path`: reason".
    pub fn io(verb: &str, path: impl AsRef<std::path::Path>, error: &std::io::Error) -> Self {
        Self::new(format!(
            "cannot {verb} {}: {error}",
            path.as_ref().display()
        ))
    }

    /// Points the problem at `place`, unless it points somewhere already.
    #[must_use]
    pub fn at(mut self, place: &Place) -> Self {
        self.place.get_or_insert_with(|| place.clone());
        self
    }

    #[must_use]
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hints.push(hint.into());
        self
    }

    /// Adds "did you mean" if one of `valid` is close to `given`.
    #[must_use]
    pub fn suggest<'a>(self, given: &str, valid: impl IntoIterator<Item = &'a str>) -> Self {
        match nearest(given, valid) {
            Some(name) => self.hint(format!("did you mean `{name}`?")),
            None => self,
        }
    }

    /// The problem as an error, with ANSI colours.
    pub fn as_error(&self) -> String {
        self.render(Level::ERROR, &Renderer::styled())
    }

    /// The problem as a warning, with ANSI colours.
    pub fn as_warning(&self) -> String {
        self.render(Level::WARNING, &Renderer::styled())
    }

    /// The problem as a note on an error that has been shown, with ANSI colours.
    pub fn as_note(&self) -> String {
        self.render(Level::NOTE, &Renderer::styled())
    }

    fn render(&self, level: Level<'_>, renderer: &Renderer) -> String {
        let mut group = Group::with_title(level.primary_title(&self.cause));
        if let Some(Place { source, span }) = &self.place {
            let start = source.text.floor_char_boundary(span.start);
            let end = source.text.ceil_char_boundary(span.end).max(start);
            let excerpt = Snippet::source(&source.text).path(source.path.to_string());
            group = group.element(excerpt.annotation(AnnotationKind::Primary.span(start..end)));
        }
        renderer.render(&[group.elements(self.hints.iter().map(|hint| Level::HELP.message(hint)))])
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(Level::ERROR, &Renderer::plain()))
    }
}

impl std::error::Error for Problem {}

/// The valid name that `given` most likely is a misspelling of. Letter case and `_` for `-` cost nothing.
pub fn nearest<'a>(given: &str, valid: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let plain = |name: &str| name.to_lowercase().replace('_', "-");
    let given = plain(given);
    let allowed = given.chars().count().div_ceil(3);
    valid
        .into_iter()
        .filter(|name| name.len().abs_diff(given.len()) <= 4 * allowed)
        .map(|name| (strsim::osa_distance(&given, &plain(name)), name))
        .filter(|&(distance, _)| distance <= allowed)
        .min()
        .map(|(_, name)| name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_problem_shows_file_line_excerpt_and_spelling() {
        let source = Arc::new(Source {
            path: "forge.toml".into(),
            text: "[bin.app]\nsorces = 1\n".into(),
        });
        let problem = Problem::new("unknown key `sorces`").at(&Place {
            source,
            span: 10..16,
        });
        let text = problem.suggest("sorces", ["deps", "sources"]).to_string();
        for part in [
            "forge.toml:2:1",
            "sorces = 1",
            "^^^^^^",
            "did you mean `sources`?",
        ] {
            assert!(text.contains(part), "{text}");
        }
    }

    #[test]
    fn far_names_are_not_suggested() {
        assert_eq!(
            nearest("INCLUDE_DIRS", ["include-dirs", "link-dirs"]),
            Some("include-dirs")
        );
        assert_eq!(nearest("banana", ["sources", "deps"]), None);
    }
}
