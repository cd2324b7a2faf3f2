//! Takes an action's result from the remote cache, and offers results to it.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;

use forge_cache::{Entry, Item, Made};

use super::outputs::path_of;
use super::weigh::Weighed;
use super::{Context, Job, Report};
use crate::graph::Node;
use crate::remote::{Hit, RemoteCache};

impl Job {
    /// Asks the server, and writes nothing here.
    pub(crate) fn look_afar(&self, cache: &dyn RemoteCache) -> Option<Hit> {
        let key = Weighed::key(&self.node, self.files());
        cache.find(key.digest, &|entry| self.found_for(entry).is_some())
    }

    /// Puts a hit in place, and in the local cache.
    pub(crate) fn take_hit(&self, hit: Hit) -> Option<Report> {
        let Hit { entry, files } = hit;
        let key = Some(Weighed::key(&self.node, self.files())).filter(|key| key.digest == entry.key)?;
        let write = |_: &Made, digest, to: &mut File| {
            files.get(&digest).is_some_and(|bytes| to.write_all(bytes).is_ok())
        };
        let Some(mut report) = self.apply(&key, &entry, &write) else {
            self.discard_outputs();
            return None;
        };
        self.context.keep_here(&self.node, &entry);
        report.record.entry = Some(entry.id());
        report.entry = Some(Arc::new(entry));
        Some(report)
    }
}

impl Context {
    pub(super) fn offer(&self, node: &Node, entry: &Entry) {
        let Some(cache) = self.remote.as_ref().and_then(|remote| remote.cache()) else { return };
        if entry.is_private() {
            return;
        }
        let paths = entry.outputs.iter().filter_map(|made| match made.item {
            Item::File { digest, .. } => Some((digest, path_of(&node.action, made)?)),
            _ => None,
        });
        cache.offer(entry.clone(), paths.collect());
    }
}
