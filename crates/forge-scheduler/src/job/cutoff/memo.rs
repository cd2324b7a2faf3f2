//! What the jobs of one build work out once for all of them.

use std::hash::Hash;
use std::sync::{Arc, Mutex, OnceLock};

use foldhash::HashMap;
use forge_base::locked;

/// A job that asks for a value which another is working out waits for it.
pub(super) struct Memo<K, V>(Mutex<HashMap<K, Arc<OnceLock<V>>>>);

impl<K, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    pub(super) fn get_or(&self, key: K, work_out: impl FnOnce() -> V) -> V {
        let cell = locked(&self.0).entry(key).or_default().clone();
        cell.get_or_init(work_out).clone()
    }
}
