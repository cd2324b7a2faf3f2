//! Watch mode: builds, waits until something that the build read has changed, and builds again.
//!
//! The graph and the file table stay in memory. An event only says where to look. Whether anything changed is decided
//! by content, as in any build, so neither forge's own writes nor a `touch` start a build.

mod edits;
mod listener;
mod map;

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use forge_cache::{FileSet, FileValue, FileView};
use forge_manifest::{LOCAL_MANIFEST, MANIFEST};
use forge_plan::Goal;
use forge_scheduler::{BuildOutcome, Session, Watch};

pub(crate) use edits::Edits;
use listener::Listener;

use crate::driver::BuildAttempt;
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::project::Project;

/// A save is over when there has been no event for this long.
const QUIET: Duration = Duration::from_millis(2);
/// A file that is gone or empty is likely to be in the middle of a save, or of a branch switch.
const QUIET_IF_GONE: Duration = Duration::from_millis(40);
const LONGEST_BURST: Duration = Duration::from_secs(1);
const POLL_EVERY: Duration = Duration::from_millis(250);
/// A build that changes its own inputs is repeated at most this many times in a row.
const MOST_REPEATS: u32 = 3;

/// A callback that runs after each complete build. It may add rows to the outcome's `files`, and must leave the session
/// unpaused.
pub(crate) type AfterBuild<'a> = &'a mut dyn FnMut(
    &Project,
    &mut Session,
    &mut BuildOutcome,
    &mut Edits<'_>,
) -> Result<(), Failure>;

struct Watcher<'a> {
    call: &'a Invocation,
    project: Project,
    session: Session,
    listener: Arc<Listener>,
    wake: Sender<()>,
    woken: Receiver<()>,
    /// What the latest build depended on.
    files: FileSet,
    cancellations: edits::Cancellations,
}

/// What follows a build.
#[derive(Clone, Copy, PartialEq)]
enum Next {
    /// Nothing is left to do until a file changes.
    Wait,
    /// A file changed during the build, which the build itself may have done.
    Repeat,
    /// A file changed while the tests ran.
    Rebuild,
}

/// Returns only when interrupted, or when there is no project to watch.
pub(crate) fn run(
    call: &Invocation,
    goal: &Goal,
    poll: bool,
    after_build: AfterBuild<'_>,
) -> Result<(), Failure> {
    let (wake, woken) = mpsc::channel();
    forge_host::signals::catch_interrupts(&call.interrupted);
    forge_host::signals::on_interrupt(wake.clone());
    let project = first_project(call, &woken)?;
    let mut session = call.open(&project)?;
    session.pause();
    let listener = Arc::new(Listener::new(
        &project,
        session.state().clone(),
        call.console.clone(),
        wake.clone(),
        poll,
    ));
    let mut watcher = Watcher {
        call,
        project,
        session,
        listener,
        wake,
        woken,
        files: FileSet::default(),
        cancellations: Default::default(),
    };
    let mut repeats = 0;
    loop {
        let next = watcher.build(goal, after_build).unwrap_or_else(|failure| {
            if !call.is_interrupted() {
                call.console.failure(&failure);
            }
            Next::Wait
        });
        watcher.session.pause();
        repeats = if next == Next::Repeat { repeats + 1 } else { 0 };
        if next != Next::Wait && watcher.await_quiet(QUIET * (1 << repeats.min(6))) {
            repeats = 0;
        }
        if !call.is_interrupted() && (next == Next::Wait || repeats > MOST_REPEATS) {
            call.console
                .status("Watching", "for changes; Ctrl-C ends it");
            watcher.await_change();
            repeats = 0;
        }
        if call.is_interrupted() {
            return Err(Failure::Interrupted);
        }
    }
}

/// While the top manifest is broken there is no build folder to keep state in, so it is polled.
fn first_project(call: &Invocation, woken: &Receiver<()>) -> Result<Project, Failure> {
    let mut shown = None;
    while !call.is_interrupted() {
        match call.project() {
            Ok(project) => return Ok(project),
            Err(problem) if problem.place.is_none() => return Err(problem.into()),
            Err(problem) if shown.as_ref() != Some(&problem) => {
                call.console.error(shown.insert(problem))
            }
            Err(_) => _ = woken.recv_timeout(POLL_EVERY),
        }
    }
    Err(Failure::Interrupted)
}

impl Watcher<'_> {
    fn build(&mut self, goal: &Goal, after_build: AfterBuild<'_>) -> Result<Next, Failure> {
        let (call, began) = (self.call, Instant::now());
        let mut reporter = call.reporter(false, began);
        let project = call.project().inspect_err(|_| reporter.fail_unplanned())?;
        if project != self.project {
            (self.session, self.project) = (call.open(&project)?, project);
        } else {
            call.resume(&self.project, &mut self.session)?;
        }
        self.follow_state();
        let files = &self.listener.state.files;
        files.refresh(&self.listener.take_suspects());
        files.invalidate_except(&self.listener.covered());

        let mut options = call
            .options(&self.project, false)
            .inspect_err(|_| reporter.fail_unplanned())?;
        options.watch = Some(self.listener.clone());
        let BuildAttempt {
            mut outcome,
            planning,
        } = call.run(
            &self.project,
            &mut self.session,
            goal,
            &options,
            &mut reporter,
            None,
        )?;
        drop(options);
        let mut result = match planning {
            Ok(()) => reporter.finish(&outcome),
            Err(failure) => {
                reporter.fail_unplanned();
                Err(failure)
            }
        };
        let mut edits = Edits::new(&self.listener, &mut self.cancellations);
        if result.is_ok() && !outcome.outdated {
            result = after_build(&self.project, &mut self.session, &mut outcome, &mut edits);
        }
        let is_edited = edits.any;
        self.files = outcome.files;
        // Another build may have had the folder while the tests ran.
        if self.follow_state() || outcome.outdated {
            return Ok(Next::Repeat);
        }
        if is_edited {
            Ok(Next::Rebuild)
        } else {
            result.map(|()| Next::Wait)
        }
    }

    /// Replaces the listener if the state was reloaded, because row ids belong to one state. Returns whether it did.
    fn follow_state(&mut self) -> bool {
        let state = self.session.state().clone();
        let is_new = !Arc::ptr_eq(&state, &self.listener.state);
        if is_new {
            let (console, poll) = (self.call.console.clone(), self.listener.is_polling());
            self.listener = Arc::new(Listener::new(
                &self.project,
                state,
                console,
                self.wake.clone(),
                poll,
            ));
            self.files = FileSet::default();
        }
        is_new
    }

    /// Waits until there has been no event for `quiet`, and says whether there was any.
    fn await_quiet(&self, quiet: Duration) -> bool {
        let (began, mut any) = (Instant::now(), false);
        while began.elapsed() < LONGEST_BURST
            && !self.call.is_interrupted()
            && self.woken.recv_timeout(quiet).is_ok()
        {
            any = true;
        }
        any
    }

    /// Returns when a file that the latest build depended on has changed, or at an interrupt.
    fn await_change(&mut self) {
        let files = &self.listener.state.files;
        // The manifests are always watched, because after any failure a change to them is worth another try.
        self.files.extend(
            [MANIFEST, LOCAL_MANIFEST].map(|name| files.id(&name.into(), FileView::Content)),
        );
        files.validate(&self.files);
        let mut polled = None;
        while !self.call.is_interrupted() {
            let changed = self.listener.take_changes(&self.files, &mut polled);
            if let Some(&first) = changed.first() {
                log::debug!(
                    "{} files changed, among them {}",
                    changed.len(),
                    files.path(first)
                );
                let is_gone = |&id: &_| {
                    files.value(id) == FileValue::Absent
                        || files.view(id) == FileView::Content && files.size(id) == 0
                };
                if changed.iter().any(is_gone) {
                    self.await_quiet(QUIET_IF_GONE);
                }
                return;
            }
            if self.listener.is_polling() {
                _ = self.woken.recv_timeout(POLL_EVERY);
            } else if self.woken.recv().is_ok() {
                self.await_quiet(QUIET);
            }
        }
    }
}
