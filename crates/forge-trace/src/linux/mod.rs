//! Tracing by seccomp's user notification.
//!
//! A seccomp filter belongs to the thread that installs it, and to every process that the thread starts. So each
//! command is started by a thread of its own, and the rest of forge stays unfiltered. A second thread receives each
//! filtered call, records it, and lets it go on.

mod caller;
mod calls;
mod filter;
mod leftovers;
mod listener;
mod signals;

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};

pub use leftovers::serve_leftover_processes;
use listener::{Answer, Listener};

use crate::recorder::Recorder;
use crate::trace::Trace;

/// Calls can be continued since Linux 5.5, and a listener learns that its last process has ended since 5.8.
const OLDEST_KERNEL: [u32; 2] = [5, 8];

/// Says why commands cannot be traced here, if they cannot.
pub fn check_support() -> Result<(), String> {
    static ANSWER: OnceLock<Result<(), String>> = OnceLock::new();
    ANSWER.get_or_init(probe).clone()
}

fn probe() -> Result<(), String> {
    let system = rustix::system::uname();
    let release = system.release().to_string_lossy();
    let numbers = release.split(|c: char| !c.is_ascii_digit());
    let version: Vec<u32> = numbers
        .take(2)
        .filter_map(|number| number.parse().ok())
        .collect();
    if version[..] < OLDEST_KERNEL[..] {
        return Err(format!("Linux {release} is too old for tracing"));
    }
    caller::check_access()?;
    let installed =
        thread::Builder::new().spawn(|| filter::install(&filter::allow_all()).map(drop));
    match installed.and_then(|thread| thread.join().unwrap_or(Ok(()))) {
        Ok(()) => Ok(()),
        Err(error) if error.raw_os_error() == Some(libc::EBUSY) => {
            Err("forge is itself being traced, by another forge or a container".into())
        }
        Err(error) => Err(format!("the system does not allow tracing: {error}")),
    }
}

/// Watches one command, from its start until [`Tracer::finish`].
pub struct Tracer {
    /// Dropping this tells the filtered thread that the command has ended.
    ended: SyncSender<()>,
    filtered_thread: JoinHandle<()>,
    server: JoinHandle<Option<(Trace, Listener)>>,
}

/// What the filtered thread gives the server: the listener, and its own thread id.
type Installed = (Listener, u32);

impl Tracer {
    /// Starts `command`. `root` is the real path of the project's root, for [`Uses::through_root`](crate::Uses).
    pub fn spawn(command: Command, root: &Path) -> io::Result<(Child, Self)> {
        Self::start(command, Recorder::new(root, None))
    }

    /// Does what [`Tracer::spawn`] does, and sends the real path of each input file when the command first reads it.
    /// The channel closes when the trace ends.
    pub fn spawn_announcing(
        command: Command,
        root: &Path,
        first_reads: Sender<PathBuf>,
    ) -> io::Result<(Child, Self)> {
        Self::start(command, Recorder::new(root, Some(first_reads)))
    }

    fn start(mut command: Command, recorder: Recorder) -> io::Result<(Child, Self)> {
        // These channels do not allocate when they are sent on. An allocator may open files, and such a call would wait
        // for a server that has no listener yet.
        let (send_listener, installed) = mpsc::sync_channel::<Installed>(1);
        let (send_child, spawned) = mpsc::sync_channel::<io::Result<Child>>(1);
        let (ended, wait_for_end) = mpsc::sync_channel::<()>(1);
        let is_over = Arc::new(AtomicBool::new(false));

        let is_over_for_server = is_over.clone();
        let server = thread::Builder::new()
            .spawn(move || serve(&installed, recorder, &is_over_for_server))?;
        let filtered_thread = thread::Builder::new().spawn(move || {
            let own_id = rustix::thread::gettid()
                .as_raw_nonzero()
                .get()
                .cast_unsigned();
            match filter::install(&filter::for_calls(calls::NUMBERS)) {
                Ok(listener) => _ = send_listener.send((Listener::new(listener), own_id)),
                Err(error) => {
                    _ = send_child.send(Err(error));
                    return;
                }
            }
            let child = forge_host::process::spawn(&mut command);
            // The command holds the write ends of the child's pipes.
            drop(command);
            _ = send_child.send(child);
            // The thread must outlive the child, which may have asked for a signal at its parent's end.
            _ = wait_for_end.recv();
            is_over.store(true, SeqCst);
            // Any filtered call wakes the server.
            _ = Path::new("/").exists();
        })?;
        let tracer = Self {
            ended,
            filtered_thread,
            server,
        };
        match spawned.recv().map_err(io::Error::other)? {
            Ok(child) => Ok((child, tracer)),
            Err(error) => {
                tracer.finish();
                Err(error)
            }
        }
    }

    /// Ends the trace. Call it once the command has been waited for. A daemon that it left behind keeps working.
    pub fn finish(self) -> Trace {
        drop(self.ended);
        let served = self.server.join();
        _ = self.filtered_thread.join();
        match served {
            Ok(Some((mut trace, listener))) => {
                trace.has_left_a_process = leftovers::keep_answering(listener);
                trace
            }
            _ => Trace {
                blind_spot: Some("it could not be traced to its end".into()),
                ..Trace::default()
            },
        }
    }
}

/// Records calls until the filtered thread says that the command is over.
fn serve(
    installed: &Receiver<Installed>,
    mut recorder: Recorder,
    is_over: &AtomicBool,
) -> Option<(Trace, Listener)> {
    let (listener, filtered_thread) = installed.recv().ok()?;
    listener.prefer_quick_wake_up();
    loop {
        let call = match listener.receive() {
            Ok(Some(call)) => call,
            Ok(None) => {
                recorder.note_interruption();
                continue;
            }
            Err(error) => {
                log::debug!("cannot receive a traced call: {error}");
                return None;
            }
        };
        let mut answer = Answer::Continue;
        if call.pid != filtered_thread {
            match calls::record(&call, &mut recorder) {
                Ok(chosen) => answer = chosen,
                Err(error) if listener.is_waiting(&call) => recorder.note_blind_spot(format!(
                    "it has a process whose calls cannot be read: {error}"
                )),
                // A caller that has been killed meanwhile cannot be read, but then it never makes the call.
                Err(_) => {}
            }
        }
        let is_last = call.pid == filtered_thread && is_over.load(SeqCst);
        if !listener.resume(&call, answer) && !is_last {
            recorder.note_interruption();
        }
        if is_last {
            return Some((recorder.finish(), listener));
        }
    }
}
