//! Decides when each test starts and whether it is cut short: by `-j`, a jobserver, Ctrl-C and edits.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Sender};
use std::time::Duration;

use forge_base::{OrLog, Product, locked};
use forge_inplace::BuildSystem;
use jobserver::{Acquired, HelperThread};

use super::queue::TestQueue;
use super::{TestResult, TestStatus, run_repeatedly};
use crate::invocation::Invocation;
use crate::output::Progress;
use crate::project::Project;

/// How often edits and Ctrl-C are looked for while no test ends.
const POLL: Duration = Duration::from_millis(50);

/// Gives the indices of the tests that an edit has outdated since it was last called.
pub(crate) type Outdated<'a> = &'a mut dyn FnMut() -> Vec<usize>;

/// A test with all the words that it is started with.
pub(super) struct TestProcess {
    pub test: Product,
    /// How often it is run, unless it fails.
    pub runs: usize,
}

enum Message {
    Token(Option<Acquired>),
    Ended {
        slot: usize,
        index: usize,
        result: Box<TestResult>,
    },
}

/// The tokens of the jobserver that forge runs under. Every test after the first holds one.
struct Tokens {
    helper: HelperThread,
    held: Vec<Acquired>,
    is_requested: bool,
}

impl Tokens {
    fn of(call: &Invocation, messages: Sender<Message>) -> Option<Self> {
        let deliver = move |token: std::io::Result<Acquired>| {
            _ = messages.send(Message::Token(
                token.or_log("get a token from the jobserver"),
            ))
        };
        let helper = call
            .jobserver
            .clone()?
            .into_helper_thread(deliver)
            .or_log("use the jobserver")?;
        Some(Self {
            helper,
            held: Vec::new(),
            is_requested: false,
        })
    }

    /// Whether a test may start beside `running` others. If not, a token is asked for.
    fn allow(&mut self, running: usize) -> bool {
        if self.held.len() < running && !self.is_requested {
            self.is_requested = true;
            self.helper.request_token();
        }
        self.held.len() >= running
    }
}

/// `ctest` runs one test at a time unless it is told otherwise, and many projects' tests rely on that and on their order.
pub(crate) fn runs_in_listed_order(call: &Invocation, project: &Project) -> bool {
    project
        .in_place
        .as_ref()
        .is_some_and(|project| project.system == BuildSystem::Cmake)
        && call.flags.jobs.is_none_or(|jobs| jobs.get() == 1)
}

/// The result of a test that is not started, because a test that sets up for it has failed.
fn without_setup(test: &Product, failed_tests: &[&String]) -> Option<TestResult> {
    let setups = &test.rules.as_ref()?.setups;
    let failed = setups.iter().find(|name| failed_tests.contains(name))?;
    Some(TestResult {
        cause: format!("was not run, because {failed} failed to set up for it"),
        ..TestResult::not_run(test, TestStatus::Failed)
    })
}

/// `on_end` gets the index and the result of each process that ends. Those that are cancelled before they start have none.
pub(super) fn run_all(
    call: &Invocation,
    project: &Project,
    processes: &[TestProcess],
    outdated: Outdated<'_>,
    on_end: &mut dyn FnMut(usize, TestResult),
) {
    let tests: &[&Product] = &Vec::from_iter(processes.iter().map(|process| &process.test));
    let mut failed_tests = Vec::new();
    let keeps_order = runs_in_listed_order(call, project);
    let mut queue = TestQueue::new(tests, keeps_order);
    let cancelled: Vec<AtomicBool> = tests.iter().map(|_| AtomicBool::new(false)).collect();
    let (messages, inbox) = mpsc::channel();
    let mut tokens = Tokens::of(call, messages.clone());
    let mut limit = if keeps_order {
        1
    } else {
        call.job_limit().get()
    };
    let (mut progress, mut done) = (Progress::new(&call.console, "Testing"), 0);
    let mut busy_slots: Vec<usize> = Vec::new();

    let setups = &Mutex::default();

    std::thread::scope(|scope| {
        loop {
            queue.drop_waiting(|index| call.is_interrupted() || cancelled[index].load(Relaxed));
            while busy_slots.len() < limit
                && let Some(index) = queue.next()
                && tokens
                    .as_mut()
                    .is_none_or(|tokens| tokens.allow(busy_slots.len()))
            {
                queue.start(index);
                let (test, runs) = (tests[index], processes[index].runs);
                let refused = without_setup(test, &failed_tests);
                let slot = (0..)
                    .find(|slot| !busy_slots.contains(slot))
                    .unwrap_or_default();
                busy_slots.push(slot);
                progress.start(slot, "Running", || test.name.clone());
                let (messages, is_cancelled, interrupted) =
                    (messages.clone(), &cancelled[index], &*call.interrupted);
                scope.spawn(move || {
                    let stop = || interrupted.load(Relaxed) || is_cancelled.load(Relaxed);
                    let result = refused
                        .unwrap_or_else(|| run_repeatedly(project, test, runs, &stop, setups));
                    _ = messages.send(Message::Ended {
                        slot,
                        index,
                        result: Box::new(result),
                    });
                });
            }
            if let Some(tokens) = &mut tokens {
                tokens.held.truncate(busy_slots.len().saturating_sub(1));
            }
            progress.set(done, tests.len());
            if busy_slots.is_empty() {
                break;
            }
            match (inbox.recv_timeout(POLL), &mut tokens) {
                (
                    Ok(Message::Ended {
                        slot,
                        index,
                        result,
                    }),
                    _,
                ) => {
                    busy_slots.retain(|&busy| busy != slot);
                    queue.end(index);
                    progress.end(slot);
                    if result.status.is_failure() {
                        failed_tests.push(&tests[index].name);
                    }
                    on_end(index, *result);
                    done += 1;
                }
                (Ok(Message::Token(Some(token))), Some(tokens)) => {
                    tokens.held.push(token);
                    tokens.is_requested = false;
                }
                // The jobserver is broken, so `-j` alone decides from here on.
                (Ok(Message::Token(_)), _) => (tokens, limit) = (None, call.jobs().get()),
                (Err(_), _) => {}
            }
            for index in outdated() {
                cancelled[index].store(true, Relaxed);
            }
        }
    });
    for mut group in locked(setups).drain(..) {
        group.sweep();
    }
}
