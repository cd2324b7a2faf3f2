//! The places in which commands run, and what limits them: `-j`, the load, memory and a jobserver.

use super::ids::{ActionId, SlotId};

#[derive(Clone, Copy)]
struct Occupant {
    id: ActionId,
    memory_kb: u64,
}

/// Every command after the first holds a token. Tokens are kept from one command to the next, and
/// go back only when there is nothing to start.
#[derive(Default)]
struct Tokens {
    held: usize,
    is_requested: bool,
}

pub(super) struct Slots {
    limit: usize,
    occupants: Vec<Option<Occupant>>,
    memory_kb: u64,
    is_overloaded: bool,
    /// `None` once the jobserver is lost.
    tokens: Option<Tokens>,
}

impl Slots {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            limit,
            occupants: Vec::new(),
            memory_kb: u64::MAX,
            is_overloaded: false,
            tokens: Some(Tokens::default()),
        }
    }

    pub(super) fn running(&self) -> impl Iterator<Item = (SlotId, ActionId)> {
        self.occupants
            .iter()
            .enumerate()
            .filter_map(|(slot, occupant)| Some((SlotId(slot), occupant.as_ref()?.id)))
    }

    pub(super) fn is_full(&self) -> bool {
        self.running().count() >= if self.is_overloaded { 1 } else { self.limit }
    }

    pub(super) fn set_overloaded(&mut self, is_overloaded: bool) {
        self.is_overloaded = is_overloaded;
    }

    pub(super) fn set_memory(&mut self, kb: u64) {
        self.memory_kb = kb;
    }

    /// Whether a command that needs `kb` fits beside those that are running. One alone always does.
    pub(super) fn fits(&self, kb: u64) -> bool {
        let taken = self
            .occupants
            .iter()
            .flatten()
            .map(|occupant| occupant.memory_kb)
            .reduce(|a, b| a + b);
        taken.is_none_or(|taken| taken + kb <= self.memory_kb)
    }

    /// Takes the first free slot.
    pub(super) fn occupy(&mut self, id: ActionId, memory_kb: u64) -> SlotId {
        let slot = self
            .occupants
            .iter()
            .position(Option::is_none)
            .unwrap_or(self.occupants.len());
        if slot == self.occupants.len() {
            self.occupants.push(None);
        }
        self.occupants[slot] = Some(Occupant { id, memory_kb });
        SlotId(slot)
    }

    pub(super) fn vacate(&mut self, id: ActionId) {
        for occupant in &mut self.occupants {
            occupant.take_if(|occupant| occupant.id == id);
        }
    }

    /// Whether one more command would need a token that is not held.
    pub(super) fn lacks_token(&self) -> bool {
        self.tokens
            .as_ref()
            .is_some_and(|tokens| tokens.held < self.running().count())
    }

    /// Returns whether the caller should request a token. It should unless a request is already pending.
    pub(super) fn begin_token_request(&mut self) -> bool {
        self.tokens
            .as_mut()
            .is_some_and(|tokens| !std::mem::replace(&mut tokens.is_requested, true))
    }

    pub(super) fn add_token(&mut self) {
        if let Some(tokens) = &mut self.tokens {
            tokens.held += 1;
            tokens.is_requested = false;
        }
    }

    /// Gives up a token that no running command needs, and says whether there was one.
    pub(super) fn take_spare_token(&mut self) -> bool {
        let needed = self.running().count().saturating_sub(1);
        match &mut self.tokens {
            Some(tokens) if tokens.held > needed => {
                tokens.held -= 1;
                true
            }
            _ => false,
        }
    }

    pub(super) fn drop_jobserver(&mut self) {
        self.tokens = None;
    }
}
