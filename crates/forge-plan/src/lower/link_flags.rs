//! Gathers the link flags of a target and of the libraries that it uses.

use std::ffi::OsString;

use forge_base::Problem;
use forge_graph::{Item, Kind, NodeId, Origin};
use forge_manifest::Key;
use forge_toolchain::{Os, link_flags_for_users};

use super::link::Line;
use super::{Lowering, Seen, Stop};

/// One word of a link's flags, with the entry that it comes from.
pub(super) type LinkFlag<'a> = (&'a Item, OsString);

impl<'a> Lowering<'a> {
    /// The link flags of `id` that `wanted` accepts.
    fn link_flags(&self, id: NodeId, wanted: impl Fn(&Item) -> bool) -> Result<Vec<LinkFlag<'a>>, Problem> {
        let items =
            self.graph[id].items.iter().filter(|item| item.entry.key == Key::LinkFlags && wanted(item));
        items.map(|item| Ok((item, self.layout.render(&item.value, Seen::Root)?))).collect()
    }

    /// The link flags that a library gives its users. Of a static library's private flags, those are
    /// only the ones without which its code cannot be linked.
    pub(super) fn link_flags_of_users(&self, id: NodeId) -> Result<Vec<LinkFlag<'a>>, Problem> {
        let flags = self.link_flags(id, |item| self.graph.is_open(id) || item.entry.reach.is_offered())?;
        if self.graph[id].kind != Kind::Static {
            return Ok(flags);
        }
        let private = flags.iter().filter(|(item, _)| !item.entry.reach.is_offered());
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
            || node.item(Key::Kind).is_some_and(|kind| kind.entry.text.value == "static")
        {
            return Ok(true);
        }
        let platform = self.configs.platform(node.config)?;
        Ok(platform.os == Os::None || platform.is_emscripten())
    }

    /// A library that is always static has no link, so a flag that stays with it does nothing.
    pub(super) fn warn_of_unused_link_flags(&mut self, id: NodeId) -> Result<(), Problem> {
        let is_always = |item: &Item| item.origin != Origin::Defaults && item.entry.when.is_none();
        if !self.graph[id]
            .item(Key::Kind)
            .is_some_and(|kind| is_always(kind) && kind.entry.text.value == "static")
        {
            return Ok(());
        }
        let passed = self.link_flags_of_users(id)?;
        let is_unused = |item: &Item| passed.iter().all(|(other, _)| !std::ptr::eq(*other, item));
        let unused = self.link_flags(id, |item| item.origin != Origin::Defaults && is_unused(item))?;
        if let Some((item, word)) = unused.first() {
            let cause = format!("`{}` has no effect, since a static library is not linked", word.display());
            let hint = "for the link of its users, move it to `interface.link-flags`";
            self.warnings.push(Problem::new(cause).at(item.place()).hint(hint));
        }
        Ok(())
    }

    /// Adds defaults, then the flags of `used`, then the target's. An entry that arrives by several ways counts once.
    pub(super) fn add_flags(&self, line: &mut Line, id: NodeId, used: &[NodeId]) -> Result<(), Stop> {
        let is_default = |item: &Item| item.origin == Origin::Defaults;
        let mut flags = self.link_flags(id, |item| item.entry.reach.is_own() && is_default(item))?;
        let takes_defaults = self.graph[id].flag(Key::Defaults) != Some(false);
        for &library in used {
            let offered = self.link_flags_of_users(library)?.into_iter();
            flags.extend(offered.filter(|(item, _)| takes_defaults || !is_default(item)));
        }
        flags.extend(self.link_flags(id, |item| item.entry.reach.is_own() && !is_default(item))?);
        let mut seen = foldhash::HashSet::default();
        for (item, flag) in flags {
            self.wait_for_response_file(item)?;
            // Only defaults arrive twice. The flags of an installed library share one place, and may repeat.
            if !is_default(item)
                || seen.insert((
                    item.place().source.path.clone(),
                    item.place().span.start,
                    self.layout.render(&item.value, Seen::Root)?,
                ))
            {
                line.link.flags.push(flag);
            }
            for to in item.nodes().filter(|&to| to != id) {
                line.after.push(self.layout.file(to)?);
            }
        }
        let says_pie = |flag: &OsString| flag.as_encoded_bytes().ends_with(b"-pie");
        if line.has_fixed_code
            && self.graph[id].kind == Kind::Program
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
        let short = format!("-l{}", name.trim_start_matches("lib").trim_end_matches(".a"));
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
        // Left open, the option acts on the libraries that follow the flags.
        Ok(is_whole)
    }
}
