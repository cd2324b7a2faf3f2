//! A TCP connection on which every read and write has a time limit and can be stopped.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use forge_base::locked;

/// How often a waiting thread looks at its limits.
pub(crate) const POLL: Duration = Duration::from_millis(50);

/// When to give up waiting for a server.
#[derive(Clone)]
pub struct Limits {
    /// How long nothing may move.
    pub idle: Duration,
    /// When the whole request must be over.
    pub deadline: Option<Instant>,
    /// Whether the answer is no longer wanted.
    pub stop: Arc<dyn Fn() -> bool + Send + Sync>,
}

impl Limits {
    /// Fails if a wait that began at `since` must end.
    pub(crate) fn check(&self, since: Instant) -> io::Result<()> {
        if (self.stop)() {
            // Readers and writers take `ErrorKind::Interrupted` as a reason to try again.
            return Err(io::Error::other("interrupted"));
        }
        if since.elapsed() > self.idle
            || self
                .deadline
                .is_some_and(|deadline| Instant::now() > deadline)
        {
            return Err(io::Error::new(
                ErrorKind::TimedOut,
                "no answer came in time",
            ));
        }
        Ok(())
    }
}

/// Whether another try may succeed after an error of this crate. A refused certificate, a refused login at
/// a proxy and a wrong setting stay as they are.
pub fn is_transient(error: &io::Error) -> bool {
    !matches!(
        error.kind(),
        ErrorKind::InvalidData | ErrorKind::InvalidInput | ErrorKind::PermissionDenied
    )
}

/// A connection, with or without TLS and a proxy's tunnel.
pub(crate) trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

/// A TCP connection with limits. Its clones share the connection and the limits, which each new request replaces.
#[derive(Clone)]
pub(crate) struct Socket {
    pub tcp: Arc<TcpStream>,
    pub limits: Arc<Mutex<Limits>>,
}

impl Socket {
    pub(crate) fn new(tcp: TcpStream, limits: &Limits) -> io::Result<Self> {
        tcp.set_nodelay(true)?;
        tcp.set_read_timeout(Some(POLL))?;
        tcp.set_write_timeout(Some(POLL))?;
        Ok(Self {
            tcp: Arc::new(tcp),
            limits: Arc::new(Mutex::new(limits.clone())),
        })
    }

    fn wait_for(&self, mut call: impl FnMut(&TcpStream) -> io::Result<usize>) -> io::Result<usize> {
        let began = Instant::now();
        loop {
            locked(&self.limits).check(began)?;
            match call(&self.tcp) {
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                result => return result,
            }
        }
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.wait_for(|mut tcp| tcp.read(buffer))
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.wait_for(|mut tcp| tcp.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
