//! Adds what only a link for Windows has: a `.def` file, and the import library by which a plugin calls its program.

use forge_base::{FilePath, Problem};
use forge_depscan::is_module_definition;
use forge_graph::{NodeId, NodeKind};
use forge_host::OsStrBytes;
use forge_toolchain::{Library, Link, Os};

use super::{Lowering, Stop};

impl Lowering<'_> {
    /// Completes the link of `id`, which must have its libraries and flags already.
    pub(super) fn add_windows_files(&self, link: &mut Link, id: NodeId) -> Result<(), Stop> {
        let graph = self.graph;
        if self.configs.platform(graph[id].config)?.os != Os::Windows {
            return Ok(());
        }
        // The linker refuses a second definition, and the user's flags may name one.
        let mut has_definition = link
            .flags
            .iter()
            .any(|flag| flag.as_bytes().ends_with(b".def"));
        if !has_definition && let Some(definition) = self.module_definition(id)? {
            link.objects.push(definition);
            has_definition = true;
        }
        // A program comes after the plugin's own libraries, so that it supplies only what they lack.
        for program in self.programs_of_plugin(id) {
            let names = link
                .libraries
                .iter()
                .rev()
                .take_while(|library| matches!(library, Library::Name(_)))
                .count();
            link.libraries.insert(
                link.libraries.len() - names,
                Library::File(self.import_library_of_program(program)?),
            );
        }
        if graph[id].kind == NodeKind::Program
            && graph
                .ids()
                .any(|plugin| self.programs_of_plugin(plugin).contains(&id))
        {
            link.import_library = Some(self.import_library_of_program(id)?);
            if !has_definition {
                link.flags.insert(0, "-Wl,--export-all-symbols".into());
            }
        }
        Ok(())
    }

    /// The `.def` file among the sources of `id` that is meant for the linker.
    fn module_definition(&self, id: NodeId) -> Result<Option<FilePath>, Stop> {
        let (node, mut found) = (&self.graph[id], None);
        for header in &node.headers {
            let path = &header.path;
            let is_late = header
                .generator
                .is_some_and(|generator| self.graph[generator].is_on_link());
            if is_late || path.extension().is_none_or(|extension| extension != "def") {
                continue;
            }
            self.wait_for(header.generator)?;
            let text = self
                .paths
                .files
                .world
                .read(path)
                .map_err(|error| Problem::io("read", path, &error).at(&node.place))?;
            if is_module_definition(&text)
                && let Some(first) = found.replace(path.clone())
            {
                let cause = format!(
                    "`{}` has two module definitions, `{first}` and `{path}`",
                    node.label
                );
                return Err(Problem::new(cause)
                    .at(&node.place)
                    .hint("a link takes one, so leave the other out of `sources`")
                    .into());
            }
        }
        Ok(found)
    }

    /// The programs that `id` may call back into, if it is a plugin.
    fn programs_of_plugin(&self, id: NodeId) -> Vec<NodeId> {
        let (graph, node) = (self.graph, &self.graph[id]);
        if node.kind != NodeKind::Module || node.prebuilt.is_some() {
            return Vec::new();
        }
        let mut used = graph.link_order(id).concat();
        used.retain(|&used| {
            graph[used].kind == NodeKind::Program
                && graph[used].prebuilt.is_none()
                && graph[used].config == node.config
        });
        used
    }

    /// Such as `lib/libapp.exe.a`.
    fn import_library_of_program(&self, id: NodeId) -> Result<FilePath, Problem> {
        let file = self.layout.file(id)?;
        let name = file.file_name().unwrap_or_default().display();
        Ok(self.graph[id].home.join("lib").join(format!("lib{name}.a")))
    }
}
