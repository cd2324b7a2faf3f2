//! Gives manifests their view of the file system. It shortens paths without changing what they refer to, and lists each
//! folder once.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;

use foldhash::HashMap;
use forge_base::build_folder::COMPILE_COMMANDS;
use forge_base::{FileKind, FilePath, Listing, Problem, World};

/// The most symlinks that are followed in one path, which is also the kernel's limit.
const MAX_LINKS: usize = 40;

pub struct ProjectFiles<'w> {
    pub world: &'w dyn World,
    build_dir: Option<FilePath>,
    listings: RefCell<HashMap<FilePath, Rc<Listing>>>,
    links: RefCell<HashMap<PathBuf, Option<PathBuf>>>,
    warnings: RefCell<Vec<Problem>>,
}

impl<'w> ProjectFiles<'w> {
    pub fn new(world: &'w dyn World) -> Self {
        Self {
            world,
            build_dir: None,
            listings: RefCell::default(),
            links: RefCell::default(),
            warnings: RefCell::default(),
        }
    }

    /// Records a warning about a manifest, unless the manifest was fetched and so is not the user's to fix.
    pub(crate) fn warn(&self, manifest_dir: &FilePath, warning: Problem) {
        if self
            .build_dir
            .as_ref()
            .is_none_or(|build_dir| !manifest_dir.starts_with(build_dir))
        {
            self.warnings.borrow_mut().push(warning);
        }
    }

    /// The warnings about the projects that have been loaded.
    pub fn warnings(&self) -> Vec<Problem> {
        self.warnings.borrow().clone()
    }

    /// Hides the build folder for as long as it holds only what forge made, so that a glob such as `**`
    /// matches the same before and after the first build.
    #[must_use]
    pub fn building_in(self, build_dir: &FilePath) -> Self {
        Self {
            build_dir: Some(FilePath::from_root(self.world.root(), build_dir)),
            ..self
        }
    }

    fn hide_build(&self, folder: &FilePath, listing: &mut Listing) -> Result<(), Problem> {
        let Some(build_dir) = &self.build_dir else {
            return Ok(());
        };
        let below = if folder.is_root() {
            Some(&**build_dir)
        } else {
            build_dir.strip_prefix(folder).ok()
        };
        let Some(below) = below else { return Ok(()) };
        let mut kept = Vec::new();
        for entry in std::mem::take(&mut listing.entries) {
            let inside = || self.list(&folder.join(&entry.name));
            let is_ours = match below.iter().next() {
                Some(name) => entry.name == name && inside()?.entries.is_empty(),
                None => {
                    entry.name == COMPILE_COMMANDS
                        || (entry.kind == FileKind::Folder && inside()?.made_by_forge)
                }
            };
            if !is_ours {
                kept.push(entry);
            }
        }
        listing.entries = kept;
        Ok(())
    }

    /// Lists `folder`. The listing is empty if it is not a folder.
    pub fn list(&self, folder: &FilePath) -> Result<Rc<Listing>, Problem> {
        if let Some(listing) = self.listings.borrow().get(folder) {
            return Ok(listing.clone());
        }
        let mut listing = match self.world.list(folder) {
            Ok(listing) => listing,
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                Listing::default()
            }
            Err(error) => return Err(Problem::io("list", folder, &error)),
        };
        self.hide_build(folder, &mut listing)?;
        let listing = Rc::new(listing);
        self.listings
            .borrow_mut()
            .insert(folder.clone(), listing.clone());
        Ok(listing)
    }

    fn link(&self, path: &Path) -> Option<PathBuf> {
        let mut links = self.links.borrow_mut();
        let inside = || FilePath::from_root(self.world.root(), path);
        links
            .entry(path.to_owned())
            .or_insert_with(|| self.world.link(&inside()))
            .clone()
    }

    /// Joins `tail` to `base`. A `..` removes the folder before it, unless that is a symlink.
    pub fn join(&self, base: &FilePath, tail: impl AsRef<Path>) -> FilePath {
        let joined = base.join(tail);
        if !joined.as_bytes().windows(2).any(|pair| pair == b"..") {
            return joined;
        }
        let mut folded = PathBuf::new();
        for part in joined.components() {
            if part == Component::ParentDir
                && folded.file_name().is_some()
                && self.link(&folded).is_none()
            {
                folded.pop();
            } else {
                folded.push(part);
            }
        }
        // A path that leaves the root and comes back must not hold the checkout's name.
        if folded.starts_with("..") {
            let whole = self.join(&FilePath::new(self.world.root()), &folded);
            if let Ok(inside) = whole.strip_prefix(self.world.root()) {
                return FilePath::new(inside);
            }
        }
        FilePath::new(folded)
    }

    pub fn absolute(&self, path: &FilePath) -> FilePath {
        self.join(&FilePath::new(self.world.root()), path)
    }

    /// The absolute path with every symlink resolved. What does not exist is taken as written.
    pub fn real(&self, path: &FilePath) -> PathBuf {
        let parts = |path: &Path| path.iter().rev().map(OsStr::to_owned).collect::<Vec<_>>();
        let (mut real, mut rest, mut followed) = (self.world.root().to_owned(), parts(path), 0);
        while let Some(part) = rest.pop() {
            if part == ".." {
                real.pop();
            } else if part != "." {
                real.push(part);
                if let Some(target) = self.link(&real)
                    && followed < MAX_LINKS
                {
                    followed += 1;
                    real.pop();
                    rest.extend(parts(&target));
                }
            }
        }
        real
    }

    /// How to reach `path` from inside the folder `from`. An absolute path stays as it is.
    pub fn relative(&self, path: &FilePath, from: &FilePath) -> FilePath {
        if path.is_absolute() || from.is_root() {
            return path.clone();
        }
        if let Ok(below) = path.strip_prefix(from) {
            return FilePath::new(below);
        }
        let (from, to) = (self.real(from), self.absolute(path));
        let shared = from
            .iter()
            .zip(to.iter())
            .take_while(|(a, b)| a == b)
            .count();
        let up = from.iter().skip(shared).map(|_| OsStr::new(".."));
        FilePath::new(up.chain(to.iter().skip(shared)).collect::<PathBuf>())
    }

    /// Returns the error that `path` does not exist, with a hint at a similar name if there is one.
    pub fn missing(&self, what: &str, path: &FilePath) -> Problem {
        let problem = Problem::new(format!("{what} `{path}` does not exist"));
        let mut found = FilePath::default();
        for part in path.iter() {
            if self.world.kind(&found.join(part)) != FileKind::Absent {
                found = found.join(part);
                continue;
            }
            let listing = self.list(&found).unwrap_or_default();
            let names = listing
                .entries
                .iter()
                .filter_map(|entry| entry.name.to_str());
            match forge_base::nearest(&part.to_string_lossy(), names) {
                Some(name) if part != name => found = found.join(name),
                Some(_) => return problem.hint("it is a symlink that leads nowhere"),
                None if path.as_bytes().contains(&b' ') => {
                    return problem
                        .hint("write each path as a string of its own: [\"a.c\", \"b.c\"]");
                }
                None => {
                    return problem
                        .hint("a path starts at the folder of the manifest that holds it");
                }
            }
        }
        let by_case = found.as_bytes().eq_ignore_ascii_case(path.as_bytes());
        problem.hint(format!(
            "did you mean `{found}`?{}",
            if by_case { " Letter case matters" } else { "" }
        ))
    }
}
