//! Starts commands so that they can be stopped with all their children, even if forge is killed.
//!
//! Each job slot is a process group led by a watchdog: a second forge process that only waits on a pipe. When forge
//! dies the pipe closes, and the watchdog kills its group. It holds the build folder's lock until then, so a compiler
//! left over from one build never writes into the next.

use std::fs::File;
use std::io::{self, PipeReader, Read};
use std::os::fd::OwnedFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{PoisonError, RwLock};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, Signal, kill_current_process_group, kill_process_group};

use super::process::own_program;
use super::suspend;
use crate::support::OrLog;

/// A process that is started under this name serves as a watchdog. `ps` shows the name.
const WATCHDOG_NAME: &str = "forge-keeper";

/// How long a stopped command has to tidy up before it is killed.
const GRACE: Duration = Duration::from_millis(500);

/// How often a running command checks for a stop request. Most commands end sooner, and so cause no wake-up.
const STOP_CHECK_MS: i64 = 50;

/// Held shared while a child is between fork and exec, when it has a copy of every open file.
static SPAWNING: RwLock<()> = RwLock::new(());

/// Waits until no child is between fork and exec. Call it after writing and closing a program, because running the
/// program fails with ETXTBSY while a child still has it open.
pub fn await_spawns() {
    drop(SPAWNING.write());
}

/// If this process was started as a watchdog, serves as one and never returns. Call it first in `main`.
pub fn serve_as_watchdog() {
    if std::env::args_os()
        .next()
        .is_some_and(|name| name == WATCHDOG_NAME)
    {
        // A watchdog has no terminal and no log, so it cannot report an error.
        // Ctrl-Z stops the commands, but the watchdog must keep running to notice if forge is killed meanwhile.
        _ = signal_hook::flag::register(signal_hook::consts::SIGTSTP, std::sync::Arc::default());
        _ = io::copy(&mut io::stdin(), &mut io::sink());
        if rustix::process::getpgrp() == rustix::process::getpid() {
            _ = kill_current_process_group(Signal::KILL);
        }
        std::process::exit(1);
    }
}

/// Starts a command, even if its program has only just been written.
pub fn spawn(command: &mut Command) -> io::Result<Child> {
    let _spawning = SPAWNING.read().unwrap_or_else(PoisonError::into_inner);
    // The kernel closes a child's inherited files shortly after its parent resumes, so ETXTBSY is retried.
    for _ in 0..200 {
        match command.spawn() {
            Err(error) if error.kind() == io::ErrorKind::ExecutableFileBusy => {
                std::thread::sleep(Duration::from_millis(1));
            }
            spawned => return spawned,
        }
    }
    command.spawn()
}

/// How a command ended, and what it printed.
pub struct Exit {
    pub status: ExitStatus,
    /// Standard output and error, in the order of writing.
    pub log: Vec<u8>,
    /// The command was stopped because the caller said so.
    pub stopped: bool,
    /// The most memory that it used at one time, in KiB.
    pub peak_kb: u32,
}

impl Exit {
    /// How the command ended, to follow its name in a message.
    pub fn describe(&self) -> String {
        describe_status(self.status)
    }

    /// The exit status as a shell reports it.
    pub fn shell_status(&self) -> i32 {
        let of_signal = || 128 + self.status.signal().unwrap_or(0);
        self.status.code().unwrap_or_else(of_signal)
    }
}

/// How a process ended, to follow its name in a message.
pub fn describe_status(status: ExitStatus) -> String {
    match (status.code(), status.signal()) {
        (Some(code), _) => format!("exited with status {code}"),
        (_, Some(libc::SIGKILL)) => "was killed".into(),
        (_, Some(libc::SIGSEGV)) => "died of a segmentation fault".into(),
        (_, Some(libc::SIGABRT)) => "aborted".into(),
        (_, signal) => format!("died of signal {}", signal.unwrap_or_default()),
    }
}

/// A process group in which one command at a time runs.
#[derive(Default)]
pub struct ProcessGroup {
    watchdog: Option<Child>,
    lock: Option<File>,
}

impl ProcessGroup {
    /// A group that keeps `lock` open for as long as anything in it may be running.
    pub fn holding(lock: Option<File>) -> Self {
        Self {
            watchdog: None,
            lock,
        }
    }

    fn leader(&mut self) -> io::Result<Pid> {
        if let Some(watchdog) = &mut self.watchdog
            && watchdog.try_wait()?.is_none()
        {
            return Ok(Pid::from_child(watchdog));
        }
        if let Some(ended) = self.watchdog.take() {
            suspend::remove_group(Pid::from_child(&ended));
        }
        let held = self
            .lock
            .as_ref()
            .map(File::try_clone)
            .transpose()?
            .map_or_else(Stdio::null, Stdio::from);
        let mut command = Command::new(own_program());
        command
            .arg0(WATCHDOG_NAME)
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(held)
            .stderr(Stdio::null());
        let leader = Pid::from_child(self.watchdog.insert(spawn(&mut command)?));
        suspend::add_group(leader);
        Ok(leader)
    }

    /// Runs `command` to its end, or until `stop` returns true. Its standard output goes to `stdout` if given. A daemon
    /// that the command leaves behind is not waited for, even if it keeps the output pipe open. `limit_log` is called
    /// after each read, and may shorten the output that has been collected.
    pub fn run(
        &mut self,
        command: Command,
        stdout: Option<File>,
        stop: &dyn Fn() -> bool,
        limit_log: fn(&mut Vec<u8>),
    ) -> io::Result<Exit> {
        self.run_through(
            &mut |mut command| spawn(&mut command),
            command,
            stdout,
            stop,
            limit_log,
        )
    }

    /// Does what [`ProcessGroup::run`] does, but has `start` start the command.
    pub fn run_through(
        &mut self,
        start: &mut dyn FnMut(Command) -> io::Result<Child>,
        mut command: Command,
        stdout: Option<File>,
        stop: &dyn Fn() -> bool,
        limit_log: fn(&mut Vec<u8>),
    ) -> io::Result<Exit> {
        let leader = self.leader()?;
        let (reader, writer) = io::pipe()?;
        rustix::io::ioctl_fionbio(&reader, true)?;
        let stdout = stdout.map_or_else(
            || writer.try_clone().map(Stdio::from),
            |file| Ok(file.into()),
        )?;
        command
            .process_group(leader.as_raw_nonzero().get())
            .stdin(Stdio::null())
            .stdout(stdout)
            .stderr(writer);
        let child = Pid::from_child(&start(command)?);

        let (ended, mut pipe) = (exit_signal(child), Some(reader));
        let (mut log, mut stopped_at) = (Vec::new(), None);
        loop {
            let mut watched: Vec<PollFd<'_>> = ended
                .iter()
                .map(|fd| PollFd::new(fd, PollFlags::IN))
                .collect();
            watched.extend(pipe.iter().map(|fd| PollFd::new(fd, PollFlags::IN)));
            let millis = if watched.is_empty() { 1 } else { STOP_CHECK_MS };
            // If a signal cuts the wait short, the loop only looks again a little early.
            _ = poll(
                &mut watched,
                Some(&Timespec {
                    tv_sec: 0,
                    tv_nsec: millis * 1_000_000,
                }),
            );
            let reaped = reap(child)?;
            if let Some(reader) = &pipe {
                if !drain(reader, &mut log) {
                    pipe = None;
                }
                limit_log(&mut log);
            }
            if stopped_at.is_none() && reaped.is_none() && stop() {
                stopped_at = Some(Instant::now());
                kill_process_group(leader, Signal::TERM).or_log("stop a job");
            }
            if stopped_at.is_some_and(|at| reaped.is_some() || at.elapsed() > GRACE) {
                // The watchdog is not reaped yet, so no other process can have the group's id.
                kill_process_group(leader, Signal::KILL).or_log("kill a job");
            }
            if let Some((status, peak_kb)) = reaped {
                if stopped_at.is_some() {
                    self.dismiss();
                }
                return Ok(Exit {
                    status,
                    log,
                    stopped: stopped_at.is_some(),
                    peak_kb,
                });
            }
        }
    }

    /// Kills whatever the commands left running in the background.
    pub fn kill_remaining(&mut self) {
        if let Some(watchdog) = &self.watchdog {
            kill_process_group(Pid::from_child(watchdog), Signal::KILL)
                .or_log("kill what a job left running");
        }
        self.dismiss();
    }

    /// Ends only the watchdog, so that a daemon started by a compiler wrapper keeps running.
    fn dismiss(&mut self) {
        if let Some(mut watchdog) = self.watchdog.take() {
            suspend::remove_group(Pid::from_child(&watchdog));
            watchdog.kill().or_log("end a watchdog");
            watchdog.wait().or_log("reap a watchdog");
        }
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        self.dismiss();
    }
}

/// Takes what the pipe holds now, and says whether it is still open.
fn drain(pipe: &PipeReader, log: &mut Vec<u8>) -> bool {
    const AT_ONCE: u64 = 1 << 20;
    let read = pipe.take(AT_ONCE).read_to_end(log);
    read.map_or_else(
        |error| error.kind() == io::ErrorKind::WouldBlock,
        |count| count as u64 == AT_ONCE,
    )
}

/// Returns a descriptor that becomes readable when `child` ends, if the kernel supports that.
fn exit_signal(child: Pid) -> Option<OwnedFd> {
    #[cfg(target_os = "linux")]
    return rustix::process::pidfd_open(child, rustix::process::PidfdFlags::empty()).ok();
    #[cfg(not(target_os = "linux"))]
    return None;
}

/// The status and peak memory of `child`, if it has ended.
#[allow(
    unsafe_code,
    reason = "only wait4 tells one child's peak memory, and no safe crate offers it"
)]
fn reap(child: Pid) -> io::Result<Option<(ExitStatus, u32)>> {
    let mut status = 0;
    // SAFETY: all zeroes is a valid `rusage`, and both pointers are to locals that outlive the call.
    let (reaped, usage) = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (
            libc::wait4(
                child.as_raw_nonzero().get(),
                &mut status,
                libc::WNOHANG,
                &mut usage,
            ),
            usage,
        )
    };
    let peak_kb = if cfg!(target_os = "macos") {
        usage.ru_maxrss / 1024
    } else {
        usage.ru_maxrss
    };
    match reaped {
        -1 => Err(io::Error::last_os_error()),
        0 => Ok(None),
        _ => Ok(Some((
            ExitStatus::from_raw(status),
            u32::try_from(peak_kb).unwrap_or(u32::MAX),
        ))),
    }
}
