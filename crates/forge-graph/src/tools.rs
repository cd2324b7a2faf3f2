//! Keeps sanitizers and coverage out of the programs that only run during the build. A leak in one
//! would stop the build, and its runs would count as coverage.

use forge_base::Problem;
use forge_manifest::{Key, TargetKind, Text};

use crate::resolve::Scope;
use crate::{ConfigId, NodeId, Piece, ResolvedEntry, ResolvedName, Resolver};

/// Whether the values of `key` are flags, for a compile or for the link.
fn holds_flags(key: Key) -> bool {
    key == Key::LinkFlags || key != Key::Defines && Key::COMPILE_FLAGS.contains(&key)
}

impl Resolver<'_> {
    /// The configuration for the program `name` that a generator in `scope` runs, and that would otherwise be built in `config`.
    pub(crate) fn tool_config(
        &mut self,
        scope: Scope<'_>,
        config: ConfigId,
        name: &str,
    ) -> Result<ConfigId, Problem> {
        // A CMake project's generators write in place, so they cannot be in two configurations.
        if scope.package.cmake.is_some() {
            return Ok(config);
        }
        let is_instrumented = self.toolchains.is_for_tools(scope.config)
            || self.toolchains.is_instrumented(config)
            || self.has_instrumenting_defaults(Scope { config, ..scope })?
            || self.has_instrumented_library(Scope { config, ..scope }, name)?;
        Ok(if is_instrumented {
            self.toolchains.for_tools(config)
        } else {
            config
        })
    }

    fn has_instrumenting_defaults(&mut self, scope: Scope<'_>) -> Result<bool, Problem> {
        for entry in scope
            .package
            .project
            .defaults
            .iter()
            .flat_map(|table| &table.entries)
        {
            if holds_flags(entry.key) && self.toolchains.is_instrumenting(&entry.text.value) {
                let holds = match &entry.when {
                    Some(when) => self.holds(scope, when)?,
                    None => Some(true),
                };
                if holds == Some(true) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Whether a library that the program `name` uses, directly or indirectly, has a sanitizer or coverage flag. A flag
    /// that is written on the program itself is taken to be meant for it.
    fn has_instrumented_library(&mut self, scope: Scope<'_>, name: &str) -> Result<bool, Problem> {
        let ResolvedName::Node(program) = self.find(scope, name, 0)? else {
            return Ok(false);
        };
        let (mut pending, mut seen) = (vec![program], foldhash::HashSet::default());
        while let Some(id) = pending.pop() {
            let wanted = if id == program {
                TargetKind::Bin
            } else {
                TargetKind::Lib
            };
            if self.graph[id].declared != Some(wanted) || !seen.insert(id) {
                continue;
            }
            if self.graph[id].items.is_empty() {
                self.graph[id].items = self.items(id)?;
            }
            for item in &self.graph[id].items {
                if let [Piece::Target(used)] = item.value[..] {
                    pending.push(used);
                } else if id != program
                    && holds_flags(item.entry.key)
                    && self.toolchains.is_instrumenting(item.text())
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Whether `text` is the first word of a generator's command, and so the program that it runs.
    pub(crate) fn is_generators_program(&self, id: NodeId, text: &Text) -> bool {
        let node = &self.graph[id];
        let command = node
            .package
            .project
            .targets
            .get(&node.name)
            .and_then(|target| target.table.all(Key::Command).next());
        node.declared == Some(TargetKind::Generate)
            && command.is_some_and(|first| std::ptr::eq(&first.text, text))
    }

    /// Whether `item` is a flag that the target `id` goes without, because it is built as a tool.
    pub(crate) fn is_left_out_of_tool(&self, id: NodeId, item: &ResolvedEntry) -> bool {
        holds_flags(item.entry.key)
            && self.toolchains.is_for_tools(self.graph[id].config)
            && self.toolchains.is_instrumenting(item.text())
    }
}
