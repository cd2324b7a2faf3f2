//! Chooses the test that starts next, so that each has the company and the order that it asks for.

use std::collections::{HashMap, VecDeque};

use forge_base::{Product, TestRules};

pub(super) struct TestQueue<'t> {
    tests: &'t [&'t Product],
    waiting: VecDeque<usize>,
    running: Vec<usize>,
    /// How many tests of each name have not ended.
    unfinished: HashMap<&'t str, usize>,
}

impl<'t> TestQueue<'t> {
    /// Unless `keeps_order` is set, the serial tests come last, where they hold up no others.
    pub(super) fn new(tests: &'t [&'t Product], keeps_order: bool) -> Self {
        let mut waiting: Vec<usize> = (0..tests.len()).collect();
        waiting.sort_by_key(|&index| tests[index].serial && !keeps_order);
        let mut unfinished = HashMap::new();
        for test in tests {
            *unfinished.entry(test.name.as_str()).or_default() += 1;
        }
        Self {
            tests,
            waiting: waiting.into(),
            running: Vec::new(),
            unfinished,
        }
    }

    fn rules(&self, index: usize) -> Option<&'t TestRules> {
        self.tests[index].rules.as_deref()
    }

    /// The test that may start now, if one may.
    pub(super) fn next(&self) -> Option<usize> {
        if self.running.iter().any(|&index| self.tests[index].serial) {
            return None;
        }
        match self.waiting.iter().find(|&&index| self.is_ready(index)) {
            Some(&index) => (!self.tests[index].serial || self.running.is_empty()).then_some(index),
            // Tests that wait for each other in a circle would otherwise never run.
            None if self.running.is_empty() => self.waiting.front().copied(),
            None => None,
        }
    }

    fn is_ready(&self, index: usize) -> bool {
        let Some(rules) = self.rules(index) else {
            return true;
        };
        let is_held = |lock: &String| {
            self.running
                .iter()
                .filter_map(|&other| self.rules(other))
                .any(|other| other.locks.contains(lock))
        };
        let is_unfinished = |name: &String| {
            self.unfinished
                .get(name.as_str())
                .is_some_and(|&count| count > 0)
        };
        !rules.locks.iter().any(is_held) && !rules.after.iter().any(is_unfinished)
    }

    pub(super) fn start(&mut self, index: usize) {
        if let Some(place) = self.waiting.iter().position(|&other| other == index) {
            self.waiting.remove(place);
        }
        self.running.push(index);
    }

    pub(super) fn end(&mut self, index: usize) {
        self.running.retain(|&other| other != index);
        if let Some(count) = self.unfinished.get_mut(self.tests[index].name.as_str()) {
            *count -= 1;
        }
    }

    /// Drops the waiting tests for which `is_dropped` holds.
    pub(super) fn drop_waiting(&mut self, is_dropped: impl Fn(usize) -> bool) {
        for index in std::mem::take(&mut self.waiting) {
            if is_dropped(index) {
                self.end(index);
            } else {
                self.waiting.push_back(index);
            }
        }
    }
}
