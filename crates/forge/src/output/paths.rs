//! Spells a plan's paths for the user.
//!
//! The paths of a CMake or Meson project's plan start in its configuration's folder, and the user thinks of them from the
//! top of the sources. Those of a forge.toml start there already.

use std::borrow::Cow;
use std::path::Path;

use forge_base::FilePath;

#[derive(Clone, Default)]
pub(crate) struct PathDisplay(Option<Folders>);

#[derive(Clone)]
struct Folders {
    sources: FilePath,
    /// The path from the plan's root to the sources, such as `../..`.
    to_sources: FilePath,
    /// The plan's root as the user sees it, such as `build/debug`.
    root: FilePath,
}

impl PathDisplay {
    pub(crate) fn in_place(sources: &Path, root: &Path) -> Self {
        Self(Some(Folders {
            sources: FilePath::new(sources),
            to_sources: FilePath::route(root, sources),
            root: FilePath::from_root(sources, root),
        }))
    }

    pub(crate) fn path(&self, path: &FilePath) -> FilePath {
        let Some(folders) = &self.0 else {
            return path.clone();
        };
        match path.strip_prefix(&folders.to_sources) {
            Ok(below) => FilePath::new(below),
            Err(_) => FilePath::from_root(&folders.sources, folders.root.join(path)),
        }
    }

    /// A reason in which each source is named from the top of the sources.
    pub(crate) fn reason<'t>(&self, text: &'t str) -> Cow<'t, str> {
        let Some(folders) = &self.0 else {
            return text.into();
        };
        let prefixes = [
            format!("{}/", folders.to_sources),
            format!("{}/", folders.sources),
        ];
        let shortened = text.split(' ').map(|word| {
            prefixes
                .iter()
                .find_map(|prefix| word.strip_prefix(prefix))
                .unwrap_or(word)
        });
        shortened.collect::<Vec<_>>().join(" ").into()
    }

    /// clang-tidy's output, with its places spelled as a compiler's are. It starts each with the plan's root.
    pub(crate) fn findings(&self, log: &[u8]) -> Vec<u8> {
        let root = std::env::current_dir().unwrap_or_default().join("");
        let (root, mut relative) = (root.as_os_str().as_encoded_bytes(), Vec::new());
        for line in log.split_inclusive(|&byte| byte == b'\n') {
            match memchr::memmem::find(line, root)
                .filter(|&start| introduces_a_place(&line[..start]))
            {
                Some(start) => {
                    let below = &line[start + root.len()..];
                    relative.extend(
                        [&line[..start], below.strip_prefix(b"./").unwrap_or(below)].concat(),
                    );
                }
                None => relative.extend(line),
            }
        }
        self.diagnostics(&relative).into_owned()
    }

    /// A compiler's output in which each place among the sources has its full path, as it has under CMake.
    pub(crate) fn diagnostics<'t>(&self, log: &'t [u8]) -> Cow<'t, [u8]> {
        let Some(folders) = &self.0 else {
            return log.into();
        };
        let prefix = folders.to_sources.with_suffix("/x");
        let prefix = &prefix.as_bytes()[..prefix.as_bytes().len() - 1];
        let mut shown = Vec::with_capacity(log.len());
        for line in log.split_inclusive(|&byte| byte == b'\n') {
            let start = line
                .windows(prefix.len())
                .position(|window| window == prefix);
            match start.filter(|&start| introduces_a_place(&line[..start])) {
                Some(start) => {
                    shown.extend(
                        [
                            &line[..start],
                            folders.sources.as_bytes(),
                            &line[start + prefix.len() - 1..],
                        ]
                        .concat(),
                    );
                }
                None => shown.extend(line),
            }
        }
        shown.into()
    }
}

/// Whether a path that follows `lead` on its line is a place, and not a part of a quoted source line.
fn introduces_a_place(lead: &[u8]) -> bool {
    let lead = anstream::adapter::strip_bytes(lead).into_vec();
    matches!(lead.trim_ascii(), b"" | b"from" | b"In file included from")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn display() -> PathDisplay {
        PathDisplay::in_place("/p".as_ref(), "/p/build/debug".as_ref())
    }

    #[test]
    fn paths_start_at_the_top_of_the_sources() {
        for (path, shown) in [
            ("../../a.c", "a.c"),
            ("lib/a.o", "build/debug/lib/a.o"),
            ("/p/b.c", "b.c"),
            ("/usr/x", "/usr/x"),
        ] {
            assert_eq!(display().path(&path.into()).to_string(), shown);
        }
        assert_eq!(
            display().reason("../../a.h and /p/b.h changed"),
            "a.h and b.h changed"
        );
    }

    #[test]
    fn only_the_places_in_diagnostics_are_spelled_in_full() {
        let log = "In file included from \x1b[01m../../a.c:1:\n../../b.h:2: error\n  2 | #include \"../../c.h\"\n";
        let shown = "In file included from \x1b[01m/p/a.c:1:\n/p/b.h:2: error\n  2 | #include \"../../c.h\"\n";
        assert_eq!(display().diagnostics(log.as_bytes()), shown.as_bytes());
    }
}
