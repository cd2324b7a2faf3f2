//! A fake disk, cache, clock, command runner, jobserver and remote for the state machine.
//!
//! Whatever takes time becomes a [`Task`], and nothing happens to it until the test completes it.
//! Each action reads one source and the outputs of the actions before it. The fake checks the
//! machine's invariants as it carries out each command.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use forge_cache::{Digest, Hasher};

use crate::machine::{
    ActionId, ActionResult, ActionState, Command, Event, Machine, Needs, NewAction, Settings,
};

/// One action of the fake plan.
#[derive(Clone)]
pub(super) struct Spec {
    pub before: Vec<usize>,
    /// Actions with the same source and the same `before` are duplicates.
    pub source: usize,
    pub ms: u64,
    pub memory_kb: u64,
    pub fails: bool,
    pub is_quick: bool,
    pub runs_command: bool,
    /// Actions that must run, up to date or not, once this one must.
    pub late: Vec<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Task {
    Check(usize),
    Reuse(usize),
    LookUp(usize),
    RemoteRun(usize),
    Process(usize),
    Finish(usize),
    Token,
}

#[derive(Default)]
pub(super) struct FakeDisk {
    /// How often each source has been edited.
    pub edits: HashMap<usize, u32>,
    /// The key from which each action's output was made, which stands for its content too.
    pub outputs: HashMap<usize, Digest>,
}

#[derive(Default)]
pub(super) struct FakeRemote {
    pub cache: Option<HashSet<Digest>>,
    pub workers: usize,
    /// Every request fails.
    pub is_down: bool,
}

/// What the fake has seen the machine do.
#[derive(Default)]
pub(super) struct Log {
    /// The processes that started here, in order.
    pub started: Vec<usize>,
    pub ended: Vec<usize>,
    pub cancelled: Vec<usize>,
    pub batches: Vec<usize>,
    pub most_running: usize,
}

pub(super) struct Fake {
    pub specs: Vec<Spec>,
    pub settings: Settings,
    pub machine: Machine,
    pub disk: FakeDisk,
    pub cache: HashSet<Digest>,
    pub remote: FakeRemote,
    /// The tokens that the jobserver has to give, or `None` if it is broken.
    pub free_tokens: Option<usize>,
    pub held_tokens: usize,
    pub now: Duration,
    pub tasks: Vec<Task>,
    pub log: Log,
    /// The key that each action had when its process started.
    read: HashMap<usize, Digest>,
    slots: HashMap<usize, usize>,
    is_halted: bool,
}

impl Fake {
    /// Each entry lists the actions that must come before the action of that number.
    pub(super) fn new(jobs: usize, before: &[&[usize]]) -> Self {
        let spec = |(source, before): (usize, &&[usize])| Spec {
            before: before.to_vec(),
            source,
            ms: 10,
            memory_kb: 0,
            fails: false,
            is_quick: false,
            runs_command: true,
            late: Vec::new(),
        };
        let settings = Settings {
            jobs,
            checks: 8,
            keep_going: false,
            has_remote: false,
        };
        Self {
            specs: before.iter().enumerate().map(spec).collect(),
            settings,
            machine: Machine::new(settings),
            disk: FakeDisk::default(),
            cache: HashSet::new(),
            remote: FakeRemote::default(),
            free_tokens: Some(1000),
            held_tokens: 0,
            now: Duration::ZERO,
            tasks: Vec::new(),
            log: Log::default(),
            read: HashMap::new(),
            slots: HashMap::new(),
            is_halted: false,
        }
    }

    /// `count` actions that do not depend on one another.
    pub(super) fn independent(jobs: usize, count: usize) -> Self {
        Self::new(jobs, &vec![&[][..]; count])
    }

    /// Starts a build with nothing wanted. The disk and the caches stay.
    pub(super) fn begin(&mut self) {
        self.settings.has_remote = self.remote.cache.is_some() || self.remote.workers > 0;
        self.machine = Machine::new(self.settings);
        self.machine
            .handle(Event::RemoteCapacity(self.remote.workers));
        self.log = Log::default();
        self.tasks.clear();
        self.is_halted = false;
    }

    /// Starts a build of everything.
    pub(super) fn start(&mut self) {
        self.begin();
        self.want(&(0..self.specs.len()).collect::<Vec<_>>(), 0);
        self.advance();
    }

    /// Builds everything, and gives the processes that ran.
    pub(super) fn build(&mut self) -> Vec<usize> {
        self.start();
        self.run_to_end();
        self.log.started.clone()
    }

    pub(super) fn want(&mut self, roots: &[usize], priority: u64) {
        let mut wanted = vec![false; self.specs.len()];
        for index in (0..self.specs.len()).rev() {
            wanted[index] |= roots.contains(&index);
            for &earlier in &self.specs[index].before {
                wanted[earlier] |= wanted[index];
            }
        }
        let is_new = |&index: &usize| wanted[index] && self.state(index) == ActionState::Unwanted;
        let describe = |index: usize| NewAction {
            id: ActionId(index),
            before: self.specs[index]
                .before
                .iter()
                .copied()
                .map(ActionId)
                .collect(),
            estimated_ms: self.specs[index].ms,
            command_hash: Digest::of(&self.specs[index].source.to_le_bytes()),
        };
        let new: Vec<NewAction> = (0..self.specs.len()).filter(is_new).map(describe).collect();
        self.machine.want(&new, priority);
    }

    pub(super) fn state(&self, index: usize) -> ActionState {
        self.machine.state(ActionId(index))
    }

    pub(super) fn running(&self) -> Vec<usize> {
        self.machine.running().map(|id| id.0).collect()
    }

    pub(super) fn edit(&mut self, source: usize) {
        *self.disk.edits.entry(source).or_default() += 1;
    }

    pub(super) fn key(&self, index: usize) -> Digest {
        let (spec, mut hasher) = (&self.specs[index], Hasher::default());
        hasher.field(spec.source.to_le_bytes()).field(
            self.disk
                .edits
                .get(&spec.source)
                .unwrap_or(&0)
                .to_le_bytes(),
        );
        for earlier in &spec.before {
            hasher.field(self.disk.outputs.get(earlier).copied().unwrap_or_default());
        }
        hasher.finish()
    }

    pub(super) fn is_up_to_date(&self, index: usize) -> bool {
        self.disk.outputs.get(&index) == Some(&self.key(index))
    }

    pub(super) fn halt(&mut self, cancel: &[usize]) {
        self.is_halted = true;
        self.send(Event::Halt {
            cancel: cancel.iter().copied().map(ActionId).collect(),
        });
    }

    pub(super) fn interrupt(&mut self) {
        self.halt(&self.running());
    }

    pub(super) fn send(&mut self, event: Event) {
        self.machine.handle(event);
        self.advance();
    }

    /// The tasks that can be completed now. A request for a token waits until there is one.
    pub(super) fn possible_tasks(&self) -> Vec<Task> {
        self.tasks
            .iter()
            .copied()
            .filter(|task| *task != Task::Token || self.free_tokens != Some(0))
            .collect()
    }

    /// Completes tasks in the order in which they began, until only those that `hold` accepts are left.
    pub(super) fn run_except(&mut self, hold: impl Fn(Task) -> bool) {
        while let Some(task) = self.possible_tasks().into_iter().find(|&task| !hold(task)) {
            self.complete(task);
        }
    }

    /// Lets everything happen but the end of a process.
    pub(super) fn fill_slots(&mut self) {
        self.run_except(|task| matches!(task, Task::Process(_)));
    }

    pub(super) fn run_to_end(&mut self) {
        while self.machine.is_busy() {
            let task = *self
                .possible_tasks()
                .first()
                .expect("the machine waits for something that will not happen");
            self.complete(task);
        }
    }

    pub(super) fn complete(&mut self, task: Task) {
        let position = self.tasks.iter().position(|&other| other == task);
        self.tasks
            .remove(position.unwrap_or_else(|| panic!("{task:?} is not among {:?}", self.tasks)));
        match task {
            Task::Check(index) => self.check(index),
            Task::Reuse(index) => self.succeed(index, self.key(index)),
            Task::LookUp(index) => {
                let is_hit = self
                    .remote
                    .cache
                    .as_ref()
                    .is_some_and(|cache| cache.contains(&self.key(index)));
                self.answer_remotely(index, is_hit);
            }
            Task::RemoteRun(index) => self.answer_remotely(index, !self.specs[index].fails),
            Task::Process(index) => {
                self.slots.retain(|_, occupant| *occupant != index);
                let is_quick = self.specs[index].is_quick && !self.log.cancelled.contains(&index);
                self.machine.handle(Event::CommandEnded {
                    id: ActionId(index),
                    is_quick,
                });
            }
            Task::Finish(index) if self.log.cancelled.contains(&index) => {
                self.end(index, ActionResult::Cancelled)
            }
            Task::Finish(index) if self.specs[index].fails => self.end(index, ActionResult::Failed),
            Task::Finish(index) => self.succeed(index, self.read[&index]),
            Task::Token => match &mut self.free_tokens {
                Some(free) => {
                    *free -= 1;
                    self.held_tokens += 1;
                    self.machine.handle(Event::TokenAcquired);
                }
                None => self.machine.handle(Event::JobserverLost),
            },
        }
        self.advance();
    }

    fn check(&mut self, index: usize) {
        let (spec, key, is_forced) = (
            &self.specs[index],
            self.key(index),
            self.machine.is_forced(ActionId(index)),
        );
        let is_repeatable = spec.runs_command && spec.late.is_empty() && !is_forced;
        if is_repeatable && self.cache.contains(&key) {
            return self.succeed(index, key);
        }
        let needs = Needs {
            key: is_repeatable.then_some(key),
            runs_command: spec.runs_command,
            memory_kb: spec.memory_kb,
            has_late_actions: !spec.late.is_empty(),
            may_be_in_remote_cache: is_repeatable && self.remote.cache.is_some(),
            may_run_remotely: is_repeatable && self.remote.workers > 0,
        };
        self.machine.handle(Event::Stale(ActionId(index), needs));
    }

    fn answer_remotely(&mut self, index: usize, is_answered: bool) {
        if is_answered && !self.remote.is_down {
            self.succeed(index, self.key(index));
        } else {
            self.machine.handle(Event::Missed(ActionId(index)));
        }
    }

    /// `read` is the key of what the action read. If that is not what is there now, nothing is stored.
    fn succeed(&mut self, index: usize, read: Digest) {
        let is_steady = read == self.key(index);
        self.disk.outputs.insert(index, read);
        if is_steady {
            self.cache.insert(read);
        }
        self.end(
            index,
            ActionResult::Rebuilt {
                is_reusable: is_steady,
            },
        );
    }

    fn end(&mut self, index: usize, result: ActionResult) {
        let may_end_again = self.machine.is_forced(ActionId(index));
        assert!(
            may_end_again || !self.log.ended.contains(&index),
            "{index} ended twice"
        );
        self.log.ended.push(index);
        self.is_halted |= result == ActionResult::Failed && !self.settings.keep_going;
        self.machine.handle(Event::Ended(ActionId(index), result));
    }

    pub(super) fn advance(&mut self) {
        while let Some(command) = self.machine.next_command(self.now) {
            self.carry_out(command);
        }
    }

    fn carry_out(&mut self, command: Command) {
        match command {
            Command::QuickCheck(id) if self.is_up_to_date(id.0) && !self.machine.is_forced(id) => {
                self.end(id.0, ActionResult::Fresh);
            }
            Command::QuickCheck(id) => self.machine.handle(Event::NeedsCheck(id)),
            Command::Check(id) => self.begin_task(id, Task::Check),
            Command::WantLateActions(id) => {
                let late = self.specs[id.0].late.clone();
                for &index in &late {
                    self.machine.force(ActionId(index));
                }
                self.want(&late, self.machine.priority(id));
                self.machine.handle(Event::LateActionsWanted(
                    id,
                    late.into_iter().map(ActionId).collect(),
                ));
            }
            Command::Reuse { id, from } => {
                assert!(
                    self.machine.state(from).is_done(),
                    "{id:?} reuses a result that is not there"
                );
                self.tasks.push(Task::Reuse(id.0));
            }
            Command::LookUp(id) => self.begin_task(id, Task::LookUp),
            Command::RunRemotely(id) => self.begin_task(id, Task::RemoteRun),
            Command::Start(id, slot) => {
                assert!(
                    slot.0 < self.settings.jobs && self.slots.insert(slot.0, id.0).is_none(),
                    "{slot:?} is not free"
                );
                assert!(
                    self.free_tokens.is_none() || self.slots.len() <= self.held_tokens + 1,
                    "{id:?} has no token"
                );
                self.read.insert(id.0, self.key(id.0));
                self.log.started.push(id.0);
                self.log.most_running = self.log.most_running.max(self.slots.len());
                self.begin_task(id, Task::Process);
            }
            Command::Cancel(slot) => self.log.cancelled.push(self.slots[&slot.0]),
            Command::Finish(ids) => {
                self.log.batches.push(ids.len());
                self.tasks.extend(ids.iter().map(|id| Task::Finish(id.0)));
            }
            Command::Perform(id) => {
                self.read.insert(id.0, self.key(id.0));
                self.begin_task(id, Task::Finish);
            }
            Command::RequestToken => {
                assert!(
                    !self.tasks.contains(&Task::Token),
                    "a token was asked for twice"
                );
                self.tasks.push(Task::Token);
            }
            Command::ReleaseToken => {
                self.held_tokens -= 1;
                self.free_tokens = self.free_tokens.map(|free| free + 1);
            }
        }
    }

    fn begin_task(&mut self, id: ActionId, task: fn(usize) -> Task) {
        assert!(
            !self.is_halted,
            "{:?} began after the build halted",
            task(id.0)
        );
        // An action that was up to date may since have been forced to run for another one.
        let is_ready = |&earlier: &usize| {
            self.state(earlier).is_done() || self.machine.is_forced(ActionId(earlier))
        };
        assert!(
            self.specs[id.0].before.iter().all(is_ready),
            "{id:?} began before its inputs were done"
        );
        self.tasks.push(task(id.0));
    }
}
