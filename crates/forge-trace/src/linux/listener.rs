//! The descriptor on which the kernel reports filtered calls. Each call waits until it is answered.

#![allow(
    unsafe_code,
    reason = "the listener is driven by ioctl calls that no safe crate offers"
)]

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use libc::{seccomp_notif, seccomp_notif_resp};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// The request numbers of `<linux/seccomp.h>`.
const RECEIVE: libc::Ioctl = libc::_IOWR::<seccomp_notif>(b'!' as u32, 0);
const SEND: libc::Ioctl = libc::_IOWR::<seccomp_notif_resp>(b'!' as u32, 1);
const ID_VALID: libc::Ioctl = libc::_IOW::<u64>(b'!' as u32, 2);
const SET_FLAGS: libc::Ioctl = libc::_IOW::<u64>(b'!' as u32, 4);
const SYNC_WAKE_UP: libc::c_ulong = 1;

pub(super) struct Listener(OwnedFd);

#[derive(PartialEq, Eq)]
pub(super) enum Readiness {
    HasCall,
    Idle,
    /// No process has the filter any more.
    Unused,
}

/// What becomes of a waiting call.
#[derive(Clone, Copy)]
pub(super) enum Answer {
    /// The kernel carries it out.
    Continue,
    /// It fails as it would on a kernel that lacks it.
    Unavailable,
}

impl Listener {
    pub(super) fn new(descriptor: OwnedFd) -> Self {
        Self(descriptor)
    }

    pub(super) fn into_descriptor(self) -> OwnedFd {
        self.0
    }

    /// Has the caller and the tracer take turns on one processor, which is several times faster. Kernels before 6.6
    /// refuse this, and that costs only time.
    pub(super) fn prefer_quick_wake_up(&self) {
        // SAFETY: this request takes its flags by value.
        unsafe { libc::ioctl(self.0.as_raw_fd(), SET_FLAGS, SYNC_WAKE_UP) };
    }

    /// Waits for a call. Returns `None` if a signal took the call back before it was received.
    pub(super) fn receive(&self) -> io::Result<Option<seccomp_notif>> {
        // SAFETY: the struct holds only integers, and the kernel requires it to be zeroed.
        let mut call: seccomp_notif = unsafe { std::mem::zeroed() };
        // SAFETY: the request number holds the size of `seccomp_notif`, and the kernel writes just one.
        match retry(|| unsafe { libc::ioctl(self.0.as_raw_fd(), RECEIVE, &raw mut call) }) {
            Ok(()) => Ok(Some(call)),
            Err(error) if error.raw_os_error() == Some(libc::ENOENT) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Lets the caller go on. Returns false if it had stopped waiting.
    pub(super) fn resume(&self, call: &seccomp_notif, answer: Answer) -> bool {
        let (error, flags) = match answer {
            Answer::Continue => (0, libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32),
            Answer::Unavailable => (-libc::ENOSYS, 0),
        };
        let mut response = seccomp_notif_resp {
            id: call.id,
            val: 0,
            error,
            flags,
        };
        // SAFETY: the kernel reads one `seccomp_notif_resp`.
        retry(|| unsafe { libc::ioctl(self.0.as_raw_fd(), SEND, &raw mut response) }).is_ok()
    }

    pub(super) fn is_waiting(&self, call: &seccomp_notif) -> bool {
        // SAFETY: the kernel reads one `u64`.
        retry(|| unsafe { libc::ioctl(self.0.as_raw_fd(), ID_VALID, &raw const call.id) }).is_ok()
    }

    /// Waits until there is a call or no process is left, for at most `timeout`.
    pub(super) fn wait(&self, timeout: Option<Duration>) -> Readiness {
        let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout).ok());
        let mut watched = [PollFd::new(&self.0, PollFlags::IN)];
        // If a signal cuts the wait short, no event is set.
        _ = poll(&mut watched, timeout.as_ref());
        let events = watched[0].revents();
        if events.contains(PollFlags::IN) {
            Readiness::HasCall
        } else if events.intersects(PollFlags::HUP | PollFlags::NVAL) {
            Readiness::Unused
        } else {
            Readiness::Idle
        }
    }
}

/// Repeats an ioctl that a signal to forge has interrupted.
fn retry(mut ioctl: impl FnMut() -> libc::c_int) -> io::Result<()> {
    while ioctl() < 0 {
        let error = io::Error::last_os_error();
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(())
}
