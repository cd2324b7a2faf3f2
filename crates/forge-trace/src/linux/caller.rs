//! Reads the arguments of a waiting call from the thread that made it.

use std::ffi::OsString;
use std::path::PathBuf;
use std::{fs, io};

use forge_host::OsStringBytes;

/// No page is smaller. A read that stays within such a block either succeeds whole or fails.
const PAGE: u64 = 4096;

/// A thread that waits in a filtered call.
#[derive(Clone, Copy)]
pub(super) struct Caller(pub u32);

impl Caller {
    /// Fills `buffer` from the caller's memory. Returns false if nothing is mapped there, which fails the call too.
    #[allow(unsafe_code, reason = "rustix has no process_vm_readv")]
    pub(super) fn read(self, address: u64, buffer: &mut [u8]) -> io::Result<bool> {
        let local = libc::iovec {
            iov_base: buffer.as_mut_ptr().cast(),
            iov_len: buffer.len(),
        };
        let remote = libc::iovec {
            iov_base: address as *mut libc::c_void,
            iov_len: buffer.len(),
        };
        // SAFETY: the kernel writes at most `buffer.len()` bytes to `buffer`, and checks the remote address itself.
        let count =
            unsafe { libc::process_vm_readv(self.0.cast_signed(), &local, 1, &remote, 1, 0) };
        if count >= 0 {
            return Ok(count.cast_unsigned() == buffer.len());
        }
        match io::Error::last_os_error() {
            error if error.raw_os_error() == Some(libc::EFAULT) => Ok(false),
            error => Err(error),
        }
    }

    /// Writes to the caller's memory, and returns whether that worked.
    #[allow(unsafe_code, reason = "rustix has no process_vm_writev")]
    pub(super) fn write(self, address: u64, bytes: &[u8]) -> bool {
        let local = libc::iovec {
            iov_base: bytes.as_ptr().cast_mut().cast(),
            iov_len: bytes.len(),
        };
        let remote = libc::iovec {
            iov_base: address as *mut libc::c_void,
            iov_len: bytes.len(),
        };
        // SAFETY: the kernel only reads `bytes`, and checks the remote address itself.
        let count =
            unsafe { libc::process_vm_writev(self.0.cast_signed(), &local, 1, &remote, 1, 0) };
        count == bytes.len().cast_signed()
    }

    /// The C string at `address`, or `None` if the kernel will refuse it as a path.
    pub(super) fn path_at(self, address: u64) -> io::Result<Option<PathBuf>> {
        let (mut text, mut block) = (Vec::new(), [0; 256]);
        while address != 0 && text.len() < libc::PATH_MAX as usize {
            let next = address.wrapping_add(text.len() as u64);
            let length = block.len().min((PAGE - next % PAGE) as usize);
            if !self.read(next, &mut block[..length])? {
                break;
            }
            let end = block[..length].iter().position(|&byte| byte == 0);
            text.extend_from_slice(&block[..end.unwrap_or(length)]);
            if end.is_some() {
                return Ok(Some(OsString::from_vec(text).into()));
            }
        }
        Ok(None)
    }

    /// The path that a descriptor, or `AT_FDCWD`, stands for at this moment. It is `None` for a descriptor that is
    /// closed or is no file.
    pub(super) fn path_of(self, descriptor: i32) -> io::Result<Option<PathBuf>> {
        let link = match descriptor {
            libc::AT_FDCWD => format!("/proc/{}/cwd", self.0),
            _ => format!("/proc/{}/fd/{descriptor}", self.0),
        };
        match fs::read_link(link) {
            Ok(path) if path.is_absolute() => Ok(Some(path)),
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(None),
        }
    }
}

/// Says why forge could not read the calls of its children, if it could not.
pub(super) fn check_access() -> Result<(), String> {
    let own_id = std::process::id();
    if fs::read_link("/proc/self").ok() != Some(own_id.to_string().into()) {
        return Err("/proc does not show forge's own processes".into());
    }
    // Yama's level 2 lets only root read a child's memory, and level 3 nobody.
    let level = fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").unwrap_or_default();
    if level.trim() == "3" || (level.trim() == "2" && !rustix::process::geteuid().is_root()) {
        return Err(format!("kernel.yama.ptrace_scope is {}", level.trim()));
    }
    match Caller(own_id).read(&raw const own_id as u64, &mut [0]) {
        Ok(_) => Ok(()),
        Err(error) => Err(format!(
            "the system does not allow reading a command's memory: {error}"
        )),
    }
}
