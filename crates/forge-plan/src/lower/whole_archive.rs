//! Has a link take all of each library that says `whole-archive`.

use forge_base::{FilePath, Problem};
use forge_graph::{NodeId, NodeKind};
use forge_manifest::Key;
use forge_toolchain::{Library, Link, Os};

use super::Lowering;

impl Lowering<'_> {
    /// Marks the libraries that `link` takes whole, and returns them. `used` holds all that take part in it.
    pub(super) fn mark_whole_libraries(
        &self,
        link: &mut Link,
        used: &[NodeId],
    ) -> Result<Vec<NodeId>, Problem> {
        let (graph, mut whole) = (self.graph, Vec::new());
        for &library in used {
            let node = &graph[library];
            if node.flag(Key::WholeArchive) != Some(true) {
                continue;
            }
            // A second copy of code that a shared library or a plugin's program holds would register itself twice.
            let holds_it = |&other: &NodeId| {
                matches!(graph[other].kind, NodeKind::Shared | NodeKind::Program)
                    && graph[other].prebuilt.is_none()
                    && graph.link_order(other).concat().contains(&library)
            };
            let is_wanted = match node.kind {
                NodeKind::Static => {
                    !used.iter().any(holds_it) && !self.takes_whole(&link.flags, library)?
                }
                // Windows loads a DLL only if something is imported from it.
                NodeKind::Shared => self.configs.platform(node.config)?.os != Os::Windows,
                _ => false,
            };
            if is_wanted && mark(&mut link.libraries, &self.layout.file(library)?) {
                whole.push(library);
            }
        }
        Ok(whole)
    }
}

/// Marks the first of `libraries` that is `file`, and returns whether there is one.
fn mark(libraries: &mut [Library], file: &FilePath) -> bool {
    libraries.iter_mut().any(|library| match library {
        Library::Group(members) => mark(members, file),
        Library::File(path) | Library::Shared(path) if path == file => {
            *library = Library::Whole(Box::new(library.clone()));
            true
        }
        _ => false,
    })
}
