//! The system calls that name a file, and what each does to it.

use std::io;
use std::path::PathBuf;

use libc::{AT_FDCWD, c_long, seccomp_notif};

use super::caller::Caller;
use super::filter::{FIRST_X32_CALL, NATIVE_ARCH};
use super::listener::Answer;
use super::signals;
use crate::processes;
use crate::recorder::{Access, Recorder, RenameKind};

/// Calls that were added after Linux 5.0 have the same number on every architecture.
const SYS_FCHMODAT2: c_long = 452;

/// Defines `NUMBERS` and `decode` from one table, so that the filter reports exactly the calls that are decoded.
macro_rules! calls {
    ($call:ident; $($(#[$only:meta])? $number:path => $effect:expr,)*) => {
        pub(super) const NUMBERS: &[c_long] = &[$($(#[$only])? $number,)*];

        fn decode(number: c_long, $call: &mut Call<'_>) -> io::Result<()> {
            match number {
                $($(#[$only])? $number => $effect,)*
                _ => Ok(()),
            }
        }
    };
}

calls! { call;
    libc::SYS_openat => call.open(At(0, 1), call.int(2)),
    libc::SYS_openat2 => call.open_how(),
    libc::SYS_newfstatat => call.access(Access::Status, At(0, 1), call.follows(3)),
    libc::SYS_statx => call.access(Access::Status, At(0, 1), call.follows(2)),
    libc::SYS_faccessat => call.access(Access::Exists, At(0, 1), true),
    libc::SYS_faccessat2 => call.access(Access::Exists, At(0, 1), call.follows(3)),
    libc::SYS_readlinkat => call.access(Access::Exists, At(0, 1), false),
    libc::SYS_chdir => call.access(Access::Exists, InCwd(0), true),
    libc::SYS_getdents64 => call.access(Access::List, Descriptor(0), true),
    libc::SYS_execve => call.access(Access::Run, InCwd(0), true),
    libc::SYS_execveat => call.execute_at(),
    libc::SYS_mkdirat => call.access(Access::Create, At(0, 1), false),
    libc::SYS_mknodat => call.access(Access::Create, At(0, 1), false),
    libc::SYS_symlinkat => call.access(Access::Create, At(1, 2), false),
    libc::SYS_linkat => call.link(At(0, 1), At(2, 3), call.int(4) & libc::AT_SYMLINK_FOLLOW != 0),
    libc::SYS_unlinkat => call.access(Access::Remove, At(0, 1), false),
    SYS_RENAMEAT => call.rename(At(0, 1), At(2, 3), 0),
    libc::SYS_renameat2 => call.rename(At(0, 1), At(2, 3), call.int(4).cast_unsigned()),
    libc::SYS_truncate => call.access(Access::Update, InCwd(0), true),
    libc::SYS_fchmodat => call.access(Access::Touch, At(0, 1), true),
    SYS_FCHMODAT2 => call.access(Access::Touch, At(0, 1), call.follows(3)),
    libc::SYS_fchownat => call.access(Access::Touch, At(0, 1), call.follows(4)),
    libc::SYS_utimensat => call.access(Access::Update, At(0, 1), call.follows(3)),

    // Newer architectures have only the forms above.
    #[cfg(target_arch = "x86_64")] libc::SYS_open => call.open(InCwd(0), call.int(1)),
    #[cfg(target_arch = "x86_64")] libc::SYS_creat => call.access(Access::Replace, InCwd(0), true),
    #[cfg(target_arch = "x86_64")] libc::SYS_stat => call.access(Access::Status, InCwd(0), true),
    #[cfg(target_arch = "x86_64")] libc::SYS_lstat => call.access(Access::Status, InCwd(0), false),
    #[cfg(target_arch = "x86_64")] libc::SYS_access => call.access(Access::Exists, InCwd(0), true),
    #[cfg(target_arch = "x86_64")] libc::SYS_readlink => call.access(Access::Exists, InCwd(0), false),
    #[cfg(target_arch = "x86_64")] libc::SYS_getdents => call.access(Access::List, Descriptor(0), true),
    #[cfg(target_arch = "x86_64")] libc::SYS_mkdir => call.access(Access::Create, InCwd(0), false),
    #[cfg(target_arch = "x86_64")] libc::SYS_mknod => call.access(Access::Create, InCwd(0), false),
    #[cfg(target_arch = "x86_64")] libc::SYS_symlink => call.access(Access::Create, InCwd(1), false),
    #[cfg(target_arch = "x86_64")] libc::SYS_link => call.link(InCwd(0), InCwd(1), false),
    #[cfg(target_arch = "x86_64")] libc::SYS_unlink => call.access(Access::Remove, InCwd(0), false),
    #[cfg(target_arch = "x86_64")] libc::SYS_rmdir => call.access(Access::Remove, InCwd(0), false),
    #[cfg(target_arch = "x86_64")] libc::SYS_rename => call.rename(InCwd(0), InCwd(1), 0),
    #[cfg(target_arch = "x86_64")] libc::SYS_chmod => call.access(Access::Touch, InCwd(0), true),
    #[cfg(target_arch = "x86_64")] libc::SYS_chown => call.access(Access::Touch, InCwd(0), true),
    #[cfg(target_arch = "x86_64")] libc::SYS_utime => call.access(Access::Update, InCwd(0), true),
    #[cfg(target_arch = "x86_64")] libc::SYS_utimes => call.access(Access::Update, InCwd(0), true),

    libc::SYS_rt_sigaction => signals::inspect_handler(call.caller, call.int(0), call.args[1], call.recorder),
    libc::SYS_io_uring_setup => call.set_up_io_uring(),
    libc::SYS_open_by_handle_at => call.blind("it opens a file by a handle, which forge cannot trace"),
    libc::SYS_chroot => call.blind(OWN_VIEW),
    libc::SYS_pivot_root => call.blind(OWN_VIEW),
    libc::SYS_mount => call.blind(OWN_VIEW),
    libc::SYS_move_mount => call.blind(OWN_VIEW),
    libc::SYS_setns => call.blind(OWN_VIEW),
}

/// libc does not name this call on every architecture that has it.
const SYS_RENAMEAT: c_long = if cfg!(target_arch = "x86_64") {
    264
} else {
    38
};

const OWN_VIEW: &str =
    "it changes its view of the file system, so forge cannot tell which files its paths name";

/// These programs are built on libuv, which sets up an io_uring for every event loop, and works as well without one.
const LIBUV_PROGRAMS: [&str; 4] = ["cmake", "ctest", "cpack", "node"];

/// Which arguments of a call name a file.
#[derive(Clone, Copy)]
enum Name {
    /// A path that starts in the working folder.
    InCwd(usize),
    /// A folder's descriptor, and a path that starts there.
    At(usize, usize),
    Descriptor(usize),
}
use Name::{At, Descriptor, InCwd};

struct Call<'a> {
    caller: Caller,
    args: [u64; 6],
    recorder: &'a mut Recorder,
    answer: Answer,
}

/// Tells `recorder` what a waiting call is about to do. It fails if the caller's memory cannot be read.
pub(super) fn record(call: &seccomp_notif, recorder: &mut Recorder) -> io::Result<Answer> {
    if call.data.arch != NATIVE_ARCH || call.data.nr >= FIRST_X32_CALL.cast_signed() {
        recorder.note_blind_spot("it runs a 32-bit program, which forge cannot trace");
        return Ok(Answer::Continue);
    }
    let mut decoded = Call {
        caller: Caller(call.pid),
        args: call.data.args,
        recorder,
        answer: Answer::Continue,
    };
    decode(call.data.nr.into(), &mut decoded)?;
    Ok(decoded.answer)
}

impl Call<'_> {
    fn int(&self, index: usize) -> i32 {
        self.args[index] as i32
    }

    /// Whether the flags in argument `index` have a symlink followed.
    fn follows(&self, index: usize) -> bool {
        self.int(index) & libc::AT_SYMLINK_NOFOLLOW == 0
    }

    /// The absolute path that `name` stands for. An empty path means the descriptor itself, as in `fstat`, and gives
    /// `None`, since that file was recorded when it was opened.
    fn path(&self, name: Name) -> io::Result<Option<PathBuf>> {
        let (folder, index) = match name {
            InCwd(index) => (AT_FDCWD, index),
            At(folder, index) => (self.int(folder), index),
            Descriptor(index) => return self.caller.path_of(self.int(index)),
        };
        match self.caller.path_at(self.args[index])? {
            Some(path) if path.is_absolute() => Ok(Some(path)),
            Some(path) if !path.as_os_str().is_empty() => {
                Ok(self.caller.path_of(folder)?.map(|folder| folder.join(path)))
            }
            _ => Ok(None),
        }
    }

    fn access(&mut self, access: Access, name: Name, follow: bool) -> io::Result<()> {
        if let Some(path) = self.path(name)? {
            self.recorder.record(self.caller.0, access, &path, follow);
        }
        Ok(())
    }

    fn blind(&mut self, reason: &str) -> io::Result<()> {
        self.recorder.note_blind_spot(reason);
        Ok(())
    }

    fn set_up_io_uring(&mut self) -> io::Result<()> {
        if processes::runs_one_of(self.caller.0, &LIBUV_PROGRAMS) {
            self.answer = Answer::Unavailable;
            return Ok(());
        }
        self.blind("it uses io_uring, which forge cannot trace")
    }

    fn open(&mut self, name: Name, flags: i32) -> io::Result<()> {
        let has = |flag| flags & flag == flag;
        let (follow, mode) = (!has(libc::O_NOFOLLOW), flags & libc::O_ACCMODE);
        if has(libc::O_PATH) {
            self.access(Access::Status, name, follow)
        } else if has(libc::O_TMPFILE) {
            self.access(Access::Exists, name, follow)
        } else if has(libc::O_CREAT | libc::O_EXCL) {
            self.access(Access::Create, name, false)
        } else if has(libc::O_TRUNC) {
            self.access(Access::Replace, name, follow)
        } else {
            if mode != libc::O_WRONLY {
                self.access(Access::Read, name, follow)?;
            }
            if has(libc::O_CREAT) {
                self.access(Access::Modify, name, follow)?;
            } else if mode != libc::O_RDONLY {
                self.access(Access::Update, name, follow)?;
            }
            Ok(())
        }
    }

    /// `openat2` has its flags at the start of a struct.
    fn open_how(&mut self) -> io::Result<()> {
        let mut how = [[0; 8]; 3];
        if !self.caller.read(self.args[2], how.as_flattened_mut())? {
            return Ok(());
        }
        let [flags, _mode, resolve] = how.map(u64::from_ne_bytes);
        if resolve & libc::RESOLVE_IN_ROOT != 0 {
            return self.blind(OWN_VIEW);
        }
        self.open(At(0, 1), flags as i32)
    }

    fn execute_at(&mut self) -> io::Result<()> {
        let name = if self.path(At(0, 1))?.is_some() {
            At(0, 1)
        } else {
            Descriptor(0)
        };
        self.access(Access::Run, name, true)
    }

    /// The new name has the content of the old one, so the old one counts as read.
    fn link(&mut self, old: Name, new: Name, follow: bool) -> io::Result<()> {
        self.access(Access::Read, old, follow)?;
        self.access(Access::Touch, old, follow)?;
        self.access(Access::Create, new, false)
    }

    fn rename(&mut self, old: Name, new: Name, flags: u32) -> io::Result<()> {
        let kind = if flags & libc::RENAME_EXCHANGE != 0 {
            RenameKind::Exchange
        } else if flags & libc::RENAME_NOREPLACE != 0 {
            RenameKind::NoReplace
        } else {
            RenameKind::Replace
        };
        if let (Some(old), Some(new)) = (self.path(old)?, self.path(new)?) {
            self.recorder.record_rename(self.caller.0, &old, &new, kind);
        }
        Ok(())
    }
}
