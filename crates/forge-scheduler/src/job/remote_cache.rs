//! Takes an action's result from the remote cache, and offers results to it.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;

use forge_cache::{CacheEntry, CachedOutput, OutputContent};

use super::input_hash::HashedInputs;
use super::outputs::path_of;
use super::{Job, JobContext, JobReport};
use crate::graph::Node;
use crate::remote::{RemoteCache, RemoteHit};

impl Job {
    /// Looks the action up in the remote cache. It writes nothing on this machine.
    pub(crate) fn look_up_remotely(&self, cache: &dyn RemoteCache) -> Option<RemoteHit> {
        let key = HashedInputs::key(&self.node, self.files());
        let hit = cache.find(key.digest, &|entry| self.matching_deps(entry).is_some());
        let answer = if hit.is_some() { "hit" } else { "miss" };
        log::debug!(
            "remote cache {answer} for {}: key {}",
            self.node.action.id(),
            key.digest
        );
        hit
    }

    /// Puts a hit in place, and in the local cache.
    pub(crate) fn take_hit(&self, hit: RemoteHit) -> Option<JobReport> {
        let RemoteHit { entry, files } = hit;
        let key = HashedInputs::key(&self.node, self.files());
        if key.digest != entry.key {
            return None;
        }
        let write = |_: &CachedOutput, digest, to: &mut File| {
            files
                .get(&digest)
                .is_some_and(|bytes| to.write_all(bytes).is_ok())
        };
        let Some(mut report) = self.apply(&key, &entry, &write) else {
            self.discard_outputs();
            return None;
        };
        self.context.store_locally(&self.node, &entry);
        report.record.entry = Some(entry.id());
        report.entry = Some(Arc::new(entry));
        Some(report)
    }
}

impl JobContext {
    pub(super) fn offer(&self, node: &Node, entry: &CacheEntry) {
        let Some(cache) = self.remote.as_ref().and_then(|remote| remote.cache()) else {
            return;
        };
        if entry.is_private() {
            return;
        }
        let paths = entry.outputs.iter().filter_map(|made| match made.item {
            OutputContent::File { digest, .. } => Some((digest, path_of(&node.action, made)?)),
            _ => None,
        });
        cache.offer(entry.clone(), paths.collect());
    }
}
