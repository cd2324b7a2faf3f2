//! Gathers the link flags of a target and of the libraries that it uses.

use std::ffi::OsString;

use forge_base::Problem;
use forge_graph::{EntryOrigin, NodeId, NodeKind, ResolvedEntry};
use forge_manifest::Key;
use forge_toolchain::{Os, link_flags_for_users};

use super::link::LinkLine;
use super::{Lowering, PathBase, Stop};

/// One word of a link's flags, with the entry that it comes from.
pub(super) type LinkFlag<'a> = (&'a ResolvedEntry, OsString);

impl<'a> Lowering<'a> {
    /// The link flags of `id` that `wanted` accepts.
    fn link_flags(
        &self,
        id: NodeId,
        wanted: impl Fn(&ResolvedEntry) -> bool,
    ) -> Result<Vec<LinkFlag<'a>>, Problem> {
        let items = self.graph[id]
            .items
            .iter()
            .filter(|item| item.entry.key == Key::LinkFlags && wanted(item));
        items
            .map(|item| Ok((item, self.layout.render(&item.value, PathBase::Root)?)))
            .collect()
    }

    /// Returns the link flags that a library passes to its users. A static library also passes on those private flags
    /// without which its code cannot be linked.
    pub(super) fn link_flags_of_users(&self, id: NodeId) -> Result<Vec<LinkFlag<'a>>, Problem> {
        let flags = self.link_flags(id, |item| {
            self.graph.is_open(id) || item.entry.reach.is_offered()
        })?;
        if self.graph[id].kind != NodeKind::Static {
            return Ok(flags);
        }
        let private = flags
            .iter()
            .filter(|(item, _)| !item.entry.reach.is_offered());
        let private: Vec<_> = private.map(|(_, word)| word.clone()).collect();
        if private.is_empty() {
            return Ok(flags);
        }
        let mut left = link_flags_for_users(&private, self.is_always_static(id)?).into_iter();
        let passed = |(item, word): LinkFlag<'a>| match item.entry.reach.is_offered() {
            true => Some((item, word)),
            false => Some((item, left.next()??)),
        };
        Ok(flags.into_iter().filter_map(passed).collect())
    }

    /// Whether the static library `id` cannot be built shared instead, by its manifest or by its machine.
    pub(super) fn is_always_static(&self, id: NodeId) -> Result<bool, Problem> {
        let node = &self.graph[id];
        if node.prebuilt.is_some()
            || node
                .item(Key::Kind)
                .is_some_and(|kind| kind.entry.text.value == "static")
        {
            return Ok(true);
        }
        let platform = self.configs.platform(node.config)?;
        Ok(platform.os == Os::None || platform.is_emscripten())
    }

    /// Warns of a link flag that an always-static library does not pass on. Such a library is never linked itself, so
    /// the flag has no effect.
    pub(super) fn warn_of_unused_link_flags(&mut self, id: NodeId) -> Result<(), Problem> {
        let is_always = |item: &ResolvedEntry| {
            item.origin != EntryOrigin::Defaults && item.entry.when.is_none()
        };
        if !self.graph[id]
            .item(Key::Kind)
            .is_some_and(|kind| is_always(kind) && kind.entry.text.value == "static")
        {
            return Ok(());
        }
        let passed = self.link_flags_of_users(id)?;
        let is_unused =
            |item: &ResolvedEntry| passed.iter().all(|(other, _)| !std::ptr::eq(*other, item));
        let unused = self.link_flags(id, |item| {
            item.origin != EntryOrigin::Defaults && is_unused(item)
        })?;
        if let Some((item, word)) = unused.first() {
            let cause = format!(
                "`{}` has no effect, since a static library is not linked",
                word.display()
            );
            let hint = "for the link of its users, move it to `interface.link-flags`";
            self.warnings
                .push(Problem::new(cause).at(item.place()).hint(hint));
        }
        Ok(())
    }

    /// Adds the default flags, then those of `used`, then the target's own. An entry that is reached by several routes
    /// is added once.
    pub(super) fn add_flags(
        &self,
        line: &mut LinkLine,
        id: NodeId,
        used: &[NodeId],
    ) -> Result<(), Stop> {
        let is_default = |item: &ResolvedEntry| item.origin == EntryOrigin::Defaults;
        let mut flags =
            self.link_flags(id, |item| item.entry.reach.is_own() && is_default(item))?;
        let takes_defaults = self.graph[id].flag(Key::Defaults) != Some(false);
        for &library in used {
            let offered = self.link_flags_of_users(library)?.into_iter();
            flags.extend(offered.filter(|(item, _)| takes_defaults || !is_default(item)));
        }
        flags.extend(self.link_flags(id, |item| item.entry.reach.is_own() && !is_default(item))?);
        let mut seen = foldhash::HashSet::default();
        for (item, flag) in flags {
            self.wait_for_response_file(item)?;
            // Only defaults can arrive twice, so only they are deduplicated. The flags of an installed library all have
            // the same place, and may repeat on purpose.
            if !is_default(item)
                || seen.insert((
                    item.place().source.path.clone(),
                    item.place().span.start,
                    self.layout.render(&item.value, PathBase::Root)?,
                ))
            {
                line.link.flags.push(flag);
            }
            for to in item.nodes().filter(|&to| to != id) {
                line.after.push(self.layout.file(to)?);
            }
        }
        let says_pie = |flag: &OsString| flag.as_encoded_bytes().ends_with(b"-pie");
        if line.has_non_pic_code
            && self.graph[id].kind == NodeKind::Program
            && !line.link.flags.iter().any(says_pie)
        {
            line.link.flags.push("-no-pie".into());
        }
        Ok(())
    }

    /// Whether `flags` have the linker take every member of the static library `id`.
    pub(super) fn takes_whole(&self, flags: &[OsString], id: NodeId) -> Result<bool, Problem> {
        let file = self.layout.file(id)?;
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let short = format!(
            "-l{}",
            name.trim_start_matches("lib").trim_end_matches(".a")
        );
        let (mut is_whole, mut is_next) = (false, false);
        for flag in flags {
            for word in flag.to_string_lossy().split(',') {
                if (is_whole || is_next) && (word.ends_with(&*name) || word == short) {
                    return Ok(true);
                }
                is_next = word == "-force_load";
                match word.trim_start_matches('-') {
                    "whole-archive" | "all_load" => is_whole = true,
                    "no-whole-archive" | "pop-state" => is_whole = false,
                    _ => {}
                }
            }
        }
        // A `--whole-archive` that is never closed also applies to the libraries that follow the flags.
        Ok(is_whole)
    }
}
