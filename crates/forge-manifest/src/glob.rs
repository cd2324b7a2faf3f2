//! Finds what a path or glob names, walking only the folders that could hold a match.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use forge_base::{FileKind, FilePath, Problem};
use forge_host::OsStrBytes;
use globset::{GlobBuilder, GlobMatcher};

use crate::ProjectFiles;

/// How many patterns the braces of one glob may stand for.
const MAX_ALTERNATIVES: usize = 4096;
/// How many folders one glob may enter through symlinks.
const MAX_LINKED_FOLDERS: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MatchKind {
    Files,
    Folders,
}

/// A folder taken literally, and below it a glob, which is empty for a plain path.
#[derive(Clone, Debug)]
pub struct Pattern {
    pub base: FilePath,
    glob: String,
}

enum Segment {
    Literal(String),
    /// `*` and then plain text, which needs no automaton.
    Suffix(String),
    Wild(GlobMatcher),
    AnyFolders,
}

impl Segment {
    fn parse(text: &str) -> Result<Self, Problem> {
        Ok(match text.strip_prefix('*') {
            Some("*") => Self::AnyFolders,
            Some(suffix) if !is_wild(suffix) => Self::Suffix(suffix.to_owned()),
            _ if !is_wild(text) => Self::Literal(text.to_owned()),
            _ => {
                let glob = GlobBuilder::new(text).backslash_escape(false).build();
                Self::Wild(
                    glob.map_err(|e| {
                        Problem::new(format!("`{text}` is not a valid glob: {}", e.kind()))
                    })?
                    .compile_matcher(),
                )
            }
        })
    }

    fn matches(&self, name: &OsStr) -> bool {
        match self {
            Self::Literal(text) => name == text.as_str(),
            Self::Suffix(suffix) => name.as_bytes().ends_with(suffix.as_bytes()),
            Self::Wild(matcher) => matcher.is_match(name),
            Self::AnyFolders => true,
        }
    }
}

fn is_wild(text: &str) -> bool {
    text.contains(['*', '?', '[', '{'])
}

impl Pattern {
    pub fn plain(path: FilePath) -> Self {
        Self {
            base: path,
            glob: String::new(),
        }
    }

    /// Makes the pattern for `text` below `base`. With `look`, a name such as `a[1].c` is taken literally if such a
    /// file exists.
    pub fn new(files: &ProjectFiles<'_>, base: &FilePath, text: &str, look: bool) -> Self {
        let text = text.replace('\\', "/");
        let mut plain = 0;
        for part in text.split_inclusive('/') {
            let exists =
                || files.world.kind(&base.join(&text[..plain + part.len()])) != FileKind::Absent;
            if is_wild(part) && (part.contains('*') || !look || !exists()) {
                break;
            }
            plain += part.len();
        }
        Self {
            base: files.join(base, &text[..plain]),
            glob: text[plain..].to_owned(),
        }
    }

    pub fn is_plain(&self) -> bool {
        self.glob.is_empty()
    }

    /// Whether the glob ends with `extension` in so many letters, as `*.asm` and `*.{c,asm}` do for `asm`.
    pub fn spells_extension(&self, extension: &str) -> bool {
        let name = self.glob.rsplit('/').next().unwrap_or_default();
        name.split(['.', '{', ',', '}'])
            .skip(1)
            .any(|part| part == extension)
    }

    /// Everything below a plain folder.
    pub fn below(folder: FilePath) -> Self {
        Self {
            base: folder,
            glob: "**".to_owned(),
        }
    }

    /// The pattern as one path, for messages.
    pub fn written(&self) -> FilePath {
        self.base.join(&self.glob)
    }

    pub fn matcher(&self) -> Result<Matcher, Problem> {
        let segments = |glob: &String| {
            let mut parts: Vec<&str> = glob
                .split('/')
                .filter(|part| !matches!(*part, "" | "."))
                .collect();
            parts.dedup_by(|a, b| *a == "**" && *b == "**");
            // `**.c` is commonly written for `**/*.c`.
            let split = parts
                .into_iter()
                .flat_map(|part| match part.strip_prefix("**") {
                    Some(rest) if !rest.is_empty() => vec!["**", &part[1..]],
                    _ => vec![part],
                });
            split.map(Segment::parse).collect()
        };
        let alternatives = expand_braces(&self.glob)?
            .iter()
            .map(segments)
            .collect::<Result<_, _>>()?;
        Ok(Matcher {
            base: self.base.clone(),
            alternatives,
        })
    }

    /// The matches, sorted. A plain path is given back whether or not it exists.
    pub fn find(
        &self,
        files: &ProjectFiles<'_>,
        wanted: MatchKind,
    ) -> Result<Vec<FilePath>, Problem> {
        if self.is_plain() {
            return Ok(vec![self.base.clone()]);
        }
        let mut walk = Walk {
            files,
            wanted,
            found: Vec::new(),
            route: Vec::new(),
            linked: 0,
        };
        for mut segments in self.matcher()?.alternatives {
            if wanted == MatchKind::Files && matches!(segments.last(), Some(Segment::AnyFolders)) {
                segments.push(Segment::Suffix(String::new()));
            }
            walk.visit(&self.base, &segments)?;
        }
        walk.found.sort_unstable();
        walk.found.dedup();
        Ok(walk.found)
    }
}

/// The patterns that `{a,b}` stands for. They may hold slashes, so this comes before the split into segments.
fn expand_braces(glob: &str) -> Result<Vec<String>, Problem> {
    let (mut done, mut open) = (Vec::new(), vec![glob.to_owned()]);
    while let Some(text) = open.pop() {
        let in_class = |at: usize| text[..at].ends_with('[') && text[at + 1..].starts_with(']');
        let Some(start) = text
            .rmatch_indices('{')
            .map(|(at, _)| at)
            .find(|&at| !in_class(at))
        else {
            done.push(text);
            continue;
        };
        let Some((choices, after)) = text[start + 1..].split_once('}') else {
            return Err(Problem::new(format!(
                "`{glob}` is not a valid glob: `{{` has no closing `}}`"
            )));
        };
        open.extend(
            choices
                .split(',')
                .map(|choice| format!("{}{choice}{after}", &text[..start])),
        );
        if done.len() + open.len() > MAX_ALTERNATIVES {
            return Err(Problem::new(format!(
                "this glob's braces stand for more than {MAX_ALTERNATIVES} patterns"
            )));
        }
    }
    Ok(done)
}

/// Tests paths against a pattern without looking at the disk.
pub struct Matcher {
    base: FilePath,
    alternatives: Vec<Vec<Segment>>,
}

impl Matcher {
    /// Whether the pattern names `path`, or a folder above it.
    pub fn covers(&self, path: &FilePath) -> bool {
        let below = match self.base.as_bytes() {
            b"." => Some::<&Path>(path),
            base if path.as_bytes().starts_with(base) => path.strip_prefix(&self.base).ok(),
            _ => None,
        };
        let Some(below) = below else { return false };
        self.alternatives.iter().any(|segments| {
            // `reached[i]` is true if the first `i` segments can match the names so far.
            let mut reached = vec![false; segments.len() + 1];
            reached[0] = true;
            for name in below {
                let mut next = vec![false; reached.len()];
                for (i, segment) in segments.iter().enumerate() {
                    if reached[i] && matches!(segment, Segment::AnyFolders) {
                        (next[i], reached[i + 1]) = (true, true);
                    } else if reached[i] && segment.matches(name) {
                        next[i + 1] = true;
                    }
                }
                if reached[segments.len()] {
                    return true;
                }
                reached = next;
            }
            reached[segments.len()]
        })
    }
}

struct Walk<'a> {
    files: &'a ProjectFiles<'a>,
    wanted: MatchKind,
    found: Vec<FilePath>,
    /// The real folders that contain the symlinks followed to get here.
    route: Vec<PathBuf>,
    linked: usize,
}

impl Walk<'_> {
    fn visit(&mut self, folder: &FilePath, segments: &[Segment]) -> Result<(), Problem> {
        let Some((segment, rest)) = segments.split_first() else {
            let kind = self.files.world.kind(folder);
            let fits = match self.wanted {
                MatchKind::Files => kind == FileKind::File,
                MatchKind::Folders => {
                    kind == FileKind::Folder && !self.files.list(folder)?.made_by_forge
                }
            };
            if fits {
                self.found.push(folder.clone());
            }
            return Ok(());
        };
        if let Segment::Literal(name) = segment
            && name.starts_with('.')
        {
            return self.visit(&self.files.join(folder, name), rest);
        }
        let is_deep = matches!(segment, Segment::AnyFolders);
        if is_deep {
            self.visit(folder, rest)?;
        }
        let takes_files = !is_deep && rest.is_empty() && self.wanted == MatchKind::Files;
        for entry in &self.files.list(folder)?.entries {
            if (entry.kind == FileKind::File && !takes_files) || !segment.matches(&entry.name) {
                continue;
            }
            let path = folder.join(&entry.name);
            let is_link = entry.kind == FileKind::Link;
            match if is_link {
                self.files.world.kind(&path)
            } else {
                entry.kind
            } {
                FileKind::File if takes_files => self.found.push(path),
                FileKind::Folder if takes_files => {}
                FileKind::Folder if is_link && is_deep => self.follow(folder, &path, segments)?,
                FileKind::Folder => self.visit(&path, if is_deep { segments } else { rest })?,
                _ => {}
            }
        }
        Ok(())
    }

    /// Enters a symlinked folder, unless that leads back to where the walk has come from.
    fn follow(
        &mut self,
        folder: &FilePath,
        link: &FilePath,
        segments: &[Segment],
    ) -> Result<(), Problem> {
        self.linked += 1;
        if self.linked > MAX_LINKED_FOLDERS {
            return Err(Problem::new(format!(
                "this glob goes through more than {MAX_LINKED_FOLDERS} symlinked folders"
            )));
        }
        let target = self.files.real(link);
        self.route.push(self.files.real(folder));
        let loops = self.route.iter().any(|passed| passed.starts_with(&target));
        let result = if loops {
            Ok(())
        } else {
            self.visit(link, segments)
        };
        self.route.pop();
        result
    }
}
