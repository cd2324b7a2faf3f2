//! Writes and installs the seccomp filter, a BPF program that picks the calls to report.

use std::io;
use std::mem::offset_of;
use std::os::fd::{FromRawFd, OwnedFd};

use libc::{
    BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, c_long, seccomp_data,
    sock_filter,
};

use super::signals;

/// The `AUDIT_ARCH_` value of the calls that the tracer understands.
#[cfg(target_arch = "x86_64")]
pub(super) const NATIVE_ARCH: u32 = 0xC000_003E;
#[cfg(target_arch = "aarch64")]
pub(super) const NATIVE_ARCH: u32 = 0xC000_00B7;

/// The calls of the x32 ABI have the native architecture, and numbers from this one up.
pub(super) const FIRST_X32_CALL: u32 = 0x4000_0000;

/// `exit`, `open`, `execve`, `exit_group` and `openat` of the 32-bit architecture. One report is enough to know that
/// such a program ran, so its other calls are not slowed.
#[cfg(target_arch = "x86_64")]
const FOREIGN_CALLS: [c_long; 5] = [1, 5, 11, 252, 295];
#[cfg(target_arch = "aarch64")]
const FOREIGN_CALLS: [c_long; 5] = [1, 5, 11, 248, 322];

fn instruction(code: u32, k: u32, if_true: usize, if_false: usize) -> sock_filter {
    let offset = |count| u8::try_from(count).expect("the filter is shorter than the longest jump");
    sock_filter {
        code: code as u16,
        jt: offset(if_true),
        jf: offset(if_false),
        k,
    }
}

fn load(offset: usize) -> sock_filter {
    instruction(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0, 0)
}

fn verdict(action: u32) -> sock_filter {
    instruction(BPF_RET | BPF_K, action, 0, 0)
}

/// Instructions that report a call if it is among `numbers`, and allow it otherwise.
fn report_any_of(numbers: &[c_long]) -> Vec<sock_filter> {
    let mut program = vec![
        load(offset_of!(seccomp_data, nr)),
        instruction(
            BPF_JMP | BPF_JGE | BPF_K,
            FIRST_X32_CALL,
            numbers.len() + 1,
            0,
        ),
    ];
    for (index, &number) in numbers.iter().enumerate() {
        program.push(instruction(
            BPF_JMP | BPF_JEQ | BPF_K,
            number as u32,
            numbers.len() - index,
            0,
        ));
    }
    program.extend([
        verdict(libc::SECCOMP_RET_ALLOW),
        verdict(libc::SECCOMP_RET_USER_NOTIF),
    ]);
    program
}

/// A filter that reports the native calls in `numbers`, and some calls of any other architecture.
pub(super) fn for_calls(numbers: &[c_long]) -> Vec<sock_filter> {
    let foreign = report_any_of(&FOREIGN_CALLS);
    let mut program = vec![
        load(offset_of!(seccomp_data, arch)),
        instruction(BPF_JMP | BPF_JEQ | BPF_K, NATIVE_ARCH, foreign.len(), 0),
    ];
    program.extend(foreign);
    let handlers = allow_harmless_signal_calls();
    program.extend([
        load(offset_of!(seccomp_data, nr)),
        skip_unless(libc::SYS_rt_sigaction as u32, handlers.len()),
    ]);
    program.extend(handlers);
    program.extend(report_any_of(numbers));
    program
}

/// Skips `count` instructions unless the loaded word is `value`.
fn skip_unless(value: u32, count: usize) -> sock_filter {
    instruction(BPF_JMP | BPF_JEQ | BPF_K, value, 0, count)
}

/// Instructions that allow a call of `rt_sigaction` which is of no interest, and go on with any other.
fn allow_harmless_signal_calls() -> Vec<sock_filter> {
    let first_argument = offset_of!(seccomp_data, args);
    let mut program = vec![load(first_argument)];
    for signal in signals::HARMLESS {
        program.extend([
            skip_unless(signal.cast_unsigned(), 1),
            verdict(libc::SECCOMP_RET_ALLOW),
        ]);
    }
    // Programs ask about their signal handlers far more often than they set one. A question has a null second argument.
    let second_argument = first_argument + size_of::<u64>();
    program.extend([
        load(second_argument),
        skip_unless(0, 3),
        load(second_argument + size_of::<u32>()),
        skip_unless(0, 1),
        verdict(libc::SECCOMP_RET_ALLOW),
    ]);
    program
}

pub(super) fn allow_all() -> Vec<sock_filter> {
    vec![verdict(libc::SECCOMP_RET_ALLOW)]
}

/// Installs `program` for the calling thread alone, and returns its listener. This cannot be undone.
#[allow(
    unsafe_code,
    reason = "no safe crate installs a filter with a listener without linking libseccomp"
)]
pub(super) fn install(program: &[sock_filter]) -> io::Result<OwnedFd> {
    rustix::thread::set_no_new_privs(true)?;
    let header = libc::sock_fprog {
        len: program.len() as u16,
        filter: program.as_ptr().cast_mut(),
    };
    let install_with = |flags: libc::c_ulong| {
        // SAFETY: `header` describes `program`, and the kernel only reads both, before the call returns.
        let result = unsafe {
            libc::syscall(
                libc::SYS_seccomp,
                libc::SECCOMP_SET_MODE_FILTER,
                flags,
                &raw const header,
            )
        };
        if result < 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: the result is a new descriptor that nothing else owns.
        Ok(unsafe { OwnedFd::from_raw_fd(result as i32) })
    };
    // Without `SPEC_ALLOW`, kernels before 5.16 slow a filtered process down to guard against speculation.
    let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
    // Since Linux 5.19, this flag keeps a signal from interrupting a call that the tracer has received.
    match install_with(flags | libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV) {
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => install_with(flags),
        installed => installed,
    }
}
