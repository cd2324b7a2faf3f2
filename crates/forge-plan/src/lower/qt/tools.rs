//! Finds moc, uic and rcc in the Qt that a target uses.

use forge_base::{FilePath, Problem};
use forge_graph::{Node, NodeId, Piece, Toolchains};
use forge_manifest::Key;
use forge_packages::pkg_config_folder;

use crate::lower::Lowering;

/// Each major version, with the variable of its Core module that names the folder of its tools.
const VERSIONS: [(u8, &str); 2] = [(6, "libexecdir"), (5, "host_bins")];

impl Lowering<'_> {
    /// The path of `tool`, such as `moc`, for the target `id`.
    pub(super) fn qt_tool(&self, id: NodeId, tool: &str) -> Result<FilePath, Problem> {
        let (node, world) = (&self.graph[id], self.paths.files.world);
        let place = node
            .item(Key::Automoc)
            .map_or(&node.place, |item| &item.entry.key_place);
        let mut has_qt = false;
        for used in self
            .graph
            .visible(id)
            .into_iter()
            .chain(self.graph.libraries(id))
        {
            let used = &self.graph[used];
            for (major, variable) in VERSIONS {
                let found = if used.package.find_package.is_some() {
                    has_qt |= used
                        .package
                        .project
                        .aliases
                        .contains_key(&format!("Qt{major}::Core"));
                    imported_program(used, &format!("Qt{major}::{tool}"))
                } else if used.declared.is_none() && links_qt(used, major) {
                    has_qt = true;
                    let machine = self.configs.machine(used.config)?;
                    pkg_config_folder(world, &machine, &format!("Qt{major}Core"), variable)?
                        .map(|folder| folder.join(tool))
                } else {
                    None
                };
                if let Some(path) = found.filter(|path| world.is_program(path)) {
                    return Ok(FilePath::from_root(world.root(), path));
                }
            }
        }
        let problem = if has_qt {
            Problem::new(format!("`{}` needs Qt's {tool}, and the Qt that it uses has none", node.label))
                .hint("install Qt's tools, for example with `apt install qt6-base-dev-tools` or `qtbase5-dev-tools`")
                .hint("a `cmake-package` has uic only if `Widgets` is among its `components`")
        } else {
            Problem::new(format!("`{}` needs Qt's {tool}, but Qt is not among its `deps`", node.label))
                .hint("add `Qt6 = { cmake-package = \"Qt6\", components = [\"Core\"] }` to `[dependencies]`, and \"Qt6::Core\" to `deps`")
        };
        Err(problem.at(place))
    }
}

/// The file of the program that the CMake package of `node` exports as `name`.
fn imported_program(node: &Node, name: &str) -> Option<FilePath> {
    let project = &node.package.project;
    let target = &project.aliases.get(name)?.table.entries.first()?.text.value;
    Some(
        project
            .targets
            .get(target)?
            .table
            .text(Key::Prebuilt)?
            .into(),
    )
}

/// Whether an installed library has its users link the Core of this major version.
fn links_qt(node: &Node, major: u8) -> bool {
    let core = format!("Qt{major}Core");
    let mut words = node
        .offered(Key::Libs)
        .chain(node.offered(Key::LinkFlags))
        .flat_map(|item| &item.value);
    words.any(|piece| match piece {
        Piece::Text(text) => text.contains(&core),
        Piece::Path(path) => path.to_string_lossy().contains(&core),
        _ => false,
    })
}
