//! What it means for a folder to be an input. Generators, tests, runtime files and installs all
//! list folders here, so that they agree on it.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::build_folder::{STATE_FOLDER, loose_files};
use crate::{FileKind, FilePath, ListingEntry, Problem, World};

/// Links between folders can multiply the paths to one file without forming a loop.
const MAX_LINKED_FOLDERS: usize = 100_000;

/// A folder, with all that was in it when it was listed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FolderInput {
    pub path: FilePath,
    /// Set if only the files that a glob may match are listed.
    pub glob: Option<GlobBounds>,
    /// Everything below the folder, in order of name. A folder comes before what is in it.
    pub members: Vec<FolderMember>,
}

/// What all the matches of a glob have in common. Hidden files are not among them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GlobBounds {
    /// The name of each match ends with this.
    pub suffix: String,
    /// No match lies more than this many folders down.
    pub depth: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FolderMember {
    pub path: FilePath,
    /// What the path leads to. It is [`FileKind::Link`] for a symlink that leads nowhere or into a loop.
    pub kind: FileKind,
    /// The target, if the member is a symlink.
    pub link: Option<OsString>,
}

impl FolderInput {
    /// Lists all that is below `folder`: hidden files, empty folders and symlinks too. A symlink to
    /// a folder is followed. What forge made in a build folder is left out, and so is a project's
    /// own `.git`, because neither is the same in another checkout.
    pub fn whole(world: &dyn World, folder: &FilePath) -> Result<Self, Problem> {
        Self::list(world, folder, None)
    }

    /// Lists the files below `folder` that are within the bounds of a glob.
    pub fn within(
        world: &dyn World,
        folder: &FilePath,
        bounds: GlobBounds,
    ) -> Result<Self, Problem> {
        Self::list(world, folder, Some(bounds))
    }

    /// The same folder as `world` shows it now.
    pub fn list_again(&self, world: &dyn World) -> Result<Self, Problem> {
        Self::list(world, &self.path, self.glob.clone())
    }

    /// The regular files among the members, and the symlinks that lead to one.
    pub fn files(&self) -> impl Iterator<Item = &FilePath> {
        self.members
            .iter()
            .filter(|member| member.kind == FileKind::File)
            .map(|member| &member.path)
    }

    fn list(
        world: &dyn World,
        folder: &FilePath,
        glob: Option<GlobBounds>,
    ) -> Result<Self, Problem> {
        let mut walk = Walk {
            world,
            glob: glob.as_ref(),
            members: Vec::new(),
            route: Vec::new(),
            linked: 0,
        };
        walk.visit(folder, 0)?;
        let members = walk.members;
        Ok(Self {
            path: folder.clone(),
            glob,
            members,
        })
    }
}

struct Walk<'a> {
    world: &'a dyn World,
    glob: Option<&'a GlobBounds>,
    members: Vec<FolderMember>,
    /// The real folders in which the symlinks that led here lie.
    route: Vec<PathBuf>,
    /// How many symlinks to folders have been followed.
    linked: usize,
}

impl Walk<'_> {
    /// Adds what is in `folder`, and says whether the folder holds only what forge made.
    fn visit(&mut self, folder: &FilePath, depth: usize) -> Result<bool, Problem> {
        let listed = if self.glob.is_some() {
            self.world.list(folder)
        } else {
            self.world.list_all(folder)
        };
        let listing = match listed {
            Ok(listing) => listing,
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
                ) =>
            {
                return Ok(false);
            }
            Err(error) => return Err(Problem::io("list", folder, &error)),
        };
        let has = |name: &str| listing.entries.iter().any(|entry| entry.name == name);
        let is_build_folder = has(STATE_FOLDER);
        let is_project = has("forge.toml") || folder.iter().all(|part| part == "." || part == "..");
        let count_before = self.members.len();
        for entry in &listing.entries {
            let is_loose_file = is_build_folder && loose_files().any(|name| entry.name == name);
            let is_repository = is_project && entry.name == ".git";
            if !is_loose_file && !is_repository {
                self.add(folder, entry, depth)?;
            }
        }
        Ok(listing.made_by_forge || is_build_folder && self.members.len() == count_before)
    }

    fn add(
        &mut self,
        folder: &FilePath,
        entry: &ListingEntry,
        depth: usize,
    ) -> Result<(), Problem> {
        let path = folder.join(&entry.name);
        let (mut kind, mut link) = (entry.kind, None);
        if entry.kind == FileKind::Link {
            link = self.world.link(&path).map(PathBuf::into_os_string);
            kind = match self.world.kind(&path) {
                FileKind::Absent => FileKind::Link,
                FileKind::Folder if self.leads_back(folder, &path) => FileKind::Link,
                kind => kind,
            };
        }
        let (position, is_link) = (self.members.len(), link.is_some());
        if self.selects(&entry.name, kind) {
            self.members.push(FolderMember {
                path: path.clone(),
                kind,
                link,
            });
        }
        if kind != FileKind::Folder || self.glob.is_some_and(|glob| depth >= glob.depth) {
            return Ok(());
        }
        if is_link {
            self.linked += 1;
            if self.linked > MAX_LINKED_FOLDERS {
                return Err(Problem::new(format!(
                    "{path} is reached through too many symlinked folders"
                )));
            }
            self.route.push(self.real(folder));
        }
        if self.visit(&path, depth + 1)? {
            self.members.truncate(position);
        }
        if is_link {
            self.route.pop();
        }
        Ok(())
    }

    fn selects(&self, name: &OsStr, kind: FileKind) -> bool {
        self.glob.is_none_or(|glob| {
            kind == FileKind::File && name.as_encoded_bytes().ends_with(glob.suffix.as_bytes())
        })
    }

    /// Whether following `link`, which lies in `folder`, would come to the same link again.
    fn leads_back(&self, folder: &FilePath, link: &FilePath) -> bool {
        let target = self.real(link);
        self.real(folder).starts_with(&target)
            || self.route.iter().any(|passed| passed.starts_with(&target))
    }

    /// Resolves `path` on disk, bypassing the `World`. That is safe because the result only serves to find loops, and
    /// the links that form a loop have already been read through the `World`.
    fn real(&self, path: &FilePath) -> PathBuf {
        let absolute = self.world.root().join(path);
        absolute.canonicalize().unwrap_or(absolute)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Disk;

    fn listed(script: &str, glob: Option<GlobBounds>) -> Vec<String> {
        let root = tempfile::tempdir().unwrap();
        let status = std::process::Command::new("sh")
            .args(["-ec", script])
            .current_dir(&root)
            .status();
        assert!(status.unwrap().success());
        let folder = FolderInput::list(&Disk::new(root.path()), &".".into(), glob).unwrap();
        folder
            .members
            .iter()
            .map(|member| format!("{} {:?}", member.path, member.kind))
            .collect()
    }

    #[test]
    fn hidden_files_empty_folders_and_links_are_members() {
        let script = "mkdir a empty; touch a/.f; ln -s a b; ln -s gone c; ln -s .. a/up";
        let expected = [
            "a Folder",
            "a/.f File",
            "a/up Link",
            "b Folder",
            "b/.f File",
            "b/up Link",
            "c Link",
            "empty Folder",
        ];
        assert_eq!(listed(script, None), expected);
    }

    #[test]
    fn build_outputs_and_the_projects_repository_are_not() {
        let script = "mkdir -p .git build/.forge build/debug sample/.git
            touch build/.forge/.forge-made build/debug/.forge-made build/debug/x build/compile_commands.json";
        assert_eq!(
            listed(script, None),
            ["sample Folder", "sample/.git Folder"]
        );
    }

    #[test]
    fn a_glob_bounds_the_names_and_the_depth() {
        let script = "mkdir -p a/b; touch x.txt .h.txt y.c a/x.txt a/b/x.txt";
        let bounds = GlobBounds {
            suffix: ".txt".into(),
            depth: 1,
        };
        assert_eq!(listed(script, Some(bounds)), ["a/x.txt File", "x.txt File"]);
    }
}
