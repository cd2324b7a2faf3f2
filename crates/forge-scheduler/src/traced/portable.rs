//! Names a traced file so that the name is right in another checkout, for another user.
//!
//! A trace shows which path a command used, and not how it came by that path. It may have started from the project's
//! root, from `HOME` or from `/`. Where that is in doubt the file gets both names, and a result is then reused only where
//! both still fit.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use forge_base::FilePath;
use forge_trace::{Trace, real_path};

use super::input::Base;

/// The real places of a project's root and build folders. The user may have made the latter symlinks.
pub(crate) struct Checkout {
    pub(super) root: PathBuf,
    pub(super) build_dir: FilePath,
    /// Each real folder with forge's name for it, the innermost first.
    build_folders: Vec<(PathBuf, FilePath)>,
}

impl Checkout {
    /// `configs` are folders of configurations.
    pub(crate) fn new(root: &Path, build_dir: &FilePath, configs: &[FilePath]) -> Self {
        let folders = configs.iter().chain([build_dir]);
        Self {
            root: root.into(),
            build_dir: build_dir.clone(),
            build_folders: folders
                .map(|folder| (real_path(&root.join(folder)), folder.clone()))
                .collect(),
        }
    }

    /// forge's name for a real path in the build folder or the root.
    pub(crate) fn own_name(&self, path: &Path) -> Option<FilePath> {
        for (real, name) in &self.build_folders {
            if let Ok(below) = path.strip_prefix(real) {
                return Some(name.join(below));
            }
        }
        path.strip_prefix(&self.root).ok().map(FilePath::new)
    }

    /// forge's name for a real path if it has one, and otherwise the path itself.
    pub(crate) fn name_of(&self, path: &Path) -> FilePath {
        self.own_name(path).unwrap_or_else(|| FilePath::new(path))
    }

    /// forge's name for a real path if it has one, and otherwise the path from the root.
    pub(crate) fn route_or_name(&self, path: &Path) -> FilePath {
        self.own_name(path)
            .unwrap_or_else(|| FilePath::route(&self.root, path))
    }

    /// Whether `name` is that of a file or folder in the build folder.
    pub(crate) fn is_built(&self, name: &FilePath) -> bool {
        name.is_in(&self.build_dir)
    }

    /// For a path outside the root: its path from the root, and the largest folder that holds it and not the root.
    fn route_to<'p>(&self, path: &'p Path) -> (FilePath, &'p Path) {
        let branch = path
            .ancestors()
            .take_while(|folder| !self.root.starts_with(folder))
            .last();
        (FilePath::route(&self.root, path), branch.unwrap_or(path))
    }
}

/// The folder directly in `home` that holds `program`, if the program is a script that spells out that folder's path. The
/// shims of pyenv and rbenv do.
fn fixed_tool_folder(home: &Path, program: &Path) -> Option<PathBuf> {
    let top = program.strip_prefix(home).ok()?.iter().next()?;
    let folder = home.join(top);
    // `~/.local` holds programs, but also the data that any program finds through `HOME`.
    (top != ".local" && mentions(program, &folder)).then_some(folder)
}

/// Whether the text of `file` holds `path`. A large file is taken to be data or machine code, and is not searched.
pub(super) fn mentions(file: &Path, path: &Path) -> bool {
    const MAX_BYTES: u64 = 256 << 10;
    file.metadata().is_ok_and(|meta| meta.len() <= MAX_BYTES)
        && std::fs::read(file).is_ok_and(|text| {
            memchr::memmem::find(&text, path.as_os_str().as_encoded_bytes()).is_some()
        })
}

/// Names the files of one trace.
pub(super) struct Namer<'a> {
    checkout: &'a Checkout,
    home: Option<&'a Path>,
    /// The folders beside the root, or beside one above it, that the command reached from the root.
    neighbours: BTreeSet<&'a Path>,
    /// The programs that searches of `PATH` found.
    programs: Vec<&'a Path>,
    /// The folders in the home folder that one of `programs` finds by their absolute path, whatever `HOME` says.
    fixed_tools: Vec<PathBuf>,
}

impl<'a> Namer<'a> {
    pub(super) fn new(
        checkout: &'a Checkout,
        home: Option<&'a Path>,
        trace: &'a Trace,
        programs: Vec<&'a Path>,
    ) -> Self {
        let mut neighbours = BTreeSet::new();
        for file in &trace.inputs {
            if file.uses.through_root
                && !file.path.starts_with(&checkout.root)
                && !checkout.root.starts_with(&file.path)
            {
                neighbours.insert(checkout.route_to(&file.path).1);
            }
        }
        let fixed_tools = programs
            .iter()
            .filter_map(|program| fixed_tool_folder(home?, program))
            .collect();
        Self {
            fixed_tools,
            checkout,
            home,
            neighbours,
            programs,
        }
    }

    fn holds_a_program(&self, folder: &Path) -> bool {
        self.programs
            .iter()
            .any(|program| program.starts_with(folder))
    }

    /// The one or two names of a real path. The first is the likelier.
    pub(super) fn names(&self, path: &Path) -> Vec<(Base, FilePath)> {
        if let Some(name) = self.checkout.own_name(path) {
            return vec![(Base::Root, name)];
        }
        let (route, branch) = self.checkout.route_to(path);
        if self.neighbours.contains(branch) {
            return vec![(Base::Root, route)];
        }
        let mut names = vec![self.name_outside(path)];
        let shared_folder = branch.parent().unwrap_or(branch);
        let is_setting = Some(shared_folder) == self.home
            && branch
                .file_name()
                .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        let is_near = shared_folder != Path::new("/") && shared_folder != Path::new("/usr");
        if is_near && !is_setting && !self.holds_a_program(branch) {
            names.push((Base::Root, route));
        }
        names
    }

    fn name_outside(&self, path: &Path) -> (Base, FilePath) {
        let Some((home, below)) = self
            .home
            .and_then(|home| Some((home, path.strip_prefix(home).ok()?)))
        else {
            return (Base::Root, FilePath::new(path));
        };
        let is_in_tool = self.programs.contains(&path)
            || self.fixed_tools.iter().any(|tool| path.starts_with(tool));
        let base = if is_in_tool {
            Base::HomeOr(FilePath::new(home))
        } else {
            Base::Home
        };
        (base, FilePath::new(below))
    }
}

#[cfg(test)]
mod tests {
    use forge_trace::{Found, TracedFile, Uses};

    use super::*;

    #[test]
    fn a_path_is_named_from_where_the_command_may_have_started() {
        let checkout = Checkout::new("/people/ann/src/app".as_ref(), &"build".into(), &[]);
        let script = TracedFile {
            path: "/people/ann/src/tools/gen.py".into(),
            found: Found::Nothing,
            uses: Uses {
                through_root: true,
                ..Uses::default()
            },
            listing: None,
            is_rewritten: false,
            is_touched: false,
        };
        let trace = Trace {
            inputs: vec![script],
            ..Trace::default()
        };
        let programs = vec!["/people/ann/.pyenv/shims/python3".as_ref()];
        let namer = Namer::new(&checkout, Some("/people/ann".as_ref()), &trace, programs);
        let names = |path: &str| namer.names(path.as_ref());
        let root = |path: &str| (Base::Root, FilePath::from(path));
        let home = |path: &str| (Base::Home, FilePath::from(path));

        assert_eq!(names("/people/ann/src/app"), [root(".")]);
        assert_eq!(names("/people/ann/src/app/data/x"), [root("data/x")]);
        assert_eq!(names("/usr/lib/libc.so"), [root("/usr/lib/libc.so")]);
        assert_eq!(
            names("/people/ann/src/tools/table.py"),
            [root("../tools/table.py")]
        );
        assert_eq!(names("/people/ann/.toolrc"), [home(".toolrc")]);
        assert_eq!(
            names("/people/ann/src/other/x"),
            [home("src/other/x"), root("../other/x")]
        );
        assert_eq!(
            names("/people/bob/x"),
            [root("/people/bob/x"), root("../../../bob/x")]
        );
        assert_eq!(
            names("/people/ann/.pyenv/shims/python3"),
            [(
                Base::HomeOr("/people/ann".into()),
                ".pyenv/shims/python3".into()
            )]
        );
    }
}
