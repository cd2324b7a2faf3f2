//! A path as forge stores and compares it: bytes, with `..` never folded.

use std::ffi::OsStr;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use forge_host::OsStrBytes;

/// A path that is cheap to clone. A relative one starts at the top project's root, which is the
/// process's working folder during a build. It holds no `.` component and no doubled or trailing
/// slash; the root itself is `.`.
#[derive(Clone)]
pub struct FilePath(Arc<Path>);

impl FilePath {
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self::from_bytes(path.as_ref().as_os_str().as_bytes())
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        let meaningful = |part: &&[u8]| !matches!(*part, b"" | b".");
        let below = bytes.strip_prefix(b"/").unwrap_or(bytes);
        if below.split(|&b| b == b'/').all(|part| meaningful(&part)) {
            return Self::verbatim(bytes);
        }
        let parts: Vec<&[u8]> = below.split(|&b| b == b'/').filter(meaningful).collect();
        let tidy = [&bytes[..bytes.len() - below.len()], &parts.join(&b'/')].concat();
        Self::verbatim(if tidy.is_empty() { b"." } else { &tidy })
    }

    fn verbatim(bytes: &[u8]) -> Self {
        Self(Arc::from(Path::new(OsStr::from_bytes(bytes))))
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_os_str().as_bytes()
    }

    /// `path` relative to `root` if it is spelled as lying below it, and otherwise as it is.
    pub fn from_root(root: &Path, path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        Self::new(path.strip_prefix(root).unwrap_or(path))
    }

    /// Whether this is the root itself, `.`.
    pub fn is_root(&self) -> bool {
        self.as_bytes() == b"."
    }

    /// Whether it is spelled as leading out of the root: it is absolute, or starts with `..`.
    pub fn is_outside_root(&self) -> bool {
        self.is_absolute() || self.starts_with("..")
    }

    /// Whether it is spelled as `folder` or as lying below it. Unlike `starts_with`, this holds for the root too.
    pub fn is_in(&self, folder: &Self) -> bool {
        if folder.is_root() {
            !self.is_outside_root()
        } else {
            self.starts_with(folder)
        }
    }

    /// The relative path from the folder `from` to `to`. Both are absolute, and `from` holds no symlink.
    pub fn route(from: &Path, to: &Path) -> Self {
        let shared = from.iter().zip(to).take_while(|(a, b)| a == b).count();
        let up = from.iter().skip(shared).map(|_| OsStr::new(".."));
        Self::new(
            up.chain(to.iter().skip(shared))
                .collect::<std::path::PathBuf>(),
        )
    }

    /// `tail` below this path, or `tail` alone if it is absolute.
    pub fn join(&self, tail: impl AsRef<Path>) -> Self {
        Self::new(self.0.join(tail))
    }

    /// This path with `suffix` added to its last component.
    pub fn with_suffix(&self, suffix: &str) -> Self {
        Self::from_bytes(&[self.as_bytes(), suffix.as_bytes()].concat())
    }

    /// The path less its last component: `.` for a bare name, and `None` for `.` and `/`.
    pub fn folder(&self) -> Option<Self> {
        self.0
            .parent()
            .filter(|_| self.as_bytes() != b".")
            .map(Self::new)
    }
}

impl Default for FilePath {
    fn default() -> Self {
        Self::verbatim(b".")
    }
}

impl std::ops::Deref for FilePath {
    type Target = Path;
    fn deref(&self) -> &Path {
        &self.0
    }
}

impl AsRef<Path> for FilePath {
    fn as_ref(&self) -> &Path {
        &self.0
    }
}

impl AsRef<OsStr> for FilePath {
    fn as_ref(&self) -> &OsStr {
        self.0.as_os_str()
    }
}

impl From<&str> for FilePath {
    fn from(text: &str) -> Self {
        Self::from_bytes(text.as_bytes())
    }
}

impl PartialEq for FilePath {
    fn eq(&self, other: &Self) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl Eq for FilePath {}

impl Ord for FilePath {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.as_bytes().cmp(other.as_bytes())
    }
}

impl PartialOrd for FilePath {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for FilePath {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_bytes().hash(state);
    }
}

impl fmt::Display for FilePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.display().fmt(f)
    }
}

impl fmt::Debug for FilePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl serde::Serialize for FilePath {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.as_bytes())
    }
}

impl<'de> serde::Deserialize<'de> for FilePath {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&[u8]>::deserialize(deserializer).map(Self::from_bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::FilePath;

    #[test]
    fn dots_and_slashes_go_but_parents_stay() {
        let cases = [
            ("./a//b/", "a/b"),
            ("a/../b", "a/../b"),
            ("", "."),
            ("./", "."),
            ("//x/.", "/x"),
            ("/", "/"),
        ];
        for (given, tidy) in cases {
            assert_eq!(FilePath::from(given).to_string(), tidy);
        }
    }

    #[test]
    fn folders_end_at_either_root() {
        let folder = |path| FilePath::from(path).folder().map(|f| f.to_string());
        assert_eq!(folder("a/b").as_deref(), Some("a"));
        assert_eq!(folder("a").as_deref(), Some("."));
        assert_eq!(folder("/a").as_deref(), Some("/"));
        assert_eq!((folder("."), folder("/")), (None, None));
    }
}
