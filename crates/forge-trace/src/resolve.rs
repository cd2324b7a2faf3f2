//! Follows a path one component at a time, as the kernel does, to learn which file it names and which symlinks decide
//! that.

use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};

use foldhash::HashMap;
use forge_host::paths::is_process_info;

use crate::trace::Found;

/// Linux gives up after following this many links.
const MAX_LINKS: usize = 40;

/// One step of a lookup that its result depends on.
#[derive(Debug)]
pub(crate) struct Step {
    pub path: PathBuf,
    pub found: Found,
    pub through_root: bool,
}

pub(crate) struct Resolved {
    /// The symlinks that were followed.
    pub links: Vec<Step>,
    /// Where the lookup ended. If a folder on the way is missing, the rest of the path is kept as it was written.
    pub end: Step,
    /// The lookup reached its last component, so a file can be created there.
    pub is_complete: bool,
}

#[derive(Default)]
pub(crate) struct Resolver {
    /// The project's root.
    root: Option<PathBuf>,
    /// The folders and links that lookups have passed through. Most lookups share these.
    known: HashMap<OsString, Found>,
}

/// The path that a trace would give for the absolute `path`, which need not exist.
pub fn real_path(path: &Path) -> PathBuf {
    Resolver::default()
        .resolve(path, true, std::process::id())
        .end
        .path
}

/// Puts the components of `path` on a stack, the first one on top. The top folder is an empty name.
fn push_components(path: &Path, stack: &mut Vec<OsString>) {
    for component in path.components().rev() {
        match component {
            Component::CurDir => {}
            Component::RootDir => stack.push(OsString::new()),
            other => stack.push(other.as_os_str().into()),
        }
    }
}

impl Resolver {
    pub(crate) fn new(root: &Path) -> Self {
        Self {
            root: Some(root.into()),
            known: HashMap::default(),
        }
    }

    /// Call this when `path` is about to be removed or replaced.
    pub(crate) fn forget(&mut self, path: &Path) {
        if self.known.remove(path.as_os_str()).is_some() {
            self.known
                .retain(|known, _| !Path::new(known).starts_with(path));
        }
    }

    /// Looks up the absolute `path` for the thread `caller`. A symlink in the last component is followed if `follow`.
    pub(crate) fn resolve(&mut self, path: &Path, follow: bool, caller: u32) -> Resolved {
        let bytes = path.as_os_str().as_encoded_bytes();
        let follow = follow || bytes.ends_with(b"/") || bytes.ends_with(b"/.");
        let (mut pending, mut links) = (Vec::new(), Vec::new());
        push_components(path, &mut pending);
        let mut at = Step {
            path: "/".into(),
            found: Found::Folder,
            through_root: false,
        };
        while let Some(name) = pending.pop() {
            if name.is_empty() {
                at.path = "/".into();
                at.through_root = false;
                continue;
            }
            if name == ".." {
                at.path.pop();
                continue;
            }
            // `/proc/self` means the caller, and not the tracer.
            if (name == "self" || name == "thread-self") && at.path == Path::new("/proc") {
                at.path.push(caller.to_string());
                continue;
            }
            at.path.push(name);
            at.through_root |= self
                .root
                .as_deref()
                .is_some_and(|root| root.as_os_str() == at.path.as_os_str());
            match self.look_at(&at.path) {
                Found::Folder => {}
                Found::Link(target)
                    if (follow || !pending.is_empty()) && links.len() < MAX_LINKS =>
                {
                    push_components(&target, &mut pending);
                    links.push(Step {
                        path: at.path.clone(),
                        found: Found::Link(target),
                        through_root: at.through_root,
                    });
                    at.path.pop();
                }
                found => {
                    at.found = found;
                    break;
                }
            }
        }
        let is_complete = pending.is_empty();
        if at.found == Found::Nothing && !pending.iter().any(|name| name == "..") {
            at.path.extend(pending.iter().rev());
        }
        Resolved {
            links,
            end: at,
            is_complete,
        }
    }

    fn look_at(&mut self, path: &Path) -> Found {
        if let Some(found) = self.known.get(path.as_os_str()) {
            return found.clone();
        }
        let found = Found::at(path);
        if matches!(found, Found::Folder | Found::Link(_)) && !is_process_info(path) {
            self.known.insert(path.into(), found.clone());
        }
        found
    }
}
