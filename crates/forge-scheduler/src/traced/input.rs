//! One dependency of a traced command: its stored form, and its value in this checkout.
//!
//! A traced input is stored among the `present` paths of `DiscoveredDeps`, so the formats of the cache stay as they
//! are. It is written as a NUL byte, a letter for its [`Aspect`], its [`Base`], another NUL byte, and its path. No real
//! path holds a NUL, so a forge that does not know this form finds no such file and passes the entry over.

use std::path::Path;

use forge_base::FilePath;
use forge_cache::{FileId, FileTable, FileValue, FileView, Hasher};

use super::environment::UserEnvironment;

/// What the command learned of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub(super) enum Aspect {
    /// Whether anything is there, and of what kind.
    Kind = b'k',
    Link = b'l',
    Content = b'c',
    Listing = b'd',
    /// A search of `PATH` for the file's name led to this path.
    OnPath = b'p',
    /// A search of `PATH` for this name found nothing.
    NotOnPath = b'n',
    /// The relative entries of `PATH`. The input's path is not used.
    RelativePath = b'r',
    /// The command changed this file after using it. This has no value, and only informs the command's next run.
    Rewritten = b'w',
    /// The command has left a process running, in this run or an earlier one. This has no value either.
    Daemon = b'b',
}

impl Aspect {
    const ALL: [Self; 9] = [
        Self::Kind,
        Self::Link,
        Self::Content,
        Self::Listing,
        Self::OnPath,
        Self::NotOnPath,
        Self::RelativePath,
        Self::Rewritten,
        Self::Daemon,
    ];
}

/// Where a relative path starts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Base {
    Root,
    Home,
    /// The path is in a tool that `PATH` led to, in what was then the home folder. Another user has a copy in their own
    /// home folder, while a mere change of `HOME` leaves the tool where it was.
    HomeOr(FilePath),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TracedInput {
    pub(super) base: Base,
    pub(super) path: FilePath,
    pub(super) aspect: Aspect,
}

/// The rows that a digest was made from, each with its value.
type Seen = Vec<(FileId, FileValue)>;

fn look(files: &FileTable, path: &FilePath, view: FileView, seen: &mut Seen) -> FileValue {
    let id = files.id(path, view);
    let value = files.value(id);
    seen.push((id, value));
    value
}

impl TracedInput {
    pub(super) fn new(aspect: Aspect, path: FilePath) -> Self {
        Self {
            base: Base::Root,
            path,
            aspect,
        }
    }

    pub(crate) fn is_encoded(path: &FilePath) -> bool {
        path.as_bytes().starts_with(b"\0")
    }

    pub(crate) fn encode(&self) -> FilePath {
        let base = match &self.base {
            Base::Root => b"",
            Base::Home => &b"~"[..],
            Base::HomeOr(home) => home.as_bytes(),
        };
        FilePath::from_bytes(&[&[0, self.aspect as u8], base, b"\0", self.path.as_bytes()].concat())
    }

    /// Returns `None` for an ordinary path.
    pub(crate) fn decode(encoded: &FilePath) -> Option<Self> {
        let [0, letter, rest @ ..] = encoded.as_bytes() else {
            return None;
        };
        let (base, path) = rest.split_at(memchr::memchr(0, rest)?);
        Some(Self {
            aspect: *Aspect::ALL
                .iter()
                .find(|&&aspect| aspect as u8 == *letter)?,
            base: match base {
                b"" => Base::Root,
                b"~" => Base::Home,
                home => Base::HomeOr(FilePath::from_bytes(home)),
            },
            // A `FilePath` drops a trailing slash, which is all that the top folder's path has.
            path: FilePath::from_bytes(if path.len() == 1 { b"/" } else { &path[1..] }),
        })
    }

    /// The path that the input stands for here.
    fn locate(&self, files: &FileTable, seen: &mut Seen) -> FilePath {
        // No file can be below the null device, so with no home folder every file in it is absent.
        let no_home = Path::new(forge_host::paths::NULL_DEVICE);
        let home = || {
            FilePath::new(
                UserEnvironment::current()
                    .home
                    .as_deref()
                    .unwrap_or(no_home),
            )
        };
        match &self.base {
            Base::Root => self.path.clone(),
            Base::Home => home().join(&self.path),
            Base::HomeOr(former_home) => {
                let tool = home().join(self.path.iter().next().unwrap_or_default());
                match look(files, &tool, FileView::Kind, seen) {
                    FileValue::Absent => former_home.join(&self.path),
                    _ => home().join(&self.path),
                }
            }
        }
    }

    /// Adds the input's value in this checkout to `hasher`, and the rows that gave it to `seen`.
    pub(crate) fn hash(&self, files: &FileTable, hasher: &mut Hasher, seen: &mut Seen) {
        let path = self.locate(files, seen);
        let view = match self.aspect {
            Aspect::Kind => FileView::Kind,
            Aspect::Link => FileView::Link,
            Aspect::Content => FileView::Content,
            Aspect::Listing => FileView::TracedListing,
            Aspect::Rewritten | Aspect::Daemon => return,
            Aspect::RelativePath => {
                for folder in &UserEnvironment::current().relative_part_of_path {
                    hasher.field(folder.as_os_str().as_encoded_bytes());
                }
                return;
            }
            Aspect::OnPath | Aspect::NotOnPath => {
                match search_path(&path, files, seen) {
                    None => hasher.field("not found"),
                    Some(found) if is_same_place(&path, &found) => hasher.field("found there"),
                    Some(found) => hasher.field(found.as_bytes()),
                };
                return;
            }
        };
        match look(files, &path, view, seen) {
            FileValue::Data { digest, executable } => {
                hasher.field(digest).field([u8::from(executable)])
            }
            FileValue::Unknown => hasher.field("unreadable"),
            FileValue::Absent => hasher.field("absent"),
            FileValue::Folder => hasher.field("folder"),
            FileValue::Other => hasher.field("special"),
        };
    }
}

/// Whether `path`, which may start at the root, names the entry whose real path is `real`.
fn is_same_place(path: &FilePath, real: &FilePath) -> bool {
    path.folder()
        .is_some_and(|folder| folder.canonicalize().ok().as_deref() == real.parent())
}

/// Searches `PATH` for a program that has the file name of `path`.
fn search_path(path: &FilePath, files: &FileTable, seen: &mut Seen) -> Option<FilePath> {
    for folder in &UserEnvironment::current().program_folders {
        let candidate = FilePath::new(folder.join(path.file_name()?));
        if let FileValue::Data {
            executable: true, ..
        } = look(files, &candidate, FileView::Kind, seen)
        {
            return Some(candidate);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_input_is_read_back_as_it_was_stored() {
        for aspect in Aspect::ALL {
            for base in [Base::Root, Base::Home, Base::HomeOr("/home/a b".into())] {
                for path in [".", "/", "~", "../x", "/usr/lib", "a/~/b"] {
                    let input = TracedInput {
                        base: base.clone(),
                        path: path.into(),
                        aspect,
                    };
                    assert!(TracedInput::is_encoded(&input.encode()));
                    assert_eq!(TracedInput::decode(&input.encode()), Some(input));
                }
            }
        }
        assert_eq!(TracedInput::decode(&"src/a.h".into()), None);
    }
}
