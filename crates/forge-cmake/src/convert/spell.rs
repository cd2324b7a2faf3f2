//! Rewrites CMake's absolute paths in the form that a manifest uses.

use super::producer::ProducerKind;
use super::{Converter, FROZEN, Mode, OUTER, valid_name};
use crate::document::literal;
use crate::{disk, path};

pub(super) const ROOT: &str = "${root}";
pub(super) const OUT: &str = "${out}";

pub(super) enum WordPiece<'t> {
    Text(&'t str),
    Path(String),
}

/// A path as the variable at which it starts, if any, and what follows.
pub(super) struct ManifestPath {
    pub variable: String,
    pub rest: String,
}

impl ManifestPath {
    pub(super) fn new(variable: impl Into<String>, rest: &str) -> Self {
        Self {
            variable: variable.into(),
            rest: if rest == "." {
                String::new()
            } else {
                rest.to_owned()
            },
        }
    }

    /// The path as it is written in an arbitrary string.
    pub(super) fn written(&self) -> String {
        match (&*self.variable, &*self.rest) {
            ("", "") => ".".to_owned(),
            ("", rest) => literal(rest),
            (variable, rest) => path::extend(variable, &literal(rest)),
        }
    }

    /// The path as it is written under a key that takes paths. Those start at the root, so `${root}` is left out.
    pub(super) fn plain(&self) -> String {
        if self.variable == ROOT {
            Self::new("", &self.rest).written()
        } else {
            self.written()
        }
    }
}

/// What the manifest calls a target.
pub(super) fn name_of(target: &str) -> String {
    if target.starts_with(OUTER) {
        target.to_owned()
    } else {
        valid_name(target)
    }
}

impl Converter<'_> {
    /// Finds the paths in `text` that lead into the source or the binary tree, or near them.
    pub(super) fn pieces<'t>(&self, mut text: &'t str) -> Vec<WordPiece<'t>> {
        let mut anchors = vec![self.model.binary.as_str(), self.model.source.as_str()];
        match self.mode {
            Mode::Dependency { places, outer, .. } => anchors.extend(
                places
                    .iter()
                    .chain(outer)
                    .map(|(folder, _)| folder.as_str()),
            ),
            Mode::Import => {
                let above =
                    std::iter::successors(Some(path::folder(&self.model.source)), |folder| {
                        Some(path::folder(folder))
                    });
                anchors.extend(above.take(2).filter(|folder| self.model.is_near(folder)));
            }
        }
        let (mut pieces, ends) = (Vec::new(), |c: char| "\"',;=:\\\n".contains(c));
        // These end a path only if it names nothing with them.
        let may_end = |c: char| " \t^|()<>".contains(c);
        loop {
            let found = anchors
                .iter()
                .filter(|anchor| anchor.len() > 1)
                .flat_map(|anchor| text.match_indices(anchor));
            let found = found.filter(|&(at, anchor)| {
                let follows = text[at + anchor.len()..]
                    .chars()
                    .next()
                    .is_none_or(|c| c == '/' || may_end(c) || ends(c));
                let before = text[..at]
                    .rsplit(|c: char| c == '@' || may_end(c) || ends(c))
                    .next()
                    .unwrap_or_default();
                follows
                    && (before.is_empty()
                        || before == "//"
                        || (before.starts_with('-') && !before.contains('/')))
            });
            let Some((start, anchor)) =
                found.min_by_key(|&(at, anchor)| (at, usize::MAX - anchor.len()))
            else {
                break;
            };
            let after = start + anchor.len();
            let mut end = text[after..].find(ends).map_or(text.len(), |at| after + at);
            let whole = path::join("/", &text[start..end]);
            if !self.made.contains_key(&whole)
                && !self.artifacts.contains_key(&whole)
                && !disk::exists(&whole)
            {
                end = text[after..end].find(may_end).map_or(end, |at| after + at);
            }
            // A closing slash stays, since the program may add a name to it.
            let end = start + text[start..end].trim_end_matches('/').len();
            pieces.extend([
                WordPiece::Text(&text[..start]),
                WordPiece::Path(path::join("/", &text[start..end])),
            ]);
            text = &text[end..];
        }
        pieces.push(WordPiece::Text(text));
        pieces.retain(|piece| !matches!(piece, WordPiece::Text("")));
        pieces
    }

    /// Converts `file` to a manifest path. `own` is the producer whose command names the path.
    pub(super) fn manifest_path(&self, file: &str, own: Option<usize>) -> ManifestPath {
        let is_object = |target: &&String| {
            self.model
                .targets
                .get(*target)
                .is_some_and(|found| found.kind == crate::model::CmakeTargetKind::Object)
        };
        if let Some(target) = self.artifacts.get(file).filter(|target| !is_object(target)) {
            let is_own_step =
                own.and_then(|it| self.rules.get(it)?.linked.as_ref()) == Some(target);
            let unchanged = self.unchanged_archives.get(target).filter(|_| is_own_step);
            return ManifestPath::new(
                format!("${{file:{}}}", name_of(unchanged.unwrap_or(target))),
                "",
            );
        }
        let Mode::Dependency { places, .. } = self.mode else {
            return self.imported_path(file, own);
        };
        let near = places
            .iter()
            .find_map(|(folder, short)| Some(path::extend(short, path::below(file, folder)?)));
        ManifestPath::new("", near.as_deref().unwrap_or(file))
    }

    fn imported_path(&self, file: &str, own: Option<usize>) -> ManifestPath {
        let model = self.model;
        let is_staged = |own: &usize| self.producers[*own].kind == ProducerKind::StagedScript;
        if let Some(own) = own.filter(|own| is_staged(own) && model.is_in_binary(file)) {
            return self.inside(own, file, Some(own));
        }
        // What the default build needs never comes to wait for a rule that CMake would not run for it.
        let is_optional = |index: usize| index < self.rules.len() && !self.wanted.contains(&index);
        let may_use = |other: &usize| !is_optional(*other) || own.is_some_and(is_optional);
        if let Some(producer) = self.made.get(file).copied().filter(may_use) {
            return self.inside(producer, file, own);
        }
        if !model.is_in_binary(file) {
            return match model.is_near(file) {
                true => ManifestPath::new(ROOT, &path::relative(file, &model.source)),
                false => ManifestPath::new("", file),
            };
        }
        if disk::is_file(file) {
            return self.freeze(file);
        }
        let holds = |producer: &usize| path::below(file, &self.producers[*producer].base).is_some();
        if let Some(producer) = own
            .filter(holds)
            .or_else(|| self.only_filler(file).filter(holds))
        {
            return self.inside(producer, file, own);
        }
        let mut stage = self.build_stage.borrow_mut();
        let is_folder = disk::is_dir(file) || stage.folders.contains(file);
        stage
            .folders
            .insert(if is_folder { file } else { path::folder(file) }.to_owned());
        self.inside(self.producer_of_kind(ProducerKind::BuildFolder), file, None)
    }

    /// The one wanted rule that writes below `folder`, unless that is a folder in which CMake builds targets.
    pub(super) fn only_filler(&self, folder: &str) -> Option<usize> {
        let mut targets = self.model.targets.values();
        if folder == self.model.binary
            || targets.any(|it| path::below(&it.folder, folder).is_some())
        {
            return None;
        }
        let fills = |&&rule: &&usize| {
            self.rules[rule].linked.is_none() && self.producers[rule].fills(folder)
        };
        match Vec::from_iter(self.wanted.iter().filter(fills))[..] {
            [&only] => Some(only),
            _ => None,
        }
    }

    /// Keeps a file of the binary tree as it is now, and returns its new path.
    pub(super) fn freeze(&self, file: &str) -> ManifestPath {
        let name = path::extend(
            FROZEN,
            path::below(file, &self.model.binary).unwrap_or_default(),
        );
        let frozen = &mut self.result.borrow_mut().frozen;
        frozen
            .entry(name.clone())
            .or_insert_with(|| disk::read(file));
        ManifestPath::new(ROOT, &name)
    }

    /// The path for a note, from the source folder or from the binary tree.
    pub(super) fn shown(&self, file: &str) -> String {
        let model = self.model;
        let inner = path::below(file, &model.binary).or(path::below(file, &model.source));
        inner.unwrap_or(file).to_owned()
    }

    /// Converts `file` to a path in the output folder of a producer.
    pub(super) fn inside(&self, producer: usize, file: &str, own: Option<usize>) -> ManifestPath {
        let rest = path::below(file, &self.producers[producer].base).unwrap_or_default();
        if own == Some(producer) {
            return ManifestPath::new(OUT, rest);
        }
        self.used.borrow_mut().insert(producer);
        ManifestPath::new(format!("${{out:{}}}", self.producers[producer].name), rest)
    }

    pub(super) fn path(&self, file: &str) -> String {
        self.manifest_path(file, None).plain()
    }

    /// A flag or an argument, with the paths in it rewritten.
    pub(super) fn word(&self, text: &str, own: Option<usize>) -> String {
        let piece = |piece| match piece {
            WordPiece::Text(text) => literal(text),
            WordPiece::Path(file) => self.manifest_path(&file, own).written(),
        };
        self.pieces(text).into_iter().map(piece).collect()
    }

    /// Rewrites text that is used in a folder other than the root. In a dependency its paths stay absolute.
    pub(super) fn anywhere(&self, text: &str) -> String {
        let piece = |piece| match piece {
            WordPiece::Text(text) => literal(text),
            WordPiece::Path(file) if self.is_import() || self.artifacts.contains_key(&file) => {
                self.manifest_path(&file, None).written()
            }
            WordPiece::Path(file) => literal(&file),
        };
        self.pieces(text).into_iter().map(piece).collect()
    }
}
